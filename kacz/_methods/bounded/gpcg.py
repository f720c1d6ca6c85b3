"""min ‖Mx − b‖ within bounds by GPCG (gradient projection with CG), in memory proportional to the matrix.

Clipped Kaczmarz steps find this minimizer only when its residual is zero. So CGLS runs on the unknowns that are free
to move, and a projected search decides which of those come to rest on a bound.

Reference: Moré and Toraldo (1991).
"""

import itertools
from dataclasses import replace
from functools import partial

import numpy as np

from ..._base.blas import inner, norms
from ..._base.types import Array
from ..._sweeps.cgls import CGLS, LinearMap
from ..evidence import Face
from ..report import Reason, Report, each_side, in_turn
from ..stopping_test import StoppingTest
from ..system import System
from ..task import Point, Task
from ..ticks import Sweeps, Tick, standing
from .shifted import FROZEN, ShiftedCholesky

_RELEASE_SHARE = 0.5  # unknowns leave their bounds early once their gradient is this share of the free ones'
_FACE_ACCURACY = 1e-3  # the fall of the gradient that is sought on a face that may not be the last
_INTERIOR_ACCURACY = 1e-6  # and where no bound holds
_FADED = 0.1  # of the best sweep's gain: below it, sweeps that have crossed a bound stop
_BACKTRACK = 4  # each trial of the search costs a product, so it shortens the step quickly
_FACTORED_SWEEPS = 8  # on one face; more would follow rounding errors along dependent columns
_SHORTEST_STEP = 1e-3  # below it the search goes straight to the first bound


