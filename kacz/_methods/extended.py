"""min ‖Mx − b‖ by extended Kaczmarz, in memory proportional to the matrix.

Column sweeps drive z from the residual to the part of b that no x fits, and row sweeps solve Mx = b − z. The pair is
its own certificate: Mᴴz is zero to rounding, and b − z − Mx is small.

References: Zouzias and Freris (2013); Björck and Elfving (1979) for the accelerated form in two stages.
"""

import math
from dataclasses import replace

import numpy as np

from .._base.blas import norms
from .._base.result import Status
from .._base.types import Array
from .consistent import Interleaving, shortfall_from
from .goal import EVEN, Goal
from .stopping import Checks, Stall
from .system import System
from .task import Outcome, Point, Sweeps, Task, Tick, relay, standing

_NAME = "extended Kaczmarz"


def null_tolerance(system: System, z: Array) -> Array:
    """How small Mᴴz must be. Any looser than rounding level, and an ill-conditioned direction passes as null."""
    height, width = system.rows.shape
    return system.rounding.of_product * math.sqrt(max(1, width / height)) * norms(z)


def judge_extended(system: System, task: Task, point: Point, z: Array, null: Array) -> tuple[Outcome, Array]:
    """The outcome, and the misfit ‖b − z − Mx‖."""
    misfit = norms(point.residual - z)
    at_floor = system.rounding.at_floor(misfit, point.x, task.size) & (misfit <= math.sqrt(system.epsilon) * task.size)
    optimal = null & ((misfit <= task.rtol * norms(z)) | at_floor)
    outcome = Goal(system, task).of_row_method(point)
    for k in np.flatnonzero(optimal & ~outcome.finished):
        outcome.statuses[k] = Status.LEAST_SQUARES
    return outcome, misfit


def unfit_part(system: System, task: Task, residual: Array) -> Sweeps[tuple[Array, Array]]:
    """The part z of a residual that no x fits, and whether Mᴴz is zero to rounding. The ticks are those of z."""
    vanished = system.epsilon * task.size  # then the system was consistent after all
    if not system.is_uneven(EVEN):
        vanished = np.maximum(vanished, task.tolerance / 2)

    def enough(z: Array) -> Array:
        return np.where(norms(z) <= vanished, np.inf, null_tolerance(system, z) / 2)

    to_null_space = replace(task, b=np.zeros_like(task.x0), x0=residual, size=np.zeros(len(residual)))
    unfit = yield from Interleaving(system.transposed, to_null_space, shortfall_from(enough), certain=True).run()
    return unfit.x * (norms(unfit.x) > vanished)[:, None], unfit.norm <= 16 * enough(unfit.x)


def _stages(system: System, task: Task, point: Point, start: Array) -> Sweeps[tuple[Outcome, Array]]:
    columns = unfit_part(system, task, point.residual)
    z, null = yield from relay(columns, lambda tick: standing(point.x, None if tick.norm is None else point.norm))
    tolerance = np.where(z.any(axis=1), task.rtol * norms(z), task.tolerance)
    fittable = replace(task, b=task.b - z, x0=start)
    rows = Interleaving(system, fittable, shortfall_from(lambda _: tolerance), certain=True)

    def with_true_norm(tick: Tick) -> Tick:
        return tick if tick.norm is None else Tick(tick.x, norms(rows.latest_residual + z))

    fitted = yield from relay(rows.run(), with_true_norm)
    return judge_extended(system, task, Point.at(system.rows, task.b, fitted.x), z, null)


def _accelerated(system: System, task: Task, x: Array) -> Sweeps[Outcome]:
    """Rounding lets z drift while it moves far. Starting again from the new residual moves it less each time."""
    previous = np.full(len(x), np.inf)
    start = task.x0  # x comes from sweeps that took the system for consistent, so only its residual is trusted
    while True:
        outcome, misfit = yield from _stages(system, task, Point.at(system.rows, task.b, x), start)
        if not (~outcome.finished & (misfit < 0.5 * previous)).any():
            return outcome
        x, start, previous = outcome.x, outcome.x, np.minimum(misfit, previous)


def _plain(system: System, task: Task, x: Array) -> Sweeps[Outcome]:
    rows, columns = system.rows, system.transposed
    sweep_rows, sweep_columns = system.plain_sweeps.get(spare_faint=task.noise is not None), columns.plain_sweeps.get()
    z, zeros = rows.residual(task.b, x), np.zeros_like(x)
    checks, stall, previous = Checks(1 / 16), Stall(np.full(len(x), np.inf)), np.full(len(x), np.inf)
    while True:
        sweep_columns(z, zeros)
        x = x.copy()
        sweep_rows(x, task.b - z)
        if not checks.due():
            yield standing(x)
            continue
        point = Point.at(rows, task.b, x)
        yield standing(x, point.norm)
        defect = norms(columns.rows.apply(z))
        outcome, misfit = judge_extended(system, task, point, z, defect <= 8 * null_tolerance(system, z))
        finished = outcome.finished
        error = np.hypot(misfit, defect)
        if finished.all():
            return outcome
        if (finished | (stall.update(error, checks.sweeps) & (error <= system.epsilon**0.75 * task.size))).all():
            if not (~finished & (error < 0.9 * previous)).any():
                return outcome
            z, stall, previous = point.residual, Stall(np.full(len(x), np.inf), checks.sweeps), error


def solve_extended(system: System, task: Task, x: Array) -> Sweeps[Outcome]:
    """Continues from x, which must differ from x0 by a combination of rows."""
    system.log.enter(_NAME)
    return _plain(system, task, x) if system.options.is_textbook else _accelerated(system, task, x)
