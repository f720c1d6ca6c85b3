"""Where the numbers of a table are, judged from its first lines."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise

from .cells import is_almost_number, is_number, is_whole, is_word
from .columns import Columns
from .found import FirstRow, Request
from .labels import is_count, is_label_heading
from .records import Line
from .triplets import lists_triplets

_BRACKETED = re.compile(r"|-|[\[(].*[\])]")
_UNIT = re.compile(
    r"([pnµμumcdhkMG]?(m|g|s|l|L|N|Pa|J|W|Wh|V|A|Hz|K|t|mol|bar|Ω)|min|h|d|yr|(second|minute|hour|day|week|month|year)s"
    r"|°\w?|deg\w*|rad|ft|in|lbs?|mph|psi|ppm|ha|k?(EUR|USD|GBP|CHF|[$€£%])|units?|1)(\^?-?[23²³])?([/·*].+)?"
)
_YEARS = range(1800, 2201)


@dataclass
class Layout:
    first: Line  # of data
    width: int
    columns: Columns
    header: int | None  # its line
    first_row: FirstRow | None


def _has_values(line: Line, width: int) -> bool:
    cells = line.cells
    if len(cells) != width:
        return all(map(is_number, cells))
    named = [cell for cell in cells[width > 1 :] if cell]
    return any(map(is_number, cells)) or all(is_almost_number(cell) for cell in named)


def _is_units(cells: list[str]) -> bool:
    units = [cell for cell in cells if cell and (_BRACKETED.fullmatch(cell) or _UNIT.fullmatch(cell))]
    return 2 * len(units) > sum(map(bool, cells))


def _first_data(lines: list[Line], width: int, is_delimited: bool, request: Request) -> int:
    start = next((k for k, line in enumerate(lines) if _has_values(line, width)), None)
    if start is None and not (request.dummies and len(lines) > 1):
        marked = ". If its rows begin with # or %, say --hash-rows data" * (len(lines) == 1 and not request.hash_rows)
        raise ValueError(f"it holds no row of numbers{marked}")
    if start is None:
        return 1
    full = [
        k for k in range(start) if len(lines[k].cells) == width or width < len(lines[k].cells) == lines[start].width
    ]
    # A line of another length just above the numbers may be a row that has lost or gained a cell, and is no title.
    below_header = lines[full[-1] + 1 : start] if full else []
    if is_delimited and below_header and below_header[0].width >= width and not _is_units(below_header[0].cells):
        return full[-1] + 1
    while start > (full[-1] + 1 if full else 0) and is_word(lines[start].cells[0]):
        cells = lines[start - 1].cells
        if len(cells) < 2 or not is_number(cells[-1]) or not (is_delimited or full or len(cells) > width):
            break
        start -= 1
    return start


def _column(body: list[Line], place: int) -> list[str]:
    return [line.cells[place] if place < len(line.cells) else "" for line in body]


def _header(above: list[Line], request: Request) -> Line | None:
    """The last line, unless the names asked for or a row of units show that it is the one before."""
    lines = [line for line in above if not all(map(_BRACKETED.fullmatch, line.cells))]
    if len(lines) < 2 or lines[-2].width != lines[-1].width or len(lines[-2].cells) < len(lines[-1].cells):
        return lines[-1] if lines else None
    asked = {part.strip() for each in (request.name, request.dummies, request.labels, *request.others) if each
             for part in (each, *each.split(","))}  # fmt: skip

    def merit(line: Line) -> tuple[bool, ...]:
        has_id = any(cell and is_label_heading(cell) for cell in line.cells)
        has_name = any(cell in asked and not cell.isdecimal() for cell in line.cells)
        return has_name, has_id, lists_triplets(line.cells, replace(request, triplets=None)), not _is_units(line.cells)

    return max(lines[-1], lines[-2], key=merit)


def _names(above: list[Line], body: list[Line], width: int, is_delimited: bool, request: Request) -> Line | None:
    """The header, with a name for every column."""
    line = _header(above, request)
    if line is None or len(line.cells) == width or width < len(line.cells) <= body[0].width:
        return line
    if is_delimited and line.width >= width and request.name is not None and len(line.cells) > 1:
        return line._replace(cells=[*line.cells, *[""] * width][:width])  # the last columns have no names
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
    has_names = all(map(is_word, below))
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


def _first_row(body: list[Line], data: list[int], has_labels: bool, title: int) -> FirstRow | None:
    """For a table without a header, whose last title is in that line."""
    if len(body) < 2 or len(body[0].cells) <= data[-1]:
        return None
    cells = [body[0].cells[place] for place in data]
    is_alone = not any(_are_years([cell]) for cell in _column(body[1:], data[0]))
    is_even = len(cells) > 2 and _stands_out(body, data[0]) and (has_labels or is_count(cells))
    is_suspect = is_count(cells, 0) or (_are_years(cells) and is_alone) or is_even
    return FirstRow(body[0].number, cells, is_suspect, title) if is_suspect or has_labels else None


def _is_words(line: Line | None, width: int) -> bool:
    return line is not None and len(line.cells) == width and not any(map(is_number, line.cells))


def _lines_above(lines: list[Line], comment: Line | None, count: int, flag: str) -> int:
    """How many of them `--header` means. It counts all lines, but one that skips comments and empty ones serves."""
    shown = sum(line.number <= count for line in lines)
    if shown == count or count >= len(lines):
        return shown
    last, row = lines[count - 1], lines[count]  # by that other count
    if any(is_word(cell) and is_number(below) for cell, below in zip(last.cells, row.cells, strict=False)):
        return count
    above = lines[shown - 1] if shown else comment
    if (above and shown and above.number == count) or _is_words(above, len(row.cells)):
        return shown
    numbers = last.cells[not is_number(last.cells[0]) :]
    if (not shown and count == 1) or is_count(numbers, 0) or _are_years(numbers) or _is_words(last, len(last.cells)):
        return count
    if count - shown > 1:
        return shown if _has_values(lines[shown], len(row.cells)) else count
    raise ValueError(
        f"line {count} is empty or a comment, and line {last.number} could be a header of numbers: "
        f"say {flag} {last.number} if it is, or else {flag} {above.number if above and shown else 0}"
    )


def find_layout(lines: list[Line], comment: Line | None, is_delimited: bool, request: Request) -> Layout:
    """`lines` are neither empty nor comments. `comment` comes just before them, where NumPy writes a header."""
    given = request.header and _lines_above(lines, comment, request.header, request.flag("header"))
    if given is not None and given >= len(lines):
        raise ValueError(f"it holds no row of numbers below a header of {request.header} lines")
    rows = [line for line in lines[given:] if any(map(is_number, line.cells))] or lines[-1:]
    counts = Counter(len(line.cells) for line in reversed(rows))
    width = max(counts, key=lambda size: (counts[size], size))
    if is_delimited and len({line.width for line in rows[-len(rows) // 2 :]}) == 1:  # the last cell may be missing
        width = max(width, *(len(line.cells) for line in rows[1:] if line.width == rows[-1].width), 0)
    start = _first_data(lines, width, is_delimited, request) if given is None else given
    if given is None and not _names(lines[:start], lines[start:], width, is_delimited, request):
        start += _is_header_of_numbers(lines[start:], width)
    body = lines[start:]
    header = _names(lines[:start], body, width, is_delimited, request)
    is_named_in_comment = start == 0 and request.header != 0 and _is_words(comment, width) and width > 1
    if is_named_in_comment and (is_delimited or request.name or request.dummies):
        header = comment
    names, width = header and header.cells, len(header.cells) if header else width
    head = [_column(body, place) for place in range(width)]
    columns, first_row = Columns(head, names, request), None
    if names is None and given is None and not columns.levels:
        shown = [place for place in range(width) if place not in columns.labels and any(head[place])]
        first_row = _first_row(body, shown, bool(columns.labels), start and lines[start - 1].number) if shown else None
    if request.name is not None and first_row and first_row.is_suspect:
        raise unsettled(first_row, request.flag("header"))
    return Layout(body[0], width, columns, header and header.number, None if request.name else first_row)


def unsettled(row: FirstRow, flag: str) -> ValueError:
    shown = " ".join(row.names[:6]) + " …" * (len(row.names) > 6)
    return ValueError(
        f"line {row.line} ({shown}) could be a header of column numbers or data: "
        f"say {flag} {row.line} or {flag} {row.title}"
    )
