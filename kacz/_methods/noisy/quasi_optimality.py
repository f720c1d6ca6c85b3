"""The quasi-optimality rule: where sweeps turn from fitting the signal to the noise, seen from the iterates alone.

Noise makes x move without lowering the residual. So the way Q that x has come over the latter half of the sweeps is
least near the best one, and so is its product with the residual norm, whatever the colour of the noise. The powers and
margins are fitted to scans and deconvolutions with 0.01% to 10% of noise.

References: Tikhonov and Glasko (1965) for Q; Hanke and Raus (1996) for the residual.
"""

import math
from typing import NamedTuple

from ..._base.blas import norms
from ..task import Point

_LOOK_SHARE = 0.1  # of the sweeps so far, between two looks
_RESIDUAL_POWER = 1.5  # fitted, as the docstring says
_CONFIRMATION = 1.75  # times the sweeps up to the least value
_LEVELLED = 0.9  # a residual that keeps this share over the latter half of the sweeps
_SETTLED = 4  # times the residual's share of b: a smaller share of x than this is within the noise
_STILL = 0.02  # of its length: an x that moves less has come to rest without a turn


class Stop(NamedTuple):
    point: Point
    sweeps: int
    is_clear: bool = True


class _Least(NamedTuple):
    value: float = math.inf
    sweeps: int = 0


class TurningPoint:
    """For one right-hand side of length `size`. `is_slow` is for sweeps that take a while to get going."""

    def __init__(self, size: float, is_slow: bool) -> None:
        self._size, self._is_slow = size, is_slow
        self._looks: list[tuple[int, Point]] = []
        self._score, self._way, self._longest_way = _Least(), _Least(), 0.0
        self.best: Point | None = None
        self.kept_share = 0.0  # of the residual, over the latter half of the sweeps

    def is_due(self, sweeps: int) -> bool:
        return not self._looks or sweeps > (1 + _LOOK_SHARE) * self._looks[-1][0]

    def look(self, point: Point, sweeps: int) -> Stop | None:
        self._looks.append((sweeps, point))
        if len(self._looks) == 1:
            return None
        while 2 * self._looks[1][0] <= sweeps:
            del self._looks[0]
        half, norm, length = self._looks[0][1], float(point.norm[0]), float(norms(point.x)[0])
        way, self.kept_share = float(norms(point.x - half.x)[0]), norm / (float(half.norm[0]) or 1.0)
        if self._is_slow and way > self._longest_way and self.kept_share < 0.95:
            self._score = self._way = _Least()
        self._longest_way, self._way = max(self._longest_way, way), min(self._way, _Least(way, sweeps))
        score = (norm / self._size) ** _RESIDUAL_POWER * way * sweeps ** (0.5 if self._is_slow else 0.75)
        if score < self._score.value or self.best is None:
            self._score, self.best = _Least(score, sweeps), point
        if sweeps >= _CONFIRMATION * self._score.sweeps + 3:
            return Stop(self.best, sweeps)
        has_settled = self.kept_share > _LEVELLED and way * self._size < _SETTLED * norm * length
        # A wide system fits its noise too, so its residual goes on falling, and only Q shows the turn.
        if has_settled or (sweeps >= 2 * self._way.sweeps + 6 and self.kept_share > 0.5):
            return Stop(point, sweeps)
        is_still = not self._is_slow and sweeps > 20 and way < _STILL * length and self.kept_share > 0.3
        return Stop(point, sweeps, is_clear=False) if is_still else None
