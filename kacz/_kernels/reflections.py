"""The sparse triangular factor from the rows themselves, by reflections, which do not square κ.

Each front keeps a triangle R, by columns, that has the inner products of the matrix's columns seen so far. The
triangles of the fronts that are under way lie on a stack.
"""

import numpy as np

from .._base.types import Array
from .jit import kernel
from .routines import TPQRT, at, call

BATCH = 96  # columns of the matrix that join a triangle at once
_SMALL = 20_000  # multiplications, below which a plain loop beats LAPACK


@kernel
def stack_places(heights: Array, above: Array, places: Array, opened: Array) -> int:
    """Note where each front's triangle lies, and return the size of the stack. A first child's makes way for it."""
    top = most = 0
    for front in range(len(heights)):
        if not opened[front]:
            places[front] = top
        top, parent = places[front], above[front]
        most = max(most, top + heights[front] ** 2)
        if parent < len(heights) and not opened[parent]:
            most = max(most, top + heights[front] ** 2 + heights[parent] ** 2)
            opened[parent], places[parent] = True, top
            top += heights[parent] ** 2
    return most


@kernel
def _absorb(
    stack: Array, place: int, height: int, batch: Array, count: int, start: int, work: Array, sizes: Array, blas: Array
) -> None:
    """Reflect `count` vectors, which are zero before `start`, into a triangle. Clears `batch`."""
    if count * (height - start) ** 2 > _SMALL:
        sizes[0], sizes[1], sizes[2], sizes[3] = count, height - start, 0, min(32, height - start)
        sizes[4], sizes[5] = height, BATCH
        shape = at(sizes, 0), at(sizes, 1), at(sizes, 2), at(sizes, 3)
        triangle = at(stack, place + start * (height + 1))
        spare = (at(work, 0), at(sizes, 3), at(work, 32 * height), at(sizes, 6))
        call(blas[TPQRT], (*shape, triangle, at(sizes, 4), at(batch, start * BATCH), at(sizes, 5), *spare))
    else:
        for j in range(start, height):
            own, square = j * BATCH, 0.0
            for t in range(count):
                square += batch[own + t].real ** 2 + batch[own + t].imag ** 2
            if square < 1e-280:
                continue
            old = stack[place + j * height + j].real
            new = -np.copysign(np.sqrt(old * old + square), old)
            stack[place + j * height + j], head = new, old - new
            for c in range(j + 1, height):
                overlap = head * stack[place + c * height + j]
                for t in range(count):
                    overlap += np.conj(batch[own + t]) * batch[c * BATCH + t]
                overlap *= 1 / (new * head)
                stack[place + c * height + j] += overlap * head
                for t in range(count):
                    batch[c * BATCH + t] += overlap * batch[own + t]
    for j in range(start, height):
        for t in range(count):
            batch[j * BATCH + t] = 0


@kernel
def reflect_fronts(
    chosen: Array, column_starts: Array, pointers: Array, roots: Array, entries: Array, shifts: Array, above: Array,
    firsts: Array, reach: Array, rows: Array, offsets: Array, values: Array, places: Array, opened: Array, stack: Array,
    slots: Array, batch: Array, work: Array, sizes: Array, blas: Array,
) -> None:  # fmt: skip
    """Do the `chosen` fronts, which follow each other.

    The columns of the matrix are compressed, with roots for row numbers. Those that a front is the first to meet start
    at column_starts[front]. The square root of each root's shift joins as one more column.
    """
    for front in chosen:
        first, width, place = firsts[front], firsts[front + 1] - firsts[front], places[front]
        height, own = reach[front + 1] - reach[front], column_starts[front + 1] - column_starts[front]
        if not opened[front]:
            stack[place : place + height * height] = 0
        for t in range(height):
            slots[rows[reach[front] + t]] = t
        for k in range(own + width):
            if k < own:
                for p in range(pointers[column_starts[front] + k], pointers[column_starts[front] + k + 1]):
                    batch[slots[roots[p]] * BATCH + k % BATCH] = entries[p]
            else:
                batch[(k - own) * BATCH + k % BATCH] = np.sqrt(shifts[first + k - own])
            if k % BATCH == BATCH - 1 or k == own + width - 1:
                _absorb(stack, place, height, batch, k % BATCH + 1, np.int64(0), work, sizes, blas)
        for c in range(width):
            sign = np.sign(stack[place + c * height + c].real)
            for t in range(c, height):
                values[offsets[front] + c * height + t] = sign * stack[place + t * height + c]

        parent = above[front]
        if parent == len(above):
            continue
        size, reached, count, start = reach[parent + 1] - reach[parent], rows[reach[front] : reach[front + 1]], 0, 0
        for t in range(size):
            slots[rows[reach[parent] + t]] = t
        if not opened[parent]:  # what is left of the first child's triangle is one already
            opened[parent], spare = True, place + height * height
            stack[spare : spare + size * size] = 0
            for t in range(width, height):
                for c in range(width, t + 1):
                    stack[spare + slots[reached[t]] * size + slots[reached[c]]] = stack[place + t * height + c]
            for k in range(size * size):
                stack[place + k] = stack[spare + k]
            continue
        for c in range(width, height):
            if stack[place + c * height + c] != 0:  # else no reflection has touched this vector
                start = start if count else slots[reached[c]]
                for t in range(c, height):
                    batch[slots[reached[t]] * BATCH + count] = stack[place + t * height + c]
                count += 1
            if count == BATCH or (count and c == height - 1):
                _absorb(stack, places[parent], size, batch, count, start, work, sizes, blas)
                count = 0
