"""The outer eigenvalues that a run of conjugate gradients has met, which its coefficients give for nothing."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg


def ritz_range(steps: Sequence[float], momenta: Sequence[float]) -> tuple[float, float] | None:
    """From the step lengths, and the shares of each direction that went into the next."""
    lengths = np.asarray(steps, float)
    count = int(np.argmin(np.append(lengths > 0, False)))
    if count == 0:
        return None
    lengths, shares = lengths[:count], np.asarray(momenta, float)[: count - 1]
    diagonal = 1 / lengths + np.append(0, shares / lengths[:-1])
    lowest, highest = (
        scipy.linalg.eigvalsh_tridiagonal(diagonal, np.sqrt(shares) / lengths[:-1], "i", (k, k), False)[0]
        for k in (0, count - 1)
    )
    return float(max(lowest, 1e-16 * highest)), float(highest)
