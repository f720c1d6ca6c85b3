"""Telling directions that are merely in small units from those that are rounding error."""

import numpy as np

from ..._base.types import Array, DType
from ..._rows.rounding import gap_share

_FALSE_ALARM = 1e-5  # the chance that a direction of pure noise is kept


def ranks_at_gaps(sizes: Array, level: float, dtype: DType) -> list[int]:
    """The ranks at which the directions that follow may be rounding error, ascending.

    Those lie below `level` times the largest of `sizes`, and behind a gap. A spectrum that falls steadily, as that of
    a polynomial basis does, has none.
    """
    if len(sizes) < 2 or sizes.min() > level * sizes.max():
        return []
    least_before, largest_after = np.minimum.accumulate(sizes)[:-1], np.maximum.accumulate(sizes[::-1])[-2::-1]
    behind_gap = largest_after < gap_share(dtype) * least_before
    return (np.flatnonzero(behind_gap & (largest_after <= level * sizes.max())) + 1).tolist()


def may_hold_noise(sizes: Array, level: float, dtype: DType) -> bool:
    """Whether some of the directions behind a gap lie below that level."""
    return bool(ranks_at_gaps(sizes, 1.0, dtype)) and bool(sizes.min() <= level * sizes.max())


def beats_chance(gain: Array, left: Array, directions: int, freedom: int) -> bool:
    """The F-test: whether so many more directions fit more of some residual than random ones would.

    They fit a part of length `gain`, and the residual `left` after that has `freedom` degrees of freedom.
    """
    from scipy.special import betainc

    if freedom <= 0:
        return bool(gain.any())
    unexplained = np.divide(left, np.hypot(left, gain), out=np.ones(len(gain)), where=gain > 0) ** 2
    return bool(betainc(freedom / 2, directions / 2, unexplained.min()) * len(gain) < _FALSE_ALARM)
