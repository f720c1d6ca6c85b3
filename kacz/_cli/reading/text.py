"""Text as people save it: encodings, line ends, and the spellings of a number."""

import codecs
import re
from collections.abc import Iterator
from typing import IO, Any

from .found import Request

NOT_UTF_8 = "it is not UTF-8, so its words are read as Windows-1252; --encoding names another encoding"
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
# Numbers read the same in every legacy code page. Each byte keeps a character of its own, so distinct words stay so.
_WINDOWS_1252: Any = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
_PICKLE = re.compile(rb"\x80[\x02-\x05]")
_BINARY = "it is a binary file of no supported format"


def _encoding(start: bytes, given: str | None) -> str | None:
    """None for UTF-8 or a legacy code page. A byte-order mark overrules what is given, which is for all the files."""
    if marked := next((name for mark, name in _MARKS if start.startswith(mark)), None):
        return marked
    given = None if start.startswith(codecs.BOM_UTF8) else given
    if given and (b"\0" in "1".encode(given)) == (b"\0" in start) and given not in ("utf-16", "utf-32"):
        return given
    return None if b"\0" not in start[:2] else "utf-16-be" if start[0] == 0 else "utf-16-le"


def byte_pieces(file: IO[bytes], given: str | None, size: int = _PIECE) -> Iterator[bytes]:
    """Whole lines that end in a plain line feed, but for the last. Text of a known encoding is turned into UTF-8."""
    piece, begun, length = file.read(size), list[bytes](), 0
    if _PICKLE.match(piece):
        raise ValueError(_BINARY)
    encoding = _encoding(piece, given)
    decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
    while piece:
        following = file.read(size)
        try:
            piece = decoder.decode(piece, final=not following).encode() if decoder else piece
        except UnicodeError:
            raise ValueError(f"it is truncated, or not {encoding} text: --encoding names another encoding") from None
        if b"\0" in piece:
            raise ValueError(_BINARY)
        breaks = [place for place in (piece.find(b"\n"), piece.find(b"\r")) if place >= 0]
        if length + min(breaks, default=len(piece)) > _LONGEST_LINE:
            raise ValueError(f"it has a line beyond the limit of {_LONGEST_LINE // 2**20} MiB")
        end = max(piece.rfind(b"\n"), piece.rfind(b"\r", 0, -1)) + 1 if following else len(piece)
        if end or not following:
            lines, begun, length = b"".join([*begun, memoryview(piece)[:end]]), [], 0
            yield lines.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in lines else lines
        begun.append(piece[end:])
        piece, length = following, length + len(begun[-1])


def decoded(lines: bytes, notes: list[str] | None = None) -> str:
    """With plain spaces and minus signs."""
    try:
        text = lines.decode()
    except UnicodeDecodeError:
        text = codecs.charmap_decode(lines, "strict", _WINDOWS_1252)[0]
        if notes is not None and NOT_UTF_8 not in notes:
            notes.append(NOT_UTF_8)
    return text if text.isascii() and "\x1a" not in text else text.translate(_LOOKALIKES)


def pieces(file: IO[bytes], request: Request) -> Iterator[tuple[int, str]]:
    """Whole lines, with the number of the first."""
    number = 1
    for lines in byte_pieces(file, request.encoding):
        yield number, decoded(lines, request.notes)
        number += lines.count(b"\n")


def opening(file: IO[bytes], request: Request) -> str:
    """The first lines, by which a format is known."""
    text = decoded(next(byte_pieces(file, request.encoding, 2**16), b"")[: 2**16])
    file.seek(0)
    return text


def with_e_exponents(text: str) -> str:
    return _FORTRAN_EXPONENT.sub("e", text) if "d" in text or "D" in text else text
