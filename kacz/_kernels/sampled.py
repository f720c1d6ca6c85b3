"""The loops of approximate Gaussian elimination, and substitution with its factor.

Each vertex has a stretch of a pool, in which a link takes two words: the neighbour with its number of copies, and a
weight in single precision. A negative weight is that of (xᵢ + xⱼ)². Links to roots stay until their room is needed.
"""

from typing import Any

import numpy as np

from .._base.types import Array
from .jit import kernel, ordered_kernel, slicing_kernel

START, USED, ROOM, DEGREE, ROUND, SLOT = range(6)  # the fields of a vertex
FIELDS = 6
COPY_BITS = 3
POOL_END, ROOTS, ENTRIES = range(3)  # the counters
_COPIES = (1 << COPY_BITS) - 1
_LIGHTEST = 1e-37  # a link that underflowed would cut the graph


@kernel
def lay_out(
    matrix: Any, factor: float, keeps_signs: bool, copies: int, spare: int, members: Array, parts: Array,
    is_cut: Array, vertices: Array, words: Array, weights: Array,
) -> int:  # fmt: skip
    """The links of some `members` of a symmetric CSR matrix, with weights of `factor` times its entries.

    Marks those that have a neighbour in another of the `parts`, and returns the end of the pool.
    """
    pointers, indices, values = matrix
    end = 0
    for i in members:
        start, has_stranger = end, False
        for p in range(pointers[i], pointers[i + 1]):
            weight, has_stranger = factor * values[p], has_stranger | (parts[indices[p]] != parts[i])
            if indices[p] != i and (weight > 0 or (keeps_signs and weight < 0)):
                words[2 * end], weights[2 * end + 1] = indices[p] << COPY_BITS | copies, weight
                end += 1
        vertices[i, START], vertices[i, USED], vertices[i, DEGREE] = start, end - start, end - start
        vertices[i, ROOM], is_cut[i] = end - start + spare, has_stranger
        end += spare
    return end


@kernel
def repack(left: Array, spare: int, vertices: Array, words: Array, is_root: Array, into: Array, to: int) -> int:
    """Move the live links of the vertices that are `left` to another pool that ends at `to`, and return its new end."""
    for j in left:
        start, first = np.int64(vertices[j, START]), to
        for p in range(start, start + vertices[j, USED]):
            word = words[2 * p]
            into[2 * to], into[2 * to + 1] = word, words[2 * p + 1]
            to += 1 - is_root[word >> COPY_BITS]
        vertices[j, START], vertices[j, USED] = first, to - first
        to += spare + (to - first) // 2
        vertices[j, ROOM] = to - first
    return to


@slicing_kernel
def _make_room(j: int, vertices: Array, words: Array, is_root: Array, counters: Array) -> None:
    """Drop the links of j to roots, and move the others to the end of the pool if they would still be cramped."""
    start = to = np.int64(vertices[j, START])
    degree = vertices[j, DEGREE]
    if 4 * (degree + 1) > 3 * vertices[j, ROOM]:
        to, vertices[j, ROOM] = counters[POOL_END], 2 * degree + 4
        vertices[j, START] = to
        counters[POOL_END] += vertices[j, ROOM]
    first = to
    for p in range(start, start + vertices[j, USED]):
        word = words[2 * p]
        words[2 * to], words[2 * to + 1] = word, words[2 * p + 1]
        to += 1 - is_root[word >> COPY_BITS]
    vertices[j, USED] = to - first


