"""min ½‖Mx − b‖² + λ·Σ wⱼ|xⱼ| for real x, as bounded fits on the few columns that matter.

With their signs fixed the penalty is λS for a linear S, and zero is a bound, on which unknowns rest exactly. One more
equation, εS = εS′ − λ/ε, adds λS + ½ε²(S − S′)² to the objective. The second term vanishes as S′ follows S from fit to
fit, by a factor (ε‖b‖/λ)² each time. Between fits, the columns that break the conditions of optimality most come in.

Reference: Osborne, Presnell and Turlach (2000), for the active set with fixed signs.
"""

from dataclasses import replace

import numpy as np

from ..._base.blas import norms
from ..._base.types import Array, epsilon
from ..._orth.columns.reduced import is_worth_reducing
from ..._orth.costs import memory_budget
from ..._rows.base import Rows
from ..._rows.dense import DenseRows
from ..._rows.views import adjoint_of
from ..._sweeps.steps import Box
from ..bounded.active_set import solve_by_active_set
from ..evidence import Subgradient
from ..meter import Tool
from ..report import Reason, Report, each_side
from ..system import System, harmless
from ..task import Point, Sweeps, Task, Tick, relay

_LIGHTNESS = 64  # λ/ε is this multiple of ‖b‖. More would save fits, and cost digits
_FEWEST_ENTERING = 32  # columns a fit; beyond that their number doubles
_MOST_COLUMNS = 512  # where products are cheap, ADMM does better on more
_COPIES = 5  # of the chosen columns, that a fit holds at once
_MOST_IDLE_FITS = 8  # in a row that do not lower the objective
_SURE = 1e-3  # of λ: a larger gradient is not excused by the rounding errors of heavy rows


class _Lasso:
    """For one right-hand side."""

    def __init__(self, system: System, columns: Rows, task: Task) -> None:
        assert task.l1 is not None
        self._tall, self._columns, self._task, self._l1 = system.with_penalty, columns, task, float(task.l1[0])
        width = system.rows.shape[1]
        self._weights = np.ones(width) if system.penalty is None else np.bincount(*system.penalty.single_entries, width)
        self._lower, self._upper = (
            (task.box.lower[0], task.box.upper[0]) if task.box else np.outer([-1, 1], np.full(width, np.inf))
        )
        self._nearest_zero = task.clip(np.zeros_like(task.x0))
        self._size = float(Point.at(self._tall.rows, task.b, self._nearest_zero).norm[0]) or 1.0  # bounds the residual
        fitting = memory_budget(self._tall.rows, system.options) // (8 * _COPIES * self._tall.rows.shape[0])
        self._most = min(fitting, _MOST_COLUMNS if system.rows.storage.products_are_cheap else width)

    def _fit(self, x: Array, chosen: Array, signs: Array) -> Sweeps[Array]:
        """On the chosen columns, each with its sign unless it is not penalized."""
        tall, pull, weights = self._tall, _LIGHTNESS * self._size, self._weights[chosen]
        prices, columns = self._l1 / pull * weights * signs, self._columns.take(chosen).T
        touched = columns.any(axis=1)
        rows = DenseRows(np.vstack([columns[touched], prices]))  # in double precision, which the light row needs
        lower = np.where((weights > 0) & (signs > 0), np.maximum(self._lower[chosen], 0), self._lower[chosen])
        upper = np.where((weights > 0) & (signs < 0), np.minimum(self._upper[chosen], 0), self._upper[chosen])
        start, b = x[:, chosen].astype(float), np.append(self._task.b[0, touched], prices @ x[0, chosen] - pull)[None]
        fit = Task(b, start, norms(b), 0.0, np.zeros(1), Box(lower[None].astype(float), upper[None].astype(float)))

        def whole(part: Array) -> Array:
            found = np.zeros_like(x)
            found[:, chosen] = part
            return found

        plain = tall.derived(rows, replace(tall.options, damp=0.0, l1=0.0))
        tall.meter.note(Tool(description="column orth on the unknowns within bounds"))
        sweeps = solve_by_active_set(plain, fit, start, reduces=is_worth_reducing(rows.shape))
        return whole((yield from relay(sweeps, lambda tick: Tick(lambda: whole(tick.x())))).x)

    def _violations(self, x: Array) -> tuple[Array, Array]:
        """By how much moving each unknown up or down would gain, beyond rounding error; and the better direction."""
        tall, prices = self._tall, self._l1 * self._weights
        gradient = tall.rows.residual_and_gradient(self._task.b, x)[1][0]
        upward = np.where(x[0] < self._upper, gradient - np.where(x[0] < 0, -prices, prices), -np.inf)
        downward = np.where(x[0] > self._lower, np.where(x[0] > 0, prices, -prices) - gradient, -np.inf)
        light_row = _LIGHTNESS * epsilon(np.dtype(float)) / tall.epsilon
        rounding = 4 * (1 + light_row) * tall.rounding.floor(x, self._task.size)[0] * tall.rounding.column_norms
        if tall.is_uneven(harmless(tall)):
            rounding = np.where(prices > 0, np.minimum(rounding, _SURE * prices), rounding)
        return np.maximum(upward, downward) - rounding, np.where(upward >= downward, 1.0, -1.0)

    def run(self) -> Sweeps[Report]:
        x, least, idle, prices = self._task.x0, np.inf, 0, self._l1 * self._weights
        x = x if np.count_nonzero(x) <= self._most else self._nearest_zero
        while True:
            violations, directions = self._violations(x)
            shares, held = violations * self._tall.rounding.column_scale, np.flatnonzero(x[0])
            objective = 0.5 * Point.at(self._tall.rows, self._task.b, x).norm[0] ** 2 + prices @ np.abs(x[0])
            least, idle = min(least, objective), 0 if objective < (1 - 1e-12) * least else idle + 1
            if (violations <= self._task.rtol**2 * prices).all() or idle > _MOST_IDLE_FITS:
                reason = Reason.STALLED if idle > _MOST_IDLE_FITS else Reason.STATIONARY
                return Report(x, reason, Subgradient(prices, violations))
            worst = np.argsort(-np.where(x[0] == 0, shares, -np.inf))[: max(_FEWEST_ENTERING, len(held))]
            chosen = np.union1d(held, worst[(violations[worst] > 0) & (x[0, worst] == 0)])
            if not 0 < len(chosen) <= self._most:
                return Report(x, Reason.TOO_MANY_NONZEROS)
            x = yield from self._fit(x, chosen, np.where(x[0] == 0, directions, np.sign(x[0]))[chosen])


def solve_lasso(system: System, task: Task) -> Sweeps[Report]:
    """For a diagonal L."""
    tall = system.with_penalty
    columns = adjoint_of(tall.rows)
    return each_side(lambda one: _Lasso(system, columns, one).run(), task.padded(tall.rows.shape[0]))
