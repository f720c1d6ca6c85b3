"""Parquet files and Excel workbooks."""

import csv
import io
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import IO, Any

import numpy as np

from ..._base.extras import require
from .delimited import NotFiniteError, read_table
from .found import Found, Request, find_columns
from .labels import as_label, describe, find_labels, key_columns
from .limits import require_room
from .named import choose

_HEAD = 1000


def read_parquet(file: IO[bytes], request: Request) -> Found:
    types, stored = require("pyarrow.types", "parquet"), require("pyarrow.parquet", "parquet").ParquetFile(file)
    names, height = stored.schema_arrow.names, stored.metadata.num_rows
    require_room(8 * height * len(names), (height, len(names)), request.limit)
    if request.header is not None:
        raise ValueError(f"its columns have names, so {request.flag('header')} does not apply")
    table, indexes = stored.read(), (stored.schema_arrow.pandas_metadata or {}).get("index_columns", [])

    def words(place: int, most: int | None = None) -> list[str]:
        return ["" if cell is None else str(cell) for cell in table.column(place)[:most].to_pylist()]

    labels = [names.index(index) for index in indexes if index in names] if request.labels is None else []
    head = {place: words(place, _HEAD) for place in range(len(names)) if place not in labels}
    labels += find_labels(head, names, len(names), request)
    data = [place for place in range(len(names)) if place not in labels]
    data = data if request.name is None else find_columns(request.name, names, len(names))
    labels, values = [place for place in labels if place not in data], np.empty((height, len(data)))
    for k, place in enumerate(data):
        column, kinds = table.column(place), (types.is_integer, types.is_floating, types.is_boolean, types.is_decimal)
        if not any(is_kind(column.type) for is_kind in kinds):
            raise ValueError(
                f"{describe(place, names)} holds {column.type}, not numbers. "
                f"If it names the rows, say {request.flag('labels')} {place + 1}"
            )
        values[:, k] = column.cast("float64", safe=False).to_numpy()
        if not np.isfinite(values[:, k]).all():
            raise NotFiniteError(f"row {np.argmin(np.isfinite(values[:, k])) + 1}, {describe(place, names)}")
    if all(column.type == "float" for column in table.select(data).columns):
        values = values.astype(np.float32)
    keys = key_columns(labels, names)
    rows = [as_label(cells) for cells in zip(*map(words, keys), strict=True)]
    counted = next((index for index in indexes if isinstance(index, dict) and request.labels is None), None)
    if not rows and counted and len(count := range(counted["start"], counted["stop"], counted["step"])) == height:
        rows = [str(number) for number in count]
    aside = [f"{describe(place, names)} (labels)" for place in labels]
    found = Found(
        values, "Parquet", None, [names[place] for place in data], rows or None, names[keys[0]] if keys else None, aside
    )
    return replace(found, columns=[place + 1 for place in data])


def _as_text(sheet: Any) -> Iterator[tuple[int, str]]:
    """A line for each row, so that a sheet is judged as any other table is."""
    rows, first = sheet.iter_rows(values_only=True), 1
    while block := list(islice(rows, _HEAD)):
        width, text = max(map(len, block)), io.StringIO()
        cells = (["" if cell is None else " ".join(str(cell).split()) for cell in row] for row in block)
        csv.writer(text, delimiter="|", lineterminator="\n").writerows(row + [""] * (width - len(row)) for row in cells)
        yield first, text.getvalue()
        first += len(block)


def read_workbook(file: IO[bytes], request: Request) -> Found:
    """The name is that of a sheet, of columns, or SHEET:COLUMNS."""
    require_room(sum(member.file_size for member in zipfile.ZipFile(file).infolist()), (), request.limit)
    book = require("openpyxl", "excel").load_workbook(file, read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs state them wrongly, and the rows beyond would be lost
    filled = [sheet.title for sheet in book.worksheets if any(c is not None for row in sheet.values for c in row)]
    title, _, columns = (request.name or "").partition(":")
    if title not in filled:
        title, columns = choose(dict.fromkeys(filled, ()), replace(request, name=None), str), request.name or ""
    found = read_table(_as_text(book[title]), replace(request, name=columns or None), "Excel", "|")
    return replace(found, taken=title)
