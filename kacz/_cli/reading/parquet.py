"""Parquet files."""

import re
from collections import defaultdict
from functools import cached_property
from typing import IO, Any

import numpy as np

from ..._base.extras import require
from .cells import NotFiniteError
from .columns import Columns
from .found import Found, Request, find_columns
from .labels import describe, is_index_heading, is_label_heading
from .limits import require_room

_HEAD = 1000


class _Table:
    """Each column is unpacked when it is first asked for, and counts towards the limit at its true size."""

    def __init__(self, file: IO[bytes], limit: int) -> None:
        parquet, self._arrow = require("pyarrow.parquet", "parquet"), require("pyarrow", "parquet")
        self.schema, self._limit, self._size = parquet.read_schema(file), limit, 0
        texts = [field.name for field in self.schema if re.search("^(large_)?(string|binary)", str(field.type))]
        self._stored, self._columns = parquet.ParquetFile(file, read_dictionary=texts), dict[int, Any]()
        self.height, self._in_full = self._stored.metadata.num_rows, set[int]()

    def _count(self, size: int) -> None:
        self._size += size
        require_room(self._size, (), self._limit)

    def column(self, place: int) -> Any:
        if place not in self._columns:
            name, metadata = self.schema.names[place], self._stored.metadata
            groups = map(metadata.row_group, range(metadata.num_row_groups))
            parts = (group.column(k) for group in groups for k in self._leaves[name])
            self._count(max(8 * self.height, sum(part.total_uncompressed_size for part in parts)))
            self._columns[place] = self._stored.read([name]).column(self.schema.names[:place].count(name))
        return self._columns[place]

    @cached_property
    def _leaves(self) -> dict[str, list[int]]:
        found = defaultdict[str, list[int]](list)
        for k, path in enumerate(self._stored.reader.column_paths):
            found[path[0]].append(k)
        return found

    def words(self, place: int, most: int | None = None) -> list[str]:
        found: list[str] = []
        for chunk in self.column(place)[:most].chunks:
            if isinstance(chunk, self._arrow.DictionaryArray):  # repeated text is shared, until its size is known
                levels = [*map(str, chunk.dictionary.to_pylist()), ""]
                found += map(levels.__getitem__, chunk.indices.cast("int64").fill_null(-1).to_pylist())
            else:
                found += ("" if cell is None else str(cell) for cell in chunk.to_pylist())
        if most is None and place not in self._in_full:
            self._in_full.add(place)
            self._count(sum(map(len, found)))
        return found


def _may_matter(names: list[str], index: list[int], request: Request) -> set[int]:
    """The columns that are asked for, and those that could be labels."""
    if request.name is None:
        return set(range(len(names)))
    asked = [each for each in (request.name, request.dummies, request.labels) if each not in (None, "none", "0")]
    places = {place for each in asked for place in find_columns(each or "", names, len(names))}
    first = next((k for k, name in enumerate(names) if not is_index_heading(name) and k not in index), 0)
    return places | {first, *index} | {k for k, name in enumerate(names) if is_label_heading(name)}


def read_parquet(file: IO[bytes], request: Request) -> Found:
    types, table = require("pyarrow.types", "parquet"), _Table(file, request.limit)
    names, height, indexes = (
        table.schema.names,
        table.height,
        (table.schema.pandas_metadata or {}).get("index_columns", []),
    )
    if request.header is not None:
        raise ValueError(f"its columns have names, so {request.flag('header')} does not apply")
    index = [names.index(each) for each in indexes if each in names]
    wanted = _may_matter(names, index, request)
    require_room(8 * height * len(wanted), (height, len(wanted)), request.limit)
    head = [table.words(place, _HEAD) if place in wanted else [""] for place in range(len(names))]
    columns = Columns(head, names, request, index)

    def words(place: int) -> list[str]:
        return table.words(place) if place in columns.labels or place in columns.levels else []

    is_single = all(table.column(place).type == "float" for place in columns.numbers)
    values = np.empty((height, len(columns.numbers)), np.float32 if is_single else float)
    for k, place in enumerate(columns.numbers):
        column, kinds = table.column(place), (types.is_integer, types.is_floating, types.is_boolean, types.is_decimal)
        if not any(is_kind(column.type) for is_kind in kinds):
            raise ValueError(
                f"{describe(place, names)} holds {table.schema.types[place]}, not numbers{columns.if_words(place)}"
            )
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
