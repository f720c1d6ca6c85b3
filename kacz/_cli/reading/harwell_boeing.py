"""Harwell–Boeing and Rutherford–Boeing files.

SciPy's reader takes neither symmetric, complex or pattern matrices, nor right-hand sides, nor fields that touch.
"""

import re
from collections.abc import Iterator
from itertools import islice
from typing import IO

import numpy as np

from ..._base.types import Array
from .fortran import cells_of, fields_of, formats_in, numbers_of
from .found import Found, Request
from .limits import require_room
from .named import choose
from .text import pieces
from .triplets import from_entries

HEADER = re.compile(r"[^\n]*\n(?: *\d+){4,5} *\n[rcpi][suhzr][ae](?: +\d+){3,4} *\n *\(", re.IGNORECASE)
_SYMMETRIES = {"S": "symmetric", "H": "hermitian", "Z": "skew-symmetric"}


def _numbers(lines: Iterator[str], cards: int, form: str, count: int, what: str, exact: bool = True) -> Array:
    cells = cells_of(list(islice(lines, cards)), fields := fields_of(form), count)
    if len(cells) < count or (exact and len(cells) > count):
        raise ValueError(f"it is truncated or damaged: its header claims {count} {what}, but it has {len(cells)}")
    return numbers_of(cells[:count], fields)


def read_harwell_boeing(file: IO[bytes], request: Request) -> Found:
    lines = (line for _, text in pieces(file, request) for line in text.splitlines())
    _, counts, sizes, formats = islice(lines, 4)
    cards, kind, forms = [*map(int, counts.split()), 0], sizes[:3].upper(), formats_in(formats)
    height, width, entries = map(int, sizes[3:].split()[:3])
    if kind[2] == "E":
        raise ValueError("it holds finite elements that are not assembled")
    if len(forms) < 2 + (kind[0] != "P"):
        raise ValueError(f"its fourth line lacks a Fortran format: {formats.strip()!r}")
    sides = next(lines).split() if cards[4] else []
    parts = 1 + (kind[0] == "C")
    require_room(16 * parts * entries, (height, width), request.limit)
    pointers = _numbers(lines, cards[1], forms[0], width + 1, "pointers") - 1
    rows = _numbers(lines, cards[2], forms[1], entries, "indices") - 1
    if pointers[0] != 0 or pointers[-1] != entries or (np.diff(pointers) < 0).any():
        raise ValueError("it is damaged: its column pointers do not run from the first entry to the last")
    dtype = complex if parts == 2 else float
    if kind[0] == "P":
        values = np.ones(entries)
    else:
        values = _numbers(lines, cards[3], forms[2], parts * entries, "values").astype(float).view(dtype)
    has_b = bool(sides) and sides[0][0].upper() == "F"
    if choose({"A": (height, width), **({"b": (height,)} if has_b else {})}, request) == "b":
        b = _numbers(lines, cards[4], forms[-1], parts * height * int(sides[1]), "values of b", exact=False)
        return Found(b.astype(float).view(dtype).reshape(-1, height).T, "Harwell–Boeing", "b")
    columns = np.repeat(np.arange(width), np.diff(pointers))
    return Found(
        from_entries(rows, columns, values, (height, width), _SYMMETRIES.get(kind[1], "general")), "Harwell–Boeing", "A"
    )
