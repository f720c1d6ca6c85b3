"""A few random combinations of all rows, which have the row space of M and nearly its singular values."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base.types import Array, double_dtype, real_dtype
from .base import Rows

_HITS = 8  # with each row in this many combinations, even rows that stand alone are unlikely to cancel


class Sketch:
    """A sparse random matrix S with `height` rows. Its columns are hashed from the row number, not stored."""

    def __init__(self, height: int, rng: np.random.Generator) -> None:
        self._band = -(-height // _HITS)
        self.height = self._band * _HITS
        self._salts = rng.integers(2**63, size=_HITS, dtype=np.uint64)

    def _columns(self, ids: Array, dtype: np.dtype[Any]) -> Any:
        from scipy import sparse

        bits = ids.astype(np.uint64)[:, None] + self._salts
        for multiplier in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
            bits *= np.uint64(multiplier)
            bits ^= bits >> np.uint64(31)
        targets = (bits >> np.uint64(32)).astype(np.int64) % self._band + self._band * np.arange(_HITS)
        # Sizes vary as well as signs, so that two rows with the same targets still do not cancel.
        sizes = 0.5 + ((bits >> np.uint64(1)) & np.uint64(0xFFFF)) / 65536
        values = np.where(bits & np.uint64(1), sizes, -sizes) / np.sqrt(_HITS)
        pointers = np.arange(0, bits.size + 1, _HITS)
        shape = (self.height, len(ids))
        return sparse.csc_array((values.astype(real_dtype(dtype)).ravel(), targets.ravel(), pointers), shape=shape)

    def of_rows(self, rows: Rows, factors: Array | None = None) -> Array:
        """S·diag(factors)·M, in one pass and in double precision."""
        total = np.zeros((self.height, rows.shape[1]), double_dtype(rows.dtype))
        height = max(1, rows.block_bytes // (64 * _HITS))
        for ids, block in rows.blocks():
            for start in range(0, len(ids), height):
                some = ids[start : start + height]
                columns = self._columns(some, total.dtype)
                if factors is not None:
                    columns.data *= np.repeat(factors[some], _HITS)
                total += columns @ block[start : start + height]
        return rows.team.sum(total)

    def _strips(self, length: int, dtype: np.dtype[Any]) -> Iterator[tuple[Array, Any]]:
        for start in range(0, length, 4096):
            ids = np.arange(start, min(start + 4096, length))
            yield ids, self._columns(ids, dtype)

    def of_vectors(self, vectors: Array) -> Array:
        """Sy for each row y."""
        total = np.zeros((len(vectors), self.height), double_dtype(vectors.dtype))
        for ids, strip in self._strips(vectors.shape[1], total.dtype):
            total += (strip @ vectors[:, ids].T).T
        return total.astype(vectors.dtype, copy=False)

    def adjoint(self, vectors: Array, length: int) -> Array:
        return np.hstack([(strip.T @ vectors.T).T for _, strip in self._strips(length, vectors.dtype)])
