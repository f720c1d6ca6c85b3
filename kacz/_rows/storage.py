"""What each way of holding a matrix can do, and at what cost. A view has the storage of the rows behind it.

Costs are in flops of a large matrix product. A pass over the rows is bound by memory, so its flops are dearer.
"""

from typing import Protocol

from .._base.types import DType

_CACHE_BYTES = 2**24
_CALL = 1.5e6  # the interpreter's share of one sweep


class Sized(Protocol):
    shape: tuple[int, int]
    dtype: DType
    entries: int


class Storage:
    """The defaults are those of a dense array in memory."""

    name = "dense"
    in_memory = True  # compiled loops can reach the rows
    hands_out_rows = True  # else a row costs a product, and its length is an estimate
    products_are_cheap = False  # against a dense factorization, so that sweeps get the first try
    passes_are_dear = False  # so none is spent on what the caller did not ask for
    is_sparse = False
    is_dense_array = True  # so copies of it are affordable, and orth picks among the rows of a tall one

    def sweep_cost(self, rows: Sized, columns: int) -> float:
        """Two passes, for so many right-hand sides."""
        slowdown = 4 if rows.entries * rows.dtype.itemsize < _CACHE_BYTES else 9
        return _CALL + 4 * rows.entries * (slowdown + columns) + 500 * columns * sum(rows.shape)

    def reading_cost(self, rows: Sized) -> float:
        """Reading all rows as dense blocks, and compressing them."""
        return rows.shape[0] * rows.shape[1] * min(rows.shape[1], 200)

    def longest_sum(self, rows: Sized) -> float:
        """About the most terms in an entry of a product."""
        return max(rows.shape)


class _Sparse(Storage):
    name = "sparse"
    is_sparse = products_are_cheap = True
    is_dense_array = False

    def sweep_cost(self, rows: Sized, columns: int) -> float:
        return _CALL + columns * (320 * rows.entries + 1300 * rows.shape[0])

    def longest_sum(self, rows: Sized) -> float:
        return 4 * rows.entries / max(min(rows.shape), 1)


class _SharedColumns(_Sparse):
    name = "sparse, with its columns shared"
    in_memory = hands_out_rows = is_sparse = False


class _Stored(Storage):
    name = "stored"
    in_memory = is_dense_array = False
    passes_are_dear = True

    def sweep_cost(self, rows: Sized, columns: int) -> float:
        return _CALL + 4 * rows.entries * (40 + columns)


class _Operator(Storage):
    name = "operator"
    in_memory = hands_out_rows = is_dense_array = False
    products_are_cheap = True

    def reading_cost(self, rows: Sized) -> float:
        return rows.shape[0] * rows.entries


DENSE, SPARSE, STORED, OPERATOR = Storage(), _Sparse(), _Stored(), _Operator()
SHARED_COLUMNS = _SharedColumns()
