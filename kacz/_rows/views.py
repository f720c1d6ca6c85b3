"""Matrices derived from another without a copy: weighted, split into real parts, damped, stacked, adjoint."""

from collections.abc import Iterator, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np

from .._base.types import Array, DType, real_dtype
from .base import Rows
from .dense import DenseRows
from .operator import probed_column_norms, probed_norms
from .sparse import SparseRows, scale_rows, with_values
from .storage import DENSE, OPERATOR, SPARSE


class _View(Rows):
    def __init__(self, base: Rows) -> None:
        self.base = base
        self.shape, self.dtype, self.storage, self.entries = base.shape, base.dtype, base.storage, base.entries
        self.team, self.block_bytes, self.has_adjoint = base.team, base.block_bytes, base.has_adjoint

    @cached_property
    def owned(self) -> Array:
        return self.base.owned


class Scaled(_View):
    """diag(factors)·M·unit. An extreme scale is split between the two, so that no product overflows on the way."""

    def __init__(self, base: Rows, factors: Array, unit: float = 1.0) -> None:
        super().__init__(base)
        self._factors = factors.astype(real_dtype(base.dtype))
        self._unit = unit

    def apply(self, x: Array) -> Array:
        return self.base.apply(x * self._unit) * self._factors

    def adjoint(self, y: Array) -> Array:
        return self.base.adjoint(y * self._factors) * self._unit

    def take(self, ids: Array) -> Array:
        taken = self.base.take(ids)
        taken *= self._factors[ids, None]
        taken *= self._unit
        return taken

    def blocks(self) -> Iterator[tuple[Array, Array]]:
        for ids, block in self.base.blocks():
            scaled = block * self._factors[ids, None]
            scaled *= self._unit
            yield ids, scaled

    def csr(self) -> Any:
        matrix = scale_rows(self.base.csr(), self._factors)
        matrix.data *= self._unit
        return matrix

    @property
    def unweighted(self) -> Rows:
        return self.base.unweighted

    @property
    def row_factors(self) -> Array:
        return self._factors.astype(float)

    @cached_property
    def norms(self) -> Array:
        return self.base.norms * self._factors * self._unit

    @property
    def rough_norms(self) -> Array:
        return self.base.rough_norms * self._factors * self._unit

    def column_norms(self, factors: Array | None = None) -> Array:
        return self.base.column_norms(self._factors if factors is None else self._factors * factors) * self._unit


def sparse_part(whole: Rows, rows: Array, columns: Array) -> Rows:
    """The lines of a sparse matrix that are marked. Weights stay apart, since they may hide its structure."""
    if isinstance(whole, Scaled):
        return Scaled(sparse_part(whole.base, rows, columns), whole._factors[rows], whole._unit)
    matrix = whole.csr() if rows.all() else whole.csr()[rows]
    return SparseRows(matrix if columns.all() else matrix[:, columns])


class _ColumnScaled(_View):
    def __init__(self, base: Rows, factors: Array) -> None:
        super().__init__(base)
        self._factors = factors

    def apply(self, x: Array) -> Array:
        return self.base.apply(x * self._factors)

    def adjoint(self, y: Array) -> Array:
        return self.base.adjoint(y) * self._factors

    def take(self, ids: Array) -> Array:
        taken = self.base.take(ids)
        taken *= self._factors
        return taken

    def blocks(self) -> Iterator[tuple[Array, Array]]:
        return ((ids, block * self._factors) for ids, block in self.base.blocks())

    def csr(self) -> Any:
        matrix = self.base.csr()
        return with_values(matrix, matrix.data * self._factors[matrix.indices])

    def column_norms(self, factors: Array | None = None) -> Array:
        return self.base.column_norms(factors) * self._factors


def scale_columns(rows: Rows, factors: Array, lengths: Array) -> Rows:
    """M·diag(factors), whose rows have these `lengths`. Sparse rows are copied, since sweeps read their entries."""
    scaled: Rows = _ColumnScaled(rows, factors.astype(real_dtype(rows.dtype)))
    if rows.storage.is_sparse and not rows.is_shared:
        scaled = SparseRows(scaled.csr())
    scaled.norms = lengths
    return scaled


