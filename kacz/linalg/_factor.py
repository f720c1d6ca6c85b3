"""A complete factor of a square matrix, in the caller's hands."""

import threading
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from .._base.checks import choice, generator
from .._base.hints import Structure
from .._base.options import Options
from .._base.threads import blas_threads
from .._base.types import Array, Seed, double_dtype, real_dtype
from .._boundary.inputs import as_square, finite_array
from .._boundary.labels import Labels
from .._boundary.options import parse_memory, parse_structure, parse_threads
from .._methods.checked_factor import CheckedFactor
from .._methods.factorizations import Factorizations, require_room
from .._orth.sparse.analysis import KnownAnalysis
from .._policy.whole_routes import WholeRoute
from .._rows.base import Rows
from .._rows.dense import DenseRows
from .._rows.sparse import SparseRows, with_values
from .._solver.record import packed, unpacked
from ._operators import Labelled

_FORMAT = 4
Trans = Literal["N", "T", "H"]


class SignedLog(NamedTuple):
    sign: Any
    logabsdet: Any


class _FactorInverse(Labelled):
    def __init__(self, of: "MatrixFactor") -> None:
        super().__init__(of.dtype, of.shape)
        self._of, self._labels = of, of._labels

    def _matvec(self, vectors: Array) -> Array:
        return self._of.solve(vectors)

    def _rmatvec(self, vectors: Array) -> Array:
        return self._of.solve(vectors, "H")

    _matmat, _rmatmat = _matvec, _rmatvec

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self._of, "inverse")


def _own_copy(rows: Rows, memory: int | None) -> Rows:
    """In double precision, for the residuals. The caller may go on to change M."""
    if rows.storage.is_sparse:
        return SparseRows(rows.csr().astype(double_dtype(rows.dtype), copy=True))
    require_room(rows.shape[0] ** 2 * rows.dtype.itemsize, memory)
    return DenseRows(rows.take(rows.owned).astype(double_dtype(rows.dtype), copy=False))


