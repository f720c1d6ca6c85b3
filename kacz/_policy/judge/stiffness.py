"""Whether a minimizer depends on rows so light that the rounding errors of the heavy ones would hide them."""

import math
from functools import cached_property

import numpy as np

from ..._base.blas import gaussian, norms, reciprocal
from ..._base.types import Array
from ..._methods.report import Reason
from ..._methods.stopping_test import negligible_rows
from ..._methods.system import System
from ..._methods.task import Task
from ..._rows.base import usual
from ..budget.factors import can_eliminate, can_orth_columns
from .verdict import Grade, Verdict

_PROBES = 4
_MOST_ROWS = 0.9  # without a basis, the lightest tenth of the rows is taken to be negligible rather than needed


def _counting_lengths(system: System, weights: Array, negligible: Array) -> Array:
    """Those at which rows of these `weights` are to count as equal."""
    rows, damp = system.rows, system.options.damp
    lengths = np.maximum(weights, damp) * (rows.norms > 0)
    lengths[negligible] = usual(weights)
    if damp:  # small damping is needed where M is small, but it needs few digits
        data = lengths[: -rows.shape[1]]
        lengths[-rows.shape[1] :] = max(damp, np.median(data[data > 0]))
    return lengths


class Stiffness:
    """Estimates of the factor by which heavy rows magnify the rounding errors in the rows that x depends on."""

    def __init__(self, system: System, task: Task) -> None:
        self._system, self._task, self._rng = system, task, np.random.default_rng(0)
        self.lengths = _counting_lengths(system, system.scales.row_weights, negligible_rows(system, task.b))
        self._shares = self.lengths / self.lengths.max()

    def by_leverage(self) -> float:
        """From how much each row counts in the column basis."""
        system, task, basis = self._system, self._task, self._system.basis
        if self._loses_directions():
            return math.inf
        leverage = norms(system.rows.apply(basis.solve(self._probes(basis.rank))).T)

        def measure(shares: Array) -> float:
            return float(norms(leverage[None] * reciprocal(shares, shares.dtype))[0] / norms(leverage[None])[0])

        if (found := measure(self._shares)) <= system.scales.mild_stiffness:
            return found
        return measure(self._shares_at(task.x0 + basis.solve(basis.solve_adjoint(system.rows.adjoint(task.b)))))

    def by_count(self, x: Array | None = None) -> float:
        """Without a basis: the d heaviest rows are needed, and so are the heaviest in each column."""
        system, shares = self._system, self._shares if x is None else self._shares_at(x)
        descending = -np.sort(-shares[shares > 0])
        lightest = descending[min(system.rows.shape[1] - 1, int(_MOST_ROWS * len(descending)))]
        evened = system.rows.column_norms(reciprocal(shares, system.rows.dtype))
        return max(1 / float(lightest), float((evened * system.rounding.column_scale).max()))

    def _probes(self, length: int) -> Array:
        return gaussian(self._rng, (_PROBES, length), self._system.rows.dtype)

    def _shares_at(self, x: Array) -> Array:
        """Entries that decay can make rows look light that are so neither in unit columns nor in their terms at x."""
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


def _terms_are_stiff(system: System, task: Task, x: Array) -> bool:
    """Columns that decay can make light rows look heavy once equilibrated. The terms at x have no units."""
    terms = -np.sort(-(system.rows.term_sizes(x) + np.abs(task.b)))
    lightest = terms[:, min(system.rows.shape[1] - 1, int(_MOST_ROWS * terms.shape[1]))]
    return bool(((lightest > 0) & (terms[:, 0] > system.scales.severe_stiffness * lightest)).any())


def may_be_stiff(system: System, task: Task) -> bool:
    mild = system.scales.mild_stiffness
    return system.scales.row_spread > mild and Stiffness(system, task).by_count() > mild


class Weighing:
    """What the weights of the rows mean for one task. The leverage is exact, but needs the column basis."""

    def __init__(self, system: System, task: Task) -> None:
        self._system, self._stiffness, scales = system, Stiffness(system, task), system.scales
        may_orth = can_orth_columns(system) and (task.noise is None or task.box is None)
        self.has_room = may_orth and can_eliminate(system)
        self.most = scales.mild_stiffness if self.has_room else scales.severe_stiffness  # under a fast method
        needs_basis = system.has_basis or (may_orth and not system.rows.storage.products_are_cheap)
        self._counted = 0.0 if needs_basis else self._stiffness.by_count()
        self.goes_by_leverage = needs_basis or (may_orth and self._counted > scales.mild_stiffness)

    @cached_property
    def is_stiff(self) -> bool:
        """If it goes by leverage, once the basis is there."""
        assert self._system.has_basis or not self.goes_by_leverage
        return (self._stiffness.by_leverage() if self.goes_by_leverage else self._counted) > self.most

    def review(self, task: Task, verdict: Verdict) -> Verdict:
        """The verdict of a fast method, as far as it stands now that x, or a basis, is known."""
        system, is_stiff = self._system, self.is_stiff
        if not self.goes_by_leverage and (system.has_basis or is_stiff):
            again = Stiffness(system, task)
            is_stiff = (again.by_leverage() if system.has_basis else again.by_count(verdict.x)) > self.most
        if task.box is not None and self.has_room and not is_stiff:
            is_stiff = _terms_are_stiff(system, task, verdict.x)
        return verdict.reopened(((verdict.grades != Grade.SOLVED) | self.has_room) & is_stiff, Reason.HEAVY_ROWS)