class RealParts(_View):
    """A complex M acting on real unknowns: row i becomes rows 2i and 2i + 1, its real and imaginary parts."""

    def __init__(self, base: Rows) -> None:
        super().__init__(base)
        self.shape = (2 * base.shape[0], base.shape[1])
        self.dtype = real_dtype(base.dtype)
        self.entries = 2 * base.entries

    def apply(self, x: Array) -> Array:
        return np.ascontiguousarray(self.base.apply(x.astype(self.base.dtype))).view(self.dtype)

    def adjoint(self, y: Array) -> Array:
        return self.base.adjoint(np.ascontiguousarray(y).view(self.base.dtype)).real.copy()

    @cached_property
    def owned(self) -> Array:
        return (2 * self.base.owned[:, None] + np.arange(2)).ravel()

    def take(self, ids: Array) -> Array:
        if self.storage is OPERATOR:  # it may be linear over the reals only
            return super().take(ids)
        sources, position = np.unique(ids // 2, return_inverse=True)
        parts = self.base.take(sources).view(self.dtype).reshape(len(sources), self.shape[1], 2)
        return parts[position, :, ids % 2]

    def csr(self) -> Any:
        from scipy import sparse

        if self.storage is OPERATOR:
            return super().csr()
        matrix = self.base.csr()
        parts = sparse.vstack([with_values(matrix, part.copy()) for part in (matrix.data.real, matrix.data.imag)])
        return parts.tocsr()[np.arange(self.shape[0]).reshape(2, -1).T.ravel()]

    @cached_property
    def norms(self) -> Array:
        if self.storage is OPERATOR:
            return probed_norms(self.apply, self.shape[1], self.dtype)
        return self.team.sum(SparseRows(self.csr()).norms) if self.storage is SPARSE else super().norms

    @property
    def rough_norms(self) -> Array:
        return np.repeat(self.base.rough_norms, 2) / 2**0.5

    def column_norms(self, factors: Array | None = None) -> Array:
        if factors is None or np.array_equal(factors[::2], factors[1::2]):
            return self.base.column_norms(None if factors is None else factors[::2])
        return probed_column_norms(self, factors)

    @property
    def unweighted(self) -> Rows:
        return self.base.unweighted


class WithSlack(_View):
    """[M, damp·I]. Its rows are independent, and its least-norm solution starts with the damped minimizer."""

    def __init__(self, base: Rows, damp: float) -> None:
        super().__init__(base)
        self._damp = damp
        height, self._width = base.shape
        self.shape = (height, self._width + height)
        self.entries = base.entries + height
        if base.storage is DENSE and height > 2 * self._width:
            self.storage = SPARSE  # most of it is the zeros of the identity

    def apply(self, x: Array) -> Array:
        return self.base.apply(np.ascontiguousarray(x[:, : self._width])) + self._damp * x[:, self._width :]

    def adjoint(self, y: Array) -> Array:
        return np.hstack([self.base.adjoint(y), self._damp * y])

    def take(self, ids: Array) -> Array:
        taken = np.zeros((len(ids), self.shape[1]), self.dtype)
        taken[:, : self._width] = self.base.take(ids)
        taken[np.arange(len(ids)), self._width + ids] = self._damp
        return taken

    def csr(self) -> Any:
        from scipy import sparse

        slack = diagonal(self._damp, self.shape[0], self.dtype, self.owned)
        return sparse.hstack([self.base.csr(), slack], format="csr")

    @property
    def row_factors(self) -> Array | None:
        return self.base.row_factors

    @cached_property
    def norms(self) -> Array:
        return np.hypot(self.base.norms, self._damp)

    def column_norms(self, factors: Array | None = None) -> Array:
        slack = self._damp * (np.ones(self.shape[0]) if factors is None else factors)
        return np.concatenate([self.base.column_norms(factors), slack])


class Stacked(_View):
    """Matrices one above the other. A part that every member of the team holds counts as the first member's."""

    def __init__(self, parts: Sequence[Rows]) -> None:
        super().__init__(parts[0])
        starts = np.cumsum([0] + [part.shape[0] for part in parts]).tolist()
        self._parts = list(zip(parts, starts[:-1], starts[1:], strict=True))
        self._held = [entry for entry in self._parts if entry[0].team is self.team or self.team.rank == 0]
        self.shape = (int(starts[-1]), parts[0].shape[1])
        self.entries = sum(part.entries for part in parts)
        self.has_adjoint = all(part.has_adjoint for part in parts)
        if any(part.storage is OPERATOR for part in parts):
            self.storage = OPERATOR

    def apply(self, x: Array) -> Array:
        return np.concatenate([part.apply(x) for part, _, _ in self._parts], axis=1)

    def adjoint(self, y: Array) -> Array:
        images = (part.adjoint(np.ascontiguousarray(y[:, start:stop])) for part, start, stop in self._parts)
        return reduce(np.add, images)

    @cached_property
    def owned(self) -> Array:
        return np.concatenate([part.owned + start for part, start, _ in self._held])

    def take(self, ids: Array) -> Array:
        return np.vstack([part.take(ids[(ids >= start) & (ids < stop)] - start) for part, start, stop in self._held])

    def blocks(self) -> Iterator[tuple[Array, Array]]:
        for part, start, _ in self._held:
            for ids, block in part.blocks():
                yield ids + start, block

    def csr(self) -> Any:
        from scipy import sparse

        matrix = sparse.vstack([part.csr() for part, _, _ in self._held], format="csr")
        matrix.resize(self.shape)
        return matrix

    @cached_property
    def norms(self) -> Array:
        return np.concatenate([part.norms for part, _, _ in self._parts])

    @property
    def rough_norms(self) -> Array:
        return np.concatenate([part.rough_norms for part, _, _ in self._parts])

    def column_norms(self, factors: Array | None = None) -> Array:
        parts = [part.column_norms(None if factors is None else factors[a:b]) for part, a, b in self._parts]
        return np.hypot.reduce(parts, axis=0)

    def astype(self, dtype: DType) -> Rows:
        return Stacked([part.astype(dtype) for part, _, _ in self._parts])


class AdjointRows(Rows):
    """Mᴴ through the products of M, for a matrix whose columns cannot be handed out cheaply."""

    storage = OPERATOR

    def __init__(self, base: Rows) -> None:
        self._base = base
        self.shape = (base.shape[1], base.shape[0])
        self.dtype, self.entries, self.block_bytes = base.dtype, base.entries, base.block_bytes

    def apply(self, x: Array) -> Array:
        return self._base.adjoint(x)

    def adjoint(self, y: Array) -> Array:
        return self._base.apply(y)

    @cached_property
    def norms(self) -> Array:
        return self._base.column_norms()

    def column_norms(self, factors: Array | None = None) -> Array:
        if factors is None:
            return self._base.norms
        return probed_column_norms(self, factors)

    def astype(self, dtype: DType) -> Rows:
        return AdjointRows(self._base.astype(dtype))

    def as_hermitian(self) -> Rows:
        return self._base


def adjoint_of(rows: Rows) -> Rows:
    """Mᴴ, whose rows are the conjugated columns of M."""
    if isinstance(rows, AdjointRows) and not rows.as_hermitian().is_shared:
        return rows.as_hermitian()
    if not rows.is_shared and rows.storage is SPARSE:
        return SparseRows(rows.csr().T.conj().tocsr())
    if not rows.is_shared and rows.storage is DENSE and rows.entries * 2 >= rows.shape[0] * rows.shape[1]:
        return (rows if isinstance(rows, DenseRows) else DenseRows(rows.array())).transposed()
    return AdjointRows(rows)


def diagonal(value: float, size: int, dtype: DType, where: Array | None = None) -> Any:
    """value·I as a CSR array, or only its rows `where`."""
    from scipy import sparse

    where = np.arange(size) if where is None else where
    return sparse.csr_array((np.full(len(where), value, dtype), (where, where)), shape=(size, size))


class Identity(SparseRows):
    """value·I."""

    def __init__(self, size: int, dtype: DType, value: float = 1.0) -> None:
        super().__init__(diagonal(value, size, dtype))
        self._value = value

    def apply(self, x: Array) -> Array:
        return x * self._value

    def adjoint(self, y: Array) -> Array:
        return y * self._value


def with_penalty(rows: Rows, damp: float, penalty: Rows | None) -> Rows:
    """[M; damp·L], whose least-squares solution is the damped minimizer. L is the identity unless given."""
    if penalty is None:
        below: Rows = Identity(rows.shape[1], rows.dtype, damp)
    else:
        below = Scaled(penalty, np.full(penalty.shape[0], damp))
    below.block_bytes = rows.block_bytes
    return Stacked([rows, below])
