"""Rows that are read on request: from disk, or from a function."""

import bisect
import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._base.threads import blas_threads
from .._base.types import Array, DType, double_dtype
from .base import BLOCK_BYTES, Rows
from .dense import DenseRows, in_one_pass
from .masks import unmasked
from .storage import STORED

_SCATTERED = 8  # rows this far apart are read one by one
_BAND_BYTES = 3 * 2**26
_LEAST_BLOCK_BYTES = 2**17  # below this, the calls cost more than the rows
_SERIAL_VECTORS = 32  # with no more, one thread multiplies a block in less time than a function takes to fill it
_LEAST_THREADED = 2**18  # multiplications, below which OpenBLAS wakes no threads


@dataclass(frozen=True)
class RowSource:
    """A matrix that hands out its rows on request, and is never held whole.

    Pass it with ``adjoint=False`` if its rows are the equations.

    Parameters
    ----------
    rows : callable
        ``rows(indices)`` returns the dense rows for an ascending array of indices, the same on every call.
    shape : (int, int)
    dtype : dtype, optional

    Examples
    --------
    >>> import numpy as np, kacz
    >>> t = np.linspace(0, 1, 1000)
    >>> source = kacz.RowSource(lambda i: t[i, None] ** np.arange(3), shape=(1000, 3))
    >>> kacz.solve(source, 1 + 2 * t + 3 * t**2, adjoint=False).x.round(8)
    array([1., 2., 3.])
    """

    rows: Callable[[Array], ArrayLike]
    shape: tuple[int, int]
    dtype: DTypeLike = np.float64


