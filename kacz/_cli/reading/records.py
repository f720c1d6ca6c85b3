"""From lines of text to rows of cells. The csv module reads whatever is quoted."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import count
from typing import Any, NamedTuple

from .cells import SPREADSHEET_ERROR, is_number

csv.field_size_limit(max(csv.field_size_limit(), 2**24))


class Line(NamedTuple):
    number: int
    cells: list[str]  # without the empty ones at the end
    width: int  # with them
    quotes: int

    def fills(self, width: int) -> bool:
        """Whether it could be a labelled row of a table so wide."""
        return len(self.cells) <= width <= self.width and any(map(is_number, self.cells[1:]))


def is_empty(text: str) -> bool:
    return not text.strip(' \t,;|"')


def is_marked(text: str) -> bool:
    """Whether it begins as a comment does."""
    text = text.lstrip()
    return text[:1] in ("#", "%") and (not SPREADSHEET_ERROR.match(text) or not text.strip("#"))


def without_remark(text: str, delimiter: str | None) -> str:
    """A # after a number, in the same cell, begins a remark. Elsewhere it is part of a name."""
    before, _, remark = text.partition("#")
    cells = [cell.strip() for cell in before.split(delimiter)] or [""]
    is_last = all(map(is_number, cells)) or not re.search(r"[,;|\t]\s*[-+.\d]", remark)
    return before if is_number(cells[-1]) and is_last and before.count('"') % 2 == 0 else text


def _reader(lines: Iterable[str], delimiter: str | None, strict: bool = False) -> Any:
    lines = lines if delimiter else (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter or " ", skipinitialspace=True, strict=strict)


def split(number: int, text: str, delimiter: str | None) -> Line:
    text = without_remark(text, delimiter) if "#" in text else text
    cells = next(_reader([text.replace("\n", " ")], delimiter)) if '"' in text else text.split(delimiter)
    cells, width = [cell.strip() for cell in cells], len(cells)
    while cells and not cells[-1]:
        cells.pop()
    return Line(number, cells, width, text.count('"') // 2)


def ends_in_quote(text: str, delimiter: str | None) -> bool:
    return '"' in text and not is_marked(text) and len(list(_reader([text, ""], delimiter))) == 1


def records(
    first: int, lines: list[str], delimiter: str | None, more: Callable[[], list[str]]
) -> Iterator[tuple[int, str]]:
    """Each with the number of its first line. Quotes may hold line breaks, and `lines` grows by `more` to close one."""

    def onward(start: int) -> Iterator[str]:
        for place in count(start):
            if place == len(lines):
                lines.extend(more())
            if place == len(lines):
                return
            yield lines[place]

    place = 0
    while place < len(lines):
        span = 1
        if ends_in_quote(lines[place], delimiter):
            reader = _reader(onward(place), delimiter, strict=True)
            try:
                next(reader)
                span = reader.line_num
            except csv.Error:  # a stray quote, which must not swallow the rows below
                pass
        yield first + place, "\n".join(lines[place : place + span])
        place += span
