"""Which character parts the cells of a table."""

import re

from .found import Request
from .marks import GROUPED, NAMES

_ONE_COMMA_NUMBER = re.compile(r"[+-]?\d+(,\d+)?([eEdD][+-]?\d+)?")
_NUMERIC = re.compile(r'"?[-+.,]*\d([-+\d.,\' eEdD]*[\d.ij])?"?')
_REMARK = re.compile(r"(?<=[\d.]) *#(?!.*[,;|\t]\s*[-+.\d]).*|(?<=\d)\s+# .*")
_QUOTED = re.compile(r'(^"[^"\n]*"(?= +[^ ,;|]))|(?<![^\s,;|])"(?:[^"]|"")*"(?![^\s,;|])', re.MULTILINE)
_WORDS = re.compile(r"[a-cf-hk-zA-CF-Z]|^[^\d]*$")
_SAMPLE = 2**12  # characters of each line


def _bare(lines: list[str]) -> list[str]:
    """Without remarks and quoted words, in which any character may stand."""

    def kept(match: re.Match[str]) -> str:
        return match[0] if match[1] is None and _NUMERIC.fullmatch(match[0]) else ""

    starts = (line if len(line) <= _SAMPLE else line[:_SAMPLE].rstrip("+-.,eEdD") for line in lines)
    return [_REMARK.sub("", line) for line in _QUOTED.sub(kept, "\n".join(starts)).split("\n")]


def _numbers_parted_by(delimiter: str, lines: list[str]) -> int:
    return sum(bool(_NUMERIC.fullmatch(cell.strip(" "))) for line in lines[-20:] for cell in line.split(delimiter))


def _is_one_column(mark: str, data: list[str], request: Request) -> bool:
    """For a vector, whose numbers may have their thousands marked by what would otherwise part two cells."""
    cells = [line.strip() for line in data]
    marked = [cell for cell in cells if mark in cell]
    if request.is_matrix or not marked or not all(map(GROUPED[mark].fullmatch, marked)):
        return False
    if request.thousands is not None or request.decimal is not None:
        return request.thousands == mark
    if len(data) == 1 and request.equations == marked[0].count(mark) + 1:
        return False
    if mark == "," and all(map(_ONE_COMMA_NUMBER.fullmatch, cells)):
        return False  # the comma may also mark decimals, which is asked below
    raise ValueError(
        f"{marked[0]!r} could be several columns, or one number: say --thousands none or --thousands {NAMES[mark]}"
    )


def find_delimiter(lines: list[str], request: Request) -> str | None:
    """The delimiter, or None for white space, judged from the lines that look like data."""
    lines = _bare(lines)
    data = [line for line in lines if not _WORDS.search(line)]
    data = data if 2 * len(data) >= len(lines) - 4 and data else lines[-2:][len(lines) < 3 :] or lines
    present = [mark for mark in ";\t|," if any(mark in line.strip(" ").rstrip("\t") for line in data)]
    best = max(present, key=lambda mark: _numbers_parted_by(mark, data), default=" ")
    if best not in ", ":
        return best
    above = lines[: lines.index(data[0])]
    has_two_names = bool(above and re.fullmatch(r"[^,]*,(?! )[^,]*", above[-1]))
    if not (has_two_names and best == ",") and _is_one_column(best, data, request):
        return "\t"
    if best == " ":
        return None
    is_spaced = all(len(line.split()) > 1 and "," not in line.split()[0] for line in (lines[0], *data))
    if not all(_ONE_COMMA_NUMBER.fullmatch(cell) for line in data for cell in line.split()[is_spaced:]):
        return ","
    if request.decimal == "." or request.thousands == "":
        return ","
    if any(len(line.split()) > 1 for line in data):
        return None
    if has_two_names or (len(data) == 1 and request.equations == 2 and request.decimal is None):
        return ","
    if request.decimal == ",":
        return None
    if request.is_matrix and not any(re.search(r",(0\d|\d{4})", line) for line in data):
        return ","  # a matrix of small whole numbers in two columns
    if not request.is_matrix and not all("," in line for line in data):
        return None
    example = next(line for line in data if "," in line).strip()
    grouped = ", or with thousands: say --thousands comma" * bool(GROUPED[","].fullmatch(example))
    raise ValueError(
        f"{example!r} could be two columns: say --decimal point; or one number with decimals: say --decimal comma"
        + grouped * (not request.is_matrix)
    )
