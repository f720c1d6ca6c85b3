"""min ‖Mx − b‖² + damp²‖x‖², as the least-norm solution of the consistent system [M, damp·I]·(x, slack) = b.

References: Herman, Lent and Hurwitz (1980); Hildreth (1957) for the bounds.
"""

from dataclasses import replace

import numpy as np

from ..._base.blas import inner, norms, ratios, reciprocal
from ..._base.types import Array
from ..._sweeps.steps import Box
from ..system import System
from ..task import Task


def _start_in_row_space(wide: System, task: Task) -> Array:
    """The point along the rows that x0 suggests. Starting anywhere else would centre the damping on x0."""
    start = np.hstack([task.x0, np.zeros_like(task.b)])
    if not start.any():
        return start
    y = wide.rows.residual(task.b, start)  # at the minimizer, x and the slack are a multiple of [M, damp·I]ᴴy
    y *= reciprocal(norms(y), y.dtype)[:, None]
    direction = wide.rows.adjoint(y)
    return ratios(inner(y, task.b), inner(direction, direction), y.dtype) * direction


def task_with_slack(wide: System, task: Task) -> Task:
    box = None
    if task.box is not None:
        endless = np.full_like(task.b, np.inf)
        box = Box(np.hstack([task.box.lower, -endless]), np.hstack([task.box.upper, endless]), lazy=True)
    return replace(task, x0=_start_in_row_space(wide, task), box=box)
