"""Presolve. Eliminating a row with a single entry only removes a column, so it is exact and has no fill."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from .._base.blas import gaussian
from .._base.types import Array, epsilon
from .._base.work_log import timed
from .._rows.base import Rows, kernel_arrays
from .._rows.dense import DenseRows
from .._rows.sparse import SparseRows, scale_rows, with_values, without_zeros
from .factor import Factor, Wrapper


def _peel_sparse(matrix: Any, first: Array) -> tuple[Array, Array]:
    from .._kernels.singletons import peel

    by_columns, counts = with_values(matrix, np.ones(matrix.nnz, bool)).tocsc(), np.diff(matrix.indptr).astype(np.int64)
    sums = np.zeros(len(counts), np.int64)
    sums[counts > 0] = np.add.reduceat(matrix.indices, matrix.indptr[:-1][counts > 0], dtype=np.int64)
    queue, columns = np.resize(first, len(counts)), np.empty(len(counts), np.int64)
    found = peel(by_columns.indptr.astype(np.int64), by_columns.indices, counts, sums, queue, len(first), columns)
    return queue[:found], columns[:found]


def _peel_dense(matrix: Array, first: Array) -> tuple[Array, Array]:
    """A level at a time, since a dense solve does not wait for the compiler."""
    is_entry = matrix != 0
    counts, roots, columns, level = np.count_nonzero(is_entry, axis=1), [], [], first
    while len(level):
        fixed, chosen = np.unique(is_entry[level].argmax(axis=1), return_index=True)
        roots.append(level[chosen])
        columns.append(fixed)
        counts -= np.count_nonzero(is_entry[:, fixed], axis=1)
        is_entry[:, fixed] = False
        level = np.flatnonzero(counts == 1)
    return np.concatenate(roots), np.concatenate(columns)


def _substitution(triangle: Any) -> Callable[[Array], Array]:
    """For a lower triangle, whose diagonal is taken to be one."""
    if isinstance(triangle, np.ndarray):
        options = {"lower": True, "unit_diagonal": True, "check_finite": False}
        return lambda sides: scipy.linalg.solve_triangular(triangle, sides.T, **options).T
    from scipy import sparse

    from .._kernels.gauss_seidel import sweep

    pointers, indices, values = kernel_arrays(sparse.tril(triangle, -1, format="csr"))
    below = pointers.astype(np.uint64), indices.astype(np.uint32), values

    def substitute(sides: Array) -> Array:
        found = np.array(sides, order="C")
        for side in found:
            sweep(below, side, side, False)
        return found

    return substitute


class Singletons:
    """The rows `roots` fix the unknowns `fixed`, in turn. `rest` is the rows `kept` on the unknowns `free`."""

    def __init__(self, matrix: Any, lengths: Array, roots: Array, fixed: Array) -> None:
        is_dense, self.roots, self.fixed = isinstance(matrix, np.ndarray), roots, fixed
        self.free = np.delete(np.arange(matrix.shape[1]), fixed)
        others = np.delete(np.arange(matrix.shape[0]), roots)
        triangle = matrix[np.ix_(roots, fixed)] if is_dense else matrix[roots][:, fixed]
        rest = matrix[np.ix_(others, self.free)] if is_dense else matrix[others][:, self.free]
        self.pivots = triangle.diagonal().copy()
        with np.errstate(over="ignore", invalid="ignore"):
            unit = triangle / self.pivots[:, None] if is_dense else scale_rows(triangle, 1 / self.pivots)
        self._unit, self._substitute = unit, _substitution(unit)
        entries = int(np.count_nonzero(matrix) if is_dense else matrix.nnz)
        self.steps = entries - len(roots) - int(np.count_nonzero(rest) if is_dense else rest.nnz)
        is_left = rest.any(axis=1) if is_dense else np.diff(rest.indptr) > 0
        is_left |= (lengths[others] == 0) & is_left.any()  # a zero row stays, so that a symmetric rest is square
        self.kept, rest = others[is_left], rest if is_left.all() else rest[is_left]
        self._lengths = lengths[self.kept]
        self.coupling = (
            DenseRows(matrix[np.ix_(self.kept, fixed)]) if is_dense else SparseRows(matrix[:, fixed][self.kept])
        )
        self.rest: Rows = DenseRows(rest) if is_dense else SparseRows(rest)
        self.nbytes = sum(each.nbytes if is_dense else each.data.nbytes + each.indices.nbytes for each in (unit, rest))

    def values(self, b: Array) -> Array:
        """Of the unknowns `fixed`."""
        return self._substitute(b[:, self.roots] / self.pivots)

    @cached_property
    def _substitute_adjoint(self) -> Callable[[Array], Array]:
        """In the reverse order, in which the adjoint is a lower triangle too."""
        return _substitution(self._unit.conj().T[::-1, ::-1])

    def multipliers(self, vectors: Array) -> Array:
        """The adjoint of `values`, on the rows `roots`."""
        return self._substitute_adjoint(vectors[:, ::-1])[:, ::-1] / self.pivots.conj()

    @np.errstate(over="ignore", invalid="ignore")
    def keeps_digits(self) -> bool:
        """Whether no row is left as what may be the rounding error of its removed part."""
        least, probe = epsilon(self.rest.dtype) ** 0.5, (1, len(self.roots))
        growth = np.abs(self._substitute(gaussian(np.random.default_rng(0), probe, self.rest.dtype))).max()
        return bool(growth * least < 1 and (self.rest.norms >= least * self._lengths).all())


class Presolved(Wrapper):
    """Of a matrix whose rows are all either `roots` or `kept`, where `base` is of the rest."""

    def __init__(self, base: Factor, found: Singletons) -> None:
        self.base, self._found = base, found

    @property
    def rank(self) -> int | None:
        return None if self.base.rank is None else self.base.rank + len(self._found.fixed)

    @property
    def log_det(self) -> float:
        return self.base.log_det + float(np.log(np.abs(self._found.pivots)).sum())

    def solve(self, residuals: Array) -> Array:
        found = self._found
        x = np.empty((len(residuals), len(found.fixed) + len(found.free)), residuals.dtype)
        x[:, found.fixed] = values = np.ascontiguousarray(found.values(residuals))
        x[:, found.free] = self.base.solve(found.coupling.residual(residuals.take(found.kept, axis=1), values))
        return x

    def solve_adjoint(self, vectors: Array) -> Array:
        found = self._found
        y = np.empty((len(vectors), len(found.roots) + len(found.kept)), vectors.dtype)
        y[:, found.kept] = kept = self.base.solve_adjoint(vectors.take(found.free, axis=1))
        y[:, found.roots] = found.multipliers(vectors[:, found.fixed] - found.coupling.adjoint(kept))
        return y


@timed("presolve")
def find_singletons(rows: Rows, memory: float) -> Singletons | None:
    """None if there are none, or if more equations than unknowns would be left, since those can seldom all be met."""
    (height, width), is_sparse = rows.shape, rows.storage.is_sparse
    if not rows.unweighted.may_have_singletons() or rows.entries * (rows.dtype.itemsize + 4) > memory:
        return None
    if not is_sparse and height > 4 * width:  # the first rows of a design with dummies spare a pass over all
        counts = np.count_nonzero(rows.take(np.arange(2 * width)), axis=1)
        if np.count_nonzero(counts > 1) > width:
            return None
    matrix: Any = rows.csr() if is_sparse else rows.matrix() if isinstance(rows, DenseRows) else rows.array()
    matrix = without_zeros(matrix) if is_sparse else matrix
    counts = np.diff(matrix.indptr) if is_sparse else np.count_nonzero(matrix, axis=1)
    first = np.flatnonzero((counts == 1) & (rows.unit_scale() > 0))
    first = first[np.argsort(-rows.norms[first], kind="stable")]  # of those that repeat, the heaviest is met exactly
    columns = matrix.indices[matrix.indptr[first]] if is_sparse else (matrix[first] != 0).argmax(axis=1)
    columns, chosen = np.unique(columns, return_index=True)
    if not len(first) or (height > width and np.count_nonzero(counts > 1) > width - len(columns)):
        return None
    roots, fixed = (_peel_sparse if is_sparse else _peel_dense)(matrix, np.sort(first[chosen]))
    found = Singletons(matrix, rows.norms, roots, fixed)
    if len(roots) > len(chosen) and not found.keeps_digits():
        found = Singletons(matrix, rows.norms, first[chosen], columns)
    return found if found.keeps_digits() else None
