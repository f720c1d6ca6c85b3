"""Whether M has a null space. Solving Mz = 0 from a random z ends at zero if it has none, and else at a null vector."""

from dataclasses import replace

import numpy as np

from ..._base.blas import gaussian, norms
from ..._base.types import Array
from ..._orth.single import VANISHED
from ..report import Reason, Report
from ..stopping_test import StoppingTest, quotient
from ..system import System
from ..task import Point, Task
from ..ticks import Sweeps, unseen
from .kaczmarz import Interleaving


def probe_for_null_space(system: System, task: Task, x: Array) -> Sweeps[Report]:
    """Leaves x as it is."""
    rows = system.rows
    start = gaussian(system.rng, (1, rows.shape[1]), rows.dtype)
    zeros = np.zeros((1, rows.shape[0]), rows.dtype)
    probing = replace(task.subset(np.zeros(1, int)), b=zeros, x0=start, size=norms(rows.apply(start)))

    def shortfall(point: Point) -> Array:
        return quotient(np.array([VANISHED]), norms(point.x))

    metric = StoppingTest(system, probing).sweep_norm
    metric.size = VANISHED / norms(start) * metric.size  # its residual is negligible only beside what is left of it
    end = yield from unseen(Interleaving(system, probing, shortfall, certain=True, metric=metric).run(), x)
    return Report(x, Reason.NO_NULL_SPACE if shortfall(end)[0] >= 1 else Reason.NULL_SPACE)
