"""Which columns of a table name its rows."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from .cells import is_number, is_whole, is_word

_INDEX = re.compile(
    r"|unnamed: ?\d+(\.\d+)?|\.\.\.1|__index_level_\d+__|row[._ ]?names?|(?-i:level_0|rn)", re.IGNORECASE
)
_QUANTITY = re.compile(r"level_0|rn|index|idx", re.IGNORECASE)  # these also name what is measured
_IDENTIFIER = re.compile(r"(?i:id|index|idx|rowid|#|.*[._ -](id|#))|.*[a-z]I[dD]")
_COUNTER = re.compile(r"(?i:(no|nr|num|number|row|obs|observation|case|sample|subject|record|label|name|key)\.?)")


def is_index_heading(name: str) -> bool:
    """What a library calls the row numbers that it writes."""
    return bool(_INDEX.fullmatch(name))


def is_label_heading(name: str) -> bool:
    return is_index_heading(name) or bool(_IDENTIFIER.fullmatch(name))


def is_count(cells: Sequence[str], first: int | None = None) -> bool:
    """0, 1, 2, … or 1, 2, 3, …"""
    return any(all(cell == str(k) for k, cell in enumerate(cells, start)) for start in (0, 1) if first in (None, start))


def describe(place: int, names: Sequence[str] | Mapping[int, str] | None) -> str:
    return f"column {place + 1}" + (f" {names[place]!r}" if names and names[place] else "")


def _is_label(name: str | None, cells: Sequence[str], names: Sequence[str], is_first: bool) -> bool | None:
    """None if it could be either."""
    if name is not None and is_label_heading(name) and (name or is_first):
        is_measured = all(map(is_number, cells)) and not all(is_whole(cell.removesuffix(".0")) for cell in cells)
        if _QUANTITY.fullmatch(name):
            return None if is_measured or (all(map(is_number, cells)) and not (is_first or is_count(cells))) else True
        return None if is_measured and not is_index_heading(name) else True
    is_counter = bool(_COUNTER.fullmatch(name or "")) and len(cells) > 2 and is_count(cells)
    is_from_r = name == "X" and is_count(cells, 1) and any(re.fullmatch(r"[XV]\d+", other) for other in names)
    if is_first and (is_counter or is_from_r):
        return None
    named = cells[:-1] if len(cells) > 2 and not cells[-1] else cells  # a last row of totals may have no name
    are_words = (any if name == "name" else all)(map(is_word, named))
    return is_first and are_words and len(set(cells)) == len(cells)


def find_labels(columns: dict[int, list[str]], names: list[str] | None) -> tuple[list[int], list[int]]:
    """Those that are labels, and those that may be. `columns` has the first cells of each that is not empty."""
    found: dict[int, bool | None] = {}
    for order, (place, cells) in enumerate(columns.items() if len(columns) > 1 else ()):
        is_first = order == len(found) and all(names and is_index_heading(names[each]) for each in found)
        if is_first or (names and is_label_heading(names[place])):
            verdict = _is_label(names[place] if names else None, cells, names or (), is_first)
            found |= {} if verdict is False else {place: verdict}
    return [place for place in found if found[place]], [place for place in found if not found[place]]


def as_label(cell: str) -> str:
    """In one Unicode form, and a whole number without decimals."""
    cell = unicodedata.normalize("NFC", cell.strip())
    return cell[:-2] if cell.endswith(".0") and is_whole(cell[:-2]) else cell
