"""Least squares within bounds, with the free columns kept orthonormal as they enter and leave.

`columns` has the columns as rows of about unit length, each zero beyond its entry in `heights`. The k free ones are
triangle[c, : c + 1]·basis, and the residual is along·basis + across. Moves update these parts and never form them
afresh, so the gradients are accurate beside `across`, however small that is beside b.

References: Lawson and Hanson (1974); Stark and Parker (1995); Daniel, Gragg, Kaufman and Stewart (1976).
"""

import math

import numpy as np

from .._base.types import Array
from .jit import slicing_kernel

# The counters and levels that let a call go on where the last one stopped.
SIDE, STAGE, FREE, NEXT, ROUNDS, ENTERED, IDLE, STEPS = range(8)
LEAST, TOLERANCE, PROJECTED, FLOOR, GROWTH = range(5)
FRESH, LOAD, REFRESH, MOVE, CHOOSE = range(5)

_EPSILON = float(np.finfo(np.float64).eps)
_DEPENDENT = 12.0
_CHOICE_GROWTH = 30.0  # of errors, in the first basis, where there are more columns than it can hold
_MOST_ROUNDS = 6
_LARGE = 10.0  # times the size of b


@slicing_kernel
def _dot(one: Array, other: Array, count: int) -> float:
    total = 0.0
    for t in range(count):
        total += one[t] * other[t]
    return total


@slicing_kernel
def _add(target: Array, factor: float, source: Array, count: int) -> None:
    for t in range(count):
        target[t] += factor * source[t]


@slicing_kernel
def _take_out(basis: Array, k: int, vector: Array, along: Array) -> float:
    """Move the vector's part in the basis to `along`, again while that halves it. Returns the length that is left."""
    height = len(vector)
    length = math.sqrt(_dot(vector, vector, height))
    for _ in range(4):
        for c in range(k):
            part = _dot(basis[c], vector, height)
            along[c] += part
            _add(vector, -part, basis[c], height)
        before, length = length, math.sqrt(_dot(vector, vector, height))
        if length >= 0.7 * before:
            break
    return length


@slicing_kernel
def _append(column: Array, basis: Array, triangle: Array, k: int) -> float:
    """Make the column number k of the basis. Returns the length that it adds."""
    for t in range(len(column)):
        basis[k, t] = column[t]
    for c in range(k):
        triangle[k, c] = 0.0
    length = triangle[k, k] = _take_out(basis, k, basis[k], triangle[k])
    inverse = 1 / length if length > 0 else 0.0
    for t in range(len(column)):
        basis[k, t] *= inverse
    return length


@slicing_kernel
def _remove(place: int, k: int, basis: Array, triangle: Array, members: Array, along: Array, turns: Array) -> None:
    """Rotate the later columns back into a triangle, which leaves the direction that is lost as number k − 1."""
    for c in range(place, k - 1):
        members[c] = members[c + 1]
        for t in range(c + 2):
            triangle[c, t] = triangle[c + 1, t]
        for t in range(place, c):
            one, other = triangle[c, t], triangle[c, t + 1]
            triangle[c, t] = turns[0, t] * one + turns[1, t] * other
            triangle[c, t + 1] = turns[0, t] * other - turns[1, t] * one
        length = math.sqrt(triangle[c, c] ** 2 + triangle[c, c + 1] ** 2)
        cosine, sine = triangle[c, c] / length, triangle[c, c + 1] / length
        triangle[c, c], turns[0, c], turns[1, c] = length, cosine, sine
        along[c], along[c + 1] = cosine * along[c] + sine * along[c + 1], cosine * along[c + 1] - sine * along[c]
        first, second = basis[c], basis[c + 1]
        for t in range(len(first)):
            first[t], second[t] = cosine * first[t] + sine * second[t], cosine * second[t] - sine * first[t]


@slicing_kernel
def _plan(
    k: int, triangle: Array, members: Array, along: Array, x: Array, lower: Array, upper: Array, step: Array
) -> tuple[float, int]:
    """The step to the minimizer on this face. Returns the share of it within the bounds, and who blocks it, or −1."""
    for c in range(k):
        step[c] = along[c]
    share, blocker = 1.0, -1
    for c in range(k - 1, -1, -1):
        step[c] /= triangle[c, c]
        _add(step, -step[c], triangle[c], c)
        room = (upper[members[c]] if step[c] > 0 else lower[members[c]]) - x[members[c]]
        if abs(room) < share * abs(step[c]):
            share, blocker = abs(room / step[c]), c
    return share, blocker


@slicing_kernel
def _is_wild(
    k: int, members: Array, along: Array, step: Array, share: float, x: Array, size: float, precision: float
) -> bool:
    """Whether a move makes x large for a gain within its own rounding error. Others may exchange two columns."""
    if _dot(along, along, k) > (_DEPENDENT * precision) ** 2 * _dot(step, step, k):
        return False
    before, growth = _dot(x, x, len(x)), 0.0
    for c in range(k):
        growth += share * step[c] * (2 * x[members[c]] + share * step[c])
    return growth > 0.01 * before and before + growth > (_LARGE * size) ** 2


@slicing_kernel
def _largest(values: Array, count: int) -> int:
    place = 0
    for other in range(count):
        place = other if abs(values[other]) > abs(values[place]) else place
    return place


