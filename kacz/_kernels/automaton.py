"""A finite automaton on lines of text."""

import numpy as np

from .._base.types import Array
from .jit import kernel


@kernel
def count_accepted_lines(table: Array, text: Array, cuts: Array) -> int:
    """Or -1. The next state is table[state + byte], and is 0 after a good line.

    Each step waits for the one before, so the four stretches between `cuts` are gone through side by side.
    """
    a = b = c = d = np.uint64(0)
    first, second, third, fourth = text[: cuts[0]], text[cuts[0] : cuts[1]], text[cuts[1] : cuts[2]], text[cuts[2] :]
    common = min(len(first), len(second), len(third), len(fourth))
    for k in range(common):
        a, b = np.uint64(table[a + first[k]]), np.uint64(table[b + second[k]])
        c, d = np.uint64(table[c + third[k]]), np.uint64(table[d + fourth[k]])
    for state, stretch in ((a, first), (b, second), (c, third), (d, fourth)):
        for k in range(common, len(stretch)):
            state = np.uint64(table[state + stretch[k]])
        if state:
            return -1
    lines = 0
    for k in range(len(text)):
        lines += text[k] == 10
    return lines
