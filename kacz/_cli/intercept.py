"""A first unknown that enters every equation once."""

from typing import Any

import numpy as np

from .._base.types import Array
from .reading.numpy_files import Transposed


def _ones_before(rows: Array) -> Array:
    return np.hstack([np.ones((len(rows), 1), rows.dtype), rows])


class _OnDisk:
    """Sliced by whole equations."""

    def __init__(self, stored: Any) -> None:
        self._stored, self.dtype, self.chunks = stored, stored.dtype, getattr(stored, "chunks", None)
        self.shape = (stored.shape[0], stored.shape[1] + 1)

    def __getitem__(self, key: Any) -> Array:
        return _ones_before(self._stored[key[0] if isinstance(key, tuple) else key])


def with_intercept(matrix: Any, adjoint: bool) -> Any:
    from scipy import sparse

    if not (isinstance(matrix, np.ndarray) or sparse.issparse(matrix)):
        return Transposed(_OnDisk(Transposed(matrix))) if adjoint else _OnDisk(matrix)
    rows = matrix.T if adjoint else matrix
    rows = (
        sparse.hstack([np.ones((rows.shape[0], 1), rows.dtype), rows]) if sparse.issparse(rows) else _ones_before(rows)
    )
    return rows.T if adjoint else rows
