"""CGMN: conjugate gradients on a Kaczmarz sweep and its reverse.

The steps of a sweep are the residuals of the rows under a triangle, and the reverse sweep is the adjoint of that map.
So this is CGLS on it. Its gradients are fresh combinations of rows, which carry errors of εκ into the null space, where
those of conjugate gradients on the whole sweep would carry εκ².
Reference: Björck and Elfving (1979).
"""

from typing import Protocol

import numpy as np

from .._base.types import Array
from .._rows.division import Division
from .cgls import CGLS
from .ritz import kappa_behind_sweeps


class ThereAndBack(Protocol):
    """On a member's own `unknowns`."""

    unknowns: Division

    def steps_from(self, x: Array, rhs: Array | None = None) -> Array:
        """Those of one sweep, valid until the next call. None stands for b = 0."""

    def back(self, steps: Array) -> Array:
        """The adjoint of `steps_from` with b = 0."""


class CGMN(CGLS):
    name = "CGMN"

    def __init__(self, sweep: ThereAndBack, rhs: Array, width: int, noise: float) -> None:
        steps = sweep.steps_from(sweep.unknowns.own(np.zeros((len(rhs), width), rhs.dtype)), -rhs)
        super().__init__(sweep.steps_from, sweep.back, steps, None, noise, unknowns=sweep.unknowns)
        self._is_tall = rhs.shape[1] > width

    def kappa_shown(self, largest: float) -> float | None:
        return None if self._is_tall else kappa_behind_sweeps(self._steps, self._momenta, largest)
