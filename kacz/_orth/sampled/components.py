"""The connected parts of a graph whose links have signs, in one process or across a team."""

from typing import Any, NamedTuple

import numpy as np

from ..._base.types import Array
from ..._rows.base import kernel_arrays
from ..._rows.division import Division, cut_links
from ..._rows.team import Team


class Components(NamedTuple):
    """For each vertex, as `_kernels.graph.search` gives them."""

    parts: Array
    flips: Array
    marks: Array
    queue: Array  # the vertices in the order of the search, or across a team as they are numbered


def _search(matrix: Any, sign: float, least: Array, starts: Array, both_ends: bool = False) -> Components:
    from ..._kernels.graph import search

    size = matrix.shape[1]
    parts, queue = np.full((2, size), -1, np.int32)
    found = Components(parts, np.ones(size, np.int8), np.zeros(size, np.uint8), queue)
    search(kernel_arrays(matrix), sign, least, both_ends, starts, *found)
    return found


def all_links(ends: tuple[Array, Array], weights: Array, size: int, team: Team) -> Any:
    """Every member's links as a symmetric CSR array, in which parallel ones are merged only if they have one sign."""
    from scipy import sparse

    low, high, is_negative = np.minimum(*ends), np.maximum(*ends), weights < 0
    own = sparse.csr_array((weights, (low, 2 * high + is_negative)), (size, 2 * size))
    links = team.all_entries(own).tocoo()
    rows, columns, is_negative = links.row, links.col // 2, links.col % 2
    places = np.append(rows, columns), np.append(2 * columns + is_negative, 2 * rows + is_negative)
    both = sparse.csr_array((np.tile(links.data, 2), places), own.shape)
    return sparse.csr_array((both.data, both.indices // 2, both.indptr), (size, size))


def components(local: Any, division: Division, sign: float, least: Array, starts: Array) -> Components:
    """Of sign·local, over the links above `least`. Each member of a team finds its own, and all join those up.

    There the order of the search is lost, so a link counts only if it is above `least` at both its ends.
    """
    team, (count, width) = division.team, local.shape
    if team.size == 1:
        return _search(local, sign, least, starts)
    own_least = np.append(division.own(least[None])[0], np.full(width - count, np.inf))
    parts, flips, marks, _ = (
        each[:count] for each in _search(local, sign, own_least, np.arange(count), both_ends=True)
    )
    _, labels = team.concatenate(np.zeros(parts.max(initial=-1) + 1, np.int8))
    parts, flips, marks = (division.whole(each[None])[0] for each in (labels[parts], flips, marks))

    places, rows, columns = cut_links(local)
    i, j, values = division.ids(rows), division.ids(columns), sign * local.data[places]
    is_strong = np.abs(values) > np.maximum(least[i], least[j])
    i, j, size = i[is_strong], j[is_strong], int(parts.max()) + 1
    links = all_links((parts[i], parts[j]), np.sign(values[is_strong], dtype=float) * flips[i] * flips[j], size, team)
    joined = _search(links, 1.0, np.zeros(size), np.arange(size))
    marks |= joined.marks[parts] & 1
    return Components(joined.parts[parts], flips * joined.flips[parts], marks, np.arange(len(parts)))
