"""Sparse matrices from lists of entries."""

import re
from typing import Any

import numpy as np

from ..._base.types import Array
from .found import Found, Request
from .limits import require_room

_HEADINGS = (
    ("row", "rows", "i", "row_index"),
    ("col", "cols", "column", "j", "col_index", "column_index"),
    ("value", "values", "val", "v", "x", "data", "entry"),
)
_MIRRORS = {"symmetric": np.positive, "skew-symmetric": np.negative, "hermitian": np.conj}


def check_one_triangle(rows: Array, columns: Array, symmetry: str) -> None:
    if symmetry != "general" and (rows < columns).any() and (rows > columns).any():
        raise ValueError(f"it is marked {symmetry}, but lists entries on both sides of the diagonal")


def from_entries(rows: Array, columns: Array, values: Array, shape: tuple[int, int], symmetry: str = "general") -> Any:
    from scipy import sparse

    if symmetry != "general":
        check_one_triangle(rows, columns, symmetry)
        off = rows != columns
        rows, columns = np.append(rows, columns[off]), np.append(columns, rows[off])
        values = np.append(values, _MIRRORS[symmetry](values[off]))
    return sparse.coo_array((values, (rows, columns)), shape=shape)


def _named_places(names: list[str]) -> list[list[int]]:
    """For the row, the column and the value: the places of the columns that are called so."""
    return [[k for k, name in enumerate(names) if name.lower() in usual] for usual in _HEADINGS]


def lists_triplets(names: list[str] | None, request: Request) -> bool:
    if request.triplets is not None or not request.is_matrix or names is None or len(names) != 3:
        return bool(request.triplets)
    return all(_named_places(names))


def _order(names: list[str] | None) -> list[int]:
    """Columns whose headings say nothing keep their order. Beside such, x and v are as likely to be indices."""
    named = _named_places(names or [])
    if not all(named):
        named = _named_places([re.sub(r"^[xv]$|[_ .-]?(id|idx|index|no|number)$", "", n.lower()) for n in names or ()])
    known = [places[0] if len(places) == 1 else None for places in named]
    rest = (place for place in range(3) if place not in known)
    return [next(rest) if place is None else place for place in known]


def _has_size_line(table: Array, request: Request) -> bool:
    """Whether the first line is the numbers of rows, columns and entries, as in Matrix Market."""
    if request.size_line is not None or len(table) < 2 or (table[0, :2].real < table[1:, :2].real).any():
        return bool(request.size_line)
    is_count, is_repeated = table[0, 2] == len(table) - 1, (table[1:, :2] == table[0, :2]).all(axis=1).any()
    if is_count != is_repeated and table[0, 2].real % 1 == 0 and table[0, 2].real > 0:
        shown = " ".join(f"{number:.15g}" for number in table[0].real)
        raise ValueError(f"its first row ({shown}) could be a size line or an entry: say --size-line or --no-size-line")
    return bool(is_count and is_repeated)


def as_triplets(found: Found, request: Request) -> Found:
    """Indices count from 1, unless one of them is 0."""
    table = found.values[:, _order(found.names)] if found.values.shape[1] == 3 else found.values
    if table.shape[1] != 3 or found.levels or (table[:, :2].real % 1).any() or table[:, :2].real.min() < 0:
        raise ValueError(
            "its columns are not a row number, a column number and a value: say --no-triplets for a dense table"
        )
    sizes, aside = table[0].real, ["the first row (sizes)"] * _has_size_line(table, request)
    table = table[len(aside) :]
    places = table[:, :2].real
    base = int(places.min(initial=1) > 0)
    extent = places.max(axis=0, initial=0) + 1 - base
    if aside and (sizes[2] != len(table) or (extent > sizes[:2]).any()):
        raise ValueError(
            "its size line claims {:.0f}×{:.0f} with {:.0f} entries, but it has {} that reach {:.0f}×{:.0f}".format(
                *sizes, len(table), *extent
            )
        )
    height, width = map(int, sizes[:2] if aside else extent)
    require_room(0, (height, width), request.limit)
    rows, columns = places.T.astype(np.int64) - base
    matrix, kind = from_entries(rows, columns, table[:, 2], (height, width)), f"{found.format} of triplets"
    return Found(
        matrix, f"{kind}, counted from {base}", found.taken, set_aside=found.set_aside + aside,
        numbers_aside=found.numbers_aside + aside,
    )  # fmt: skip
