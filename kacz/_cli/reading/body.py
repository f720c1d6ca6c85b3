"""The rows of a table in text. NumPy splits each piece that is regular, and the csv module any other."""

import re
from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from ..._base.types import Array
from .cells import NO_NUMBER, UNSAVED_FORMULA, NotFiniteError, is_number, is_whole, is_word, spelled
from .columns import TOTAL, UNSAVED
from .found import Found, Gap, Request
from .labels import describe
from .layout import Layout
from .limits import too_large
from .marks import Marks, if_grouped
from .records import Line, ends_in_quote, is_empty, is_marked, records, split, without_remark

_HAS_NUMBER = re.compile(r"(?<![\w.])\.?\d")


class _WholeOrMissing(dict[str, float]):
    """Such columns have few distinct cells, and NumPy can look those up without a call into Python."""

    def __missing__(self, cell: str) -> float:
        if not (is_whole(cell) or cell.lower() in NO_NUMBER):
            raise ValueError(cell)
        return self.setdefault(cell, float(cell) if is_whole(cell) else np.nan)


class Body:
    def __init__(self, layout: Layout, delimiter: str | None, request: Request) -> None:
        self._layout, self._columns, self._delimiter, self._request = layout, layout.columns, delimiter, request
        columns = layout.columns
        nearby = "\n".join(filter(is_number, (cell for cells in columns.head[:100] for cell in cells[:100])))
        self._marks = Marks(request, delimiter, len(columns.numbers), nearby)
        self._values, self._height = np.zeros((0, len(columns.data))), 0
        self._aside: list[tuple[int, int, str, bool]] = []  # the first and last line, why, and if they hold numbers
        self._gaps: list[Gap] = []
        self._width = max(layout.first.width, layout.width)
        self._with_gaps: dict[int, dict[str, float]] = {}  # the columns in which values were missing
        is_read = np.isin(np.arange(self._width), columns.data)
        self._runs = [(kind, list(run)) for kind, run in groupby(range(self._width), is_read.__getitem__)]

    def _set_aside(self, number: int, reason: str, holds_numbers: bool = False) -> None:
        first = number
        if self._aside and self._aside[-1][1:3] == (number - 1, reason):
            first, _, _, held = self._aside.pop()
            holds_numbers |= held
        self._aside.append((first, number, reason, holds_numbers))

    def _append(self, values: Array) -> None:
        if values.dtype.kind == "c":
            self._values = self._values.astype(complex, copy=False)
        height = self._height + len(values)
        if height * values.shape[1] * self._values.itemsize > self._request.limit:
            raise too_large("its numbers take too much room", self._request.limit)
        if height > len(self._values):
            self._values.resize((height + height // 8, values.shape[1]), refcheck=False)  # in place, with no copy
        self._values[self._height : height], self._height = values, height

    def _by_numpy(self, lines: list[str], dtype: Any, converters: Any = None) -> Array | None:
        try:
            table = np.loadtxt(lines, dtype, None, self._delimiter, converters, ndmin=1, quotechar='"')
        except ValueError:
            return None
        return table if len(table) == len(lines) else None

    def _has_strays(self, words: Callable[[int], list[str]]) -> bool:
        return any(any(words(place)) for place in (*self._columns.empty, *range(self._layout.width, self._width)))

    def _read_plain(self, text: str, lines: list[str]) -> bool:
        """The quickest way, if each number is written as NumPy reads it."""
        columns, mark = self._columns, self._marks.decimal
        if mark == "," and ("." in text or len(columns.numbers) < self._width or self._delimiter == ","):
            return False
        dtype = [(str(run[0]), float if is_read else object, (len(run),)) for is_read, run in self._runs]
        converters = {place: known.__getitem__ for place, known in (columns.levels | self._with_gaps).items()}
        table = self._by_numpy([line.replace(",", ".") for line in lines] if mark == "," else lines, dtype, converters)
        if table is None:
            return False
        parts = [table[str(run[0])] for is_read, run in self._runs if is_read]
        read, places = parts[0] if len(parts) == 1 else np.hstack(parts), np.unique(columns.data)
        numbers = read if np.array_equal(columns.numbers, places) else read[:, np.searchsorted(places, columns.numbers)]
        codes = {place: read[:, np.searchsorted(places, place)] for place in columns.levels}
        runs = [(table[str(run[0])], run) for is_read, run in self._runs if not is_read]
        words = {place: cells[:, k].tolist() for cells, run in runs for k, place in enumerate(run)}
        if self._has_strays(words.__getitem__) or self._request.refuses(numbers).any():
            return False
        if not self._marks.accepts(numbers, text, words.values()):
            return False
        self._append(columns.take(numbers, codes, words.__getitem__))
        return True

    def _read_regular(self, first: int, text: str, lines: list[str]) -> bool:
        """If each line is one full row."""
        is_padded = self._delimiter and ' "' in text  # NumPy takes such a quote for part of the cell
        if "#" in text or "%" in text or is_padded or not text.strip() or ends_in_quote(lines[-1], self._delimiter):
            return False
        if self._request.drops_missing and any(is_empty(line) for line in lines if line[:1] in ' \t,;|"'):
            return False
        if self._read_plain(text, lines):
            return True
        table = None if any(map(is_empty, lines)) else self._by_numpy(lines, [("all", object, (self._width,))])
        if table is None or self._has_strays(lambda place: table["all"][:, place].tolist()):
            return False
        self._read_cells(table["all"], range(first, first + len(lines)))
        return True

    def _read_cells(self, table: Array, lines: Sequence[int]) -> None:
        columns = self._columns
        cells = list(map(str.strip, table[:, columns.numbers].ravel().tolist()))
        if self._request.drops_missing and (missing := {cell for cell in set(cells) if cell.lower() in NO_NUMBER}):
            cells = ["nan" if cell in missing else cell for cell in cells]
        numbers = self._marks.read(cells, lines.__getitem__) if cells else np.zeros((len(lines), 0))
        if numbers is None or self._request.refuses(numbers).any():
            raise self._fault(cells, lines)
        self._with_gaps |= {
            columns.numbers[k]: _WholeOrMissing() for k in np.flatnonzero(np.isnan(numbers).any(axis=0))
        }

        def words(place: int) -> list[str]:
            return table[:, place].tolist()

        self._append(columns.take(numbers, columns.codes(words, lambda row: f"line {lines[row]}"), words))

    def _fault(self, cells: list[str], lines: Sequence[int]) -> ValueError:
        columns, request = self._columns, self._request
        for k, cell in enumerate(cells):
            row, place = k // len(columns.numbers), columns.numbers[k % len(columns.numbers)]
            plain, column = self._marks.without_thousands(cell), describe(place, columns.names)
            if cell == UNSAVED_FORMULA:
                return ValueError(f"line {lines[row]}, {column} is {UNSAVED}")
            if not is_number(plain):
                shown = repr(cell) if cell else "an empty cell"
                return ValueError(
                    f"line {lines[row]}: {shown} is not a number, in {column}{self._advice(cell, lines[row], place)}"
                )
            value = complex(spelled(plain))
            if np.isinf(value) or (np.isnan(value) and not request.drops_missing):
                return NotFiniteError(f"line {lines[row]}, {column}" + request.if_missing() * bool(np.isnan(value)))
        return ValueError(f"lines {lines[0]} to {lines[-1]} hold a number that cannot be read")

    def _advice(self, cell: str, line: int, place: int) -> str:
        columns = self._columns
        if columns.holds_words(place):
            return columns.if_words(place) + self._if_header(line) * (columns.names is None)
        if cell.lower() in NO_NUMBER and not any(columns.head[place]) and len(columns.data) > 1:
            return ". That column has no values" + columns.if_unwanted([place])
        if cell.lower() in NO_NUMBER:
            return self._request.if_missing()
        if TOTAL.fullmatch(cell):
            return ". If that line is a row of totals, remove it"
        others = [columns.head[other][0] for other in columns.numbers]
        is_heading = 2 * sum(map(is_number, others)) <= len(others) or (columns.names is None and is_word(cell))
        return if_grouped(cell) or self._if_header(line) * is_heading

    def _if_header(self, line: int) -> str:
        flag, what = self._request.flag("header"), "a row of units" if self._columns.names else "a header"
        return f". If that line is {what}, say {flag} {line}" * (line == self._layout.first.number)

    def _checked(self, line: Line, text: str, is_last: bool) -> list[str]:
        width = self._layout.width
        if len(line.cells) > (width if self._request.name is None else self._width) or line.width < width:
            is_prose = not any(map(is_number, line.cells)) and " " in line.cells[0]
            cause = "it is truncated, or " if is_last and line.width < width and not is_prose else ""
            raise ValueError(
                f"{cause}line {line.number} has {len(line.cells)} values, but the others have {width}"
                + (self._if_header(line.number) or ". If it is a remark, begin it with #" * is_prose)
            )
        if "\n" in text and sum(split(0, part, self._delimiter).fills(width) for part in _unquoted(text)) > 1:
            raise ValueError(f"a quote in line {line.number} encloses what looks like another row: remove or double it")
        cells = [*line.cells, *[""] * (self._width - len(line.cells))]
        for place in self._columns.empty:
            if cells[place]:
                raise ValueError(f"line {line.number} has {cells[place]!r} in column {place + 1}, which is empty above")
        return cells

    def _is_comment(self, line: Line, text: str) -> bool:
        given, layout = self._request.hash_rows, self._layout
        if given == "comments" or not line.fills(layout.width) or line.number <= (layout.header or 0):
            return True
        if given is None and not text.lstrip().startswith("# ") and any(map(is_word, self._columns.head[0])):
            raise ValueError(
                f"line {line.number} could be a comment, or a row labelled {line.cells[0]!r}: "
                "say --hash-rows comments or --hash-rows data"
            )
        return given is None or line.number < layout.first.number

    def _read_records(self, found: Iterable[tuple[int, str]], last: int) -> None:
        layout, rows, numbers = self._layout, list[list[str]](), list[int]()
        for number, text in found:
            if is_empty(text):
                if number > layout.first.number:
                    self._set_aside(number, "empty")
                    gap = Gap(self._height + len(rows), number, 0)
                    gap = self._gaps.pop() if self._gaps and self._gaps[-1].above == gap.above else gap
                    self._gaps.append(gap._replace(height=gap.height + 1))
                continue
            line = split(number, text, self._delimiter)
            if number == layout.header:
                self._set_aside(number, "header", any(map(is_number, line.cells)))
            elif is_marked(text) and self._is_comment(line, text):
                self._set_aside(number, "comment", bool(_HAS_NUMBER.search(text)))
            elif number < layout.first.number:
                self._set_aside(number, "title", bool(_HAS_NUMBER.search(text)))
            else:
                rows.append(self._checked(line, text, number == last))
                numbers.append(number)
                if "#" in text and _HAS_NUMBER.search(text, len(without_remark(text, self._delimiter))):
                    self._set_aside(number, "remark after #", True)
        if rows:
            self._read_cells(np.array(rows, object), numbers)

    def read(self, first: int, lines: list[str], more: Callable[[], list[str]]) -> None:
        if (above := self._layout.first.number - first) > 0:
            self._read_records(records(first, lines[:above], self._delimiter, list), 0)
            first, lines = first + above, lines[above:]
        if lines and not self._read_regular(first, "\n".join(lines), lines):
            self._read_records(records(first, lines, self._delimiter, more), first + len(lines) - 1)

    def found(self, kind: str) -> Found:
        self._marks.settle()
        self._values.resize((self._height, len(self._columns.data)), refcheck=False)
        if self._aside and self._aside[-1][2] == "empty" and self._gaps[-1].above == self._height:
            self._aside.pop()
        aside = {
            (f"line {a}" if a == b else f"lines {a} to {b}") + f" ({why})": held for a, b, why, held in self._aside
        }
        found = Found(self._values, kind, set_aside=list(aside), gaps=self._gaps, first_row=self._layout.first_row)
        found.numbers_aside = [what for what, holds_numbers in aside.items() if holds_numbers]
        return self._columns.described(found)


def _unquoted(text: str) -> list[str]:
    return text.replace('"', "'").split("\n")
