"""The cheapest perfect matching of rows to columns, by shortest augmenting paths.

Reference: Duff and Koster (2001).
"""

from .._base.types import Array
from .jit import kernel

FAR = 2**30
_TURN_BITS = 32  # a key of the heap is a distance, and below it a turn, so that ties go breadth first


@kernel
def _push(heap: Array, size: int, key: int) -> None:
    while size > 0 and heap[(size - 1) // 2] > key:
        heap[size] = heap[(size - 1) // 2]
        size = (size - 1) // 2
    heap[size] = key


@kernel
def _pop(heap: Array, size: int) -> None:
    """`size` is the one afterwards."""
    key, place = heap[size], 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += child + 1 < size and heap[child + 1] < heap[child]
        if heap[child] >= key:
            break
        heap[place], place = heap[child], child
    heap[place] = key


@kernel
def match_greedily(pointers: Array, indices: Array, costs: Array, bonus: int, prices: Array, mates: Array) -> None:
    """Take the `bonus` off the diagonal, set `prices` that no cost is below, and match entries at their price.

    `prices` and `mates` are for the rows and then for the columns. A mate of −1 is none.
    """
    n = len(pointers) - 1
    for i in range(n):
        for p in range(pointers[i], pointers[i + 1]):
            costs[p] -= bonus * (indices[p] == i)
            prices[0, i] = min(prices[0, i], costs[p])
        for p in range(pointers[i], pointers[i + 1]):
            prices[1, indices[p]] = min(prices[1, indices[p]], costs[p] - prices[0, i])
    for is_any in (False, True):
        for i in range(n):
            for p in range(pointers[i], pointers[i + 1] if mates[0, i] < 0 else 0):
                j = indices[p]
                if (is_any or j == i) and mates[1, j] < 0 and costs[p] == prices[0, i] + prices[1, j]:
                    mates[0, i], mates[1, j] = j, i
                    break


@kernel
def augment(
    roots: Array, pointers: Array, indices: Array, costs: Array, prices: Array, mates: Array, distances: Array,
    before: Array, heap: Array, visited: Array,
) -> bool:  # fmt: skip
    """Match each of these rows by Dijkstra's search for a free column. Returns False if some row can reach none.

    `distances` are FAR between searches, and `before` has the row from which each column was reached.
    """
    for root in roots:
        i, here, nearest, end, size, turns = root, 0, FAR, -1, 0, 0
        while i >= 0:
            for p in range(pointers[i], pointers[i + 1]):
                j = int(indices[p])
                distance = here + costs[p] - prices[0, i] - prices[1, j]
                if distance >= min(nearest, distances[j]):
                    continue
                before[j] = i
                if mates[1, j] < 0:
                    nearest, end = distance, j
                else:
                    distances[j], visited[turns] = distance, j
                    _push(heap, size, (distance << _TURN_BITS) + turns)
                    size, turns = size + 1, turns + 1
            i = -1
            while i < 0 and size > 0 and heap[0] >> _TURN_BITS < nearest:
                here, j, size = heap[0] >> _TURN_BITS, visited[heap[0] & (2**_TURN_BITS - 1)], size - 1
                _pop(heap, size)
                if here == distances[j]:  # else it has been reached by a shorter way since
                    i = mates[1, j]
        if end < 0:
            return False
        prices[0, root] += nearest
        for turn in range(turns):
            j = visited[turn]
            if distances[j] < nearest:
                prices[0, mates[1, j]] += nearest - distances[j]
                prices[1, j] -= nearest - distances[j]
            distances[j] = FAR
        while end >= 0:
            i = before[end]
            mates[1, end], mates[0, i], end = i, end, mates[0, i]
    return True


@kernel
def scale_both_ways(pointers: Array, indices: Array, values: Array, row_scale: Array, scale: Array) -> None:
    for i in range(len(row_scale)):
        for p in range(pointers[i], pointers[i + 1]):
            values[p] = values[p] * row_scale[i] * scale[indices[p]]
