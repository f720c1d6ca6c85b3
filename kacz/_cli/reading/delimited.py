"""Tables of numbers in text. NumPy reads each piece that is clean; any other is gone through cell by cell."""

from collections.abc import Iterable, Iterator
from itertools import chain, groupby

import numpy as np

from ..._base.types import Array
from .cells import Line, is_comment, is_number, spelled, split
from .found import Found, Request
from .labels import as_label, describe, key_columns
from .layout import Layout, find_layout
from .limits import too_large
from .marks import DecimalMark, find_delimiter

_HEAD_LINES, _FEWEST_LINES, _HEAD_LENGTH = 1000, 8, 2**17


class NotFiniteError(ValueError):
    pass


def _is_empty(text: str) -> bool:
    return not text.strip(' \t,;|"')


def _head(first: int, lines: list[str]) -> Iterator[tuple[int, str]]:
    """Enough lines that hold something to show the layout."""
    count = length = 0
    for number, text in enumerate(lines, first):
        if not (_is_empty(text) or is_comment(text)):
            yield number, text
            count, length = count + 1, length + len(text)
            if count >= _HEAD_LINES or (count >= _FEWEST_LINES and length > _HEAD_LENGTH):
                return


class _Body:
    def __init__(self, layout: Layout, delimiter: str | None, request: Request) -> None:
        self._layout, self._delimiter, self._request = layout, delimiter, request
        self._mark, self._keys = DecimalMark(request.decimal, delimiter), key_columns(layout.labels, layout.names)
        self._values, self._height = np.zeros((0, len(layout.data))), 0
        self._labels: list[str] = []
        self._aside: list[tuple[int, int, str]] = []
        self._gaps: list[tuple[int, int]] = []
        is_data = np.isin(np.arange(max(layout.first.width, layout.width)), layout.data)
        self._runs = [(kind, list(run)) for kind, run in groupby(range(len(is_data)), is_data.__getitem__)]

    def _set_aside(self, number: int, reason: str) -> None:
        continues = self._aside and self._aside[-1][1:] == (number - 1, reason)
        self._aside.append((self._aside.pop()[0] if continues else number, number, reason))

    def _append(self, values: Array) -> None:
        if values.dtype.kind == "c":
            self._values = self._values.astype(complex, copy=False)
        height = self._height + len(values)
        if height * values.shape[1] * self._values.itemsize > self._request.limit:
            raise too_large("its numbers take too much room", self._request.limit)
        if height > len(self._values):
            self._values.resize((height + height // 8, values.shape[1]), refcheck=False)  # in place, with no copy
        self._values[self._height : height], self._height = values, height

    def _read_clean(self, text: str, lines: list[str]) -> bool:
        layout, mark = self._layout, self._mark
        if (
            "#" in text
            or "%" in text
            or (mark.has_comma and ("." in text or len(self._runs) > 1 or self._delimiter == ","))
        ):
            return False
        dtype = [(str(run[0]), float if is_data else object, (len(run),)) for is_data, run in self._runs]
        lines = [line.replace(",", ".") for line in lines] if mark.has_comma else lines
        try:
            table = np.loadtxt(lines, dtype, comments=None, delimiter=self._delimiter, quotechar='"', ndmin=1)
        except ValueError:
            return False
        numbers = [table[str(run[0])] for is_data, run in self._runs if is_data]
        values = numbers[0] if len(numbers) == 1 else np.hstack(numbers)
        words = {p: table[str(run[0])][:, k] for is_data, run in self._runs if not is_data for k, p in enumerate(run)}
        has_strays = any(any(cells) for place, cells in words.items() if place in layout.empty or place >= layout.width)
        if len(table) != len(lines) or has_strays or not np.isfinite(values).all():
            return False
        is_in_order = layout.data == sorted(set(layout.data))
        self._append(values if is_in_order else values[:, np.searchsorted(np.unique(layout.data), layout.data)])
        self._labels += map(as_label, zip(*(words[place] for place in self._keys), strict=True))
        mark.has_point = mark.has_point or (not mark.has_comma and bool((values % 1).any()))
        return True

    def _checked(self, line: Line, is_last: bool) -> Line:
        """With only the cells that are to be numbers."""
        layout = self._layout
        if len(line.cells) > layout.width or line.width < layout.width:
            cause = "it is truncated, or " if is_last and line.width < layout.width else ""
            raise ValueError(
                f"{cause}line {line.number} has {len(line.cells)} values, but the others have {layout.width}"
            )
        cells = line.cells + [""] * (layout.width - len(line.cells))
        for place in layout.empty:
            if cells[place]:
                raise ValueError(f"line {line.number} has {cells[place]!r} in column {place + 1}, which is empty above")
        self._labels += [as_label([cells[place] for place in self._keys])] if self._keys else []
        return line._replace(cells=[cells[place] for place in layout.data])

    def _fault(self, rows: list[Line]) -> ValueError:
        layout, request, has_comma = self._layout, self._request, self._mark.has_comma
        for line in rows:
            for place, cell in zip(layout.data, line.cells, strict=True):
                column = describe(place, layout.names)
                if not is_number(cell) or ("," in cell and not has_comma):
                    message = (
                        f"line {line.number}: {repr(cell) if cell else 'an empty cell'} is not a number, in {column}"
                    )
                    if line.number == layout.first.number and layout.names is None:
                        message += f". If that line is a header, say {request.flag('header')} 1"
                    if layout.width > 1 and cell and (place == 0 or line.number == layout.first.number):
                        message += f". If that column names the rows, say {request.flag('labels')} {place + 1}"
                    return ValueError(message)
                if not np.isfinite(complex(spelled(cell, has_comma))):
                    return NotFiniteError(f"line {line.number}, {column}")
        return ValueError(f"lines {rows[0].number} to {rows[-1].number} hold a number that cannot be read")

    def _read_by_cell(self, first: int, lines: list[str]) -> None:
        rows: list[Line] = []
        for number, text in enumerate(lines, first):
            if _is_empty(text):
                self._set_aside(number, "empty")
                above = self._height + len(rows)
                self._gaps += [] if self._gaps and self._gaps[-1][0] == above else [(above, number)]
            elif is_comment(text):
                self._set_aside(number, "comment")
            else:
                is_end = number == first + len(lines) - 1
                rows.append(self._checked(split(number, text, self._delimiter), is_end))
        if not rows:
            return
        self._mark.note(
            [
                row._replace(cells=[c for c in row.cells if "," not in c or not c.strip("+-0123456789.,eEdDij")])
                for row in rows
            ]
        )
        joined = ["\0".join(spelled(cell, self._mark.has_comma) for cell in row.cells) or "?" for row in rows]
        is_complex = any("j" in row for row in joined)
        try:
            values = np.loadtxt(joined, complex if is_complex else float, comments=None, delimiter="\0", ndmin=2)
        except ValueError:
            raise self._fault(rows) from None
        if not np.isfinite(values).all() or (is_complex and not all(is_number(c) for row in rows for c in row.cells)):
            raise self._fault(rows)
        self._append(values)

    def read(self, first: int, text: str) -> None:
        lines, start = text.removesuffix("\n").split("\n"), self._layout.first.number
        for number, line in zip(range(first, start), lines, strict=False):
            if not _is_empty(line):
                is_header = number == self._layout.header
                self._set_aside(number, "header" if is_header else "comment" if is_comment(line) else "title")
        if first < start:
            lines = lines[start - first :]
            first, text = start, "\n".join(lines) + "\n" * text.endswith("\n")
        may_have_thousands = self._request.decimal == "comma" and not self._mark.has_comma
        if lines and (may_have_thousands or not text.strip() or not self._read_clean(text, lines)):
            self._read_by_cell(first, lines)

    def found(self, kind: str) -> Found:
        layout, names, height = self._layout, self._layout.names, self._height
        self._values.resize((height, len(layout.data)), refcheck=False)
        while self._aside and self._aside[-1][2] == "empty" and self._gaps and self._gaps[-1][0] == height:
            self._aside.pop()
            self._gaps.pop()
        aside = [f"line {a} ({why})" if a == b else f"lines {a} to {b} ({why})" for a, b, why in self._aside]
        aside += [f"{describe(p, names)} ({why})" for why in ("labels", "empty") for p in getattr(layout, why)]
        return Found(
            self._values, kind, None, names and [names[place] for place in layout.data], self._labels or None,
            names[self._keys[0]] if names and self._keys else None, aside,
            [gap for gap in self._gaps if gap[0] < height], layout.first_row, [place + 1 for place in layout.data],
        )  # fmt: skip


def read_table(
    pieces: Iterable[tuple[int, str]], request: Request, kind: str = "", delimiter: str | None = None
) -> Found:
    """`pieces` are whole lines with the number of the first. `kind` and `delimiter` are for text of our own making."""
    pieces, seen = iter(pieces), []
    head: list[tuple[int, str]] = []
    for first, text in pieces:
        seen.append((first, text))
        lines = text.split("\n") if text.strip() else []
        head += _head(first, lines)
        seen = seen if head else []
        if len(head) >= _FEWEST_LINES:
            break
    if not head:
        raise ValueError("it holds no numbers")
    texts = [text for _, text in head]
    delimiter = delimiter or find_delimiter(texts, request.decimal, request.equations, request.is_matrix)
    number = head[0][0] - 1
    before = seen[0][1].split("\n", number - seen[0][0] + 1)[-2] if number >= seen[0][0] else ""
    comment = split(number, before.lstrip("#% "), delimiter) if is_comment(before) else None
    layout = find_layout([split(*line, delimiter) for line in head], comment, delimiter is not None, request)
    body = _Body(layout, delimiter, request)
    for piece in chain(seen, pieces):
        body.read(*piece)
    return body.found(kind or "text table")
