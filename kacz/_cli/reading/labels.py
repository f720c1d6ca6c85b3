"""Which columns of a table name its rows."""

import re
from collections.abc import Mapping, Sequence

from .cells import is_almost_number, is_number, is_whole
from .found import Request, find_columns
from .triplets import lists_triplets

_INDEX = re.compile(r"|unnamed: ?\d+(\.\d+)?|\.\.\.1|__index_level_\d+__|level_0|row[._ ]?names?|rn", re.IGNORECASE)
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


def _is_label(place: int, cells: Sequence[str], names: Sequence[str] | None, is_first: bool, flag: str) -> bool:
    name, words = names[place] if names else None, [c for c in cells if not (is_number(c) or is_almost_number(c))]
    settle = f"say {flag} {place + 1} if it names the rows"
    if name is not None and is_label_heading(name) and (name or is_first):
        is_measured = not words and not all(is_whole(cell) or is_whole(cell.removesuffix(".0")) for cell in cells)
        if is_measured and not is_index_heading(name) and all(map(is_number, cells)):
            raise ValueError(f"{describe(place, names)} could be labels or data: {settle}, or else {flag} none")
        return True
    is_counter = is_first and bool(_COUNTER.fullmatch(name or "")) and len(cells) > 2 and is_count(cells)
    is_from_r = name == "X" and is_count(cells, 1) and any(re.fullmatch(r"[XV]\d+", other) for other in names or ())
    if is_counter or (is_first and is_from_r):
        raise ValueError(f"{describe(place, names)} could be row numbers or data: {settle}, or else {flag} none")
    if not is_first or len(words) < len(cells):
        return False
    if len(set(cells)) < len(cells):
        raise ValueError(
            f"{describe(place, names)} repeats words such as {max(cells, key=cells.count)!r}, so it could be a "
            f"variable: code it as numbers, or {settle}"
        )
    return True


def find_labels(columns: dict[int, list[str]], names: list[str] | None, width: int, request: Request) -> list[int]:
    """`columns` has the first cells of each column that is not empty."""
    if request.labels is not None:
        return [] if request.labels in ("none", "0") else find_columns(request.labels, names, width)
    found: list[int] = []
    if lists_triplets(names, request):
        return found
    for order, (place, cells) in enumerate(columns.items() if len(columns) > 1 else ()):
        is_first = order == len(found) and all(names and is_index_heading(names[each]) for each in found)
        if (is_first or (names and is_label_heading(names[place]))) and _is_label(
            place, cells, names, is_first, request.flag("labels")
        ):
            found.append(place)
    return found


def key_columns(labels: list[int], names: Sequence[str] | None) -> list[int]:
    """Those by which rows are paired. Labels of the user's own go before a library's row numbers."""
    return [place for place in labels if not (names and is_index_heading(names[place]))] or labels[-1:]


def as_label(cells: Sequence[str]) -> str:
    cells = [cell.strip() for cell in cells]
    return " ".join(cell[:-2] if cell.endswith(".0") and is_whole(cell[:-2]) else cell for cell in cells)
