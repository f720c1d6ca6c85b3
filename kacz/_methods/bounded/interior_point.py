"""Which bounds hold at the minimizer of ‖Mx − b‖, by a primal-dual interior-point method.

Each step takes one sparse factor, and their number hardly grows with the size or with κ.

Reference: Mehrotra (1992).
"""

import numpy as np

from ..._base.blas import norms
from ..._base.types import Array
from ..report import Reason, Report, in_turn
from ..system import System
from ..task import Task
from ..ticks import Sweeps, standing
from .shifted import FROZEN, ShiftedCholesky

_MOST_STEPS = 80
_INSIDE = 0.1  # of the size of the unknowns: how far from its bounds each starts
_TO_THE_WALL = 0.995
_MAY_END, _MUST_END = 1e-6, 1e-18  # falls of the duality gap


class _Path:
    """Each finite bound has its unknown in `_which`, a slack and a multiplier."""

    def __init__(self, cholesky: ShiftedCholesky, task: Task) -> None:
        assert task.box is not None
        self._cholesky, self._b = cholesky, task.b.astype(float)
        with np.errstate(over="ignore"):
            y, lower, upper = (each[0] / cholesky.units for each in (task.clip(task.x0), *task.box[:2]))
        self._moves = cholesky.live & (lower < upper)
        below, above = (np.flatnonzero(self._moves & np.isfinite(walls)) for walls in (lower, upper))
        self._which, self._walls = np.concatenate([below, above]), np.concatenate([lower[below], upper[above]])
        self._sides = np.repeat([1.0, -1.0], (len(below), len(above)))
        size = _INSIDE * max(norms(y[None] * self._moves)[0], norms(self._b)[0]) / len(y) ** 0.5
        margin = np.minimum(size, (upper - lower) / 4) * self._moves
        self.y = np.clip(y, lower + margin, upper - margin)
        self._slacks = np.maximum(self._sides * (self.y[self._which] - self._walls), margin[self._which])
        self._multipliers = size * max(size, norms(self._pull())[0] / len(y) ** 0.5) / self._slacks
        self.holds = np.zeros(len(self._which), bool)

    @property
    def gap(self) -> float:
        return float((self._slacks * self._multipliers).sum())

    def _pull(self) -> Array:
        return self._cholesky.adjoint(self._b - self._cholesky.apply(self.y[None]))

    def _by_unknown(self, values: Array) -> Array:
        return np.bincount(self._which, values, len(self.y))

    def _direction(self, pull: Array, products: Array) -> tuple[Array, Array, Array, float]:
        """Newton's, towards these `products` of slack and multiplier; and how far the two stay positive along it."""
        cholesky, slacks, multipliers = self._cholesky, self._slacks, self._multipliers
        side = pull + self._by_unknown(self._sides * products / slacks)
        step = cholesky.solve_adjoint(cholesky.solve(side))[0] * self._moves
        of_slacks = self._sides * step[self._which]
        of_multipliers = (products - multipliers * of_slacks) / slacks - multipliers
        steepest = -min((of_slacks / slacks).min(), (of_multipliers / multipliers).min())
        return step, of_slacks, of_multipliers, _TO_THE_WALL / max(steepest, _TO_THE_WALL)

    @np.errstate(all="ignore")
    def step(self) -> None:
        slacks, multipliers, pull, gap = self._slacks, self._multipliers, self._pull(), self.gap
        self._cholesky.shift_by(self._by_unknown(multipliers / slacks) + FROZEN * ~self._moves)
        _, of_slacks, of_multipliers, length = self._direction(pull, 0 * slacks)
        self.holds = of_slacks / slacks < of_multipliers / multipliers  # Tapia's indicator, which has no units
        predicted = ((slacks + length * of_slacks) * (multipliers + length * of_multipliers)).sum()
        products = (predicted / gap) ** 3 * gap / len(slacks) - length * of_slacks * of_multipliers
        step, of_slacks, of_multipliers, length = self._direction(pull, products)
        self.y = self.y + length * step
        self._slacks, self._multipliers = slacks + length * of_slacks, multipliers + length * of_multipliers

    def x(self, task: Task) -> Array:
        """With the unknowns on the bounds that seem to hold."""
        x = (self.y * self._cholesky.units)[None]
        x[0, self._which[self.holds]] = -np.inf * self._sides[self.holds]
        return task.clip(x).astype(task.x0.dtype)


def _follow_path(cholesky: ShiftedCholesky, task: Task) -> Sweeps[Report]:
    path = _Path(cholesky, task)
    first = path.gap
    for _ in range(_MOST_STEPS if 0 < first < np.inf else 0):
        task.limit.check()
        held = path.holds
        path.step()
        yield standing(task.clip(path.y * cholesky.units).astype(task.x0.dtype))
        if not path.gap > (_MAY_END if np.array_equal(held, path.holds) else _MUST_END) * first:
            break
    return Report(x if np.isfinite(x := path.x(task)).all() else task.x0, Reason.START_FOUND)


def solve_by_interior_point(system: System, task: Task) -> Sweeps[Report]:
    cholesky = ShiftedCholesky(system)
    return in_turn(lambda one: _follow_path(cholesky, one), task)
