"""Where the numbers of a table are, judged from its first lines."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from .cells import Line, is_almost_number, is_number, is_whole
from .found import FirstRow, Request, find_columns
from .labels import describe, find_labels, is_count, is_label_heading

_UNIT = re.compile(r"|-|[\[(].*[\])]")
_YEARS = range(1800, 2201)


@dataclass
class Layout:
    first: Line  # of data
    width: int
    names: list[str] | None
    labels: list[int]
    empty: list[int]
    data: list[int]
    header: int | None  # its line
    first_row: FirstRow | None


def _has_values(line: Line, width: int) -> bool:
    cells = line.cells
    if len(cells) != width:
        return all(map(is_number, cells))
    named = [cell for cell in cells[width > 1 :] if cell]
    return any(map(is_number, cells)) or all(is_almost_number(cell) for cell in named)


def _first_data(lines: list[Line], width: int, is_delimited: bool) -> int:
    start = next((k for k, line in enumerate(lines) if _has_values(line, width)), None)
    if start is None:
        raise ValueError("it holds no row of numbers")
    full = [k for k in range(start) if len(lines[k].cells) == width]
    is_row = full and is_delimited and full[-1] + 1 < start and lines[full[-1] + 1].width >= width
    return full[-1] + 1 if is_row else start  # a short line between the header and the numbers has lost its values


def _column(body: list[Line], place: int) -> list[str]:
    return [line.cells[place] if place < len(line.cells) else "" for line in body]


def _names(above: list[Line], body: list[Line], width: int, is_delimited: bool, request: Request) -> Line | None:
    """The header, with a name for every column."""
    line = next((line for line in reversed(above) if not all(map(_UNIT.fullmatch, line.cells))), None)
    if line is None or len(line.cells) == width:
        return line
    if len(line.cells) > width and body[0].width >= len(line.cells):
        raise ValueError(f"{describe(width, line.cells)} has a name in line {line.number}, but no values")
    first = _column(body, 0)
    if line.width == width - 1 and all(is_whole(cell) or not is_number(cell) for cell in first):  # as R writes them
        is_sure = line.quotes == line.width or (is_delimited and width > 2) or not all(map(is_whole, first))
        if is_sure or request.labels is not None:
            return line._replace(cells=["", *line.cells])
        if is_count(first, 1) and request.header is None:
            flag = request.flag("labels")
            raise ValueError(
                f"line {line.number} could be a title, or a header without a name for the row numbers in column 1: "
                f"say {flag} 1 if those are not data, or else {flag} none"
            )
    return None


def _is_run(cells: list[str]) -> bool:
    return all(map(is_whole, cells)) and all(int(a) < int(b) for a, b in pairwise(cells))


def _are_years(cells: list[str]) -> bool:
    return _is_run(cells) and int(cells[0]) in _YEARS and int(cells[-1]) in _YEARS


def _stands_out(body: list[Line], skip: int) -> bool:
    """Whether the first row counts upwards in whole numbers, and no other is written so."""
    others = [line.cells[skip:] for line in body[1:]]
    return _is_run(body[0].cells[skip:]) and bool(others) and not any(all(map(is_whole, row)) for row in others)


def _is_header_of_numbers(body: list[Line], width: int) -> bool:
    """Whether that is the only plausible reading of the first line with numbers in it."""
    cells, below = body[0].cells, _column(body[1:], 0)
    if len(body) < 2 or not all(any(map(is_number, line.cells)) for line in body[1:2]):
        return False
    if body[0].quotes >= max(len(cells), 1) and body[1].quotes <= (width > 1) and len(cells) >= width - 1:
        return len(cells) > 1 or body[1].quotes == 0 or len(cells) < width
    if len(cells) != width or width == 1:
        return False
    has_names = not any(is_number(cell) or is_almost_number(cell) for cell in below)
    if is_label_heading(cells[0]):
        return (
            bool(cells[0])
            or has_names
            or is_count(cells[1:])
            or _are_years(cells[1:])
            or (len(below) > 1 and is_count(below))
        )
    if has_names and not is_number(cells[0]):
        is_alone = not any(_are_years(line.cells[1:]) for line in body[1:] if line.cells[1:])
        return width > 2 and is_alone and _are_years(cells[1:])
    return is_count(cells, 0) and all("." in cell for line in body[1:] for cell in line.cells)


def _first_row(body: list[Line], data: list[int], has_labels: bool) -> FirstRow | None:
    """For a table without a header."""
    if len(body) < 2 or len(body[0].cells) <= data[-1]:
        return None
    cells = [body[0].cells[place] for place in data]
    is_alone = not any(_are_years([cell]) for cell in _column(body[1:], data[0]))
    is_even = len(cells) > 2 and _stands_out(body, data[0]) and (has_labels or is_count(cells))
    is_suspect = is_count(cells, 0) or (_are_years(cells) and is_alone) or is_even
    return FirstRow(body[0].number, cells, is_suspect) if is_suspect or has_labels else None


def find_layout(lines: list[Line], comment: Line | None, is_delimited: bool, request: Request) -> Layout:
    """`lines` are neither empty nor comments. `comment` comes just before them, where NumPy writes a header."""
    given = request.header
    if given is not None and given >= len(lines):
        raise ValueError(f"it holds no row of numbers below a header of {given} lines")
    rows = [line for line in lines[given:] if any(map(is_number, line.cells))] or lines[-1:]
    counts = Counter(len(line.cells) for line in reversed(rows))
    width = max(counts, key=lambda size: (counts[size], size))
    start = _first_data(lines, width, is_delimited) if given is None else given
    if given is None and not _names(lines[:start], lines[start:], width, is_delimited, request):
        start += _is_header_of_numbers(lines[start:], width)
    body = lines[start:]
    header = _names(lines[:start], body, width, is_delimited, request)
    if (
        start == 0
        and given is None
        and comment
        and len(comment.cells) == width
        and not any(map(is_number, comment.cells))
    ):
        header = comment if (is_delimited or request.name) and width > 1 else None
    names = header and header.cells
    columns = {place: _column(body, place) for place in range(width)}
    empty = [place for place, cells in columns.items() if not any(cells) and not (names and names[place])]
    labels = find_labels({place: columns[place] for place in columns if place not in empty}, names, width, request)
    data = [place for place in columns if place not in labels and place not in empty]
    if not data:
        raise ValueError(f"all its columns are labels: if not, say {request.flag('labels')} none")
    first_row = _first_row(body, data, bool(labels)) if names is None and given is None else None
    if request.name is not None:
        if first_row and first_row.is_suspect:
            raise unsettled(first_row, request.flag("header"))
        data, first_row = find_columns(request.name, names, width), None
        labels = [place for place in labels if place not in data]
    return Layout(body[0], width, names, labels, empty, data, header and header.number, first_row)


def unsettled(row: FirstRow, flag: str) -> ValueError:
    shown = " ".join(row.names[:6]) + " …" * (len(row.names) > 6)
    return ValueError(
        f"line {row.line} ({shown}) could be a header of column numbers or data: say {flag} 1 or {flag} 0"
    )
