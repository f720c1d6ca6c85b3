"""The complete factorizations of a square matrix, without shifts and in its own precision."""

from functools import cached_property
from typing import Any

import numpy as np

from .._base.options import Options
from .._base.result import in_bytes
from .._base.threads import worker_count
from .._base.types import Array, DType
from .._orth.definite.structure import SAID_TO_BE, Definite
from .._orth.definite.whole import WholeCholesky
from .._orth.factor import Factor
from .._orth.lu.matching import match
from .._orth.lu.pivoting import DenseLU, partial_pivots
from .._orth.lu.supernodal import SupernodalLU
from .._orth.lu.working import BothWays, LUAnalysis
from .._orth.memory import physical_memory, square_budget
from .._orth.regular import Equilibrated, Mirrored, Triangle
from .._orth.single import EitherPrecision
from .._orth.sparse.analysis import GivenAnalysis, KnownAnalysis
from .._orth.sparse.gram import GivenGram
from .._orth.sparse.supernodal_cholesky import SupernodalCholesky
from .._orth.sparse.triangle import SparseTriangle
from .._orth.square.signed import SignedGram, Symmetric, symmetry_of
from .._rows.base import Rows
from .._rows.dense import DenseRows
from .._rows.equilibration import equilibrate, is_even
from .._rows.rounding import noise_level
from .._rows.sparse import scale_both_sides, with_stored_zeros
from .checked_factor import CheckedFactor


def require_room(needed: float, memory: float | None) -> None:
    if needed > (memory := physical_memory() if memory is None else memory):
        size = int(needed) + 1
        raise MemoryError(
            f"the factor of M needs {in_bytes(size)} (memory={size:_}), but the limit is {in_bytes(memory)}. "
            "kacz.solve and kacz.linalg.pinv can do with less"
        )


