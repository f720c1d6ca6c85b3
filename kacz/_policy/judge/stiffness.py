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
from ..._rows.dense import DenseRows
from ..budget.factors import can_orth_columns, has_room_for_weighted_qr
from .verdict import Grade, Verdict

_PROBES = 4
_MISMATCH = 2**8  # rounding errors of its terms, by which the weighted QR may err in a row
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


def _largest_ratio(lengths: Array, others: Array) -> float:
    return float((lengths * reciprocal(others, others.dtype)).max())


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
        return max(1 / lightest, float((evened * system.rounding.column_scale).max()))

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


def may_be_stiff(system: System, task: Task) -> bool:
    mild = system.scales.mild_stiffness
    return system.scales.row_spread > mild and Stiffness(system, task).by_count() > mild


class Weighing:
    """What the weights of the rows mean for one task. The leverage is exact, but needs the column basis."""

    def __init__(self, system: System, task: Task) -> None:
        self._system, self.stiffness = system, Stiffness(system, task)
        may_orth = can_orth_columns(system) and (task.noise is None or task.box is None)
        self.has_room = may_orth and has_room_for_weighted_qr(system)
        needs_basis = system.has_basis or (may_orth and not system.rows.storage.products_are_cheap)
        self._counted = 0.0 if needs_basis else self.stiffness.by_count()
        self.goes_by_leverage = needs_basis or (may_orth and self._counted > system.scales.mild_stiffness)

    @cached_property
    def expected(self) -> float:
        """If it goes by leverage, once the basis is there."""
        assert self._system.has_basis or not self.goes_by_leverage
        return self.stiffness.by_leverage() if self.goes_by_leverage else self._counted

    def better_lengths(self, task: Task, x: Array, tried: Array) -> dict[int, Array]:
        """For each x that the lengths `tried` do not suit, the sizes of the rows' terms.

        The weighted QR errs in each row by a share of its length, which says little unless its terms are as large.
        Equilibration can miss that by many decades, where it takes a column that decays for one in small units.
        """
        system, found = self._system, {}
        # The terms of an operator are only estimated, and may seem to cancel. There is room for its entries.
        rows = system.rows if system.rows.storage.hands_out_rows else DenseRows(system.rows.gathered())
        sides, negligible = np.abs(task.b), negligible_rows(system, task.b)
        # An unknown that happens to be zero still needs the accuracy at which it would show in a usual row.
        levels = [[max(usual(terms + b), usual(b)) or 1.0] for terms, b in zip(rows.term_sizes(x), sides, strict=True)]
        sizes = np.abs(x) + np.array(levels) * system.rounding.column_scale
        for side, (terms, b) in enumerate(zip(rows.term_sizes(sizes.astype(x.dtype)), sides, strict=True)):
            unit = system.rows.norms.max() / terms.max()
            of_x, lengths = (_counting_lengths(system, each * unit, negligible) for each in (terms, terms + b))
            errors = tried * _largest_ratio(of_x, tried)
            if _largest_ratio(errors, lengths) > _MISMATCH:
                found[side] = lengths
        return found

    def prefers(self, task: Task, first: Verdict, later: Verdict) -> Array:
        """Where the first x has passed, and the later one has a larger residual beyond the rounding errors of both."""
        rows, floor = self._system.rows, self._system.rounding.floor
        excess = norms(rows.residual(task.b, later.x)) - norms(rows.residual(task.b, first.x))
        return first.is_settled & (excess > floor(first.x, task.size) + floor(later.x, task.size))

    def review(self, task: Task, verdict: Verdict, is_last: bool) -> Verdict:
        """The verdict of a method that ignores weights, as far as it stands now that x, or a basis, is known."""
        system, found = self._system, self.expected
        if not self.goes_by_leverage and (system.has_basis or found > system.scales.mild_stiffness):
            again = Stiffness(system, task)
            found = again.by_leverage() if system.has_basis else again.by_count(verdict.x)
        if self.has_room and not is_last and found > system.scales.mild_stiffness:
            return Verdict.open(verdict.x, Reason.HEAVY_ROWS).after(verdict)
        is_severe = found > system.scales.severe_stiffness
        return verdict.reopened((verdict.grades != Grade.SOLVED) & is_severe, Reason.HEAVY_ROWS)
