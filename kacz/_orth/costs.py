"""Operation counts, in flops of a large matrix product. Decisions rest on these and never on the clock."""

import math

from .._rows.base import Rows

_CACHE_BYTES = 2**24
_CALL = 1.5e6  # the interpreter's share of one sweep
_BLOCK_CALLS = 2e7
_ROOT = 3e5  # the small factorizations of a block, for each root


def sweep_cost(rows: Rows, columns: int = 1) -> float:
    """Two passes over the rows. A pass is bound by memory, so its flops are dearer than a matrix product's."""
    if rows.kind == "sparse":
        return _CALL + columns * (320 * rows.entries + 1300 * rows.shape[0])
    if rows.kind == "stored":
        return _CALL + 4 * rows.entries * (40 + columns)
    slowdown = 4 if rows.entries * rows.dtype.itemsize < _CACHE_BYTES else 9
    return _CALL + 4 * rows.entries * (slowdown + columns) + 500 * columns * sum(rows.shape)


def block_cost(count: int, width: int, roots: int) -> float:
    """Choosing `roots` of `count` dense rows, and applying their stars to the others."""
    return _BLOCK_CALLS + roots * (_ROOT + width * (4 * count - 2 * roots + 6 * min(roots, 128)))


def sweeps_needed(kappa: float, reduction: float, accelerated: bool) -> float:
    """The Chebyshev bound on the sweeps that shrink the error by `reduction`. Plain sweeps see κ squared."""
    effective = max(kappa if accelerated else kappa * kappa, 1.001)
    return math.log(2 / reduction) / (2 * math.atanh(1 / effective)) if effective < 1e15 else math.inf


def kappa_affordable(sweeps: float, reduction: float, accelerated: bool) -> float:
    """The inverse of `sweeps_needed`."""
    effective = 1 / math.tanh(math.log(2 / reduction) / (2 * min(sweeps, 1e15)))
    return effective if accelerated else math.sqrt(effective)
