"""Kaczmarz row steps.

`rows` is a C-contiguous array, or CSR (pointers, indices, values) with unsigned indices. `scale` holds 1/‖row‖, applied
twice rather than squared so that it cannot overflow. `steps` receives the signed length of each step.
"""

from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import overload

from .._base.types import Array
from .jit import FLAGS, kernel


def _dot(rows: Any, i: Any, x: Array, box: Any) -> Any:
    """row·x, or row·clip(x) if a box (lower, upper) is given."""


def _add(rows: Any, i: Any, step: Any, x: Array, box: Any) -> None:
    """x += step·conj(row), clipped to the box if one is given."""


def _clip(value: Any, j: int, box: Any) -> Any:
    """The value within the limits of unknown j."""


@overload(_clip, jit_options=FLAGS, inline="always")
def _compile_clip(value: Any, j: Any, box: Any) -> Any:
    def free(value: Any, j: Any, box: Any) -> Any:
        return value

    def boxed(value: Any, j: Any, box: Any) -> Any:
        return min(max(value, box[0][j]), box[1][j])

    return free if isinstance(box, types.NoneType) else boxed


@overload(_dot, jit_options=FLAGS | {"forceinline": True})
def _compile_dot(rows: Any, i: Any, x: Any, box: Any) -> Any:
    double = np.complex128 if isinstance(x.dtype, types.Complex) else np.float64  # a row may have millions of terms

    def dense(rows: Any, i: Any, x: Any, box: Any) -> Any:
        total = double(0)
        for j in range(len(x)):
            total += rows[i, j] * _clip(x[j], j, box)
        return x.dtype.type(total)

    def sparse(rows: Any, i: Any, x: Any, box: Any) -> Any:
        pointers, indices, values = rows
        total = double(0)
        for p in range(pointers[np.uint64(i)], pointers[np.uint64(i + 1)]):
            total += values[p] * _clip(x[indices[p]], indices[p], box)
        return x.dtype.type(total)

    return dense if isinstance(rows, types.Array) else sparse


@overload(_add, jit_options=FLAGS | {"forceinline": True})
def _compile_add(rows: Any, i: Any, step: Any, x: Any, box: Any) -> Any:
    def dense(rows: Any, i: Any, step: Any, x: Any, box: Any) -> Any:
        for j in range(len(x)):
            x[j] = _clip(x[j] + step * np.conj(rows[i, j]), j, box)

    def sparse(rows: Any, i: Any, step: Any, x: Any, box: Any) -> Any:
        pointers, indices, values = rows
        for p in range(pointers[np.uint64(i)], pointers[np.uint64(i + 1)]):
            j = indices[p]
            x[j] = _clip(x[j] + step * np.conj(values[p]), j, box)

    return dense if isinstance(rows, types.Array) else sparse


@njit(fastmath=False, forceinline=True)
def _times(a: Any, b: Any) -> Any:
    """A product that the compiler may not regroup, as it otherwise might into scale²."""
    return a * b


@kernel
def project(
    rows: Any, scale: Array, rhs: Array, x: Array, order: Array, relaxation: Array, steps: Array,
    limit: float, clip_writes: Any, clip_reads: Any,
) -> None:  # fmt: skip
    """One step for each row in `order`, skipping those further than `limit` from x. `steps` come as offsets."""
    for t in range(len(order)):
        i = order[t]
        distance = steps[t] + (rhs[i] - _dot(rows, i, x, clip_reads)) * scale[i]
        steps[t] = 0
        if limit == np.inf or abs(distance) <= limit:
            steps[t] = relaxation[t] * distance
            _add(rows, i, _times(steps[t], scale[i]), x, clip_writes)


@kernel
def project_furthest(
    rows: Any, scale: Array, rhs: Array, x: Array, candidates: Array, order: Array, relaxation: Array, steps: Array,
    clip_writes: Any, clip_reads: Any,
) -> None:  # fmt: skip
    """Step t goes to the furthest row among candidates[t] (or the only list given), noted in order[t]."""
    for t in range(len(order)):
        chosen, furthest = candidates[t % len(candidates), 0], x.dtype.type(0)
        for i in candidates[t % len(candidates)]:
            distance = (rhs[i] - _dot(rows, i, x, clip_reads)) * scale[i]
            if abs(distance) > abs(furthest):
                chosen, furthest = i, distance
        order[t] = chosen
        steps[t] = relaxation[t] * furthest
        _add(rows, chosen, _times(steps[t], scale[chosen]), x, clip_writes)


@kernel
def sweep_range(
    rows: Any, scale: Array, rhs: Array, x: Array, steps: Array, start: int, stop: int, relaxation: float
) -> None:
    """Rows start..stop in storage order. An empty rhs stands for zeros."""
    homogeneous, zero = len(rhs) == 0, x.dtype.type(0)
    for i in range(np.uint64(start), np.uint64(stop)):
        steps[i] = step = _times((zero if homogeneous else rhs[i]) - _dot(rows, i, x, None), scale[i] * relaxation)
        _add(rows, i, _times(step, scale[i]), x, None)


@kernel
def sweep_back(rows: Any, scale: Array, x: Array, steps: Array, start: int, stop: int, relaxation: float) -> None:
    """From x = 0, the adjoint of the map from x to the `steps` of `sweep_range` with a zero rhs."""
    for t in range(stop - 1, start - 1, -1):
        i = np.uint64(t)
        _add(rows, i, _times(steps[i] + _dot(rows, i, x, None) * scale[i], -scale[i] * relaxation), x, None)
