"""The inner products of the columns, in double precision."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..._base.blas import gram
from ..._base.threads import blas_threads, run_together, workers_allowed
from ..._base.types import Array, DType, double_dtype
from ..._rows.base import Rows

_SINGLE_STRETCH = 2**11


@np.errstate(over="ignore", invalid="ignore")
def _add_in_stretches(square: Array, block: Array, dtype: DType) -> None:
    """Long sums would lose digits in single precision. NumPy's product, unlike SciPy's, lets other threads run."""
    for start in range(0, len(block), _SINGLE_STRETCH):
        stretch = block[start : start + _SINGLE_STRETCH].astype(dtype, copy=False)
        square += stretch.conj().T @ stretch


def upper_products(blocks: Iterable[Array], width: int, dtype: DType) -> Array:
    """At least their upper triangle, from products in `dtype`. BLAS shares a narrow one poorly among its threads."""
    if dtype == double_dtype(dtype):
        return sum((gram(block.T.astype(dtype, copy=False)) for block in blocks), np.zeros((width, width), dtype, "F"))
    parts = np.zeros((workers_allowed(), width, width), double_dtype(dtype))
    for block in blocks:
        shares = zip(parts, np.array_split(block, len(parts)), strict=True)
        with blas_threads(1):
            run_together(_add_in_stretches, [(*share, dtype) for share in shares])
    return parts.sum(axis=0)


def inner_products(rows: Rows) -> Any:
    """MᴴM, which is sparse if M is."""
    dtype = double_dtype(rows.dtype)
    if rows.storage.is_sparse:
        return (matrix := rows.csr().astype(dtype, copy=False)).T.conj(copy=False).tocsr() @ matrix
    upper = upper_products((block for _, block in rows.blocks()), rows.shape[1], dtype)
    return upper + np.triu(upper, 1).conj().T
