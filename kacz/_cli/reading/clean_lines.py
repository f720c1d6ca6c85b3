"""Showing at the speed of memory that lines hold only whole indices and plain decimal numbers."""

import os
from functools import cache
from itertools import pairwise

import numpy as np

from ..._base.threads import run_together, workers_allowed
from ..._base.types import Array

_PIECE = 2**20
_DIGITS, _SPACES = b"0123456789", b" \t"
# For each state within a cell: the bytes that may follow, and the states that they lead to.
_INDEX = {"before": {_SPACES: "before", _DIGITS: "whole"}, "whole": {_DIGITS: "whole"}}
_NUMBER = {
    "before": {_SPACES: "before", b"-": "sign", _DIGITS: "whole", b".": "point"},
    "sign": {_DIGITS: "whole", b".": "point"},
    "point": {_DIGITS: "fraction"},
    "whole": {_DIGITS: "whole", b".": "fraction", b"eE": "e"},
    "fraction": {_DIGITS: "fraction", b"eE": "e"},
    "e": {b"+-": "e sign", _DIGITS: "exponent"},
    "e sign": {_DIGITS: "exponent"},
    "exponent": {_DIGITS: "exponent"},
}
_COMPLETE = ("whole", "fraction", "exponent")


@cache
def _table(indices: int, values: int) -> Array:
    cells = [_INDEX] * indices + [_NUMBER] * values + [{"before": {_SPACES: "before"}}]
    states = [(place, name) for place, cell in enumerate(cells) for name in cell]
    table = np.full((len(states) + 1, 256), len(states), np.uint16)  # the last state is for a bad line
    for row, (place, name) in zip(table, states, strict=False):
        for following, target in cells[place][name].items():
            row[list(following)] = states.index((place, target))
        if name in _COMPLETE:
            row[list(_SPACES)] = states.index((place + 1, "before"))
        if place + (name in _COMPLETE) == indices + values:
            row[ord("\n")] = 0
    return 256 * table.ravel()


def count_clean_lines(piece: bytes, indices: int, values: int, end: int) -> int:
    """The number of lines up to `end` if each is so many indices and values, and otherwise zero."""
    from ..._kernels.automaton import count_accepted_lines

    cuts = np.array([piece.rfind(b"\n", 0, k * end // 4) + 1 for k in (1, 2, 3)])
    return max(count_accepted_lines(_table(indices, values), np.frombuffer(piece, np.uint8, end), cuts), 0)


def count_clean_file(path: str, start: int, indices: int, values: int) -> int:
    """The same for a file from byte `start` on, with a share for each thread."""
    size, parts = os.path.getsize(path), workers_allowed()
    with open(path, "rb") as file:
        places = (file.seek(start + k * (size - start) // parts) for k in range(1, parts))
        cuts = [start, *(place + len(file.readline()) for place in places), size]
    counts = []

    def count(first: int, stop: int) -> None:
        with open(path, "rb", buffering=0) as file:
            while file.seek(first) < stop and 0 not in counts:
                piece = file.read(min(_PIECE, stop - first))
                end = piece.rfind(b"\n") + 1
                counts.append(count_clean_lines(piece, indices, values, end))
                first += end

    run_together(count, list(pairwise(cuts)))
    return 0 if 0 in counts else sum(counts)