class MatrixFactor:
    """What `factor` returns. It never changes, and threads may share it.

    Attributes
    ----------
    shape, dtype
        Those of M.
    inverse : LinearOperator
        M⁻¹, for such as the ``OPinv`` of `eigsh`.
    """

    def __init__(
        self, M: Any, options: Options, seed: int, known: dict[type, KnownAnalysis], order: Array | None = None
    ) -> None:
        rows, self._labels = as_square(M, options.memory), Labels.of(M, False, None)
        self.shape, self.dtype, self._lock = rows.shape, rows.dtype, threading.Lock()
        self._make = Factorizations(_own_copy(rows, options.memory), rows.dtype, options, seed, known, order)
        self._route = WholeRoute(self._make)
        with self._threads():
            self._factor = self._route.for_solves()
        self._for_determinant: CheckedFactor | None = None
        self._for_inverse: CheckedFactor | None = None

    def _threads(self) -> Any:
        return blas_threads(self._make.options.threads)

    def __repr__(self) -> str:
        storage = self._make.rows.storage.name
        return f"<{self._factor.name} factor of a {self.shape[0]:,}×{self.shape[1]:,} {storage} {self.dtype} matrix>"

    @property
    def inverse(self) -> Any:
        return _FactorInverse(self)

    def _applied(self, B: Any, trans: str, solve: Any) -> Array:
        """`solve` takes vectors of the factor's own kind, whether they are for the adjoint, and the dtype of x."""
        given, adjoint = finite_array("B", B), choice("trans", trans, ("N", "T", "H")) != "N"
        if given.ndim not in (1, 2) or len(given) != self.shape[0]:
            raise ValueError(f"B must have shape ({self.shape[0]},) or ({self.shape[0]}, k), not {given.shape}")
        dtype, own = np.promote_types(given.dtype, self.dtype), self._make.rows.dtype
        if not given.size:
            return np.zeros(given.shape, dtype)
        vectors = given[None] if given.ndim == 1 else given.T
        with self._threads():
            if dtype.kind != own.kind:
                parts = solve(np.concatenate([vectors.real, vectors.imag], dtype=own), adjoint, dtype)
                found = parts[: len(vectors)] + 1j * parts[len(vectors) :]
            elif trans == "T":
                found = solve(vectors.astype(own, copy=False).conj(), adjoint, dtype).conj()
            else:
                found = solve(vectors.astype(own, copy=False), adjoint, dtype)
        return (found[0] if given.ndim == 1 else found.T).astype(dtype, copy=False)

    def solve(self, B: Any, trans: Trans = "N") -> Array:
        """M⁻¹B, or with `trans` "T" or "H" that for the transpose or the adjoint. B is a vector or a matrix."""
        aligned = self._labels.by_equation if trans == "N" else self._labels.by_unknown
        return self._applied(aligned("B", B), trans, self._factor.solve)

    def half_solve(self, B: Any, trans: Trans = "N") -> Array:
        """C⁻¹B, or with `trans` "H" C⁻ᴴB, for a positive definite M = CCᴴ.

        The squared lengths of the columns of C⁻¹B are the diagonal of BᴴM⁻¹B, and C⁻ᴴ turns white noise into draws with
        the covariance M⁻¹. For a dense M, C is the lower Cholesky factor. For a sparse one its rows are permuted.
        """
        if not self._factor.is_definite or self._factor.factor.row_scale[0] < 0:
            raise LinAlgError("half_solve needs an M that is Hermitian positive definite, and was factored by Cholesky")
        aligned = self._labels.by_equation("B", B) if trans == "N" else B
        return self._applied(aligned, trans, self._factor.half_solve)

    def _accurate(self, is_for_inverse: bool) -> CheckedFactor:
        """Usually the one factor serves for all."""
        with self._lock, self._threads():
            made = self._for_determinant = self._for_determinant or self._route.for_determinant(self._factor)
            if is_for_inverse:
                made = self._for_inverse = self._for_inverse or self._route.for_inverse(made)
        return made

    def slogdet(self) -> SignedLog:
        """(sign, logabsdet), as `numpy.linalg.slogdet` gives them."""
        made = self._accurate(is_for_inverse=False).factor
        sign = made.phase if self.dtype.kind == "c" else made.phase.real
        return SignedLog(self.dtype.type(sign), real_dtype(self.dtype).type(made.log_det))

    def _inverse_at(self, rows: Array, columns: Array) -> Array:
        with self._threads():
            found = self._accurate(is_for_inverse=True).inverse_at(rows, columns, self.dtype)
        return found.astype(self.dtype, copy=False)

    def inv_diagonal(self) -> Array:
        """The diagonal of M⁻¹."""
        return self._inverse_at(own := np.arange(self.shape[0]), own)

    def selected_inverse(self) -> Any:
        """M⁻¹ wherever Mᵀ has a stored entry, as a CSR array. For a dense M it is all of M⁻¹."""
        own, rows = np.arange(self.shape[0]), self._make.rows
        if not rows.storage.is_sparse:
            return self._inverse_at(own[:, None], own)
        wanted = rows.csr().T.tocsr()
        return with_values(wanted, self._inverse_at(np.repeat(own, np.diff(wanted.indptr)), wanted.indices))

    def refactor(self, M: Any) -> "MatrixFactor":
        """A new factor of this M, with the same options. It keeps the ordering if the pattern is the same."""
        return MatrixFactor(M, self._make.options, self._make.seed, self._make.known)

    def __getstate__(self) -> dict[str, Any]:
        """The matrix and not its factor, so that no layout of kacz is part of the format. The order fixes C."""
        make = self._make
        return {
            "format": _FORMAT,
            "matrix": packed(make.rows.in_dtype(self.dtype)),
            "options": {name: getattr(make.options, name) for name in ("assume_a", "memory", "threads")},
            "seed": make.seed,
            "order": make.order,
            "labels": self._labels.as_lists(),
        }

    def __setstate__(self, record: dict[str, Any]) -> None:
        if record["format"] > _FORMAT:
            raise ValueError(f"this pickle has format {record['format']}, and needs a newer kacz")
        options = Options(**record["options"])
        MatrixFactor.__init__(self, unpacked(*record["matrix"]), options, record["seed"], {}, record["order"])
        self._labels = Labels(*record["labels"])


def factor(
    M: Any, *, assume_a: Structure = None, memory: float | None = None, threads: int | None = None, rng: Seed = None
) -> MatrixFactor:
    """Factor a square M completely and in its own precision, by whichever of Cholesky, LDLᴴ and LU suits it.

    Parameters
    ----------
    M : array or sparse matrix
    assume_a : {"pos", "gen"}, optional
        Insist on Cholesky, or on LU.
    memory : float, optional
        The most bytes for the factor.
    threads : int, optional
    rng : int or Generator, optional
        For the probes that check the factor.

    Returns
    -------
    F
        With `solve`, `half_solve`, `slogdet`, `inv_diagonal`, `selected_inverse`, `refactor` and `inverse`.

    Raises
    ------
    LinAlgError
        If M is singular to working precision.
    MemoryError
        If the factor does not fit. The message has the size that it needs.

    Examples
    --------
    >>> import kacz.linalg
    >>> F = kacz.linalg.factor([[4, 2], [2, 2]])
    >>> F
    <LAPACK's Cholesky factor of a 2×2 dense float64 matrix>
    >>> F.solve([2, 0]).round(10), F.inv_diagonal().round(10)
    (array([ 1., -1.]), array([0.5, 1. ]))
    """
    options = Options(assume_a=parse_structure(assume_a), memory=parse_memory(memory), threads=parse_threads(threads))
    return MatrixFactor(M, options, int(generator(rng).integers(2**63)), {})