@slicing_kernel
def eliminate(
    candidates: Array, number: int, most_degree: int, copies: int, graph: Any, factor: Any, work: Any, counters: Array,
    random: Array,
) -> int:  # fmt: skip
    """Eliminate the `candidates` of low degree that no root of round `number` touches.

    Returns how many were dealt with, which is fewer than all if the pool or the factor needs more room.
    """
    vertices, words, weights, surplus, is_root = graph
    places, pivots, roots, neighbours, coefficients = factor
    ids, counts, sums, before = work
    state = random[0]
    for turn in range(len(candidates)):
        v = candidates[turn]
        if vertices[v, ROUND] == number or vertices[v, DEGREE] > most_degree:
            continue
        start, size, needed = np.int64(vertices[v, START]), 0, 0
        for p in range(start, start + vertices[v, USED]):
            j = words[2 * p] >> COPY_BITS
            needed += vertices[v if is_root[j] else j, DEGREE] * (1 - is_root[j]) + 2 * copies + 4
        if 2 * (counters[POOL_END] + 4 * needed) > len(words):
            return turn
        if counters[ENTRIES] + vertices[v, DEGREE] > len(neighbours):
            return turn

        for p in range(start, start + vertices[v, USED]):  # merge parallel links
            j, weight = words[2 * p] >> COPY_BITS, 1.0 * weights[2 * p + 1]
            if is_root[j]:
                continue
            vertices[j, DEGREE] -= 1
            slot = vertices[j, SLOT]
            if slot < size and ids[slot] == j:
                if weight * sums[slot] < 0:  # what cancels between links of opposite signs grounds both ends
                    grounded = 2 * min(abs(weight), abs(sums[slot]))
                    surplus[v] += grounded
                    surplus[j] += grounded
                sums[slot] += weight
                counts[slot] += words[2 * p] & _COPIES
            else:
                vertices[j, SLOT], vertices[j, ROUND] = size, number
                ids[size], counts[size], sums[size] = j, words[2 * p] & _COPIES, weight
                size += 1
        is_root[v] = 1

        gap = 1 if size < 32 else size // 3 | 1  # Shell's sort, by rising weight
        while gap:
            for a in range(gap, size):
                j, count, weight, b = ids[a], counts[a], sums[a], a
                while b >= gap and abs(sums[b - gap]) > abs(weight):
                    ids[b], counts[b], sums[b] = ids[b - gap], counts[b - gap], sums[b - gap]
                    b -= gap
                ids[b], counts[b], sums[b] = j, count, weight
            gap = 0 if gap == 1 else gap // 3 | 1
        before[0] = 0.0
        for a in range(size):
            before[a + 1] = before[a] + abs(sums[a])
        total, place = before[size], counters[ENTRIES]
        pivot = total + surplus[v]
        inverse = 1 / pivot if pivot > 0 else 0.0
        for a in range(size):
            roots[place + a], neighbours[place + a], coefficients[place + a] = (
                counters[ROOTS],
                ids[a],
                sums[a] * inverse,
            )
            if surplus[v] > 0:
                surplus[ids[a]] += abs(sums[a]) * inverse * surplus[v]
        places[v], pivots[v], counters[ENTRIES] = counters[ROOTS], pivot, place + size
        counters[ROOTS] += 1

        for a in range(size - 1):  # a random tree in place of the clique, with the same expectation
            rest, draws = total - before[a + 1], 1 if a == size - 2 else min(counts[a], copies)
            for draw in range(draws if sums[a] != 0 else 0):
                state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
                aim = before[a + 1] + rest * (draw + np.int64(state >> np.uint64(11)) * 2.0**-53) / draws
                b, span = a + 1, size - a - 1
                while span > 1:
                    half = span >> 1
                    b += half * (before[b + half] <= aim)
                    span -= half
                weight = max(abs(sums[a]) * inverse * rest / draws, _LIGHTEST)
                weight = weight if (sums[a] < 0) == (sums[b] < 0) else -weight
                count = min(counts[a], copies) // draws
                for end in range(2):
                    i, j = (ids[a], ids[b]) if end else (ids[b], ids[a])
                    if vertices[i, USED] + 1 >= vertices[i, ROOM]:
                        _make_room(i, vertices, words, is_root, counters)
                    p = np.int64(vertices[i, START]) + vertices[i, USED]
                    words[2 * p], weights[2 * p + 1] = j << COPY_BITS | count, weight
                    vertices[i, USED] += 1
                    vertices[i, DEGREE] += 1
        random[0] = state
    return len(candidates)


@ordered_kernel
def substitute(targets: Array, sources: Array, coefficients: Array, x: Array, backward: bool) -> None:
    """x[target] += coefficient·x[source] for each entry in turn. A loop for each root would mostly be mispredicted."""
    for turn in range(np.uint64(len(coefficients))):
        p = np.uint64(len(coefficients) - 1) - turn if backward else turn
        x[targets[p]] += coefficients[p] * x[sources[p]]