def _band_edges(
    store: Any, flipped: bool, least: int, shape: tuple[int, int], itemsize: int, memory: int | None
) -> list[int] | None:
    """Where bands of at least `least` rows begin and end. A chunk is cut only if it does not fit in memory."""
    chunks = getattr(store, "chunks", None)
    if not chunks or 0 in shape:
        return None
    sizes = chunks[flipped]
    ends = accumulate(sizes) if isinstance(sizes, tuple | list) else [*range(sizes, shape[0], sizes), shape[0]]
    most, edges = max(least, (_BAND_BYTES if memory is None else 3 * memory // 4) // (shape[1] * itemsize)), [0]
    for end in ends:
        if end - edges[-1] >= least or end == shape[0] > edges[-1]:
            parts, first = -(-(end - edges[-1]) // (most + least)), edges[-1]
            edges += [first + (end - first) * k // parts for k in range(1, parts + 1)]
    return edges


class _ComputedBlock(DenseRows):
    """Rows fresh from the caller's function, which has likely left the threads of NumPy's own BLAS spinning.

    Waking SciPy's as well would make each pool wait for a core in every block, and can double the time of a pass.
    """

    def _multiply(self, vectors: Array, flipped: bool, conjugated: bool) -> Array:
        is_serial = len(vectors) <= _SERIAL_VECTORS and len(vectors) * self.entries >= _LEAST_THREADED
        with blas_threads(1 if is_serial else None):
            return super()._multiply(vectors, flipped, conjugated)


class StoredRows(Rows):
    """M is a RowSource, or an array that can be sliced (memmap, HDF5, Zarr), or the adjoint of such an array."""

    storage = STORED

    def __init__(self, store: Any, flipped: bool, dtype: DType, memory: int | None, name: str) -> None:
        self._store = store
        self._flipped = flipped
        self._name, self._memory = name, memory
        height, width = (int(size) for size in store.shape)
        self.shape = (width, height) if flipped else (height, width)
        self.dtype = dtype
        self.entries = height * width
        self.block_bytes = BLOCK_BYTES if memory is None else min(BLOCK_BYTES, max(_LEAST_BLOCK_BYTES, memory // 16))
        self._bands = _band_edges(store, flipped, self.block_height, self.shape, dtype.itemsize, memory)
        self._band: tuple[int, Array] | None = None  # the last one read
        self._head: Array | None = None  # the first rows of a tall one, so that a sample takes no reading

    def _slice(self, start: int, stop: int) -> Array:
        block = unmasked(self._name, self._store[:, start:stop] if self._flipped else self._store[start:stop])
        return block.T if self._flipped else block

    def _span(self, start: int, stop: int) -> Array:
        """These rows. A store in chunks is read a band of whole chunks at a time, so none is read twice in a pass."""
        edges = self._bands
        parts: list[Array] = []
        if edges is None:
            return self._slice(start, stop)
        for k in range(bisect.bisect_right(edges, start) - 1, bisect.bisect_left(edges, stop)):
            band = self._band
            if band is None or band[0] != k:
                parts, self._band, band = [part.copy() for part in parts], None, None  # frees the old band first
                band = self._band = k, self._slice(edges[k], edges[k + 1])
            parts.append(band[1][max(start - edges[k], 0) : stop - edges[k]])
        return np.concatenate(parts)

    def _read(self, ids: Array) -> Array:
        """The rows `ids`, which lie within one block."""
        if isinstance(self._store, RowSource):
            block = unmasked(self._name, self._store.rows(ids.copy()))
            if block.shape != (len(ids), self.shape[1]):
                raise ValueError(f"{self._name}.rows returned shape {block.shape}, not {(len(ids), self.shape[1])}")
            if block.dtype.kind == "c" and self.dtype.kind != "c":
                raise ValueError(f"{self._name}.rows returned complex values, but {self._name}.dtype is real")
        elif _SCATTERED * len(ids) < ids[-1] - ids[0] and not (self._flipped or getattr(self._store, "chunks", None)):
            block = np.vstack([unmasked(self._name, self._store[row : row + 1]) for row in ids.tolist()])
        else:
            block = self._span(int(ids[0]), int(ids[-1]) + 1)
            if len(block) != len(ids):
                block = block[ids - ids[0]]
        block = block.astype(self.dtype, copy=False)
        return block.conj() if self._flipped else block

    def blocks(self) -> Iterator[tuple[Array, Array]]:
        height = self.block_height
        for start in range(0, self.shape[0], height):
            ids = np.arange(start, min(start + height, self.shape[0]))
            block = self._read(ids)
            if self._head is None and self.shape[0] > self.shape[1]:
                self._head = block[: self.sample_height].copy()
            yield ids, block

    def take(self, ids: Array) -> Array:
        if self._head is not None and ids.max(initial=0) < len(self._head):
            return self._head[ids].astype(self.dtype, copy=False)
        taken = np.empty((len(ids), self.shape[1]), self.dtype)
        for group in np.split(np.arange(len(ids)), np.flatnonzero(np.diff(ids // self.block_height)) + 1):
            if len(group):
                taken[group] = self._read(ids[group])
        return taken

    def _blocks_as_rows(self) -> Iterator[tuple[Array, DenseRows]]:
        kind = _ComputedBlock if isinstance(self._store, RowSource) else DenseRows
        return ((ids, kind(block)) for ids, block in self.blocks())

    def apply(self, x: Array) -> Array:
        image = np.empty((len(x), self.shape[0]), self.dtype)
        for ids, block in self._blocks_as_rows():
            image[:, ids] = block.apply(x)
        return image

    def adjoint(self, y: Array) -> Array:
        total = np.zeros((len(y), self.shape[1]), double_dtype(self.dtype))
        for ids, block in self._blocks_as_rows():
            total += block.adjoint(y[:, ids])
        return total.astype(self.dtype, copy=False)

    def residual_and_gradient(self, b: Array, x: Array) -> tuple[Array, Array]:
        return in_one_pass(self._blocks_as_rows(), b, x)

    def as_hermitian(self) -> Rows:
        rows = copy.copy(self)
        rows._flipped, rows._band, rows._head = False, None, None
        rows._bands = _band_edges(self._store, False, self.block_height, self.shape, self.dtype.itemsize, self._memory)
        return rows

    def astype(self, dtype: DType) -> Rows:
        wider = copy.copy(self)  # keeps the row norms, which cost a pass
        wider.dtype = dtype
        return wider
