"""The numeric phase of supernodal Cholesky: going up the tree of fronts in rounds, and what the rest would cost."""

import math

import numpy as np

from ..._base.options import Options
from ..._base.threads import worker_count
from ..._base.types import Array
from ..._rows.team import SOLO, Team
from ..working import USUAL_DIGITS, Outlook
from .analysis import SymbolicAnalysis
from .costs import substitution_cost
from .supernodal_cholesky import SupernodalCholesky

_ROUND_GROWTH = 8  # of the subtrees' flops from round to round, where the caller's κ is sought
_FIRST_ROUND = 6  # such steps below the top
_EARLY_SHARE = 1 / 3  # of the remaining cost, after which a round may end so that sweeps can try to finish
_TRIAL_SWEEPS = 100  # but only if the rest would cost more than this many
_SWEEPS_AFTER_ALL, _SWEEPS_AFTER_SOME = 3, 200  # expected, by how many of the stars have been applied


class NumericFactorization:
    """`plain_cost` is that of the products in one sweep."""

    def __init__(self, analysis: SymbolicAnalysis, options: Options, plain_cost: float) -> None:
        self.analysis, self._options, self._plain_cost = analysis, options, plain_cost
        self.fronts: SupernodalCholesky | None = None
        self._done = 0

    @property
    def standard_name(self) -> str:
        return "" if self.fronts is None else "partial " * (not self.is_complete) + self.fronts.standard_name

    @property
    def nbytes(self) -> int:
        return 0 if self.fronts is None else self.fronts.nbytes

    @property
    def waiting(self) -> Array:
        return self.analysis.fronts[self._done :]

    @property
    def is_complete(self) -> bool:
        return self.analysis.fits_whole and len(self.waiting) == 0

    def _sweep_cost(self, count: int) -> float:
        """Of a sweep once the first `count` fronts are done."""
        return float(
            self._plain_cost + substitution_cost(self.analysis.tree.entries[self.analysis.fronts[:count]].sum())
        )

    def _round_end(self) -> int:
        """How many fronts are done after the next round."""
        tree, fronts, start = self.analysis.tree, self.analysis.fronts, self._done
        if self._options.kappa is not None:
            sizes = tree.subtree_flops[fronts]
            ends = np.searchsorted(sizes, sizes[-1] / _ROUND_GROWTH ** np.arange(_FIRST_ROUND, -1.0, -1), side="right")
            return int(ends[ends > start][0])
        spent = np.cumsum(tree.costs[fronts[start:]])
        early = start + 1 + int(np.searchsorted(spent, _EARLY_SHARE * spent[-1]))
        return early if (1 - _EARLY_SHARE) * spent[-1] > _TRIAL_SWEEPS * self._sweep_cost(early) else len(fronts)

    def outlook(self, team: Team = SOLO) -> Outlook | None:
        analysis, price, to_do, solve = self.analysis, 0.0, True, 0.0
        if not analysis.is_over:
            price = analysis.price
        elif to_do := len(self.waiting) > 0:
            sweeps = _SWEEPS_AFTER_ALL if analysis.fits_whole and team.size == 1 else _SWEEPS_AFTER_SOME
            price, solve = (
                float(analysis.tree.costs[self.waiting].sum()),
                sweeps * self._sweep_cost(len(analysis.fronts)),
            )
        price, solve, to_do, short = team.sum(
            np.array([price, solve, to_do, analysis.is_over and not analysis.fits_whole])
        )
        finish, is_guess = math.inf if short else price + solve, not analysis.is_over
        outlook = Outlook(price, finish, True, after_sweeps=True, is_guess=is_guess, digit_cost=solve / USUAL_DIGITS)
        return outlook if to_do else None

    def analyse_further(self) -> bool:
        was_over = self.analysis.is_over
        self.analysis.step()
        return not was_over

    def _started(self) -> SupernodalCholesky:
        if self.fronts is None:
            analysis, gram, workers = self.analysis, self.analysis.gram, worker_count(self._options.threads)
            self.fronts = SupernodalCholesky(gram.products, analysis.tree, analysis.layout, gram.shifts, workers)
        return self.fronts

    def finish_with_signs(self, is_hermitian: bool) -> SupernodalCholesky:
        """In one round, since the rows that an indefinite factor has yet to reach have no lengths to go by."""
        fronts, self._done = self._started(), len(self.analysis.fronts)
        fronts.signs, fronts.is_hermitian = np.ones(len(fronts.shifts), self.analysis.gram.products.dtype), is_hermitian
        fronts.advance(self.analysis.fronts)
        return fronts

    def advance(self, most_shift: float = math.inf) -> bool:
        """One round, once the analysis is over. Returns False if the pivots need larger shifts than that."""
        end = self._round_end()
        chosen, self._done = self.analysis.fronts[self._done : end], end
        return self._started().advance(chosen, most_shift)
