"""Cyclic coordinate descent for the lasso, on sparse columns."""

from .._base.types import Array
from .jit import kernel


@kernel
def descend_coordinates(
    columns: tuple[Array, Array, Array], chosen: Array, squares: Array, prices: Array, lower: Array, upper: Array,
    enough: Array, x: Array, residual: Array, most: int,
) -> int:  # fmt: skip
    """Pass over the `chosen` columns until no step mends more of a gradient than `enough`. Returns the passes."""
    pointers, rows, values = columns
    for count in range(1, most + 1):
        is_settled = True
        for j in chosen:
            pull = squares[j] * x[j]
            for t in range(pointers[j], pointers[j + 1]):
                pull += values[t] * residual[rows[t]]
            shrunk = pull - prices[j] if pull > prices[j] else pull + prices[j] if pull < -prices[j] else 0.0
            new = min(max(shrunk / squares[j], lower[j]), upper[j])
            step, x[j] = new - x[j], new
            if step != 0:
                is_settled &= abs(step) * squares[j] <= enough[j]
                for t in range(pointers[j], pointers[j + 1]):
                    residual[rows[t]] -= step * values[t]
        if is_settled:
            return count
    return most
