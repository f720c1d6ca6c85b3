"""One conjugate-gradient update for each row, in three passes, between which a team adds up its `sums`.

`change` is −B·direction. state[0] holds ‖gradient‖². state[1] is 1 until the direction is too flat, or the gradient is
rounding error of x and of the right-hand side, whose squared norm is state[2]. state[3] gets the step length.
"""

import numpy as np

from .._base.types import Array
from .jit import kernel


@kernel
def curvatures(direction: Array, change: Array, state: Array, sums: Array) -> None:
    """`sums` gets the curvature along each direction, and its squared length."""
    for k in range(len(direction)):
        p, q, curvature, length = direction[k], change[k], 0.0, 0.0
        for j in range(len(p) if state[1, k] else 0):
            curvature -= np.float64(p[j].real) * q[j].real + np.float64(p[j].imag) * q[j].imag
            length += np.float64(p[j].real) ** 2 + np.float64(p[j].imag) ** 2
        sums[0, k], sums[1, k] = curvature, length


@kernel
def advance(
    x: Array, direction: Array, change: Array, gradient: Array, state: Array, sums: Array, flattest: float
) -> None:
    """`sums` then gets the squared lengths of the gradient and of x."""
    for k in range(len(x)):
        state[3, k] = 0
        if state[1, k] == 0 or not sums[0, k] > flattest * sums[1, k]:
            state[1, k] = 0
            continue
        state[3, k] = state[0, k] / sums[0, k]
        p, q, s, solution, step = direction[k], change[k], gradient[k], x[k], x.dtype.type(state[3, k])
        remaining, size = 0.0, 0.0
        for j in range(len(p)):
            solution[j] += step * p[j]
            s[j] += step * q[j]
            remaining += np.float64(s[j].real) ** 2 + np.float64(s[j].imag) ** 2
            size += np.float64(solution[j].real) ** 2 + np.float64(solution[j].imag) ** 2
        sums[0, k], sums[1, k] = remaining, size


@kernel
def turn(direction: Array, gradient: Array, state: Array, sums: Array, noise: float) -> bool:
    """The next directions. Returns whether all have ended."""
    going = False
    for k in range(len(direction)):
        if state[1, k] == 0:
            continue
        p, s, momentum = direction[k], gradient[k], direction.dtype.type(sums[0, k] / state[0, k])
        for j in range(len(p)):
            p[j] = s[j] + momentum * p[j]
        state[0, k] = sums[0, k]
        if not sums[0, k] > noise * noise * (sums[1, k] + state[2, k]):
            state[1, k] = 0
        going |= state[1, k] != 0
    return not going
