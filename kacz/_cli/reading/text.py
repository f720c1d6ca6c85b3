"""Text as people save it: encodings, line ends, and the spellings of a number."""

import codecs
import re
from collections.abc import Iterator
from typing import IO

_PIECE = 2**20
_LONGEST_LINE = 2**27
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None, "\x1a": None})
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d)")
_BINARY = "it is a binary file of no supported format"


def _wide_encoding(start: bytes) -> str | None:
    marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    return marked or (None if b"\0" not in start[:2] else "utf-16-be" if start[0] == 0 else "utf-16-le")


def byte_pieces(file: IO[bytes], size: int = _PIECE) -> Iterator[bytes]:
    """Whole lines that end in a plain line feed, but for the last. Wide encodings are turned into UTF-8."""
    piece, left = file.read(size), b""
    if piece.startswith(b"\x80"):
        raise ValueError(_BINARY)
    encoding = _wide_encoding(piece)
    decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
    while piece:
        following = file.read(size)
        try:
            piece = decoder.decode(piece, final=not following).encode() if decoder else piece
        except UnicodeError:
            raise ValueError(f"it is truncated, or not {encoding} text") from None
        if b"\0" in piece:
            raise ValueError(_BINARY)
        end = max(piece.rfind(b"\n"), piece.rfind(b"\r", 0, -1)) + 1 if following else len(piece)
        if end:
            lines, left = b"".join([left, memoryview(piece)[:end]]), b""
            yield lines.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in lines else lines
        left, piece = left + piece[end:], following
        size = max(size, len(left))
        if len(left) > _LONGEST_LINE:
            raise ValueError(f"it has a line beyond the limit of {_LONGEST_LINE // 2**20} MiB")


def decoded(lines: bytes) -> str:
    """With plain spaces and minus signs."""
    try:
        text = lines.decode()
    except UnicodeDecodeError:
        text = lines.decode("cp1252", errors="replace")  # numbers read the same in every legacy code page
    return text if text.isascii() and "\x1a" not in text else text.translate(_LOOKALIKES)


def pieces(file: IO[bytes]) -> Iterator[tuple[int, str]]:
    """Whole lines, with the number of the first."""
    number = 1
    for lines in byte_pieces(file):
        yield number, decoded(lines)
        number += lines.count(b"\n")


def opening(file: IO[bytes]) -> str:
    """The first lines, by which a format is known."""
    text = decoded(next(byte_pieces(file, 2**12), b"")[: 2**16])
    file.seek(0)
    return text


def with_e_exponents(text: str) -> str:
    return _FORTRAN_EXPONENT.sub("e", text) if "d" in text or "D" in text else text
