"""min ‖Mx − b‖ within bounds by monotone FISTA, whose early iterates are regularized. The adjoint may be approximate.

Reference: Beck and Teboulle (2009).
"""

from ..._base.blas import norms
from ..._base.types import Array, epsilon
from ..._rows.base import Rows
from ..stopping import IDLE_SWEEPS
from ..task import Point, Task
from ..ticks import Sweeps, measured

_LONGER = 1.3  # a curvature this many times the assumed one replaces it


def fista(rows: Rows, task: Task) -> Sweeps[Array]:
    """Clipped steps with momentum, for one right-hand side. A step that raises the residual is dropped with it."""
    point = last = Point.at(rows, task.b, task.x0)
    curvature, age, idle = 0.0, 0, 0
    while idle < IDLE_SWEEPS:
        share = age / (age + 3)
        ahead, residual = (new + share * (new - old) for new, old in zip(point[:2], last[:2], strict=True))
        gradient = rows.adjoint(residual)
        if not gradient.any():
            break
        task.limit.check()
        curvature = curvature or float(norms(rows.apply(gradient))[0] / norms(gradient)[0]) ** 2
        moved = Point.at(rows, task.b, task.clip(ahead + gradient / curvature))
        rounding = 16 * epsilon(rows.dtype) * task.size[0]
        bend = max(norms(moved.residual - residual)[0] - rounding, 0.0) / (norms(moved.x - ahead)[0] or 1.0)
        curvature = curvature if bend**2 <= _LONGER * curvature else float(bend) ** 2
        idle = 0 if moved.norm[0] < point.norm[0] - rounding else idle + 1
        point, last, age = (moved, point, age + 1) if moved.norm[0] <= point.norm[0] else (point, point, 0)
        yield measured(point.x, point.residual)
    return point.x
