"""Harwell–Boeing and Rutherford–Boeing files.

SciPy's reader takes neither symmetric, complex or pattern matrices, nor right-hand sides, nor fields that touch.
"""

import re
from collections.abc import Iterator
from itertools import islice
from typing import IO

import numpy as np

from ..._base.types import Array
from .found import Found, Request
from .limits import require_room
from .named import choose
from .text import pieces
from .triplets import from_entries

HEADER = re.compile(r"[^\n]*\n(?: *\d+){4,5} *\n[rcpi][suhzr][ae](?: +\d+){3,4} *\n *\(", re.IGNORECASE)
_FORMAT = re.compile(r"\( *(?:(\d+) *P *,? *)?\d* *\(? *([IEDFG]) *(\d+)[^)]*\)+", re.IGNORECASE)
_SYMMETRIES = {"S": "symmetric", "H": "hermitian", "Z": "skew-symmetric"}
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-]\d)")


def _numbers(
    lines: Iterator[str], cards: int, form: tuple[str, str, str], count: int, what: str, exact: bool = True
) -> Array:
    """Spaces part the fields where that gives as many as are due. Otherwise their width does."""
    (scale, kind, size), block = form, list(islice(lines, cards))
    cells, width = " ".join(block).split(), int(size)
    if len(cells) != count:
        cells = [cell for line in block for k in range(0, len(line), width) if (cell := line[k : k + width].strip())]
    if len(cells) < count or (exact and len(cells) > count):
        raise ValueError(f"it is truncated or damaged: its header claims {count} {what}, but it has {len(cells)}")
    if kind.upper() == "I":
        return np.array(cells[:count], np.int64)
    cells = [_BARE_EXPONENT.sub("E", cell.upper().replace("D", "E").replace("E ", "E+")) for cell in cells[:count]]
    unscaled = np.array(["E" not in cell for cell in cells], bool)  # Fortran's scale factor acts on these alone
    return np.array(cells, float) / np.where(unscaled, 10.0 ** int(scale or 0), 1.0)


def read_harwell_boeing(file: IO[bytes], request: Request) -> Found:
    lines = (line for _, text in pieces(file, request) for line in text.splitlines())
    _, counts, sizes, formats = islice(lines, 4)
    cards, kind, forms = [*map(int, counts.split()), 0], sizes[:3].upper(), _FORMAT.findall(formats)
    height, width, entries = map(int, sizes[3:].split()[:3])
    if kind[2] == "E":
        raise ValueError("it holds finite elements that are not assembled")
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
