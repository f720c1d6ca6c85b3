"""Mx = b by plain Kaczmarz sweeps on the rows as given, with optional bounds and tail averaging.

References: Kaczmarz (1937); Strohmer and Vershynin (2009); Epperly, Goldshlager and Webber (2024) for the average.
"""

from collections.abc import Callable

import numpy as np

from ..._base.blas import reciprocal
from ..._base.types import Array
from ..._sweeps.choose import row_steps
from ..evidence import Residual
from ..report import Reason, Report
from ..stopping import LARGE, Checks, Stall
from ..stopping_test import StoppingTest
from ..system import System
from ..task import Point, Task
from ..ticks import Sweeps, Tick, standing


def _sweep_function(system: System, task: Task) -> Callable[[Array], Array]:
    """A function that sweeps x in place, and returns the iterate to show."""
    rows, options = system.rows, system.options
    if task.box is None and options.average is None:
        plain = system.plain_sweeps.get(spare_short=task.noise is not None)

        def sweep_plainly(x: Array) -> Array:
            plain(x, task.b)
            return x

        return sweep_plainly
    # An operator's row lengths are estimates, and sampling by those would bias the mean.
    exact = options.average is not None and not rows.storage.hands_out_rows
    scale = reciprocal(rows.measure_norms(), rows.dtype) if exact else rows.unit_scale(task.noise is not None)
    steps = row_steps(rows, scale, options, system.rng)
    sweeps, total = 0, np.zeros_like(task.x0)

    def sweep(x: Array) -> Array:
        nonlocal sweeps, total
        sweeps += 1
        if options.average is None or sweeps <= options.average:
            steps.sweep(x, task.b, box=task.box)
            return task.clip(x)
        total += x
        visits = steps.sweep(x, task.b)
        count = visits.steps.shape[1]  # step t is part of the iterates t..count, so the mean takes that share of it
        total += rows.adjoint(steps.multipliers(visits, np.arange(count, 0, -1, dtype=scale.dtype) / count))
        return total / (sweeps - options.average)

    return sweep


def solve_by_plain_kaczmarz(system: System, task: Task) -> Sweeps[Report]:
    """Sweeps until the tolerance is met or the residual stalls. A fixed run never stalls."""
    rows, test = system.rows, StoppingTest(system, task)
    may_stop = (task.tolerance > 0) | (not task.fixed)
    x = task.x0.copy()
    point = Point.at(rows, task.b, task.clip(task.x0))
    sweep = _sweep_function(system, task)
    checks, stall = Checks(0.99 if task.fixed and rows.entries > LARGE else 1 / 16), Stall(test.sweep_norm.norm(point))
    finished = may_stop & test.is_met(point)
    while not finished.all():
        task.limit.check()
        shown = sweep(x)
        if not checks.due():
            yield Tick(shown.copy)
            continue
        point = Point.at(rows, task.b, shown.copy())
        yield standing(point.x, point.norm)
        finished = may_stop & test.is_met(point)
        if not task.fixed:
            finished |= stall.update(test.sweep_norm.norm(point), checks.sweeps)
    reason = Reason.TOLERANCE if test.is_met(point).all() else Reason.STALLED
    return Report(point.x, reason, Residual(point), point.norm)
