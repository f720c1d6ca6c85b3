"""An approximate minimum degree order for a symmetric pattern.

An eliminated vertex becomes a clique, kept as the list of its members, and swallows the cliques that it touched.
Vertices with the same neighbours merge, and count by their weight. Degrees are upper bounds.

Reference: Amestoy, Davis and Duff (1996).
"""

import numpy as np

from .._base.types import Array
from .jit import kernel

# Columns of the table with a row for each vertex. Its list holds cliques first, then vertices.
CLIQUES, LENGTH, WEIGHT, DEGREE, MARK, OUTSIDE, NEXT, PREVIOUS = range(8)
COLUMNS = 8
# A weight of 0 means that the vertex is merged or eliminated, and a degree of −1 that its clique is swallowed.


@kernel
def eliminate(
    starts: Array, lists: Array, table: Array, heads: Array, buckets: Array, leaders: Array, state: Array
) -> bool:
    """Returns False if `lists` needs more room, and can then be called again.

    `heads` starts the chain of vertices of each degree. `leaders` gets the turn at which a vertex is eliminated, or
    −1 − (the vertex that it goes with). `state` holds the weight left, the end of `lists` and the turn.
    """
    left, end, turn, least = state[0], state[1], state[2], 0
    while left > 0:
        if end + left > len(lists):
            state[0], state[1], state[2] = left, end, turn
            return False
        while heads[least] < 0:
            least += 1
        pivot = heads[least]
        heads[least] = table[pivot, NEXT]
        if heads[least] >= 0:
            table[heads[least], PREVIOUS] = -1
        turn += 1
        leaders[pivot], left = turn, left - table[pivot, WEIGHT]
        table[pivot, WEIGHT] = 0

        # The new clique: the pivot's neighbours, and the members of its cliques.
        first, size = end, 0
        for t in range(table[pivot, CLIQUES] + 1):
            if t < table[pivot, CLIQUES]:
                clique = lists[starts[pivot] + t]
                begin = starts[clique]
                stop = begin + table[clique, LENGTH]
                table[clique, DEGREE] = -1
            else:
                begin, stop = starts[pivot] + t, starts[pivot] + table[pivot, LENGTH]
            for p in range(begin, stop):
                i = lists[p]
                if table[i, WEIGHT] > 0 and table[i, MARK] != turn:
                    table[i, MARK], lists[end] = turn, i
                    size, end = size + table[i, WEIGHT], end + 1
                    before, after = table[i, PREVIOUS], table[i, NEXT]
                    if before >= 0:
                        table[before, NEXT] = after
                    else:
                        heads[table[i, DEGREE]] = after
                    if after >= 0:
                        table[after, PREVIOUS] = before

        # How much of each neighbouring clique lies outside the new one.
        for p in range(first, end):
            i = lists[p]
            for q in range(starts[i], starts[i] + table[i, CLIQUES]):
                clique = lists[q]
                if table[clique, MARK] != turn:
                    table[clique, MARK], table[clique, OUTSIDE] = turn, table[clique, DEGREE]
                table[clique, OUTSIDE] -= table[i, WEIGHT]

        # Prune each member's list. It loses the pivot or one of its cliques, which makes room for the new clique.
        for p in range(first, end):
            i = lists[p]
            begin = write = starts[i]
            degree = key = 0
            for q in range(begin, begin + table[i, CLIQUES]):
                clique = lists[q]
                if table[clique, OUTSIDE] > 0 and table[clique, DEGREE] >= 0:
                    lists[write] = clique
                    write, degree, key = write + 1, degree + table[clique, OUTSIDE], key + clique
                else:
                    table[clique, DEGREE] = -1
            middle = write
            for q in range(begin + table[i, CLIQUES], begin + table[i, LENGTH]):
                j = lists[q]
                if table[j, WEIGHT] > 0 and table[j, MARK] != turn:
                    lists[write] = j
                    write, degree, key = write + 1, degree + table[j, WEIGHT], key + j
            if degree == 0:  # nothing but the new clique, so it goes with the pivot at no cost
                size, left = size - table[i, WEIGHT], left - table[i, WEIGHT]
                table[i, WEIGHT], leaders[i] = 0, -1 - pivot
                continue
            lists[write] = lists[middle]
            lists[middle] = pivot
            table[i, CLIQUES], table[i, LENGTH] = middle + 1 - begin, write + 1 - begin
            if degree < table[i, DEGREE]:
                table[i, DEGREE] = degree
            key %= len(table)
            table[i, PREVIOUS], table[i, NEXT] = key, buckets[key, 0]
            buckets[key, 0] = i

        # Merge members with equal lists, which share a bucket.
        for p in range(first, end):
            if table[lists[p], WEIGHT] == 0:
                continue
            key = table[lists[p], PREVIOUS]
            i = buckets[key, 0]
            buckets[key, 0] = -1
            while i >= 0 and table[i, NEXT] >= 0:
                j = table[i, NEXT] if table[i, WEIGHT] > 0 else -1
                state[3] += 1
                for q in range(starts[i], starts[i] + table[i, LENGTH]):
                    buckets[lists[q], 1] = state[3]
                while j >= 0:
                    same = table[j, WEIGHT] > 0 and table[j, LENGTH] == table[i, LENGTH]
                    q = starts[j]
                    while same and q < starts[j] + table[j, LENGTH]:
                        same, q = buckets[lists[q], 1] == state[3], q + 1
                    if same:
                        table[i, WEIGHT] += table[j, WEIGHT]
                        table[j, WEIGHT], leaders[j] = 0, -1 - i
                    j = table[j, NEXT]
                i = table[i, NEXT]

        # Chain the members that are left by their new degrees.
        stop, end = end, first
        for p in range(first, stop):
            i = lists[p]
            if table[i, WEIGHT] > 0:
                degree = table[i, DEGREE] + size
                degree = (degree if degree < left else left) - table[i, WEIGHT]
                table[i, DEGREE], table[i, PREVIOUS], table[i, NEXT] = degree, -1, heads[degree]
                if heads[degree] >= 0:
                    table[heads[degree], PREVIOUS] = i
                heads[degree], lists[end], end = i, i, end + 1
                least = degree if degree < least else least
        starts[pivot], table[pivot, LENGTH], table[pivot, DEGREE] = first, end - first, np.int32(size)
    return True
