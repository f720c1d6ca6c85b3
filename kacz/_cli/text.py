"""Text as people save it: encodings, line ends, and the spellings of a number."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None, "\x1a": None})
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d)")


def decode(content: bytes) -> str:
    """The text, with plain line ends, spaces and minus signs."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise ValueError(f"it is truncated, or not {encoding} text") from None
        text = content.decode("latin-1")  # numbers read the same in every legacy code page
    if "\0" in text or content.startswith(b"\x80"):
        raise ValueError("it is a binary file of no supported format")
    if not text.isascii() or "\x1a" in text:
        text = text.translate(_LOOKALIKES)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def with_e_exponents(text: str) -> str:
    return _FORTRAN_EXPONENT.sub("e", text) if "d" in text or "D" in text else text
