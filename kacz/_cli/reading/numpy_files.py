"""NumPy's .npy and .npz, and SciPy's sparse .npz."""

import math
import zipfile
from typing import IO, Any

import numpy as np

from ..._base.types import Array, DType
from .found import Found, Request, own_path
from .limits import require_room
from .named import choose

_PICKLED = "it holds pickled Python objects, which are never loaded"


class Transposed:
    """The transpose of a matrix on disk."""

    def __init__(self, stored: Any) -> None:
        self._stored, self.shape, self.dtype = stored, stored.shape[::-1], stored.dtype
        self.chunks = getattr(stored, "chunks", None) and stored.chunks[::-1]

    def __getitem__(self, key: Any) -> Array:
        rows, columns = key if isinstance(key, tuple) else (key, slice(None))
        return self._stored[columns, rows].T


class _FileMatrix:
    """Read by slices. A memory map would count as memory in use, and against any cap on it."""

    def __init__(self, file: IO[bytes], shape: tuple[int, ...], dtype: DType) -> None:
        self._file, self._start, self.shape, self.dtype = file, file.tell(), shape, dtype

    def __getitem__(self, key: Any) -> Array:
        spans = key if isinstance(key, tuple) else (key, slice(None))
        rows, columns = (range(size)[span] for size, span in zip(self.shape, spans, strict=True))
        block = np.empty((len(rows), len(columns)), self.dtype)
        for row, run in zip(rows, [block] if len(columns) == self.shape[1] else block, strict=False):
            self._file.seek(self._start + (row * self.shape[1] + columns.start) * self.dtype.itemsize)
            if self._file.readinto(run) != run.nbytes:  # type: ignore[attr-defined]
                raise OSError("the matrix file was cut short while it was being read")
        return block


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, DType]:
    is_first = np.lib.format.read_magic(file) == (1, 0)
    return (np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0)(file)


def read_npy(file: IO[bytes], size: int, request: Request) -> Found:
    shape, is_fortran, dtype = _header(file)
    if dtype.hasobject:
        raise ValueError(_PICKLED)
    claimed, present = math.prod(shape) * dtype.itemsize, size - file.tell()
    if own_path(file) and len(shape) == 2 and claimed <= present and request.stays_on_disk(shape, claimed):
        stored = _FileMatrix(file, shape[::-1] if is_fortran else shape, dtype)
        return Found(Transposed(stored) if is_fortran else stored, ".npy, solved from disk")
    require_room(claimed, shape, request.limit)
    if claimed > present:
        raise ValueError(f"it is truncated: its header claims {claimed} bytes of data, but it has {present}")
    file.seek(0)
    return Found(np.lib.format.read_array(file, allow_pickle=False), ".npy")


def read_npz(file: IO[bytes], request: Request) -> Found:
    from scipy import sparse

    archive, headers = zipfile.ZipFile(file), {}
    for member in archive.namelist():
        with archive.open(member) as content:
            headers[member.removesuffix(".npy")] = _header(content)

    def read(name: str) -> Array:
        with archive.open(f"{name}.npy") as content:
            return read_npy(content, archive.getinfo(f"{name}.npy").file_size, request).values

    if {"format", "shape", "data"} <= headers.keys() and request.name is None:
        size = sum(math.prod(shape) * dtype.itemsize for shape, _, dtype in headers.values())
        require_room(size, tuple(read("shape").tolist()), request.limit)
        file.seek(0)
        return Found(sparse.load_npz(file), "sparse .npz")
    shapes = {name: shape for name, (shape, _, dtype) in headers.items() if dtype.kind in "biufc"}
    pickled = [name for name, (_, _, dtype) in headers.items() if dtype.hasobject]
    if request.name in pickled or (pickled and not shapes):
        raise ValueError(_PICKLED)
    name = choose(shapes, request)
    return Found(read(name), ".npz", name)
