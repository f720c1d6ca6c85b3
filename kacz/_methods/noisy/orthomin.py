"""min ‖Mx − b‖ by Orthomin, which gets by with an approximate adjoint.

The adjoint only proposes directions. Steps are measured by M itself, so the residual cannot grow.

Reference: Vinsome (1976).
"""

from ..._base.blas import norms
from ..._base.types import Array, epsilon
from ..._rows.base import Rows
from ..._sweeps.gcr import GCR
from ..stopping import IDLE_SWEEPS
from ..task import Task
from ..ticks import Sweeps, measured

_DIRECTIONS = 8  # kept conjugate by hand, since the adjoint does not see to it


def orthomin(rows: Rows, task: Task) -> Sweeps[Array]:
    x, residual, idle = task.x0, rows.residual(task.b, task.x0), 0
    gcr = GCR(rows.apply, _DIRECTIONS)
    while idle < IDLE_SWEEPS:
        task.limit.check()
        change, image = gcr.step(rows.adjoint(residual), residual)
        x, residual = x + change, residual - image
        has_gained = norms(image) > epsilon(x.dtype) ** 0.5 * norms(residual) + epsilon(x.dtype) * task.size
        idle = 0 if has_gained.any() else idle + 1
        yield measured(x, residual)
    return x
