"""Parquet files."""

from typing import IO

import numpy as np

from ..._base.extras import require
from .cells import NotFiniteError
from .columns import Columns
from .found import Found, Request
from .labels import describe
from .limits import require_room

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

    index = [names.index(each) for each in indexes if each in names]
    columns = Columns([words(place, _HEAD) for place in range(len(names))], names, request, index)
    is_single = all(table.column(place).type == "float" for place in columns.numbers)
    values = np.empty((height, len(columns.numbers)), np.float32 if is_single else float)
    for k, place in enumerate(columns.numbers):
        column, kinds = table.column(place), (types.is_integer, types.is_floating, types.is_boolean, types.is_decimal)
        if not any(is_kind(column.type) for is_kind in kinds):
            raise ValueError(f"{describe(place, names)} holds {column.type}, not numbers{columns.if_words(place)}")
        values[:, k] = column.cast("float64", safe=False).to_numpy()
        if (is_bad := request.refuses(values[:, k])).any():
            row = np.argmax(is_bad)
            advice = request.if_missing() * bool(np.isnan(values[row, k]))
            raise NotFiniteError(f"row {row + 1}, {describe(place, names)}{advice}")
    codes = columns.codes(words, lambda row: f"row {row + 1}")
    found = columns.described(Found(columns.take(values, codes, words), "Parquet"))
    counted = next((each for each in indexes if isinstance(each, dict) and request.labels is None), None)
    if (
        not found.labels
        and counted
        and len(count := range(counted["start"], counted["stop"], counted["step"])) == height
    ):
        found.labels = [str(number) for number in count]
    return found
