"""The rows of a sparse square matrix under LU, which takes them to those of the identity in one round."""

from functools import cached_property
from typing import Any

import numpy as np

from ..._base.options import Options
from ..._base.threads import worker_count
from ..._base.types import Array, DType
from ..._base.work_log import has_room
from ..._rows.base import Rows
from ..._rows.rounding import noise_level
from ..._rows.sparse import SparseRows, with_values
from ..memory import square_budget
from ..regular import Equilibrated, Regular
from ..single import EitherPrecision, SingleRule
from ..sparse.analysis import GivenAnalysis, Pattern
from ..sparse.costs import band_cost, band_entries
from ..sparse.gram import Gram
from ..sparse.numeric import NumericFactorization
from ..square.working import Square
from ..working import AsGiven, Orth, Outlook, Progress, Remainder
from .matching import Matching
from .pivoting import BandedLU, SuperLU, bandwidths
from .regularity import Regularity, regularity
from .supernodal import SupernodalLU

_HUB = 5  # times the entries of the mean row
_FULLEST_BAND = 4  # times the entries of the matrix


def is_banded(rows: Rows) -> bool:
    if not rows.norms.all():
        return False
    return band_entries(rows.shape[0], *bandwidths(rows.csr())) <= _FULLEST_BAND * rows.entries


class General(Square):
    """A matrix with a `matching`, which is all the structure that LU needs."""

    is_hermitian = False

    def __init__(self, rows: Rows, matching: Matching, precision: DType) -> None:
        super().__init__(rows, matching.scale)
        self.matching, self.noise = matching, noise_level(precision)


class BothWays(Gram):
    """The pattern of M + Mᵀ."""

    def __init__(self, matrix: Any) -> None:
        self.products, self.transposed, self.border = matrix, matrix.T.tocsr(), np.zeros((0, 0))
        if not Pattern.of(matrix).matches(self.transposed):
            rows, columns = (with_values(each, np.ones(each.nnz, bool)) for each in (matrix, self.transposed))
            self.products = (rows + columns).astype(matrix.dtype)


class LUAnalysis(GivenAnalysis):
    triangles = 2

    def _price_order(self, analysis: float, guess: float | None) -> None:
        """A network with hubs may pass for a mesh, whose fill is far more."""
        lengths = np.diff(self._matrix.indptr)
        super()._price_order(analysis, None if lengths.max() > _HUB * lengths.mean() else guess)


class LURows(AsGiven):
    def __init__(
        self, square: General, rng: np.random.Generator, options: Options, single: SingleRule | None = None
    ) -> None:
        super().__init__(rows := square.rows, rng)
        self._options, self._matching, self._is_banded = options, square.matching, is_banded(rows)
        self._matrix = square.matching.scaled if self._is_banded else square.matching.matched
        self._memory, self._noise = square_budget(rows, options), square.noise
        analysis = LUAnalysis(self._matrix, lambda: BothWays(self._matrix), self._memory, np.inf)
        self._numeric = NumericFactorization(analysis, options, rows.sweep_cost() / 2, single)
        self._lu: Regular | None = None
        self.regularity = Regularity.UNCLEAR

    @property
    def name(self) -> str:
        return "" if self._lu is None else self._lu.name

    @property
    def factorization(self) -> NumericFactorization | None:
        return None if self._is_banded else self._numeric

    @property
    def nbytes(self) -> int:
        return 0 if self._lu is None else self._lu.nbytes

    @property
    def whole(self) -> EitherPrecision | None:
        return self._lu if isinstance(self._lu, SupernodalLU) else None

    @cached_property
    def _band_outlook(self) -> Outlook | None:
        band = self._matrix.shape[0], *bandwidths(self._matrix)
        if not has_room("banded LU", band_entries(*band) * self._matrix.dtype.itemsize, self._memory):
            return None
        return Outlook(band_cost(*band), band_cost(*band), True, after_sweeps=True, kind=Orth.LU)

    def outlook(self) -> Outlook | None:
        if self._is_banded:
            return None if self.is_complete else self._band_outlook
        outlook = self._numeric.outlook()
        return outlook and outlook._replace(kind=Orth.LU)

    def advance(self) -> None:
        self._finish_analysis()
        if self.outlook() and (lu := BandedLU(self._matrix) if self._is_banded else self._supernodal()):
            self._take(lu)

    def _supernodal(self) -> SupernodalLU | None:
        analysis = self._numeric.analysis
        assert isinstance(analysis.gram, BothWays)
        workers = worker_count(self._options.threads)
        lu = SupernodalLU(self._matrix, analysis.gram.transposed, analysis.tree, analysis.layout, workers)
        return lu if self._numeric.finish(lu) else None

    def refactor_with_pivoting(self) -> None:
        if isinstance(self._lu, SuperLU):
            return
        self._lu = None  # frees the old one first
        vars(self).pop("_whole", None)
        try:
            self._take(SuperLU(self._matrix))
        except (RuntimeError, MemoryError) as error:
            self.regularity = Regularity.UNCLEAR if isinstance(error, MemoryError) else Regularity.SINGULAR

    def _take(self, lu: Regular) -> None:
        matching, self._lu, self.left = self._matching, lu, Remainder.nothing(self.system)
        rows = None if self._matrix is matching.scaled else matching.rows
        self._whole = Equilibrated(lu, matching.row_scale, matching.scale, rows)
        self.regularity = regularity(SparseRows(self._matrix), lu, self._noise, self.system.dtype, self._rng)
        is_regular = self.regularity.is_regular
        gained = float(np.log(self.system.norms).sum()) - self._whole.log_det if is_regular else 0.0
        self.progress = Progress(self.progress.steps + lu.steps, gained, independent=is_regular)

    @np.errstate(over="ignore", invalid="ignore")
    def solve(self, residuals: Array) -> Array:
        if self._lu is None:
            return super().solve(residuals)
        return np.ascontiguousarray(self._whole.solve(residuals), residuals.dtype)

    @np.errstate(over="ignore", invalid="ignore")
    def solve_adjoint(self, vectors: Array) -> Array:
        if self._lu is None:
            return super().solve_adjoint(vectors)
        return np.ascontiguousarray(self._whole.solve_adjoint(vectors), vectors.dtype)

    def spectrum(self) -> Array:
        return np.ones(self.system.shape[0]) if self.is_complete else super().spectrum()
