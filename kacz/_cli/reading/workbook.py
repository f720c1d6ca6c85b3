"""Excel workbooks. A sheet is written out as text, so that it is judged as any other table is."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import IO, Any

from ..._base.extras import require
from .cells import UNSAVED_FORMULA
from .delimited import read_table
from .found import Found, Request, listed
from .limits import require_room
from .marks import GROUPED
from .named import choose

_BLOCK = 1000
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_MERGED = re.compile(rb"mergeCell ref=.([A-Z]+\d+:[A-Z]+\d+)")
_TO_BE_CALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"')


def _as_word(cell: Any) -> str:
    text = "" if cell is None else " ".join(str(cell).split())
    return text + "0" if isinstance(cell, float) and GROUPED["."].fullmatch(text) else text  # its point is no guess


def _with_merged(rows: Iterator[Sequence[Any]], ranges: list[tuple[int, int, int, int]]) -> Iterator[list[Any]]:
    """Each cell of a merged range gets its value, except in a title that spans an otherwise empty row."""
    waiting, active = sorted(ranges, key=lambda each: -each[1]), list[tuple[int, int, int, Any]]()
    for number, cells in enumerate(map(list, rows), 1):
        while waiting and waiting[-1][1] <= number:
            left, _, right, bottom = waiting.pop()
            is_title = right > left and not active and sum(cell is not None for cell in cells) == 1
            active += [(left - 1, right, bottom, value) for value in cells[left - 1 : left] if not is_title]
        for left, right, _, value in active:
            cells += [None] * (right - len(cells))
            cells[left:right] = [value] * (right - left)
        active = [each for each in active if each[2] > number]
        yield cells


def _hidden(xml: bytes) -> Iterator[str]:
    for line, name in (("row", b"r"), ("col", b"min")):
        tags = re.findall(rb"<(?:\w+:)?%s [^>]*hidden=.(?:1|true)[^>]*" % line.encode(), xml)
        if numbers := [int(number) for tag in tags for number in re.findall(rb" %s=.(\d+)" % name, tag)]:
            yield f"its hidden {'rows' if line == 'row' else 'columns'} are read like the others: {listed(numbers)}"


def _as_text(rows: Iterator[list[Any]], unsaved: set[tuple[int, int]]) -> Iterator[tuple[int, str]]:
    first = 1
    while block := list(islice(rows, _BLOCK)):
        width, text = max(map(len, block)), io.StringIO()
        cells = (
            [UNSAVED_FORMULA if (number, place) in unsaved else _as_word(cell) for place, cell in enumerate(row, 1)]
            for number, row in enumerate(block, first)
        )
        csv.writer(text, delimiter="|", lineterminator="\n").writerows(row + [""] * (width - len(row)) for row in cells)
        yield first, text.getvalue()
        first += len(block)


def _unsaved(values: Any, formulas: Any, is_stale: bool) -> set[tuple[int, int]]:
    """Libraries that write formulas save no value for them, or zero for all, and ask for a calculation on loading."""
    formulas.reset_dimensions()
    pairs = (pair for rows in zip(values.rows, formulas.rows, strict=True) for pair in zip(*rows, strict=True))
    saved = {(cell.row, cell.column): value for value, cell in pairs if cell.data_type == "f"}
    if is_stale and not any(cell.value for cell in saved.values()):
        return set(saved)
    return {place for place, cell in saved.items() if cell.value is None and cell.data_type == "n"}


def read_workbook(file: IO[bytes], request: Request) -> Found:
    """The name is that of a sheet, of columns, or SHEET:COLUMNS."""
    archive, load = zipfile.ZipFile(file), require("openpyxl", "excel").load_workbook
    require_room(sum(member.file_size for member in archive.infolist()), (), request.limit)
    book = load(file, read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs state them wrongly, and the rows beyond would be lost
    filled = [sheet.title for sheet in book.worksheets if any(c is not None for row in sheet.values for c in row)]
    title, _, columns = (request.name or "").partition(":")
    if title not in book.sheetnames:
        sheets = dict.fromkeys(filled or book.sheetnames, ())
        title, columns = choose(sheets, replace(request, name=None), str), request.name or ""
    unsaved, xml = set[tuple[int, int]](), archive.read(book[title]._worksheet_path)
    if _FORMULA.search(xml):
        is_stale = bool(_TO_BE_CALCULATED.search(archive.read("xl/workbook.xml")))
        unsaved = _unsaved(book[title], load(file, read_only=True)[title], is_stale)
    request.notes.extend(_hidden(xml) if b"hidden=" in xml else ())
    bounds = require("openpyxl.utils", "excel").range_boundaries
    rows = _with_merged(
        book[title].iter_rows(values_only=True), [bounds(each.decode()) for each in _MERGED.findall(xml)]
    )
    request = replace(request, name=columns or None, hash_rows=request.hash_rows or "data")
    return replace(read_table(_as_text(rows, unsaved), request, "Excel", "|"), taken=title)
