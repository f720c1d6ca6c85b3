"""Reading an array or a table. The content decides the format, and nothing is ever unpickled."""

import errno
import io
import sys
import warnings
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import IO

from ..._base.result import in_bytes
from . import harwell_boeing
from .cells import NotFiniteError
from .delimited import read_table
from .found import Found, Request
from .hdf5 import read_hdf5
from .limits import too_large
from .matlab import read_mat, read_octave
from .matrix_market import read_matrix_market
from .numpy_files import read_npy, read_npz
from .packed import PACKED_SUFFIXES, archive_members, choose_member, in_memory, unpacked
from .parquet import read_parquet
from .text import NOT_UTF_8, opening, pieces
from .triplets import as_triplets, lists_triplets
from .workbook import read_workbook

STANDARD_INPUT = "-"
_HDF5 = b"\x89HDF\r\n\x1a\n"
_MOST_LAYERS = 3


def split_name(argument: str) -> tuple[str, str | None]:
    """FILE or FILE:NAME, where either may hold colons of its own."""
    for place in [len(argument), *(k for k in reversed(range(len(argument))) if argument[k] == ":")]:
        if argument[:place] == STANDARD_INPUT or (place and Path(argument[:place]).exists()):
            return argument[:place], argument[place + 1 :] or None
    return argument, None


def _unnamed(request: Request) -> Request:
    if request.name is not None:
        raise ValueError(f"it holds one array without names, so :{request.name} picks nothing")
    return request


def _read_text(file: IO[bytes], suffix: str, request: Request) -> Found:
    start = opening(file, request)
    if start.lstrip()[:14].lower() == "%%matrixmarket":
        return read_matrix_market(file, _unnamed(request))
    if suffix == ".mtx" and start.strip():  # its size line and index pairs would pass for a dense table
        raise ValueError("it does not begin with %%MatrixMarket")
    if harwell_boeing.HEADER.match(start):
        return harwell_boeing.read_harwell_boeing(file, request)
    if "# name: " in start and "\n# type: " in start:
        return read_octave(file, request)
    return read_table(pieces(file, request), request)


def _read_archive(file: IO[bytes], is_zip: bool, request: Request, layers: int) -> Found:
    members = archive_members(file, is_zip)
    if is_zip and "xl/workbook.xml" in members:
        return read_workbook(file, request)
    if is_zip and members and all(name.endswith(".npy") for name in members):
        return read_npz(file, request)
    if "mimetype" in members or "[Content_Types].xml" in members:
        raise ValueError("it is an office document of no supported format: save it as .xlsx or CSV")
    name, rest = choose_member(list(members), request)
    size, start = members[name]
    if size > request.limit:
        raise too_large(f"{name} in it takes {in_bytes(size)}", request.limit)
    found = _read(start(), name, None, replace(request, name=rest), layers + 1)
    return replace(found, taken=name if found.taken is None else f"{name}:{found.taken}")


def _read(file: IO[bytes], name: str, size: int | None, request: Request, layers: int = 0) -> Found:
    """`size` is None for a stream that is being unpacked, in which it is slow to go back."""
    if layers > _MOST_LAYERS:
        raise ValueError("it is packed too many times over")
    head, suffix = file.read(2056), Path(name.lower()).suffix
    file.seek(0)
    is_hdf5, is_zip = any(head.startswith(_HDF5, k) for k in (0, 512, 1024, 2048)), head.startswith(b"PK\x03\x04")
    is_matlab, is_tar = head.startswith(b"MATLAB ") or (suffix == ".mat" and b"\0\0" in head), head[257:262] == b"ustar"
    is_binary = (
        head.startswith((b"\x93NUMPY", b"PAR1", b"\x1f\x8b", b"BZh", b"\xfd7zXZ")) or is_hdf5 or is_zip or is_matlab
    )
    if size is None and is_binary:
        file = in_memory(file, request.limit)
        size = len(file.getbuffer())  # type: ignore[attr-defined]
    if size is not None and (content := unpacked(file, head, size, request.limit)):
        return _read(content, name[: -len(suffix)] if suffix in PACKED_SUFFIXES else name, None, request, layers + 1)
    if is_zip or is_tar:
        return _read_archive(file, is_zip, request, layers)
    if head.startswith(b"\x93NUMPY"):
        return read_npy(file, size or 0, _unnamed(request))
    if is_hdf5:
        return read_hdf5(file, head.startswith(b"MATLAB "), request)
    if head.startswith(b"PAR1") and b"\0" in head:
        return read_parquet(file, request)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("it is an old or encrypted Excel file: save it as .xlsx or CSV")
    if size is not None and size > request.limit:
        raise too_large(f"it takes {in_bytes(size)}", request.limit)
    return read_mat(file, request) if is_matlab else _read_text(file, suffix, request)


class Files(ExitStack):
    """Files stay open while a matrix may be read from disk, and a pipe is read once."""

    def __init__(self) -> None:
        super().__init__()
        self._piped: dict[str, IO[bytes]] = {}

    def _open(self, path: str, limit: int) -> IO[bytes]:
        if path not in self._piped:
            file = sys.stdin.buffer if path == STANDARD_INPUT else self.enter_context(open(path, "rb"))  # noqa: SIM115
            if path != STANDARD_INPUT and file.seekable():
                return file
            self._piped[path] = in_memory(file, limit)
        return self._piped[path]

    def read(self, path: str, request: Request) -> Found:
        shown = "standard input" if path == STANDARD_INPUT else path
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                file = self._open(path, request.limit)
                size = file.seek(0, io.SEEK_END)
                file.seek(0)
                found = _read(file, path, size, request)
                return as_triplets(found, request) if found.columns and lists_triplets(found.names, request) else found
        except NotFiniteError as error:
            raise ValueError(f"{shown} contains NaN or inf, or a missing value, first in {error}") from None
        except ImportError as error:
            raise ImportError(f"cannot read {shown}: {error}") from None
        except Exception as error:  # the readers report damage with all kinds of exception
            if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
                raise MemoryError(f"while reading {shown}") from None
            reason = getattr(error, "strerror", None) or str(error) or type(error).__name__
            is_clear = type(error) is ValueError or getattr(error, "strerror", None)
            reason = reason if is_clear else f"it is truncated or damaged: {reason}"
            hint = f". Note that {NOT_UTF_8}" if NOT_UTF_8 in request.notes and not reason.isascii() else ""
            raise ValueError(f"cannot read {shown}: {reason}{hint}") from None
