"""Whether a minimizer depends on rows so light that the rounding errors of the heavy ones would hide them."""

import math

import numpy as np

from .._base.blas import gaussian, norms, reciprocal
from .._base.types import Array
from .goal import stray_rows
from .system import System, harmless
from .task import Task

_PROBES = 4
_MOST_ROWS = 0.9  # without a basis, the lightest tenth of the rows is taken to be faint rather than needed


class Stiffness:
    """Estimates of the factor by which heavy rows magnify the rounding errors in the rows that x depends on."""

    def __init__(self, system: System, task: Task) -> None:
        self._system, self._task, self._rng = system, task, np.random.default_rng(0)
        rows, damp = system.rows, system.options.damp
        self.lengths = np.maximum(system.row_weights, damp) * (rows.norms > 0)
        self.lengths[stray_rows(system, task.b)] = system.rows.usual_length
        if damp:  # small damping is needed where M is small, but it needs few digits
            data = self.lengths[: -rows.shape[1]]
            self.lengths[-rows.shape[1] :] = max(damp, np.median(data[data > 0]))
        self._shares = self.lengths / self.lengths.max()

    def by_leverage(self) -> float:
        """From how much each row counts in the column basis."""
        system, task, basis = self._system, self._task, self._system.basis
        if self._loses_directions():
            return math.inf
        leverage = norms(system.rows.apply(basis.unknowns(self._probes(basis.rank))).T)

        def measure(shares: Array) -> float:
            return float(norms(leverage[None] * reciprocal(shares, shares.dtype))[0] / norms(leverage[None])[0])

        if (found := measure(self._shares)) <= harmless(system):
            return found
        return measure(self._shares_at(task.x0 + basis.unknowns(basis.coordinates(system.rows.adjoint(task.b)))))

    def by_count(self, x: Array | None = None) -> float:
        """Without a basis: the d heaviest rows are needed, and so are the heaviest in each column."""
        system, shares = self._system, self._shares if x is None else self._shares_at(x)
        descending = -np.sort(-shares[shares > 0])
        lightest = descending[min(system.rows.shape[1] - 1, int(_MOST_ROWS * len(descending)))]
        evened = system.rows.column_norms(reciprocal(shares, system.rows.dtype))
        return max(1 / lightest, float((evened * system.rounding.column_scale).max()))

    def _probes(self, length: int) -> Array:
        return gaussian(self._rng, (_PROBES, length), self._system.rows.dtype)

    def _shares_at(self, x: Array) -> Array:
        """A row that is short only by the units of the unknowns is not so in unit columns, nor in its terms near x."""
        rows = self._system.rows
        shares = norms(rows.apply(self._probes(rows.shape[1]) * self._system.rounding.column_scale).T)
        shares /= shares.max()
        for k in np.linspace(0, len(x) - 1, min(len(x), 3), dtype=int):
            terms = norms(rows.apply(self._probes(rows.shape[1]) * x[k]).T) + np.abs(self._task.b[k])
            shares = np.minimum(shares, terms / (terms.max() or 1.0))
        return np.maximum(self._shares, shares * (self.lengths > 0))

    def _loses_directions(self) -> bool:
        """Whether the light rows see a direction that the basis took for null."""
        system = self._system
        if system.basis.rank == np.count_nonzero(system.basis.lengths):
            return False
        probe = self._probes(system.rows.shape[1])[:1] * system.rounding.column_scale
        null = system.basis.null_part(probe)
        # Against its own terms: in the columns of a heavy row it is tiny, and so is all that the light rows see of it.
        images = system.rows.apply(np.vstack([null, null * self._probes(system.rows.shape[1])]))
        seen, *terms = norms(images * reciprocal(self.lengths, self.lengths.dtype))
        return bool(seen > system.epsilon**0.4 * max(terms))


def may_be_stiff(system: System, task: Task) -> bool:
    return system.is_uneven(harmless(system)) and Stiffness(system, task).by_count() > harmless(system)
