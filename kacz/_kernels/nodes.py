"""Finding the vertices of a symmetric pattern that have nearly the same neighbours."""

from .._base.types import Array
from .jit import kernel


@kernel
def group_alike(pointers: Array, indices: Array, leaders: Array, share: float, marks: Array, nodes: Array) -> int:
    """Number the `nodes`, which begin as −1 like the `marks`, and return how many there are.

    Each of the `leaders` that is free begins a node. A neighbour joins if they have this `share` of all their
    neighbours in common.
    """
    count = 0
    for i in leaders:
        if nodes[i] >= 0:
            continue
        nodes[i], length = count, pointers[i + 1] - pointers[i]
        for p in range(pointers[i], pointers[i + 1]):
            marks[indices[p]] = i
        for p in range(pointers[i], pointers[i + 1]):
            j = indices[p]
            q, end = pointers[j], pointers[j + 1]
            needed = share * (length + end - q) / (1 + share)
            spare = int(end - q - needed + 1) - 1  # of j's neighbours, that i may lack
            if nodes[j] >= 0 or length < needed:
                continue
            while q < end and spare >= 0:
                spare, q = spare - (marks[indices[q]] != i), q + 1
            if spare >= 0:
                nodes[j] = count
        count += 1
    return count
