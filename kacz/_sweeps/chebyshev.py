"""Chebyshev iteration, which unlike conjugate gradients is the same linear map for every right-hand side.

Reference: Golub and Varga (1961).
"""

import numpy as np

from .._base.types import Array
from .cgls import LinearMap


def chebyshev(apply: LinearMap, inverse: LinearMap, rhs: Array, lowest: float, highest: float, steps: int) -> Array:
    """About apply⁻¹(rhs), given a rough `inverse` whose product with `apply` has its eigenvalues in that range.

    It is Hermitian if both maps are, and definite as long as no eigenvalue lies above the range.
    """
    lowest = max(lowest, highest * min(0.5, (1.5 / steps) ** 2))  # about as far down as this many steps can reach
    centre, radius = (highest + lowest) / 2, (highest - lowest) / 2
    ratio = radius / centre
    total = step = inverse(np.ascontiguousarray(rhs)) / centre
    for _ in range(steps - 1):
        rhs = rhs - apply(step)
        last, ratio = ratio, 1 / (2 * centre / radius - ratio)
        step = last * ratio * step + 2 * ratio / radius * inverse(rhs)
        total = total + step
    return total
