"""Working rows: the system as orth has left it so far."""

import math
from typing import Any

import numpy as np

from .._blas import reciprocal
from .._rows.base import Rows
from .._rows.operator import gaussian
from .._types import Array
from .estimate import Probe

FAINT = 0.1


def usual_length(lengths: Array) -> float:
    """The median of the lengths that are not zero, which a few heavy rows cannot move."""
    filled = lengths[lengths > 0]
    return float(np.partition(filled, len(filled) // 2)[len(filled) // 2]) if len(filled) else 0.0


def row_scale(rows: Rows, spare_faint: bool = False) -> Array:
    """1/‖row‖ for each row.

    With `spare_faint`, rows far shorter than the median are scaled as if they were longer: a full step onto a barely
    touched row would multiply its noise by 1/‖row‖.
    """
    lengths = rows.norms
    filled = lengths[lengths > 0] if spare_faint or rows.kind == "operator" else lengths[:0]
    if len(filled) and rows.kind == "operator" and filled.max() < 8 * filled.min():
        lengths = np.where(lengths > 0, filled.mean(), 0.0)  # the spread is within the error of the estimates
    if len(filled) and spare_faint:
        lengths = np.where(lengths > 0, np.maximum(lengths, FAINT * np.median(filled)), 0.0)
    return reciprocal(lengths, rows.dtype)


class Working:
    """The rows as given, which subclasses improve by `advance`.

    To correct a residual r: ``carry, rhs = reduce(r)``; sweep on ``rows·v = rhs``; add ``lift(carry, v)`` to x.
    """

    name = "sweeps without orth"
    exhausted = True  # no more orth can be done
    independent = False  # orth is complete, and found no dependent row
    pays = False  # the last round helped enough to suggest another
    paced = False  # orth follows a schedule of its own, and no estimate
    steps = 0
    gained = 0.0
    kappa_bound = math.inf
    noise = 0.0  # singular values of the scaled working rows up to this may be rounding error, and must not be swept
    sources: Array | None = None  # the equation behind each working row, if some are left out

    def __init__(self, system: Rows, rng: np.random.Generator) -> None:
        self.system = self.rows = system
        self.scale = row_scale(system, spare_faint=system.kind != "dense" and system.shape[0] > system.shape[1])
        self._rng = rng

    @property
    def complete(self) -> bool:
        """Whether orth has left nothing to sweep."""
        return self.rows.shape[0] == 0

    @property
    def pivots(self) -> Array | None:
        """What each root added to the ones before it, where orth has roots."""
        return None

    def advance(self) -> None:
        """One round of orth."""
        raise NotImplementedError

    def round_cost(self) -> float:
        return math.inf

    def finish_cost(self) -> float:
        return math.inf

    def bring_in(self, residual: Array) -> bool:
        """Add violated equations that were left out. Returns whether they told anything new."""
        return False

    def reduce(self, residual: Array) -> tuple[Any, Array]:
        return None, residual

    def lift(self, carry: Any, v: Array) -> Array:
        return v

    def lift_adjoint(self, x: Array) -> tuple[Any, Array]:
        return None, x

    def reduce_adjoint(self, carry: Any, rhs: Array) -> Array:
        return rhs

    def spectrum(self) -> Array:
        """The singular values of the scaled working rows, by a dense SVD. Finished rows count as ones."""
        live = np.flatnonzero(self.scale)
        return np.linalg.svd(self.rows.take(live) * self.scale[live, None], compute_uv=False)

    def _unknown_space(self) -> tuple[Array, int]:
        """A random vector in the space that the working rows should span, and its dimension."""
        return gaussian(self._rng, (1, self.rows.shape[1]), self.rows.dtype), self.rows.shape[1]

    def _equation_space(self) -> tuple[Array, int]:
        live = self.scale > 0
        return gaussian(self._rng, (1, len(live)), self.rows.dtype) * live, int(live.sum())

    def probe(self) -> Probe:
        """The Gram matrix on the smaller side, where independent rows or columns leave it no null space."""
        rows, scale = self.rows, self.scale
        unknowns, equations = self._unknown_space(), self._equation_space()
        if equations[1] <= unknowns[1]:
            return Probe(lambda y: rows.apply(rows.adjoint(y * scale)) * scale, *equations)
        return Probe(lambda x: rows.adjoint(rows.apply(x) * scale * scale), *unknowns)