@slicing_kernel
def descend(
    columns: Array, heights: Array, sides: Array, sizes: Array, xs: Array, lowers: Array, uppers: Array, stride: int,
    basis: Array, triangle: Array, members: Array, is_free: Array, across: Array, work: Array, counters: Array,
    levels: Array, precision: float, budget: float,
) -> float:  # fmt: skip
    """Bring every `stride`-th x to its minimizer, until `budget` multiplications are spent. Returns how many were.

    `precision` is the ε of the data, and `sizes` has the length of each b.
    """
    width, height = columns.shape
    along, step, pulls, turns, spent = work[0], work[1], work[2], work[3:], 0.0
    while counters[SIDE] < len(xs) and spent < budget:
        side, stage, k = counters[SIDE], counters[STAGE], counters[FREE]
        x, lower, upper = xs[side], lowers[side], uppers[side]
        spent += 100 + 3 * k * height
        if stage == FRESH:
            inside = 0
            for j in range(width):
                is_free[j], inside = False, inside + (lower[j] < x[j] < upper[j])
            levels[GROWTH] = _CHOICE_GROWTH if inside > height else 1 / math.sqrt(precision)
            counters[STAGE], counters[FREE], counters[NEXT], counters[ROUNDS] = LOAD, 0, 0, 0

        elif stage == LOAD:  # the unknowns that start within their bounds, as far as their columns are well apart
            j = counters[NEXT]
            while j < width and (is_free[j] or not lower[j] < x[j] < upper[j]):
                j += 1
            counters[NEXT] = j + 1
            if j >= width or k == len(basis):
                counters[STAGE] = REFRESH
            elif _append(columns[j], basis, triangle, k) > math.sqrt(precision):
                for c in range(k + 1):
                    along[c] = c == k
                members[k] = j
                _plan(k + 1, triangle, members, along, x, lower, upper, step)
                if _dot(step, step, k + 1) < levels[GROWTH] ** 2:
                    is_free[j], counters[FREE], counters[STEPS] = True, k + 1, counters[STEPS] + k

        elif stage == REFRESH:  # each round starts from the true residual, which refines the last
            for t in range(height):
                across[t] = sides[side, t]
            for j in range(width):
                along[j] = 0.0
                if x[j] != 0:
                    _add(across, -x[j], columns[j], heights[j])
            levels[LEAST] = levels[PROJECTED] = _take_out(basis, k, across, along)
            levels[FLOOR] = _EPSILON * math.sqrt(sizes[side] ** 2 + _dot(x, x, width))
            levels[TOLERANCE] = 2 * _EPSILON
            counters[STAGE], counters[ENTERED], counters[IDLE] = MOVE, 0, 0
            counters[ROUNDS] += 1

        elif stage == MOVE:
            share, blocker = _plan(k, triangle, members, along, x, lower, upper, step)
            is_wild = _is_wild(k, members, along, step, share, x, sizes[side], precision)
            if is_wild:  # the unknown that would go furthest stays where it is, and leaves the basis
                share, blocker = 0.0, _largest(step, k)
            for c in range(k):
                j = members[c]
                x[j] = min(max(x[j] + share * step[c], lower[j]), upper[j])
                along[c] *= 1 - share
            if blocker < 0:
                counters[STAGE] = CHOOSE
                continue
            j = members[blocker]
            x[j] = x[j] if is_wild else upper[j] if step[blocker] > 0 else lower[j]
            is_free[j], counters[FREE] = False, k - 1
            _remove(blocker, k, basis, triangle, members, along, turns)
            _add(across, along[k - 1], basis[k - 1], height)

        else:
            length = math.sqrt(_dot(across, across, height))
            if length < 0.5 * levels[PROJECTED]:  # cancellation has left a part along the basis
                length = levels[PROJECTED] = _take_out(basis, k, across, step)
            levels[PROJECTED] = max(levels[PROJECTED], length)
            # Gains at rounding level could cycle, so a long run of them raises the gradient that counts.
            counters[IDLE] = 0 if length < (1 - 4 * _EPSILON) * levels[LEAST] else counters[IDLE] + 1
            if counters[IDLE] > 8 + min(width, height):
                counters[IDLE], levels[TOLERANCE] = 0, 4 * levels[TOLERANCE]
            levels[LEAST], counters[STAGE] = min(levels[LEAST], length), REFRESH
            has_room = length > levels[FLOOR] and k < len(basis)
            for j in range(width):
                pull = _dot(columns[j], across, heights[j]) if has_room and not is_free[j] else 0.0
                pulls[j] = pull if (x[j] < upper[j] if pull > 0 else x[j] > lower[j]) else 0.0
            spent += width * height
            while True:
                j = _largest(pulls, width)
                if not abs(pulls[j]) > levels[TOLERANCE] * length:
                    break
                pull, pulls[j], members[k] = pulls[j], 0.0, j
                spent += 3 * k * height + width
                added = _append(columns[j], basis, triangle, k)
                along[k] = _dot(basis[k], across, height)
                if not (added > _EPSILON and along[k] * pull > 0):
                    continue
                share, _ = _plan(k + 1, triangle, members, along, x, lower, upper, step)
                if _is_wild(k + 1, members, along, step, share, x, sizes[side], precision):
                    continue
                _add(across, -along[k], basis[k], height)
                is_free[j], counters[FREE], counters[STAGE], counters[ENTERED] = True, k + 1, MOVE, 1
                counters[STEPS] += k
                break
            is_settled = not counters[ENTERED] and (counters[ROUNDS] > 1 or k == 0)
            if counters[STAGE] == REFRESH and (is_settled or counters[ROUNDS] == _MOST_ROUNDS):
                counters[SIDE], counters[STAGE] = side + stride, FRESH
    return spent
