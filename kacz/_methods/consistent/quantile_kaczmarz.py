"""Mx = b where a few entries of b are grossly wrong: steps go only to rows nearer than a quantile of the distances.

Reference: Haddock, Needell, Rebrova and Swartworth (2022). Here the quantile is taken once a sweep, over all rows.
"""

from dataclasses import replace

import numpy as np

from ..._base.blas import gaussian, norms
from ..._base.options import Options
from ..._base.types import Array
from ..._rows.views import Scaled
from ..._sweeps.choose import row_steps
from ..evidence import Inliers
from ..report import Reason, Report
from ..stopping import Stall
from ..stopping_test import StoppingTest
from ..system import System
from ..task import Point, Task
from ..ticks import Sweeps, standing, to_the_end, within
from .kaczmarz import Interleaving, shortfall_from

_GAP = 100  # a row this many quantiles away is an outlier


def _kept_rows_decide(system: System, rejected: Array) -> bool:
    """Whether the kept rows span the rejected ones. If not, those may be true equations that x has failed to meet."""
    rows, scale = system.rows, system.rows.unit_scale()
    options = Options(memory=system.options.memory, threads=system.options.threads)
    kept = system.separate(Scaled(rows, scale * ~rejected[0]), options)
    probe = gaussian(system.rng, (1, rows.shape[1]), rows.dtype)
    tolerance = np.full(1, 10 * system.epsilon**0.75)
    to_null_space = Task(np.zeros(rejected.shape, rows.dtype), probe, np.ones(1), 0.0, tolerance)
    search = within(10_000, Interleaving(kept, to_null_space, shortfall_from(lambda _: tolerance), True).run())
    null = to_the_end(search)
    return null is not None and np.abs(rows.apply(null.x) * scale).max() <= system.epsilon**0.4


def solve_by_quantile_kaczmarz(system: System, task: Task) -> Sweeps[Report]:
    """For one right-hand side."""
    rows, scale = system.rows, system.rows.unit_scale()
    steps = row_steps(rows, scale, system.options, system.rng)
    point, stall, sweeps = Point.at(rows, task.b, task.x0), Stall(np.full(1, np.inf)), 0
    while True:
        distances = np.abs(point.residual) * scale
        limit = float(np.quantile(distances[0, scale > 0], system.options.selection.parameter))
        rejected = (distances > _GAP * max(limit, system.epsilon * norms(point.x)[0])) | ((scale == 0) & (task.b != 0))
        b, residual = task.b * ~rejected, point.residual * ~rejected
        inliers, kept = replace(task, b=b, size=norms(b)), Point(point.x, residual, norms(residual))
        test = StoppingTest(system, inliers)
        stalled = stall.update(np.full(1, limit), sweeps)[0]
        solved = test.is_met(kept)[0]
        if not task.fixed and (solved or stalled):
            if not (solved or test.at_floor(kept)[0]):
                return Report(point.x, Reason.STALLED)
            evidence = Inliers(kept, inliers, rejected, not rejected.any() or _kept_rows_decide(system, rejected))
            return Report(point.x, Reason.TOLERANCE if solved else Reason.REFINED, evidence)
        task.limit.check()
        x = point.x.copy()
        steps.sweep(x, task.b, box=task.box, limit=limit)
        point, sweeps = Point.at(rows, task.b, x), sweeps + 1
        yield standing(x, point.norm)
