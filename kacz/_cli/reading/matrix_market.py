"""Matrix Market files. SciPy's reader stops at a number's first odd character, so it gets only clean pieces."""

import io
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import IO, Any, NamedTuple

import numpy as np

from ..._base.types import Array
from .clean_lines import count_clean_file, count_clean_lines
from .found import Found, Request, own_path
from .limits import require_room
from .text import byte_pieces, decoded, with_e_exponents
from .triplets import check_one_triangle, from_entries

_VALUES_AN_ENTRY = {"pattern": 0, "integer": 1, "unsigned-integer": 1, "real": 1, "double": 1, "complex": 2}
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")
_PIECE = 2**22
_FEW_ENTRIES = 500_000  # NumPy reads these before the compiled check has loaded


class _Header(NamedTuple):
    shape: tuple[int, int]
    indices: int  # on each line
    values: int
    symmetry: str
    entries: int
    is_integer: bool

    @property
    def is_for_scipy(self) -> bool:
        return self.entries > _FEW_ENTRIES and self.indices != 1


def _parse_header(banner: str, size_line: str) -> _Header:
    words, sizes = banner.lower().split(), size_line.split()
    is_known = len(words) == 5 and words[1] in ("matrix", "vector") and words[2] in ("coordinate", "array")
    if not (is_known and words[3] in _VALUES_AN_ENTRY and words[4] in _SYMMETRIES):
        raise ValueError("its first line should be like '%%MatrixMarket matrix coordinate real general'")
    _, kind, layout, field, symmetry = words
    axes, is_sparse = 1 + (kind == "matrix"), layout == "coordinate"
    if len(sizes) != axes + is_sparse or not all(size.isdecimal() for size in sizes):
        raise ValueError(f"it is truncated, or its size line is not {axes + is_sparse} whole numbers: {size_line!r}")
    height, width = (*map(int, sizes[:axes]), 1)[:2]
    if symmetry != "general" and height != width:
        raise ValueError(f"it is marked {symmetry}, but is {height}×{width}")
    triangle = height * (height - 1 if symmetry == "skew-symmetric" else height + 1) // 2
    entries = int(sizes[-1]) if is_sparse else height * width if symmetry == "general" else triangle
    return _Header((height, width), axes * is_sparse, _VALUES_AN_ENTRY[field], symmetry, entries, "integer" in field)


def _take_header(pieces: Iterator[bytes]) -> tuple[_Header, int, bytes]:
    """With the number of the next line, and the rest of its piece."""
    found: list[str] = []
    number = 1
    for piece in pieces:
        stream = io.BytesIO(piece)
        for line in stream:
            text, number = decoded(line).strip(), number + 1
            found += [text] if text and not (found and text.startswith("%")) else []
            if len(found) == 2:
                return _parse_header(*found), number, stream.read()
    return _parse_header(found[0], ""), number, b""


def _by_scipy(piece: bytes, count: int, header: _Header) -> list[Array]:
    import scipy.io

    field = ("pattern", "real", "complex")[header.values]
    sizes = f"{header.shape[0]} {header.shape[1]} {count}" if header.indices else f"{count} 1"
    banner = f"%%MatrixMarket matrix {'coordinate' if header.indices else 'array'} {field} general\n{sizes}\n"
    read = scipy.io.mmread(io.BytesIO(banner.encode() + piece), spmatrix=False)
    return [*read.coords, read.data] if header.indices else [read[:, 0]]


def _fault(lines: list[str], first: int, header: _Header) -> ValueError:
    width = header.indices + header.values
    for number, line in enumerate(lines, first):
        cells = line.partition("%")[0].split()
        try:
            numbers = np.loadtxt(cells, comments=None, ndmin=1) if cells else np.ones(width)
        except ValueError:
            numbers = np.ones(0)
        if len(numbers) != width:
            cause = "it is truncated, or " if number == first + len(lines) - 1 else ""
            return ValueError(f"{cause}line {number} is not {width} numbers: {line.strip()!r}")
        for index, size in zip(numbers[: header.indices].tolist() if cells else (), header.shape, strict=False):
            if not (1 <= index <= size and index % 1 == 0):
                return ValueError(
                    f"line {number} has the index {index:g}, which is not a whole number from 1 to {size}"
                )
    return ValueError(f"lines {first} to {first + len(lines)} cannot be read")


