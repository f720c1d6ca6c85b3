"""A sparse symmetric matrix that is not definite: Kaczmarz sweeps, and then LDLᴴ of the matrix itself.

Those are M = CSCᴴ with a diagonal S of signs, or CSCᵀ if M is complex symmetric. The order is fixed beforehand, so a
pivot that vanishes is replaced, and refinement makes up for it (static pivoting; Li and Demmel, 1998).
"""

import math

import numpy as np

from ..._base.blas import reciprocal
from ..._base.options import Options
from ..._base.types import Array
from ..._base.work_log import timed
from ..._rows.base import Rows, kernel_arrays
from ..._rows.dense import DenseRows
from ..._rows.equilibration import by_diagonal
from ..._rows.sparse import line_norms, with_values
from ..._rows.views import scale_columns
from ..._sweeps.bicgstab import BiCGStab
from ..memory import square_budget
from ..orthogonalized import Orthogonalized
from ..regular import Equilibrated, Mirrored
from ..single import SingleRule
from ..sparse.analysis import GivenAnalysis
from ..sparse.gram import GivenGram
from ..sparse.numeric import NumericFactorization
from ..working import Orth, Outlook, Progress, Remainder
from .working import Square, SquareRows, is_near, symmetry_probe

_STRIP = 64  # rows of a dense matrix, which stay in cache


