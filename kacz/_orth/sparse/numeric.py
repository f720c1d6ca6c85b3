"""The numeric phase of supernodal Cholesky: what it would cost, and in which precision it is done."""

import math

import numpy as np

from ..._base.options import Options
from ..._base.threads import worker_count
from ..._rows.team import SOLO, Team
from ..single import EitherPrecision, SingleRule
from ..working import USUAL_DIGITS, Outlook
from .analysis import SymbolicAnalysis
from .costs import substitution_cost
from .fronts import stakes_of
from .supernodal_cholesky import SupernodalCholesky

_SWEEPS_AFTER_ALL, _SWEEPS_AFTER_OWN = 3, 200  # expected, and where each member of a team factors only its own rows


class NumericFactorization:
    """`plain_cost` is that of the products in one sweep."""

    def __init__(
        self, analysis: SymbolicAnalysis, options: Options, plain_cost: float, single: SingleRule | None = None
    ) -> None:
        analysis.may_be_single, self._single = single is not None, single
        self.analysis, self._options, self._plain_cost = analysis, options, plain_cost
        self.fronts: SupernodalCholesky | None = None
        self.is_done = False

    @property
    def name(self) -> str:
        return "" if self.fronts is None else self.fronts.name + self.fronts.precision_words

    @property
    def nbytes(self) -> int:
        return 0 if self.fronts is None else self.fronts.nbytes

    @property
    def is_waiting(self) -> bool:
        """The analysis has found fronts that fit."""
        return self.analysis.fits and not (self.is_done or self.analysis.is_empty)

    def outlook(self, team: Team = SOLO) -> Outlook | None:
        analysis, price, to_do, solve = self.analysis, 0.0, True, 0.0
        if not analysis.is_over:
            price = analysis.price
        elif to_do := self.is_waiting:
            sweep = self._plain_cost + substitution_cost(analysis.tree.entries.sum())
            price = float(analysis.tree.costs.sum())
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

    def finish(self, factor: EitherPrecision) -> bool:
        """All fronts of this factor, in single precision if that serves. False if it does not fit."""
        if not self._finishes_in_single(factor) and self.analysis.fits:
            factor.compute(self.analysis.gram.products.dtype)
            self.is_done = True
        return self.is_done

    def _finishes_in_single(self, factor: EitherPrecision) -> bool:
        analysis, products = self.analysis, self.analysis.gram.products
        if self._single and analysis.may_be_single:
            factor.stakes = stakes_of(analysis.tree, analysis.triangles, analysis.fits_in_double)
            if factor.try_single(products.shape[0], products.dtype, self._single(factor.stakes)):
                self.is_done = True
                return True
        analysis.insist_on_double()
        self.fronts = self.fronts if analysis.fits else None
        return False

    def finish_with_signs(self, is_hermitian: bool) -> SupernodalCholesky | None:
        fronts = self._started()
        fronts.signs, fronts.is_hermitian = np.ones(0), is_hermitian
        return fronts if self.finish(fronts) else None

    def advance(self, most_shift: float = math.inf) -> bool:
        """Cholesky, once the analysis is over. Returns False if the pivots need larger shifts than that."""
        if self._single and (self._finishes_in_single(self._started()) or not self.analysis.fits):
            return True
        self.is_done = True
        return self._started().factor(most_shift)
