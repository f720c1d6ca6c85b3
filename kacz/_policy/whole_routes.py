"""Which factorization a square matrix gets, when the factor itself is what the caller asks for.

They are tried from the cheapest to the most stable. The first under which refinement converges serves for solves.
The determinant and entries of the inverse cannot be refined, so they take the first that is as accurate as LAPACK's.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.linalg import LinAlgError

from .._methods.checked_factor import CheckedFactor
from .._methods.factorizations import Factorizations
from .._orth.lu.regularity import Regularity
from .._orth.regular import Mirrored
from .._rows.equilibration import is_even
from .._rows.rounding import rounding_level

_SINGULAR = "M is singular to working precision: kacz.linalg.pinv gives the solutions of least norm"


class WholeRoute:
    def __init__(self, make: Factorizations) -> None:
        self._make, self._enough = make, rounding_level(make.rows.shape, make.precision)
        self._places: dict[str, int] = {}  # of each name among the steps

    def _steps(self) -> list[Callable[[], CheckedFactor | None]]:
        assumed, is_sparse = self._make.options.assume_a, self._make.rows.storage.is_sparse
        is_hermitian = self._make.is_hermitian
        steps: list[Callable[[], CheckedFactor | None]] = [self._make.cholesky] * bool(is_hermitian)
        if assumed == "pos":
            return steps
        if not is_sparse:
            return [*steps, self._make.dense_lu]
        steps += [lambda: self._make.ldl(bool(is_hermitian))] * (is_hermitian is not None)
        return [*steps, self._make.matched_lu, self._make.pivoted_lu]

    def _after(self, earlier: CheckedFactor | None = None) -> Iterator[CheckedFactor]:
        first = 0 if earlier is None else self._places[earlier.name] + 1
        for place, step in list(enumerate(self._steps()))[first:]:
            if (made := step()) is not None:
                self._places[made.name] = place
                yield made
            del made  # before the next one is made

    def _is_surely_singular(self, made: CheckedFactor) -> bool:
        """In poor units any vector can look null. Those of the caller count, and those that the diagonal gives."""
        scale, diagonal = made.factor.scale, np.abs(self._make.diagonal)
        is_fair = is_even(scale) or (bool(diagonal.all()) and is_even(scale * np.sqrt(diagonal)))
        return made.regularity is Regularity.SINGULAR and is_fair

    def for_solves(self) -> CheckedFactor:
        for made in self._after() if self._make.rows.norms.all() else ():
            if made.regularity.is_regular:
                return self.for_determinant(made) if made.has_far_units and made.error > self._enough else made
            if self._is_surely_singular(made):
                break
            del made
        assumed = "assume_a='pos' does not hold: M is not Hermitian and definite, or "
        raise LinAlgError(assumed * (self._make.options.assume_a == "pos") + _SINGULAR)

    def _accurate(self, best: CheckedFactor, error: Callable[[CheckedFactor], float]) -> CheckedFactor:
        if best.is_definite or not self._make.rows.storage.is_sparse:
            return best
        others, least = (made for made in self._after(best) if made.regularity.is_regular), error(best)
        while least > self._enough and (made := next(others, None)):
            best, least = (made, found) if (found := error(made)) < least else (best, least)
        return best

    def _error_in_pivots(self, made: CheckedFactor) -> float:
        """The units of LDLᴴ follow its pivots, and so can hide a tiny one. So can those in which M is graded."""
        if made.regularity is Regularity.GRADED:
            return max(made.error, 2 * self._enough)
        is_ldl = isinstance(made.factor.base, Mirrored)
        return max(made.error, made.error_in(self._make.even_units()[1])) if is_ldl else made.error

    def for_determinant(self, for_solves: CheckedFactor) -> CheckedFactor:
        return self._accurate(for_solves, self._error_in_pivots)

    def for_inverse(self, for_determinant: CheckedFactor) -> CheckedFactor:
        """Its recurrence meets any growth in the factor twice."""
        return self._accurate(for_determinant, CheckedFactor.error_in_inverse)
