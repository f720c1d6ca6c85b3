"""Sweeps on the original residual, preconditioned by the orthogonalized columns of M or of a sketch of it.

Restarting from the true residual makes the result backward stable (Epperly, Meier and Nakatsukasa, 2024).
"""

import math
from typing import NamedTuple

import numpy as np

from .._base.blas import norms
from .._base.types import Array, epsilon
from .._orth.columns.basis import ColumnBasis
from .._rows.base import Rows
from .._sweeps.averaged import AveragedSweeper
from .system import System
from .task import Point, Sweeps, Task, Tick, standing


def preconditioned_step(
    rows: Rows, basis: ColumnBasis, point: Point, gradient: Array, negligible: Array, free: Array | slice = slice(None)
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
    patience = 1 if basis.is_sharp else 2  # steps without gain that show the rest to be rounding error
    while not sweeper.spent and ((best > wanted) & (idle < patience)).any():
        sweeper.step()
        yield Tick(lambda: point.x + spread(sweeper.v))
        progress = sweeper.progress()
        best, idle = np.minimum(best, progress), np.where(progress < 0.9 * best, 0, idle + 1)
    return spread(sweeper.v)


class Fit(NamedTuple):
    point: Point
    fittable: Array  # about the length of the residual's part in the range of M
    gradient: Array


def refine(system: System, task: Task, basis: ColumnBasis) -> Sweeps[Fit]:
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
