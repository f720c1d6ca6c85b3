"""Sweeps on the original residual, preconditioned by the orthogonalized columns of M or of a sketch of it.

Restarting from the true residual makes the result backward stable (Epperly, Meier and Nakatsukasa, 2024).
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from .._base.blas import norms
from .._base.types import Array, epsilon
from .._rows.base import Rows
from .._sweeps.averaged import AveragedSweeper
from .goal import Goal
from .system import System
from .task import Outcome, Point, Sweeps, Task, Tick, standing


class Basis(Protocol):
    """A change of unknowns under which the columns are nearly orthonormal."""

    @property
    def patience(self) -> int: ...

    def unknowns(self, y: Array) -> Array: ...

    def coordinates(self, gradient: Array) -> Array: ...


def preconditioned_step(
    rows: Rows, basis: Basis, point: Point, gradient: Array, negligible: Array, free: Array | slice = slice(None)
) -> Sweeps[Array]:
    """The least-squares correction to the unknowns `free`, for which `basis` was made, to about half the digits."""

    def spread(y: Array) -> Array:
        step = np.zeros_like(point.x)
        step[:, free] = basis.unknowns(y)
        return step

    start = basis.coordinates(gradient[:, free])
    sweeper = AveragedSweeper(
        lambda y: rows.apply(spread(y)), lambda r: basis.coordinates(rows.adjoint(r)[:, free]), point.residual, start
    )
    wanted = np.maximum(math.sqrt(epsilon(rows.dtype)), negligible / np.maximum(norms(start), 1e-300))
    best, idle = np.ones(len(start)), np.zeros(len(start))
    while not sweeper.spent and ((best > wanted) & (idle < basis.patience)).any():
        sweeper.step()
        yield Tick(lambda: point.x + spread(sweeper.v))
        progress = sweeper.progress()
        best, idle = np.minimum(best, progress), np.where(progress < 0.9 * best, 0, idle + 1)
    return spread(sweeper.v)


class Fit(NamedTuple):
    point: Point
    fittable: Array  # about the length of the residual's part in the range of M
    gradient: Array


def refine(system: System, task: Task, basis: Basis) -> Sweeps[Fit]:
    rows = system.rows
    point, previous = Point.at(rows, task.b, task.x0), np.full(len(task.b), np.inf)
    while True:
        gradient = rows.adjoint(point.residual)
        fittable = norms(basis.coordinates(gradient))
        negligible = system.epsilon * np.maximum(system.rounding.magnitude(point.x), system.epsilon * task.size)
        if not ((fittable > negligible) & (fittable < 0.25 * previous)).any():
            return Fit(point, fittable, gradient)
        step = yield from preconditioned_step(rows, basis, point, gradient, negligible)
        point, previous = Point.at(rows, task.b, point.x + step), np.minimum(fittable, previous)
        yield standing(point.x, point.norm)


def judge_fit(system: System, task: Task, fit: Fit, earlier: Array, known_optimal: Array | bool = False) -> Outcome:
    rows, point = system.rows, fit.point
    floor, goal = system.rounding.floor(point.x, task.size), Goal(system, task)
    # The first test rests on the basis and is sharp. The second rests on the caller's matrix alone, with unit columns.
    slope = norms(fit.gradient * system.rounding.column_scale)
    optimal = (fit.fittable <= 0.5 * point.norm + floor) & (slope <= 8 * math.sqrt(rows.shape[1]) * floor)
    optimal |= known_optimal
    # A huge x would pass both, so it must not be beaten outright by the iterate that came before.
    rival, rival_floor = Point.at(rows, task.b, earlier), system.rounding.floor(earlier, task.size)
    optimal &= (2 * (rival.norm + 8 * rival_floor) > point.norm) | (rival_floor > floor)
    # On a numerically singular but consistent system, rows resolve a little more than the columns do.
    exact = rival.norm <= np.minimum(8 * rival_floor, math.sqrt(system.epsilon) * task.size)
    exact &= (rival.norm < point.norm) & (point.norm > floor)
    return goal.of_minimizer(point.or_other(rival, exact), optimal | exact)