def _by_numpy(piece: bytes, first: int, header: _Header) -> list[Array]:
    text, width = with_e_exponents(decoded(piece)), header.indices + header.values
    lines = (re.sub(r"(?<=\d),(?=\d)", ".", text) if "," in text and "." not in text else text).split("\n")
    try:
        table = np.loadtxt(lines, comments="%", ndmin=2)
    except ValueError:
        raise _fault(lines, first, header) from None
    table = table if len(table) else np.zeros((0, width))
    places = table[:, : header.indices]
    if (
        table.shape[1] != width
        or not ((places >= 1) & (places <= header.shape[: header.indices]) & (places % 1 == 0)).all()
    ):
        raise _fault(lines, first, header)
    parts = table[:, header.indices :].T
    values = np.ones(len(table)) if len(parts) == 0 else parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1]
    return [*(places.T - 1), *[np.zeros(len(table))] * (header.indices == 1), values]


def _parse(piece: bytes, first: int, header: _Header) -> tuple[list[Array], int]:
    """The indices and values in some whole lines, and the number of those."""
    count = count_clean_lines(piece, header.indices, header.values, len(piece)) if header.is_for_scipy else 0
    try:
        if count:
            return _by_scipy(piece, count, header), count
    except (ValueError, OverflowError):  # the other way names the line
        pass
    return _by_numpy(piece, first, header), piece.count(b"\n")


def _as_dense(values: Array, header: _Header) -> Array:
    if header.symmetry == "general":
        return values.reshape(header.shape[::-1]).T
    columns, rows = np.triu_indices(header.shape[0], header.symmetry == "skew-symmetric")
    return from_entries(rows, columns, values, header.shape, header.symmetry).toarray()


def _whole_by_scipy(path: str, header: _Header, first: int) -> Any:
    """SciPy is quickest on a whole file. None if it is not clean from line `first` on."""
    import scipy.io

    with open(path, "rb") as file:
        start = sum(map(len, islice(file, first - 1)))
    if header.is_integer or count_clean_file(path, start, header.indices, header.values) != header.entries:
        return None
    try:
        matrix = scipy.io.mmread(path, spmatrix=False)
    except (ValueError, OverflowError, OSError):
        return None
    if header.indices:
        check_one_triangle(matrix.row[: header.entries], matrix.col[: header.entries], header.symmetry)
    return matrix


def read_matrix_market(file: IO[bytes], request: Request) -> Found:
    pieces = byte_pieces(file, request.encoding, _PIECE)
    header, number, rest = _take_header(pieces)
    dtypes: list[Any] = [np.int32 if max(header.shape) < 2**31 else np.int64] * 2 * bool(header.indices)
    dtypes += [complex if header.values == 2 else float]
    size = sum(np.dtype(dtype).itemsize for dtype in dtypes) * header.entries * (1 + (header.symmetry != "general"))
    require_room(size, header.shape, request.limit)
    if (
        header.is_for_scipy
        and (path := own_path(file))
        and (whole := _whole_by_scipy(path, header, number)) is not None
    ):
        return Found(whole, "Matrix Market")
    arrays, count = [np.empty(header.entries, dtype) for dtype in dtypes], 0
    for piece in chain([rest], pieces):
        parts, lines = _parse(piece, number, header)
        number, start, count = number + lines, count, count + len(parts[0])
        for array, part in zip(arrays, parts, strict=True):
            array[start:count] = part[: max(header.entries - start, 0)]
    if count != header.entries:
        cause = "it is truncated: " if count < header.entries else ""
        raise ValueError(f"{cause}its header claims {header.entries} entries, but it has {count}")
    if header.indices:
        return Found(from_entries(arrays[0], arrays[1], arrays[2], header.shape, header.symmetry), "Matrix Market")
    return Found(_as_dense(arrays[0], header), "Matrix Market")
