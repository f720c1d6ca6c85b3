"""The outer eigenvalues that a run of conjugate gradients has met, which its coefficients give for nothing."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from .._base.types import Array

# Along a small singular vector v, a sweep and its reverse gain σ²/‖(I + Lᴴ)v‖², with L the inner products of each row
# with the earlier ones. That length is at least ½, and seldom above 1.
_USUAL_LENGTH = 0.65
_SMALL_GAIN = 0.1


def lanczos_matrix(steps: Sequence[float], momenta: Sequence[float]) -> tuple[Array, Array]:
    """Its two diagonals, from the step lengths and the shares of each direction that went into the next."""
    lengths = np.asarray(steps, float)
    count = int(np.argmin(np.append(lengths > 0, False)))
    lengths, shares = lengths[:count], np.asarray(momenta, float)[: max(count - 1, 0)]
    return 1 / lengths + np.append(0, shares / lengths[:-1]), np.sqrt(shares) / lengths[:-1]


def ritz_range(steps: Sequence[float], momenta: Sequence[float]) -> tuple[float, float] | None:
    diagonal, couplings = lanczos_matrix(steps, momenta)
    if not len(diagonal):
        return None
    lowest, highest = (
        scipy.linalg.eigvalsh_tridiagonal(diagonal, couplings, "i", (k, k), False)[0] for k in (0, len(diagonal) - 1)
    )
    return float(max(lowest, 1e-16 * highest)), float(highest)


def kappa_of_gram(steps: Sequence[float], momenta: Sequence[float], largest: float) -> float | None:
    """About κ of the rows, from conjugate gradients on their Gram matrix and their `largest` singular value."""
    found = ritz_range(steps, momenta)
    return found and max(largest, math.sqrt(found[1])) / math.sqrt(found[0])


def kappa_behind_sweeps(steps: Sequence[float], momenta: Sequence[float], largest: float) -> float | None:
    """About κ of the rows, from conjugate gradients on their symmetric sweep and their `largest` singular value."""
    found = ritz_range(steps, momenta)
    return None if found is None or found[0] > _SMALL_GAIN else largest / (_USUAL_LENGTH * math.sqrt(found[0]))
