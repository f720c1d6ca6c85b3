"""The numeric phase of supernodal Cholesky: going up the tree of fronts in rounds, and what the rest would cost."""

import math

import numpy as np

from ..._base.options import Options
from ..._base.threads import worker_count
from ..._base.types import Array
from ..._rows.team import SOLO, Team
from ..single import EitherPrecision, SingleRule
from ..working import USUAL_DIGITS, Outlook
from .analysis import SymbolicAnalysis
from .costs import substitution_cost
from .fronts import stakes_of
from .supernodal_cholesky import SupernodalCholesky

_ROUND_GROWTH = 8  # of the subtrees' flops from round to round, where the caller's κ is sought
_FIRST_ROUND = 6  # such steps below the top
_SWEEPS_AFTER_ALL, _SWEEPS_AFTER_OWN = 3, 200  # expected, and where each member of a team factors only its own rows


class NumericFactorization:
    """`plain_cost` is that of the products in one sweep."""

    def __init__(
        self, analysis: SymbolicAnalysis, options: Options, plain_cost: float, single: SingleRule | None = None
    ) -> None:
        analysis.may_be_single, self._single = single is not None, single
        self.analysis, self._options, self._plain_cost = analysis, options, plain_cost
        self.fronts: SupernodalCholesky | None = None
        self._done = 0

    @property
    def name(self) -> str:
        if self.fronts is None:
            return ""
        return "partial " * (not self.is_complete) + self.fronts.name + self.fronts.precision_words

    @property
    def nbytes(self) -> int:
        return 0 if self.fronts is None else self.fronts.nbytes

    @property
    def waiting(self) -> Array:
        return self.analysis.fronts[self._done :]

    @property
    def is_complete(self) -> bool:
        return self.analysis.fits and len(self.waiting) == 0

    def _round_end(self) -> int:
        """How many fronts are done after the next round. κ falls only with the last, so one round is the cheapest."""
        if self._options.kappa is None:
            return len(self.analysis.fronts)
        sizes = self.analysis.tree.subtree_flops[self.analysis.fronts]
        ends = np.searchsorted(sizes, sizes[-1] / _ROUND_GROWTH ** np.arange(_FIRST_ROUND, -1.0, -1), side="right")
        return int(ends[ends > self._done][0])

    def outlook(self, team: Team = SOLO) -> Outlook | None:
        analysis, price, to_do, solve = self.analysis, 0.0, True, 0.0
        if not analysis.is_over:
            price = analysis.price
        elif to_do := len(self.waiting) > 0:
            sweep = self._plain_cost + substitution_cost(analysis.tree.entries.sum())
            price = float(analysis.tree.costs[self.waiting].sum())
            solve = float(sweep) * (_SWEEPS_AFTER_ALL if team.size == 1 else _SWEEPS_AFTER_OWN)
        price, solve, to_do, cramped = team.sum(np.array([price, solve, to_do, analysis.is_over and not analysis.fits]))
        if cramped or not to_do:
            return None
        is_guess = not analysis.is_over
        return Outlook(
            price, price + solve, True, after_sweeps=True, is_guess=is_guess, digit_cost=solve / USUAL_DIGITS
        )

    def analyse_further(self) -> bool:
        was_over = self.analysis.is_over
        self.analysis.step()
        return not was_over

    def _started(self) -> SupernodalCholesky:
        if self.fronts is None:
            analysis, gram, workers = self.analysis, self.analysis.gram, worker_count(self._options.threads)
            self.fronts = SupernodalCholesky(gram.products, analysis.tree, analysis.layout, gram.shifts, workers)
        return self.fronts

    def count_as_done(self) -> None:
        """Another kind of factor has been made on the same fronts."""
        self._done = len(self.analysis.fronts)

    def finish(self, factor: EitherPrecision) -> bool:
        """All fronts of this factor in one round, in single precision if that serves. False if it does not fit."""
        if not self._finishes_in_single(factor) and self.analysis.fits:
            factor.compute(self.analysis.gram.products.dtype)
            self.count_as_done()
        return self.is_complete

    def _finishes_in_single(self, factor: EitherPrecision) -> bool:
        analysis, products = self.analysis, self.analysis.gram.products
        if self._single and analysis.may_be_single:
            factor.stakes = stakes_of(analysis.tree, analysis.triangles, analysis.fits_in_double)
            if factor.try_single(products.shape[0], products.dtype, self._single(factor.stakes)):
                self.count_as_done()
                return True
        analysis.insist_on_double()
        self.fronts = self.fronts if analysis.fits else None
        return False

    def finish_with_signs(self, is_hermitian: bool) -> SupernodalCholesky | None:
        """In one round, since the rows that an indefinite factor has yet to reach have no lengths to go by."""
        fronts = self._started()
        fronts.signs, fronts.is_hermitian = np.ones(0), is_hermitian
        return fronts if self.finish(fronts) else None

    def advance(self, most_shift: float = math.inf) -> bool:
        """One round, once the analysis is over. Returns False if the pivots need larger shifts than that."""
        if self._single and (self._finishes_in_single(self._started()) or not self.analysis.fits):
            return True
        end = self._round_end()
        chosen, self._done = self.analysis.fronts[self._done : end], end
        return self._started().advance(chosen, most_shift)
