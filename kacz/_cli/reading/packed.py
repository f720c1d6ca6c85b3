"""Compressed files and archives, read as streams and never unpacked to disk."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import PurePosixPath
from typing import IO, Any

from ..._base.result import in_bytes
from .found import Request, listed
from .limits import too_large
from .named import choose

_PIECE = 2**18
_SAMPLE = 2**25
# A size this far beyond the limit is not worth counting to the end, nor is any beyond it that is packed this tightly.
_HOPELESS, _TIGHT = 4, 100
_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
PACKED_SUFFIXES = (".gz", ".bz2", ".xz")


def in_memory(stream: IO[bytes], limit: int) -> IO[bytes]:
    content = io.BytesIO()
    while piece := stream.read(_PIECE):
        if content.write(piece) and content.tell() > limit:
            raise too_large("it is too large", limit)
    content.seek(0)
    return content


class _Limited(io.RawIOBase):
    def __init__(self, stream: IO[bytes], limit: int) -> None:
        self._stream, self._limit = stream, limit

    def readable(self) -> bool:
        return True

    seekable = readable

    def _checked(self, place: int) -> int:
        if place > self._limit:
            raise too_large("it unpacks to too much", self._limit)
        return place

    def readinto(self, buffer: Any) -> int:
        piece = self._stream.read(min(len(buffer), _PIECE))
        self._checked(self._stream.tell())
        buffer[: len(piece)] = piece
        return len(piece)

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._stream.seek(self._checked(offset), whence)

    def tell(self) -> int:
        return self._stream.tell()


def unpacked(file: IO[bytes], head: bytes, size: int, limit: int) -> IO[bytes] | None:
    """The content of a compressed file, or None for any other. Its start shows at once whether it may be too large."""
    unpack = next((unpack for mark, unpack in _UNPACKERS.items() if head.startswith(mark)), None)
    if unpack is None or (head.startswith(b"BZh") and head[4:10] not in (b"1AY&SY", b"\x17rE8P\x90")):
        return None
    stream, length = unpack(file), 0
    while length <= limit and (piece := len(stream.read(_PIECE))):
        length += piece
        expected = length * size / file.tell()
        if length >= _SAMPLE and expected > (1 if expected > _TIGHT * size else _HOPELESS) * limit:
            raise too_large(f"it would unpack to about {in_bytes(expected)}", limit)
        if expected < limit / 2 and (length >= 16 * _PIECE or expected < _HOPELESS * size) and file.tell() < size:
            break
    if length > limit:
        raise too_large("it unpacks to too much", limit)
    stream.seek(0)
    return io.BufferedReader(_Limited(stream, limit))


def archive_members(file: IO[bytes], is_zip: bool) -> dict[str, tuple[int, Callable[[], Any]]]:
    """The size of each regular file, and a way to open it."""
    members: dict[str, tuple[int, Callable[[], Any]]]
    if is_zip:
        zipped = zipfile.ZipFile(file)
        members = {m.filename: (m.file_size, partial(zipped.open, m)) for m in zipped.infolist() if not m.is_dir()}
    else:
        tar = tarfile.open(fileobj=file, mode="r:")  # noqa: SIM115 - it lasts as long as the file does
        members = {m.name: (m.size, partial(tar.extractfile, m)) for m in tar if m.isfile()}
    return {name: member for name, member in members.items() if not PurePosixPath(name).name.startswith(".")}


def choose_member(names: list[str], request: Request) -> tuple[str, str | None]:
    """The member, and what is left of the request's name. In SuiteSparse's archives, X/X.mtx goes with X/X_b.mtx."""
    paths = {name: PurePosixPath(name) for name in names}
    if request.name is not None:
        wanted, _, rest = request.name.partition(":")
        spellings = {name: (name, path.name, path.stem, path.stem.rpartition("_")[2]) for name, path in paths.items()}
        matches = [name for name in names if wanted in spellings[name]]
        if len(matches) == 1:
            return matches[0], rest or None
        if len(names) == 1:
            return names[0], request.name
        raise ValueError(f"it has no single member called {wanted!r}, but {listed(names)}")
    ending = "" if request.is_matrix else f"_{request.role}"
    own = [name for name, path in paths.items() if path.stem == path.parent.name + ending]
    own = [name for name in own if paths[name].suffix != ".txt"] or own  # the collection's notes
    return own[0] if len(own) == 1 else choose(dict.fromkeys(names, ()), request, lambda name: paths[name].stem), None
