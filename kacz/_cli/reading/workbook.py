"""Excel workbooks. A sheet is written out as text, so that it is judged as any other table is."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import IO, Any

from ..._base.extras import require
from .cells import UNSAVED_FORMULA
from .delimited import read_table
from .found import Found, Request
from .limits import require_room
from .marks import GROUPED
from .named import choose

_BLOCK = 1000
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_TO_BE_CALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"')


def _as_word(cell: Any) -> str:
    text = "" if cell is None else " ".join(str(cell).split())
    return text + "0" if isinstance(cell, float) and GROUPED["."].fullmatch(text) else text  # its point is no guess


def _as_text(sheet: Any, unsaved: set[tuple[int, int]]) -> Iterator[tuple[int, str]]:
    rows, first = sheet.iter_rows(values_only=True), 1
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
    unsaved = set[tuple[int, int]]()
    if any(_FORMULA.search(archive.read(name)) for name in archive.namelist() if name.startswith("xl/worksheets/")):
        is_stale = bool(_TO_BE_CALCULATED.search(archive.read("xl/workbook.xml")))
        unsaved = _unsaved(book[title], load(file, read_only=True)[title], is_stale)
    request = replace(request, name=columns or None, hash_rows=request.hash_rows or "data")
    return replace(read_table(_as_text(book[title], unsaved), request, "Excel", "|"), taken=title)
