"""Whether a matrix is nonsingular, which its LU factors do not show.

Refinement on Mz = 0 from a random z ends at zero just if M is nonsingular and its factors are good enough. Here each
product gets the noise that computed entries may have, so that M must be that far from singular, in any units.
"""

import enum

import numpy as np

from ..._base.blas import gaussian, norms
from ..._base.types import Array, DType, epsilon
from ..._rows.base import Rows
from ..factor import Factor
from ..single import VANISHED

_MOST_STEPS = 12
_SLOWEST = 0.3  # the share of the probe that a step may leave
_MOST_SLOW_STEPS = 3  # in poor units it grows before it falls
_NULL_MARGIN = 30


class Regularity(enum.Enum):
    REGULAR = enum.auto()
    GRADED = enum.auto()  # regular, but in the units at hand it magnifies noise beyond the size of its source
    SINGULAR = enum.auto()
    UNCLEAR = enum.auto()  # the factor has too few digits to tell

    @property
    def is_regular(self) -> bool:
        return self in (Regularity.REGULAR, Regularity.GRADED)


@np.errstate(all="ignore")
def regularity(
    rows: Rows, factor: Factor, noise: float, precision: DType, rng: np.random.Generator,
    row_scale: Array | float = 1.0, scale: Array | float = 1.0,
) -> Regularity:  # fmt: skip
    """Lengths are those in the units of diag(row_scale)·M·diag(scale)."""
    z, common = gaussian(rng, (1, rows.shape[0]), rows.dtype), epsilon(precision) / 2
    length, slow_steps = norms(z)[0], 0
    for _ in range(_MOST_STEPS):
        # Independent errors cancel along a null vector that is spread out, but those of equal entries do not.
        errors = noise * rng.standard_normal(z.shape) + common * rng.choice([-1, 1]) * np.sign(z)
        z = z - factor.solve(rows.apply(z * scale) + errors * rows.term_sizes(z * scale)) / scale
        before, length = length, norms(z)[0]
        if length < VANISHED:
            return Regularity.GRADED if slow_steps else Regularity.REGULAR
        if (slow_steps := slow_steps + (not length < _SLOWEST * before)) == _MOST_SLOW_STEPS:
            break
    image, terms = norms(np.vstack([rows.apply(z * scale), rows.term_sizes(z * scale)]) * row_scale)
    return Regularity.UNCLEAR if image > _NULL_MARGIN * noise * terms else Regularity.SINGULAR
