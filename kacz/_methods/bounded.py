"""min ‖Mx − b‖ subject to lower ≤ x ≤ upper.

Clipped Kaczmarz steps find this minimizer only when its residual is zero. So simultaneous sweeps run on the unknowns
that are free to move, and a projected search decides which of those come to rest on a bound. Where that is slow, the
free columns are orthogonalized, which solves each such face exactly.

References: Moré and Toraldo (1991); Lawson and Hanson (1974).
"""

import numpy as np

from .._blas import inner, norms
from .._orth.columns import ColumnBasis, column_cost
from .._orth.costs import block_cost, sweep_cost
from .._result import Status
from .._sweeps.averaged import AveragedSweeper
from .._types import Array
from .least_squares import preconditioned_step
from .system import System
from .task import Outcome, Point, Sweeps, Task, Tick, relay, standing

_FACES_BEFORE_ORTH = 10  # sweeps may cost this many column factorizations before the first is made


class _Descent:
    """For one right-hand side."""

    def __init__(self, system: System, task: Task, x: Array) -> None:
        assert task.box is not None
        self._system, self._rows, self._task = system, system.rows, task
        self._lower, self._upper = task.box.lower, task.box.upper
        self._point = Point.at(system.rows, task.b, task.clip(x))
        # When stopping early regularizes, columns keep their lengths: scaling up a barely touched one amplifies noise.
        self._gentle = task.noise is not None
        self._scale = np.ones_like(system.column_scale) if self._gentle else system.column_scale
        self._exact = False
        self._effort = 0.0

    def run(self) -> Sweeps[Outcome]:
        system, task = self._system, self._task
        may_orth = system.can_orth_columns and not self._gentle
        width = self._rows.shape[1]
        orth_cost = column_cost(self._rows) + _FACES_BEFORE_ORTH * block_cost(width, width, min(self._rows.shape))
        face_solved = False
        while system.options.damp or self._point.norm[0] > task.tolerance[0]:
            x = self._point.x
            gradient = self._rows.adjoint(self._point.residual)
            slopes = gradient * system.column_scale
            inside = (x > self._lower) & (x < self._upper)
            leaving = ~inside & (((slopes > 0) & (x < self._upper)) | ((slopes < 0) & (x > self._lower)))
            floor = system.floor(x, task.size)[0]
            optimal = np.abs(slopes * (inside | leaving)).max() <= floor
            confirm = optimal and orth_cost < 1e10 + self._effort  # small slopes can hide an ill-conditioned direction
            self._exact = may_orth and (self._exact or confirm or self._effort > orth_cost)
            if optimal and not self._exact:
                return self._outcome(optimal)
            release = face_solved if self._exact else norms(slopes * leaving)[0] > 0.5 * norms(slopes * inside)[0]
            gain, face_solved = yield from self._move(gradient, inside | (leaving & release))
            yield standing(self._point.x, self._point.norm)
            if self._exact and gain <= floor * floor and face_solved and release and (optimal or gain == 0):
                return self._outcome(optimal)
            if not self._exact and gain == 0:
                if not may_orth:
                    return self._outcome(np.abs(slopes * (inside | leaving)).max() <= 8 * floor)
                self._exact = True
        return self._outcome(True)

    def _outcome(self, optimal: bool) -> Outcome:
        point, task = self._point, self._task
        status = Status.LEAST_SQUARES if optimal else Status.STAGNATED
        if point.norm[0] <= task.tolerance[0] and optimal:
            status = Status.SOLVED
        elif optimal and point.norm[0] <= self._system.floor(point.x, task.size)[0]:
            status = Status.PRECISION_LIMIT
        return Outcome(point.x, [status], point.norm)

    def _move(self, gradient: Array, free: Array) -> Sweeps[tuple[float, bool]]:
        """Returns the fall of ‖r‖², and whether nothing more is to be gained on this face."""
        if self._exact:
            step = yield from self._exact_step(gradient, free)
            gain, whole = self._search(gradient, step)
            return gain, whole or gain == 0
        step = yield from self._swept_step(gradient, free)
        gain, whole = self._search(gradient, step)
        if gain == 0:  # the bounds spoiled the step, but they cannot spoil the gradient
            step = gradient * free * self._scale * self._scale
            image = self._rows.apply(step)
            gain, _ = self._search(gradient, step * float(inner(gradient, step)[0] / max(inner(image, image)[0], 1e-300)))
        return gain, False

    def _blocked(self, step: Array) -> Array:
        return ((self._point.x <= self._lower) & (step < 0)) | ((self._point.x >= self._upper) & (step > 0))

    def _exact_step(self, gradient: Array, free: Array) -> Sweeps[Array]:
        system, point = self._system, self._point
        negligible = system.epsilon * system.magnitude(point.x)
        while free.any():
            basis = ColumnBasis.of_array(system.basis.factor[:, free[0]], system.rng)
            system.ledger.column_steps += basis.steps
            sweeps = preconditioned_step(self._rows, basis, point, gradient, negligible, np.flatnonzero(free))
            step = yield from relay(sweeps, lambda _: standing(point.x))
            blocked = self._blocked(step)
            if not blocked.any():
                return step
            free = free & ~blocked
        return np.zeros_like(point.x)

    def _swept_step(self, gradient: Array, free: Array) -> Sweeps[Array]:
        """Sweep on the free unknowns: long while they stay within bounds, and only while it pays once they do not."""
        rows, x, scale = self._rows, self._point.x, self._scale * free
        sweeper = AveragedSweeper(
            lambda v: rows.apply(v * scale), lambda r: rows.adjoint(r) * scale, self._point.residual, gradient * scale
        )
        largest, wanted = 0.0, 1e-6 if free.all() else 0.1 if self._gentle else 1e-3
        for _ in range(50 + 2 * int(free.sum())):
            sweeper.step()
            self._effort += sweep_cost(rows)
            moved = x + sweeper.v * scale
            yield Tick(lambda moved=moved: self._task.clip(moved))  # type: ignore[misc]
            largest = max(largest, sweeper.decrease[0])
            outside = ((moved < self._lower) | (moved > self._upper)).any()
            if sweeper.spent or sweeper.progress()[0] < wanted or (outside and sweeper.decrease[0] < 0.1 * largest):
                break
        return sweeper.v * scale

    def _search(self, gradient: Array, step: Array) -> tuple[float, bool]:
        """Move along the clipped step, halving it down to the first bound. Returns the gain, and whether all of it fit."""
        x = self._point.x
        step = step * ~self._blocked(step)
        wall = np.where(step > 0, self._upper, self._lower)
        with np.errstate(over="ignore"):
            reach = np.divide(wall - x, step, out=np.full(x.shape, np.inf, x.dtype), where=step != 0)
        first, length = float(reach.min()), 1.0
        while True:
            last = length <= first or length < 1e-3
            length = min(first, 1.0) if last else length
            moved = np.where(reach <= length, wall, self._task.clip(x + length * step))
            image = self._rows.apply(moved - x)
            gain = float(2 * inner(gradient, moved - x)[0] - inner(image, image)[0])  # without the cancellation of ‖r‖²
            if gain > 0 or last:
                break
            length /= 4
        if gain <= 0 and first >= 1:
            return 0.0, True
        if gain <= 0:  # a step to a bound within rounding distance gains nothing, but it does change the face
            moved, gain = np.where(reach <= first, wall, x), 1e-300
            if norms(self._rows.apply(moved - x))[0] > self._system.floor(x, self._task.size)[0]:
                return 0.0, True
        self._point = Point.at(self._rows, self._task.b, moved)
        return gain, first >= 1


def solve_bounded(system: System, task: Task) -> Sweeps[Outcome]:
    system.ledger.enter("sweeps on the unknowns within bounds")
    return _Descent(system, task, task.x0).run()
