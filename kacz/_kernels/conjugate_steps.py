"""The updates of CGLS for each row, fused. Between them a team adds up its `sums`.

Each update finds the squared length of the latest product in sums[0], and in sums[1] what the other update has left.
The rows of `state` are ‖gradient‖², the step length, the momentum, and the ‖residual‖² that is rounding error.
"""

import numpy as np
from numba import njit

from .._base.types import Array
from .jit import FLAGS, kernel


@njit(forceinline=True, **FLAGS)
def _inner(a: complex, b: complex) -> float:
    return np.float64(a.real) * b.real + np.float64(a.imag) * b.imag


@kernel
def square(vectors: Array, sums: Array) -> None:
    for k in range(len(vectors)):
        vector, total = vectors[k], 0.0
        for j in range(len(vector)):
            total += _inner(vector[j], vector[j])
        sums[0, k] = total


@kernel
def advance(x: Array, direction: Array, residual: Array, image: Array, state: Array, sums: Array) -> None:
    """An exact line search, which stays safe at rounding level. It leaves ‖residual‖², or 0 if it cannot descend."""
    for k in range(len(x)):
        state[1, k] = sums[1, k] / sums[0, k] if sums[0, k] > 0 and sums[1, k] > 0 else 0.0
        solution, p, r, q, step, remaining = x[k], direction[k], residual[k], image[k], x.dtype.type(state[1, k]), 0.0
        for j in range(len(p)):
            solution[j] += step * p[j]
        for j in range(len(r)):
            r[j] -= step * q[j]
            remaining += _inner(r[j], r[j])
        sums[1, k] = remaining * (state[1, k] > 0)


@kernel
def turn(direction: Array, gradient: Array, state: Array, sums: Array, noise: float) -> bool:
    """The next directions. It leaves their products with the gradients, and returns whether all have ended."""
    has_ended = True
    for k in range(len(direction)):
        p, g, descent = direction[k], gradient[k], 0.0
        if sums[1, k] > state[3, k] and sums[0, k] > noise * noise * sums[1, k]:
            state[2, k], has_ended = sums[0, k] / state[0, k], False
            momentum = direction.dtype.type(state[2, k])
            for j in range(len(p)):
                p[j] = g[j] + momentum * p[j]
                descent += _inner(g[j], p[j])
        state[0, k], sums[1, k] = sums[0, k], descent
    return has_ended
