"""min ½‖Mx − b‖² + λ·Σ wⱼ|xⱼ| for real x, as bounded fits on the few columns that matter.

With their signs fixed the penalty is λS for a linear S, and zero is a bound, on which unknowns rest exactly. One more
equation, εS = εS′ − λ/ε, adds λS + ½ε²(S − S′)² to the objective. The second term vanishes as S′ follows S from fit to
fit, by a factor (ε‖b‖/λ)² each time. Between fits, the columns that break the conditions of optimality most come in.

Reference: Osborne, Presnell and Turlach (2000), for the active set with fixed signs.
"""

from dataclasses import replace

import numpy as np

from ..._base.blas import norms, product
from ..._base.types import Array
from ..._orth.columns.reduced import is_worth_reducing
from ..._rows.base import Rows
from ..._rows.dense import DenseRows
from ..._rows.views import adjoint_of
from ..._sweeps.steps import Box
from ..bounded.active_set import solve_by_active_set
from ..evidence import Subgradient
from ..forms import stacked_form
from ..report import Reason, Report, each_side
from ..system import System
from ..task import Point, Task
from ..ticks import Sweeps, translated
from .optimality import LIGHTNESS, Lasso

_FEWEST_ENTERING = 32  # columns a fit; beyond that their number doubles
_COPIES = 5  # of the chosen columns, that a fit holds at once
_MOST_IDLE_FITS = 8  # in a row that do not lower the objective


class _ActiveSet:
    """For one right-hand side."""

    def __init__(self, system: System, columns: Rows, task: Task, most_columns: int) -> None:
        self._lasso, self._tall, self._columns, self._task = Lasso(system, task), stacked_form(system), columns, task
        self._nearest_zero = task.clip(np.zeros_like(task.x0))
        self._size = float(Point.at(self._tall.rows, task.b, self._nearest_zero).norm[0]) or 1.0  # bounds the residual
        self._most = most_columns

    def _residual(self, x: Array) -> Array:
        held, rows, b = np.flatnonzero(x), self._tall.rows, self._task.b
        if rows.dtype == x.dtype or not 0 < len(held) <= self._most:
            return rows.residual(b, x.astype(rows.dtype))
        return b - product(x[:, held], self._columns.take(held).astype(float))

    def _fit(self, x: Array, chosen: Array, signs: Array) -> Sweeps[tuple[Array, Array]]:
        """On the chosen columns, each with its sign unless it is not penalized. Returns x and its residual."""
        tall, lasso, pull = self._tall, self._lasso, LIGHTNESS * self._size  # which is λ/ε
        weights = lasso.prices[chosen]
        prices, columns = weights / pull * signs, self._columns.take(chosen).T
        touched = columns.any(axis=1)
        rows = DenseRows(np.vstack([columns[touched], prices]))  # in double precision, which the light row needs
        lower = np.where((weights > 0) & (signs > 0), np.maximum(lasso.lower[chosen], 0), lasso.lower[chosen])
        upper = np.where((weights > 0) & (signs < 0), np.minimum(lasso.upper[chosen], 0), lasso.upper[chosen])
        start, b = x[:, chosen], np.append(self._task.b[0, touched], prices @ x[0, chosen] - pull)[None]
        fit = Task(b, start, norms(b), 0.0, np.zeros(1), Box(lower[None].astype(float), upper[None].astype(float)))

        def whole(part: Array) -> Array:
            found = np.zeros_like(x)
            found[:, chosen] = part
            return found

        plain = tall.derived(rows, replace(tall.options, damp=0.0, l1=0.0))
        sweeps = solve_by_active_set(plain, fit, start, reduces=is_worth_reducing(rows.shape))
        part = (yield from translated(sweeps, lambda part: whole(part).astype(self._task.x0.dtype))).x
        residual = self._task.b.astype(float)
        residual[:, touched] -= rows.apply(part)[:, :-1]
        return whole(part), residual

    def run(self) -> Sweeps[Report]:
        lasso, x, least, idle = self._lasso, self._task.x0, np.inf, 0
        x, dtype = (x if np.count_nonzero(x) <= self._most else self._nearest_zero).astype(float), x.dtype
        residual = self._residual(x)
        while True:
            (violations, directions), objective = lasso.violations(x, residual), lasso.objective(x, residual)
            least, idle = min(least, objective), 0 if objective < (1 - 1e-12) * least else idle + 1
            if (violations <= self._task.rtol**2 * lasso.prices).all() or idle > _MOST_IDLE_FITS:
                reason = Reason.STALLED if idle > _MOST_IDLE_FITS else Reason.STATIONARY
                return Report(x.astype(dtype), reason, Subgradient(lasso.prices, violations))
            chosen = lasso.working_set(x, violations, _FEWEST_ENTERING)
            if not 0 < len(chosen) <= self._most:
                return Report(x.astype(dtype), Reason.TOO_MANY_NONZEROS)
            x, residual = yield from self._fit(x, chosen, np.where(x[0] == 0, directions, np.sign(x[0]))[chosen])


def bytes_a_column(system: System) -> int:
    """For each column of a fit."""
    return 8 * _COPIES * stacked_form(system).rows.shape[0]


def solve_lasso(system: System, task: Task, most_columns: int) -> Sweeps[Report]:
    """For a diagonal L. It gives up where a fit would need more than `most_columns`."""
    tall = stacked_form(system)
    columns = adjoint_of(tall.rows)
    return each_side(lambda one: _ActiveSet(system, columns, one, most_columns).run(), task.padded(tall.rows.shape[0]))
