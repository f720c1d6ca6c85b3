"""The pattern of a sparse Cholesky factor, found before any number is touched.

A symmetric pattern is given whole, as CSR. Its row order[j] is the j-th root, and places[order[j]] = j.
"""

from .._base.types import Array
from .jit import kernel


@kernel
def level_sizes(pointers: Array, indices: Array, seen: Array, queue: Array, start: int, sizes: Array) -> int:
    """Search breadth first from `start`, noting how many vertices each level has. Returns the last one reached."""
    queue[0], seen[start] = start, True
    done, end, level = 0, 1, 0
    while done < end:
        sizes[level], stop = end - done, end
        for t in range(done, stop):
            for p in range(pointers[queue[t]], pointers[queue[t] + 1]):
                if not seen[indices[p]]:
                    seen[indices[p]], queue[end] = True, indices[p]
                    end += 1
        done, level = stop, level + 1
    return queue[end - 1]


@kernel
def elimination_tree(pointers: Array, indices: Array, order: Array, places: Array, parents: Array, work: Array) -> None:
    """Fill `parents`, in which n stands for none, and work[1] with each root's number in a postorder (Liu, 1986)."""
    n = len(order)
    for j in range(n):
        parents[j] = work[0, j] = n
        for p in range(pointers[order[j]], pointers[order[j] + 1]):
            i = places[indices[p]]
            while i < j:
                above = work[0, i]
                work[0, i] = j
                if above == n:
                    parents[i] = j
                i = above
    for j in range(n + 1):
        work[0, j] = 1
    for j in range(n):
        work[0, parents[j]] += work[0, j]
    work[2, n] = n  # each subtree hands out the numbers below its own, from the top
    for j in range(n - 1, -1, -1):
        work[1, j] = work[2, j] = work[2, parents[j]] - 1
        work[2, parents[j]] -= work[0, j]


@kernel
def column_counts(pointers: Array, indices: Array, order: Array, places: Array, parents: Array, work: Array) -> None:
    """Fill work[0] with the entries in each column of the factor, for a postorder (Gilbert, Ng and Peyton, 1994).

    Row i of the factor is a subtree. It counts 1 at each of its entries in the pattern, and takes 1 off where the
    paths from two successive ones meet and 1 above its top, so that sums over subtrees count it once.
    """
    n = len(order)
    for j in range(n + 1):
        work[0, j], work[1, j], work[2, j] = 0, -1, j
    for j in range(n):
        if work[1, j] < 0:
            work[0, j] += 1
        work[0, parents[j]] -= 1
        for p in range(pointers[order[j]], pointers[order[j] + 1]):
            i = places[indices[p]]
            if i > j:
                work[0, j] += 1
                meeting = work[1, i]
                work[1, i] = j
                if meeting >= 0:
                    while work[2, meeting] != meeting:
                        work[2, meeting] = work[2, work[2, meeting]]
                        meeting = work[2, meeting]
                    work[0, meeting] -= 1
        work[2, j] = parents[j]
    for j in range(n):
        work[0, parents[j]] += work[0, j]


@kernel
def group_fronts(parents: Array, counts: Array, widest: int, opens: Array, subtree_flops: Array) -> None:
    """Mark the roots that open a front. A chain of roots shares one while few zeros pad it to a dense block."""
    width = filled = 0
    for j in range(len(parents)):
        padded = (width + 1) * (counts[j] + width / 2)
        zeros_allowed = 0.5 if width < 8 else 0.25 if width < 32 else 0.08
        adds_few = j > 0 and (counts[j] + 1 == counts[j - 1] or filled + counts[j] >= (1 - zeros_allowed) * padded)
        if not (adds_few and parents[j - 1] == j and width < widest):
            opens[j] = True
            width = filled = 0
        width, filled = width + 1, filled + counts[j]
        subtree_flops[j] += float(counts[j]) * counts[j]
        subtree_flops[parents[j]] += subtree_flops[j]


@kernel
def front_rows(
    pointers: Array, indices: Array, order: Array, places: Array, front_of: Array, above: Array, reach: Array,
    ends: Array, latest: Array, rows: Array,
) -> None:  # fmt: skip
    """Append to each front the rows that its roots reach, ascending, until its part of `rows` is full."""
    for i in range(len(order)):
        own = front_of[i]
        rows[ends[own]] = i
        ends[own] += 1
        for p in range(pointers[order[i]], pointers[order[i] + 1]):
            front = front_of[places[indices[p]]]
            while front < own and latest[front] < i and ends[front] < reach[front + 1]:
                rows[ends[front]], latest[front] = i, i
                ends[front] += 1
                front = above[front]
