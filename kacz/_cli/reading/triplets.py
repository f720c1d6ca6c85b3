"""Sparse matrices from lists of entries."""

from dataclasses import replace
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


def lists_triplets(names: list[str] | None, request: Request) -> bool:
    if request.triplets is not None or not request.is_matrix or names is None or len(names) != 3:
        return bool(request.triplets)
    return all(name.lower() in usual for name, usual in zip(names, _HEADINGS, strict=True))


def as_triplets(found: Found, request: Request) -> Found:
    """Indices count from 1, unless one of them is 0."""
    table = found.values
    places = table[:, :2].real
    if table.shape[1] != 3 or (places % 1).any() or places.min() < 0:
        raise ValueError(
            "its columns are not a row number, a column number and a value: say --no-triplets for a dense table"
        )
    base = int(places.min() > 0)
    height, width = (int(largest) + 1 - base for largest in places.max(axis=0))
    require_room(0, (height, width), request.limit)
    rows, columns = places.T.astype(np.int64) - base
    matrix = from_entries(rows, columns, table[:, 2], (height, width))
    return replace(
        Found(matrix, f"{found.format} of triplets, counted from {base}", found.taken), set_aside=found.set_aside
    )
