"""min ‖Mx − b‖ by extended Kaczmarz, in memory proportional to the matrix.

Column sweeps drive z from the residual to the part of b that no x fits, and row sweeps solve Mx = b − z. The pair is
its own certificate: Mᴴz is zero to rounding, and b − z − Mx is small.

References: Zouzias and Freris (2013); Björck and Elfving (1979) for the accelerated form in two stages.
"""

from dataclasses import replace

import numpy as np

from ..._base.blas import norms
from ..._base.types import Array
from ..consistent.kaczmarz import Interleaving, shortfall_from
from ..evidence import Fit
from ..forms import transposed_form
from ..report import Accepts, Reason, Report
from ..stopping import Checks, Contraction, Stall
from ..stopping_test import EVEN
from ..system import System
from ..task import Point, Task
from ..ticks import Sweeps, Tick, relay, standing


def unfit_part(system: System, task: Task, residual: Array) -> Sweeps[tuple[Array, Array]]:
    """The part z of a residual that no x fits, and ‖Mᴴz‖ with unit columns. The ticks are those of z."""
    vanished = system.epsilon * task.size  # then the system was consistent after all
    if system.scales.row_spread <= EVEN:
        vanished = np.maximum(vanished, task.tolerance / 2)

    def enough(z: Array) -> Array:
        return np.where(norms(z) <= vanished, np.inf, system.rounding.null_level(z) / 2)

    to_null_space = replace(task, b=np.zeros_like(task.x0), x0=residual, size=np.zeros(len(residual)))
    unfit = yield from Interleaving(transposed_form(system), to_null_space, shortfall_from(enough), certain=True).run()
    is_left = norms(unfit.x) > vanished
    return unfit.x * is_left[:, None], unfit.norm * is_left


def _report(split: Fit, is_accepted: bool) -> Report:
    return Report(split.point.x, Reason.STATIONARY if is_accepted else Reason.STALLED, split, split.point.norm)


def _columns_then_rows(system: System, task: Task, point: Point) -> Sweeps[Fit]:
    columns = unfit_part(system, task, point.residual)
    z, _ = yield from relay(
        columns, lambda tick: Tick(lambda: point.x, None if tick.norm is None else point.norm, is_waiting=True)
    )
    tolerance = np.where(z.any(axis=1), task.rtol * norms(z), task.tolerance)
    fittable = replace(task, b=task.b - z, x0=point.x)
    rows = Interleaving(system, fittable, shortfall_from(lambda _: tolerance), certain=True)

    def with_true_norm(tick: Tick) -> Tick:
        return tick if tick.norm is None else Tick(tick.x, norms(rows.latest_residual + z))

    fitted = yield from relay(rows.run(), with_true_norm)
    return Fit.split(system.rows, Point.at(system.rows, task.b, fitted.x), z)


def _accelerated(system: System, task: Task, x: Array, accepts: Accepts) -> Sweeps[Report]:
    """Rounding lets z drift while it moves far. Starting again from the new residual moves it less each time."""
    contraction = Contraction()
    while True:
        split = yield from _columns_then_rows(system, task, Point.at(system.rows, task.b, x))
        accepted = accepts(split)
        if not contraction.goes_on(split.fittable, ~accepted):
            return _report(split, bool(accepted.all()))
        x = split.point.x


def _plain(system: System, task: Task, x: Array, accepts: Accepts) -> Sweeps[Report]:
    rows, columns = system.rows, transposed_form(system)
    sweep_rows, sweep_columns = system.plain_sweeps.get(spare_short=task.noise is not None), columns.plain_sweeps.get()
    z, zeros = rows.residual(task.b, x), np.zeros_like(x)
    checks, stall, contraction = Checks(1 / 16), Stall(np.full(len(x), np.inf)), Contraction(0.9)
    while True:
        task.limit.check()
        sweep_columns(z, zeros)
        x = x.copy()
        sweep_rows(x, task.b - z)
        if not checks.due():
            yield standing(x)
            continue
        point = Point.at(rows, task.b, x)
        yield standing(x, point.norm)
        split = Fit.split(rows, point, z)
        accepted, error = accepts(split), np.hypot(split.fittable, norms(columns.rows.apply(z)))
        if accepted.all():
            return _report(split, True)
        if (accepted | (stall.update(error, checks.sweeps) & (error <= system.epsilon**0.75 * task.size))).all():
            if not contraction.goes_on(error, ~accepted):
                return _report(split, False)
            z, stall = point.residual, Stall(np.full(len(x), np.inf), checks.sweeps)


def solve_by_extended_kaczmarz(system: System, task: Task, x: Array, accepts: Accepts) -> Sweeps[Report]:
    """Continues from x, which must differ from x0 by a combination of rows."""
    return (_plain if system.options.is_textbook else _accelerated)(system, task, x, accepts)