class Factorizations:
    """`rows` are M in double precision. `known` has the latest analysis of each kind, and `order` that of Cholesky."""

    def __init__(
        self, rows: Rows, precision: DType, options: Options, seed: int, known: dict[type, KnownAnalysis],
        order: Array | None = None,
    ) -> None:  # fmt: skip
        self.rows, self.precision, self.options, self.seed = rows, precision, options, seed
        self.known, self.order, self._workers = dict(known), order, worker_count(options.threads)

    def _checked(self, name: str, factor: Equilibrated, half: Factor | None = None) -> CheckedFactor:
        return CheckedFactor(name, self.rows, factor, self.precision, self.seed, half)

    def _analysed(self, kind: type[GivenAnalysis], matrix: Any, gram: Any, order: Array | None = None) -> GivenAnalysis:
        analysis = kind(matrix, lambda: gram, memory := square_budget(self.rows, self.options), np.inf)
        analysis.may_be_single = self.precision != self.rows.dtype
        analysis.finish(list(self.known.values()), order)
        if not analysis.fits:
            require_room(analysis.needed, memory)
        self.known[kind] = analysis.known()
        return analysis

    def _fronts(self, gram: GivenGram, order: Array | None = None) -> SupernodalCholesky:
        found = self._analysed(GivenAnalysis, self.rows.csr(), gram, order)
        return SupernodalCholesky(gram.products, found.tree, found.layout, 0 * gram.shifts, self._workers)

    def _computed(self, factor: EitherPrecision, scale: Array) -> bool:
        factor.has_floor = is_even(scale)  # in other units even that may be larger than an entry that matters
        return factor.compute(self.precision)

    @cached_property
    def diagonal(self) -> Array:
        return (self.rows.matrix() if isinstance(self.rows, DenseRows) else self.rows.csr()).diagonal()

    def _dense_cholesky(self, scale: Array, sign: float) -> tuple[str, Triangle, Factor] | None:
        whole = WholeCholesky(Definite(self.rows, scale, sign))
        return (whole.name, whole, whole) if whole.compute(self.precision) else None

    def _sparse_cholesky(self, scale: Array, sign: float) -> tuple[str, Triangle, Factor] | None:
        fronts = self._fronts(gram := GivenGram(self.rows.csr(), scale, sign), self.order)
        self.order = fronts.tree.order
        return (fronts.name, fronts, SparseTriangle(gram, fronts)) if fronts.compute(self.precision) else None

    def cholesky(self) -> CheckedFactor | None:
        diagonal, is_assumed = self.diagonal.real, self.options.assume_a == "pos"
        sign = 1.0 if is_assumed else float(np.sign(diagonal[0]))
        make = self._sparse_cholesky if self.rows.storage.is_sparse else self._dense_cholesky
        if not (sign * diagonal > 0).all() or (found := make(scale := np.abs(diagonal) ** -0.5, sign)) is None:
            return None
        name, triangle, half = found
        made = self._checked(name, Equilibrated(Mirrored(triangle), sign * scale, scale), half)
        return made if is_assumed or made.error <= noise_level(self.precision) else None  # else M is not Hermitian

    def ldl(self, is_hermitian: bool) -> CheckedFactor:
        fronts = self._fronts(SignedGram(square := Symmetric(self.rows, is_hermitian)))
        fronts.signs, fronts.is_hermitian = np.ones(0), is_hermitian
        self._computed(fronts, square.scale)
        return self._checked(square.factor_name, Equilibrated(Mirrored(fronts), square.scale, square.scale))

    def even_units(self) -> tuple[Array, Array]:
        """For partial pivoting, in powers of two."""
        units, ones = equilibrate(self.rows, has_room=True), np.ones(self.rows.shape[0])
        scale = ones if units.column_scale is None else units.column_scale
        return np.ldexp(ones, -np.frexp(units.row_lengths)[1]), scale

    def dense_lu(self) -> CheckedFactor:
        lu = DenseLU(self.rows, *(units := self.even_units()), self.precision)
        return self._checked(lu.name, Equilibrated(lu, *units))

    def _for_lu(self) -> Any:
        """A symmetric M keeps its diagonal in the pattern, for that of the inverse. In others it may cost much fill."""
        own = np.arange(self.rows.shape[0])
        return self.rows.csr() if self.is_hermitian is None else with_stored_zeros(self.rows.csr(), own, own)

    def _lu_fronts(self, matrix: Any, order: Array | None = None) -> SupernodalLU:
        found = self._analysed(LUAnalysis, matrix, both := BothWays(matrix), order)
        return SupernodalLU(matrix, both.transposed, found.tree, found.layout, self._workers)

    def matched_lu(self) -> CheckedFactor | None:
        if (matching := match(self._for_lu())) is None:
            return None
        self._computed(lu := self._lu_fronts(matching.matched), matching.scale)
        return self._checked(lu.name, Equilibrated(lu, matching.row_scale, matching.scale, matching.rows))

    def pivoted_lu(self) -> CheckedFactor | None:
        """SuperLU finds the pivots, and the fronts take them up, since those can give entries of the inverse."""
        (row_scale, scale), matrix, known = self.even_units(), self._for_lu(), dict(self.known)
        matrix = scale_both_sides(matrix, row_scale, scale)
        if (pivots := partial_pivots(matrix)) is None:
            return None
        (rows, order), own = pivots, np.arange(len(scale))
        lu = self._lu_fronts(with_stored_zeros(matrix[rows], own, own), order)
        self.known, lu.replaces_pivots = known, False  # such an order is good only for these values
        self._computed(lu, scale)
        return self._checked(f"{lu.name} with partial pivoting", Equilibrated(lu, row_scale, scale, rows))

    @cached_property
    def is_hermitian(self) -> bool | None:
        """False if M is complex symmetric."""
        tolerance = SAID_TO_BE if self.options.assume_a == "pos" else noise_level(self.precision)
        return None if self.options.assume_a == "gen" else symmetry_of(self.rows, tolerance)
