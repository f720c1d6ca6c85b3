"""min ½‖Mx − b‖² + ½damp²‖Lx‖² + λ‖Lx‖₁ within bounds, for any L, by ADMM.

Split variables z = Lx and z = x carry the penalty and the bounds, where both are a matter of shrinking and clipping.
The x-update is a least-squares problem with a fixed matrix, [M; √ρ·L; √ρ·I], so a few sweeps from the last x serve,
and orth on its columns is done once it has paid for itself.

References: Glowinski and Marrocco (1975); Eckstein and Bertsekas (1992) for over-relaxation and inexact updates.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..._base.blas import inner, norms, reciprocal
from ..._base.types import Array, real_dtype
from ..._rows.base import Rows
from ..._rows.operator import probed_norms
from ..._rows.penalty import Penalty
from ..._rows.sparse import SparseRows
from ..._rows.views import Identity, Scaled, Stacked
from ..._sweeps.anderson import Anderson
from ..evidence import Multipliers
from ..report import Reason, Report, each_side
from ..stopping import Checks, Stall
from ..system import System
from ..task import Task
from ..ticks import Sweeps, Tick
from .optimality import excusable
from .x_update import FactorDue, XUpdate

_OVER_RELAXATION = 1.7  # within the range of 1.5 to 1.8 that usually does best
_FIRST_ROOT_RHO = 1.0  # at which the split variables weigh as much as the data
_BOX_SHARE = 0.5  # of that weight for the bounds, which hold only some unknowns
_LOOK_SHARE = 0.1  # of the iterations so far, between two estimates of the gap
_REBALANCING_GAP = 2  # times the iterations at the last change of ρ
_POLISH = 1e-6  # of rtol, where polishing ends
_SMALL = 1e5  # entries, up to which polishing costs little
_POLISHED_RTOL = 1e-6  # a looser one asks for no polishing


def _length(vector: Array) -> float:
    return float(norms(vector)[0])


class _ADMM:
    """For one right-hand side. `both` is the sum of split variables and multipliers, scaled like the rows below M."""

    def __init__(self, system: System, task: Task, factor_due: FactorDue) -> None:
        assert task.l1 is not None
        rows, self._system, self._task, self._l1 = system.rows, system, task, float(task.l1[0])
        self._penalty = system.penalty or Penalty(Identity(rows.shape[1], rows.dtype))
        self._count, self._prices = self._penalty.rows.shape[0], self._l1 * self._penalty.rows.column_norms()
        # The split variables weigh as much as the data do in the same unknowns, whatever their units.
        lengths = system.rounding.column_norms
        self._lengths = np.where(lengths > 0, lengths, np.median(lengths[lengths > 0]) if lengths.any() else 1.0)
        units = reciprocal(self._lengths, rows.dtype)
        reach = probed_norms(lambda v: self._penalty.rows.apply(v * units), rows.shape[1], rows.dtype)
        weights = reciprocal(_evened(self._penalty.sizes(reach)), np.dtype(float))
        self._weights = weights if task.box is None else np.append(weights, _BOX_SHARE * _evened(self._lengths))
        self._update = XUpdate(system, task.b, task.x0, factor_due)
        self._weigh(_FIRST_ROOT_RHO)

    def _split_rows(self) -> Rows:
        rows, penalty = self._system.rows, self._penalty.rows
        split_off = penalty if self._task.box is None else Stacked([penalty, Identity(rows.shape[1], rows.dtype)])
        scaled = Scaled(split_off, self._factors)
        return SparseRows(scaled.csr()) if split_off.storage.is_sparse else scaled

    def _weigh(self, root_rho: float) -> None:
        self._root_rho, box = root_rho, self._task.box
        self._factors = (root_rho * self._weights).astype(real_dtype(self._system.rows.dtype))
        self._inverse = reciprocal(self._factors, self._factors.dtype)
        with np.errstate(over="ignore"):
            self._threshold = self._l1 * self._inverse[: self._count]
        self._fade = 1 / (1 + (self._system.options.damp * self._inverse[: self._count]) ** 2)
        self._limits = box and [limit * self._factors[self._count :] for limit in (box.lower, box.upper)]
        self._below, self._anderson = self._split_rows(), Anderson()
        self._update.set_rows(self._below, (root_rho, box is None))

    def _split(self, both: Array) -> Array:
        split, values = np.empty_like(both), both[:, : self._count]
        if both.dtype.kind == "c" or self._penalty.has_pairs:
            sizes = self._penalty.sizes(values)
            shrunk = values * (np.maximum(sizes - self._threshold, 0) / np.where(sizes > 0, sizes, 1))
        else:
            shrunk = values - np.minimum(np.maximum(values, -self._threshold), self._threshold)
        np.multiply(shrunk, self._fade, out=split[:, : self._count])
        if self._limits:
            np.minimum(
                np.maximum(both[:, self._count :], self._limits[0]), self._limits[1], out=split[:, self._count :]
            )
        return split

    def _answer(self, both: Array, split: Array) -> Array:
        """x with the zeros and the bounds of the split variables."""
        x, box, (columns, sizes) = self._update.x(), self._task.box, self._penalty.single_entries
        is_zero = (columns >= 0) & (sizes > 0) & (split[0, : self._count] == 0)
        x[:, columns[is_zero]] = 0
        if box and self._limits:
            values = both[:, self._count :]
            x = np.where(values <= self._limits[0], box.lower, np.where(values >= self._limits[1], box.upper, x))
        return self._task.clip(x)

    def _cost(self, values: Array) -> float:
        return self._l1 * self._penalty.total(values) + 0.5 * (self._system.options.damp * _length(values)) ** 2

    def _examine(self, both: Array, split: Array, earlier: Array) -> tuple[Array, Multipliers]:
        """x and its conditions of optimality.

        One part of the duality gap is the dual residual times the distance to the minimizer. For the estimate, that
        distance is taken to be the one that x has covered since `earlier`.
        """
        system, task, count = self._system, self._task, self._count
        x, multipliers, fitted = self._answer(both, split), both - split, self._update.refresh()
        residual, values = system.rows.residual(task.b, x), self._penalty.rows.apply(x)
        split_off = split[:, :count] * self._inverse[:count]
        excess = self._cost(values) - self._cost(split_off)
        excess -= float(inner(multipliers[:, :count] * self._factors[:count], values - split_off)[0])
        pull, scale = self._below.adjoint(multipliers), reciprocal(self._lengths, x.dtype)
        dual, distance = _length((self._update.data_gradient - pull) * scale), _length((x - earlier) * self._lengths)
        primal, size = abs(excess) + 0.5 * _length(residual - fitted) ** 2, _length(residual)
        floor = float(system.rounding.floor(x, task.size)[0])
        terms = float((self._penalty.rows.rough_norms * self._l1).sum() * np.abs(x).mean())
        objective, rounding = 0.5 * size**2 + self._cost(values), floor * (size + floor) + 4 * system.epsilon * terms
        imbalance = self._imbalance(pull, size, excusable(floor * self._lengths, self._prices, x[0], objective))
        return x, Multipliers(imbalance, primal, primal + dual * distance, objective, rounding)

    def _imbalance(self, pull: Array, size: float, errors: Array) -> float:
        """Each unknown by itself, since in a norm the others hide a long column that could lower the penalty.

        One that L does not touch is held to a share of the residual instead.
        """
        excess = np.abs(self._update.data_gradient - pull)[0] - errors
        unpriced = math.sqrt(self._task.rtol) * size * self._lengths
        sizes = np.abs(pull[0]) + np.where(self._prices > 0, self._prices, unpriced)
        return float(np.divide(excess, sizes, out=np.where(excess > 0, np.inf, 0), where=sizes > 0).max(initial=0.0))

    def _rebalance(self, both: Array, split: Array, found: Multipliers) -> Array:
        """A larger ρ shrinks the primal residual, and a smaller one the dual. Small changes are not made."""
        wanted = ((found.primal_part + 1e-300) / (found.gap - found.primal_part + 1e-300)) ** 0.2
        # Near the end the primal part, being of first order, always looks the larger, and raising ρ would stall.
        most = 8 if found.gap > 1e-4 * found.objective else 2 if found.gap > 1e-6 * found.objective else 1
        factor = 2.0 ** round(math.log2(min(max(wanted, 1 / 8), most)))
        if factor == 1:
            return both
        self._weigh(self._root_rho * factor)
        return split * factor + (both - split) / factor

    def _meets(self, gap: Multipliers, rtol: float) -> bool:
        return gap.is_within(rtol, float(self._task.tolerance[0]))

    def _polishing_limit(self) -> int:
        """The error in x goes as the root of the gap, so go on a while if sweeps are cheap or zeros at stake."""
        task, sweeps = self._task, self._update.sweeps
        is_small = self._system.rows.entries + self._below.entries < _SMALL
        pays = (is_small or (self._penalty.single_entries[0] >= 0).all()) and task.rtol <= _POLISHED_RTOL
        return 2 * sweeps + 300 if pays and 4 * sweeps + 600 < task.maxiter else sweeps

    def run(self) -> Sweeps[Report]:
        task, update, checks = self._task, self._update, Checks(_LOOK_SHARE, least_gap=5)
        both, stall, balanced = self._below.apply(task.x0), Stall(np.full(1, np.inf)), 2
        looks, enough = [(0, task.x0)], 0
        best: Multipliers | None = None
        split, best_x = self._split(both), task.x0
        while True:
            images = yield from update.follow(2 * split - both, partial(self._answer, both, split))
            step = _OVER_RELAXATION * (images - split)
            is_due = checks.due()
            both = self._anderson.next(both, step) if update.has_orth and not is_due else both + step
            split = self._split(both)
            if not is_due:
                continue
            while len(looks) > 1 and 4 * looks[1][0] <= 3 * checks.sweeps:
                del looks[0]
            x, found = self._examine(both, split, looks[0][1])
            looks.append((checks.sweeps, x))
            yield Tick(x.copy, np.full(1, np.nan))  # the caller's own norm is measured for the history
            if self._meets(found, task.rtol) and (best is None or found.gap < best.gap):
                best, best_x, enough = found, x, enough or self._polishing_limit()
            if best is not None and (update.sweeps >= enough or self._meets(best, _POLISH * task.rtol)):
                return Report(best_x, Reason.STATIONARY, best)
            is_fine = found.gap <= self._system.epsilon**0.5 * found.objective
            if stall.update(np.array([found.gap]), checks.sweeps)[0] and is_fine and best is None:
                return Report(x, Reason.STALLED, found)
            if checks.sweeps >= _REBALANCING_GAP * balanced:
                both, balanced = self._rebalance(both, split, found), checks.sweeps
                split = self._split(both)


def _evened(lengths: Array) -> Array:
    """Rough lengths near their median count as equal, since uneven values of ρ converge more slowly on an image."""
    usual = np.median(lengths[lengths > 0]) if lengths.any() else 1.0
    return np.where((lengths > usual / 3) & (lengths < 3 * usual) | (lengths == 0), usual, lengths)


def solve_by_admm(system: System, task: Task, x: Array, factor_due: FactorDue) -> Sweeps[Report]:
    return each_side(lambda one: _ADMM(system, one, factor_due).run(), replace(task, x0=x))