class _Descent:
    """For one right-hand side. With `cholesky`, each face gets a factor of its own."""

    def __init__(self, system: System, task: Task, x: Array, cholesky: ShiftedCholesky | None = None) -> None:
        assert task.box is not None
        self._cholesky, self._factored = cholesky, np.zeros(0, bool)
        self._system, self._rows, self._task = system, system.rows, task
        self._lower, self._upper = task.box.lower, task.box.upper
        self._point = Point.at(system.rows, task.b, task.clip(x))
        self._scale = system.rounding.column_scale
        self._test = StoppingTest(system, task)

    def run(self) -> Sweeps[Report]:
        system, task = self._system, self._task
        face_solved = False
        while system.options.damp or not self._test.is_met(self._point)[0]:
            x = self._point.x
            gradient = self._rows.adjoint(self._point.residual)
            unit_gradient, floor = gradient * system.rounding.column_scale, system.rounding.floor(x, task.size)[0]
            inside, leaving = (x > self._lower) & (x < self._upper), self._leaving(unit_gradient, 0.0)
            is_stationary = np.abs(unit_gradient * (inside | leaving)).max() <= floor
            if is_stationary:
                leaving, fittable = yield from self._look_closely(gradient, inside)
                if not leaving.any() and fittable <= floor:
                    break
            pulled_hard = norms(unit_gradient * leaving) > _RELEASE_SHARE * norms(unit_gradient * inside)
            release = is_stationary or face_solved or pulled_hard
            gain, face_solved = yield from self._move(gradient, inside | (leaving & release), thorough=is_stationary)
            yield standing(self._point.x, self._point.norm)
            gained_nothing = gain == 0 or (is_stationary and gain <= floor * floor)
            if release and face_solved and gained_nothing:
                return self._report(is_stationary)
        return self._report(True)

    def _leaving(self, unit_gradient: Array, noise: float) -> Array:
        """The unknowns on a bound that the gradient pulls away from it."""
        x = self._point.x
        return ((x <= self._lower) & (x < self._upper) & (unit_gradient > noise)) | (
            (x >= self._upper) & (x > self._lower) & (unit_gradient < -noise)
        )

    def _look_closely(self, gradient: Array, inside: Array) -> Sweeps[tuple[Array, float]]:
        """A gradient at the rounding level of b can still hide an ill-conditioned way down.

        That shows once the part of the residual that this face can fit is taken out. Returns the unknowns that should
        then leave their bounds, and the length of that part.
        """
        fitted = self._rows.apply((yield from self._face_step(gradient, inside, thorough=True)))
        unfit = self._point.residual - fitted
        unit_gradient = self._rows.adjoint(unfit) * self._system.rounding.column_scale
        worthwhile = norms(unfit)[0] > self._system.rounding.floor(self._point.x, self._task.size)[0]
        return self._leaving(unit_gradient, self._system.rounding.of_product * norms(unfit)[0]) & worthwhile, norms(
            fitted
        )[0]

    def _report(self, is_final: bool) -> Report:
        point = self._point
        return Report(
            point.x, Reason.STATIONARY if is_final else Reason.STALLED, Face(np.array([is_final])), point.norm
        )

    def _move(self, gradient: Array, free: Array, thorough: bool) -> Sweeps[tuple[float, bool]]:
        """Returns the fall of ‖r‖², and whether nothing more is to be gained on this face."""
        step = yield from self._face_step(gradient, free, thorough)
        while thorough and self._blocked(step).any():
            free = free & ~self._blocked(step)
            step = yield from self._face_step(gradient, free, thorough)
        gain, whole = self._search(gradient, step)
        if thorough:
            return gain, whole
        if gain == 0:  # the bounds spoiled the step, but they cannot spoil the gradient
            step = gradient * free * self._scale * self._scale
            image = self._rows.apply(step)
            gain, _ = self._search(
                gradient, step * float(inner(gradient, step)[0] / max(inner(image, image)[0], 1e-300))
            )
        return gain, gain == 0

    def _blocked(self, step: Array) -> Array:
        return ((self._point.x <= self._lower) & (step < 0)) | ((self._point.x >= self._upper) & (step > 0))

    def _preconditioner(self, free: Array) -> tuple[LinearMap, LinearMap]:
        """A map onto the free unknowns, and its adjoint."""
        cholesky, dtype = self._cholesky, self._point.x.dtype
        if cholesky is None:
            scale = self._scale * free
            return (lambda v: v * scale), (lambda gradient: gradient * scale)
        if not np.array_equal(free, self._factored):
            self._task.limit.check()
            cholesky.shift_by(FROZEN * ~free[0])
        self._factored, units = free, cholesky.units * free
        return (lambda v: (cholesky.solve_adjoint(v) * units).astype(dtype)), (
            lambda g: cholesky.solve(g * units).astype(dtype)
        )

    def _face_step(self, gradient: Array, free: Array, thorough: bool) -> Sweeps[Array]:
        """Sweep on the free unknowns: long while they stay within bounds, and only while it pays once they do not."""
        if not free.any():
            return np.zeros_like(self._point.x)
        rows, x, (onto, back) = self._rows, self._point.x, self._preconditioner(free)
        sweeper = CGLS(
            lambda v: rows.apply(onto(v)), lambda r: back(rows.adjoint(r)), self._point.residual, back(gradient)
        )
        largest, is_factored = 0.0, self._cholesky is not None
        wanted = _INTERIOR_ACCURACY if free.all() or is_factored else _FACE_ACCURACY
        for _ in range(_FACTORED_SWEEPS) if is_factored else itertools.count():
            if sweeper.spent:
                break
            self._task.limit.check()
            sweeper.step()
            moved, largest = x + onto(sweeper.v), max(largest, sweeper.decrease[0])
            yield Tick(partial(self._task.clip, moved))
            fading = sweeper.decrease[0] < _FADED * largest and ((moved < self._lower) | (moved > self._upper)).any()
            if (is_factored or not thorough) and (fading or sweeper.progress()[0] < wanted):
                break
        return onto(sweeper.v)

    def _search(self, gradient: Array, step: Array) -> tuple[float, bool]:
        """Move along the clipped step, shortening it down to the first bound. Returns the gain, and if it all fit."""
        x = self._point.x
        step = step * ~self._blocked(step)
        wall = np.where(step > 0, self._upper, self._lower)
        with np.errstate(over="ignore"):
            reach = np.divide(wall - x, step, out=np.full(x.shape, np.inf, x.dtype), where=step != 0)
        first, length = float(reach.min()), 1.0
        while True:
            last = length <= first or length < _SHORTEST_STEP
            length = min(first, 1.0) if last else length
            moved = np.where(reach <= length, wall, self._task.clip(x + length * step))
            image = self._rows.apply(moved - x)
            gain = float(2 * inner(gradient, moved - x)[0] - inner(image, image)[0])  # without the cancellation of ‖r‖²
            if gain > 0 or last:
                break
            length /= _BACKTRACK
        if gain <= 0 and first >= 1:
            return 0.0, True
        if gain <= 0:  # a step to a bound within rounding distance gains nothing, but it does change the face
            moved, gain = np.where(reach <= first, wall, x), 1e-300
            if norms(self._rows.apply(moved - x))[0] > self._system.rounding.floor(x, self._task.size)[0]:
                return 0.0, True
        self._point = Point.at(self._rows, self._task.b, moved)
        return gain, first >= 1


def solve_by_gpcg(system: System, task: Task, x: Array) -> Sweeps[Report]:
    return each_side(lambda one: _Descent(system, one, one.x0).run(), replace(task, x0=x))


def solve_by_factored_gpcg(system: System, task: Task, x: Array) -> Sweeps[Report]:
    cholesky = ShiftedCholesky(system)
    return in_turn(lambda one: _Descent(system, one, one.x0, cholesky).run(), replace(task, x0=x))
