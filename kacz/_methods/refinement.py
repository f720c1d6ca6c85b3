"""Iterative refinement: correct x from its true residual, for as long as that gains.

Reference: Wilkinson (1963).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.types import Array
from .._rows.base import Rows
from .evidence import Evidence
from .stopping import WORTH_REPEATING, Contraction
from .task import Point, SweepLimit
from .ticks import Sweeps, standing


class Look(NamedTuple):
    """What a method sees at one x."""

    point: Point
    error: Array  # in a measure of its own choice
    is_open: Array  # where that still matters
    correction: Callable[[], Array | Sweeps[Array]]  # by substitution, or by the sweeps of a Krylov method
    evidence: Evidence | None = None


def backward_error(rows: Rows, b: Array, point: Point) -> Array:
    """The componentwise one of Oettli and Prager, which is the same in any units."""
    return (np.abs(point.residual) / (rows.term_sizes(point.x) + np.abs(b) + 1e-300)).max(axis=1)


def refine(limit: SweepLimit, look: Callable[[Array], Look], x: Array, share: float = WORTH_REPEATING) -> Sweeps[Look]:
    """Until no error that matters has shrunk to this `share` of its least so far. Returns the last look."""
    seen, contraction = look(x), Contraction(share)
    while contraction.goes_on(seen.error, seen.is_open):
        limit.check()
        step = seen.correction()
        seen = look(seen.point.x + (step if isinstance(step, np.ndarray) else (yield from step)))
        yield standing(seen.point.x, seen.point.norm)
    return seen
