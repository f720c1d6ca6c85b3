"""Whether a matrix is nonsingular, which its LU factors do not show.

Refinement on Mz = 0 from a random z ends at zero just if M is nonsingular and its factors are good enough. Here each
product gets the noise that computed entries may have, so that M must be that far from singular, in any units.
"""

import enum
from typing import Any

import numpy as np

from ..._base.blas import gaussian, norms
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


@np.errstate(all="ignore")
def regularity(matrix: Any, factor: Factor, noise: float, rng: np.random.Generator) -> Regularity:
    sizes, z = abs(matrix), gaussian(rng, (1, matrix.shape[0]), matrix.dtype)
    length, slow_steps = norms(z)[0], 0
    for _ in range(_MOST_STEPS):
        z = z - factor.solve(matrix @ z[0] + noise * (sizes @ np.abs(z[0])) * rng.standard_normal(z.shape))
        before, length = length, norms(z)[0]
        if length < VANISHED:
            return Regularity.GRADED if slow_steps else Regularity.REGULAR
        if (slow_steps := slow_steps + (not length < _SLOWEST * before)) == _MOST_SLOW_STEPS:
            break
    image, terms = norms(np.array([matrix @ z[0], sizes @ np.abs(z[0])]))
    return Regularity.UNCLEAR if image > _NULL_MARGIN * noise * terms else Regularity.SINGULAR