class Symmetric(Square):
    """M equals its adjoint if it `is_hermitian`, and otherwise its transpose. A weak row must follow its `partner`."""

    def __init__(self, rows: Rows, is_hermitian: bool) -> None:
        from ..._kernels.graph import gauge_pivots

        matrix = rows.csr()
        unit = math.ldexp(1.0, -2 * (math.frexp(rows.usual_length)[1] // 2))  # the entries' squares must stay in range
        sizes = with_values(matrix, np.abs(matrix.data).astype(float, copy=False) * unit)
        pivots, self.partners = sizes.diagonal(), np.full(rows.shape[0], -1)
        order = np.argsort(-np.ceil(8 * pivots / unit * rows.unit_scale()).astype(np.int8), kind="stable")
        gauge_pivots(
            kernel_arrays(sizes), order, rows.norms * unit, pivots, self.partners, np.zeros(len(order), np.uint8)
        )
        super().__init__(rows, reciprocal(np.sqrt(pivots / unit), rows.dtype))
        self.is_hermitian, self.factor_name = is_hermitian, "supernodal LDLᴴ" if is_hermitian else "supernodal LDLᵀ"


def symmetry_of(rows: Rows, tolerance: float = 0.0) -> bool | None:
    """True if M equals its adjoint, and False if only its transpose."""
    probe, unit = symmetry_probe(rows)
    image, back = rows.apply(probe) * unit, rows.adjoint(probe)
    if back[:, unit == 0].any():
        return None
    if is_near(image, back * unit, tolerance):
        return True
    is_symmetric = rows.dtype.kind == "c" and is_near(image, rows.adjoint(probe.conj()).conj() * unit, tolerance)
    return False if is_symmetric else None


def is_mirror_image(rows: Rows, is_hermitian: bool, tolerance: float) -> bool:
    """Whether each entry of M has its symmetry, to that share of its own size, which no probe can tell."""
    matrix = rows.matrix() if isinstance(rows, DenseRows) else rows.csr()
    height = rows.shape[0] if rows.storage.is_sparse else _STRIP
    for start in range(0, rows.shape[0], height):
        own, mirrored = matrix[start : start + height], matrix[:, start : start + height].T
        if (abs(own - (mirrored.conj() if is_hermitian else mirrored)) > tolerance * abs(own)).sum():
            return False
    return True


@timed("tests of structure")
def as_symmetric(rows: Rows) -> Symmetric | None:
    if not rows.storage.is_sparse or rows.is_shared or rows.shape[0] != rows.shape[1]:
        return None
    return None if (is_hermitian := symmetry_of(rows)) is None else Symmetric(rows, is_hermitian)


class SignedGram(GivenGram):
    def __init__(self, square: Symmetric) -> None:
        super().__init__(square.rows.csr(), square.scale, 1.0, square.is_hermitian)
        self._partners, self.shifts = square.partners, 0 * self.shifts

    def reordered(self, order: Array) -> Array:
        turns = np.empty(len(order))
        turns[order] = np.arange(len(order))
        weak = np.flatnonzero(self._partners >= 0)
        turns[weak] = np.maximum(turns[weak], turns[self._partners[weak]] + 0.5)
        return order[np.argsort(turns[order], kind="stable")] if len(weak) else order


class SignedRows(SquareRows):
    """It counts as refuted if the factor proves not to fit, since orth on pairs may then serve."""

    square: Symmetric

    def __init__(
        self, square: Symmetric, rng: np.random.Generator, options: Options, single: SingleRule | None = None
    ) -> None:
        rows, matrix = square.rows, square.rows.csr()
        super().__init__(rows, rng)
        self.square = square
        self.keeps_to_range = (scale := by_diagonal(rows, square.scale).column_scale) is None
        if scale is not None:
            even = scale_columns(rows, scale, line_norms(matrix.data * scale[matrix.indices], matrix.indptr))
            self.left = Remainder(even, even.unit_scale())
        analysis = GivenAnalysis(matrix, lambda: SignedGram(square), square_budget(rows, options), math.inf)
        self._numeric = NumericFactorization(analysis, options, rows.sweep_cost() / 2, single)
        self._ldl: Equilibrated | None = None

    @property
    def name(self) -> str:
        return self.square.factor_name + (self.whole.precision_words if self.whole else "")

    @property
    def factorization(self) -> NumericFactorization:
        return self._numeric

    @property
    def is_refuted(self) -> bool:
        analysis = self._numeric.analysis
        return self.square.is_refuted or (analysis.is_over and not analysis.fits)

    def outlook(self) -> Outlook | None:
        outlook = None if self.is_refuted else self._numeric.outlook()
        return outlook and outlook._replace(kind=Orth.LDL)

    def advance(self) -> None:
        numeric, square = self._numeric, self.square
        self._finish_analysis()
        if self.is_refuted or (fronts := numeric.finish_with_signs(square.is_hermitian)) is None:
            return
        live = square.scale > 0
        lengths = np.log(self.system.norms[live] * square.scale[live].astype(float) ** 2).sum()
        self.progress = Progress(int(fronts.tree.steps.sum()), 2 * fronts.gained + float(lengths))
        self._ldl, self.keeps_to_range = Equilibrated(Mirrored(fronts), square.scale, square.scale), False
        self.left = Remainder.nothing(self.system)

    def resume_sweeps(self) -> bool:
        """Small pivots have cost the factor digits, and sweeps make up for that."""
        assert self._ldl is not None
        entries = 4 * int(self._numeric.analysis.tree.entries.sum())
        rows = Orthogonalized(self.system, self._ldl, self.system.dtype, entries)
        self.left = Remainder(rows, np.sign(self.square.scale))
        return True

    def sweeper(self, rhs: Array) -> BiCGStab | None:
        if self._ldl is None:
            return None
        rows, scale = self.left.rows, self.square.scale
        lengths = reciprocal(scale, rhs.dtype)
        return BiCGStab(lambda v: rows.apply(v * scale) * lengths, rhs, self._rng)

    def _reduced(self, residual: Array) -> Array:
        if self._ldl is None:
            return residual
        return self._ldl.solve(residual) * reciprocal(self.square.scale, residual.dtype)

    def _lifted(self, v: Array) -> Array:
        return v if self.keeps_to_range else v * self.square.scale

    def solve_adjoint(self, vectors: Array) -> Array:
        null, vectors = self.square.null, self.square.null.removed_from(vectors)
        found = self._lifted(vectors) if self._ldl is None else self._ldl.solve_adjoint(vectors)
        return null.removed_from(found.astype(vectors.dtype, copy=False))

    def spectrum(self) -> Array:
        return np.ones(self.system.shape[0]) if self.is_complete else super().spectrum()
