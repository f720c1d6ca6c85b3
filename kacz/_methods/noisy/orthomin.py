"""min ‖Mx − b‖ by Orthomin, which gets by with an approximate adjoint.

The adjoint only proposes directions. Steps are measured by M itself, so the residual cannot grow.

Reference: Vinsome (1976).
"""

import math
from collections import deque

import numpy as np

from ..._base.blas import inner, norms, ratios
from ..._base.types import Array, epsilon
from ..._rows.base import Rows
from ..task import Task
from ..ticks import Sweeps, measured

_DIRECTIONS = 8  # kept conjugate by hand, since the adjoint does not see to it
_IDLE_SWEEPS = 10  # in a row without a gain beyond rounding, after which none will come


def orthomin(rows: Rows, task: Task) -> Sweeps[Array]:
    x, residual, idle = task.x0, rows.residual(task.b, task.x0), 0
    earlier: deque[tuple[Array, Array]] = deque(maxlen=_DIRECTIONS)
    while idle < _IDLE_SWEEPS:
        task.limit.check()
        direction = rows.adjoint(residual)
        image = rows.apply(direction)
        least = math.sqrt(epsilon(x.dtype)) * norms(image)
        for old, old_image in earlier:
            overlap = inner(old_image, image).astype(x.dtype)[:, None]
            direction, image = direction - overlap * old, image - overlap * old_image
        inverse = ratios(1.0 * (norms(image) > least), norms(image), x.dtype)
        earlier.append((inverse * direction, inverse * image))
        step = inner(earlier[-1][1], residual).astype(x.dtype)[:, None]
        x, residual = x + step * earlier[-1][0], residual - step * earlier[-1][1]
        has_gained = np.abs(step[:, 0]) > epsilon(x.dtype) ** 0.5 * norms(residual) + epsilon(x.dtype) * task.size
        idle = 0 if has_gained.any() else idle + 1
        yield measured(x, residual)
    return x
