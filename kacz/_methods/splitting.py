"""min ½‖Mx − b‖² + ½damp²‖Lx‖² + λ‖Lx‖₁ within bounds, for any L, by alternating directions.

Copies z of Lx and of x carry the penalty and the bounds, where both are a matter of shrinking and clipping. In turn x
is fitted to b and to the copies. That fit has a fixed matrix, [M; √ρ·L; √ρ·I], so a few sweeps from the last x serve,
and orth on its columns is done once it has paid for itself.

References: Glowinski and Marrocco (1975); Eckstein and Bertsekas (1992) for the over-relaxation and the inexact fits.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._base.blas import inner, norms, reciprocal
from .._base.result import Status
from .._base.types import Array, real_dtype
from .._rows.base import Rows
from .._rows.operator import probed_norms
from .._rows.penalty import Penalty
from .._rows.sparse import SparseRows
from .._rows.views import Identity, Scaled, Stacked
from .._sweeps.anderson import Anderson
from .moving_fit import MovingFit
from .stopping import Checks, Stall
from .system import System
from .task import Outcome, Sweeps, Task, Tick, side_by_side

_OVER_RELAXATION = 1.7
_FIRST_STIFFNESS = 1.0
_BOX_SHARE = 0.5
_LOOK_SHARE = 0.1
_PATIENCE = 2
_POLISH, _SMALL, _LOOSE_RTOL = 1e-6, 1e5, 1e-6


def _length(vector: Array) -> float:
    return float(norms(vector)[0])


class _Verdict(NamedTuple):
    x: Array
    gap: float  # the estimate of the duality gap
    objective: float
    rounding: float  # the gap that rounding errors alone would leave
    slope: float  # what the multipliers leave of the gradient, as a share of it
    tie: float  # the part of the gap that is due to x being apart from its copies


class _Splitting:
    """For one right-hand side. Copies and multipliers are scaled like the rows below M, and `both` is their sum."""

    def __init__(self, system: System, task: Task) -> None:
        assert task.l1 is not None
        rows, self._system, self._task, self._l1 = system.rows, system, task, float(task.l1[0])
        self._penalty = system.penalty or Penalty(Identity(rows.shape[1], rows.dtype))
        self._count = self._penalty.rows.shape[0]
        # The copies weigh as much as the data do in the same unknowns, whatever their units.
        lengths = system.rounding.column_norms
        self._lengths = np.where(lengths > 0, lengths, np.median(lengths[lengths > 0]) if lengths.any() else 1.0)
        units = reciprocal(self._lengths, rows.dtype)
        reach = probed_norms(lambda v: self._penalty.rows.apply(v * units), rows.shape[1], rows.dtype)
        weights = reciprocal(_evened(self._penalty.sizes(reach)), np.dtype(float))
        self._weights = weights if task.box is None else np.append(weights, _BOX_SHARE * _evened(self._lengths))
        self._fit = MovingFit(system, task.b, task.x0)
        self._weigh(_FIRST_STIFFNESS)

    def _copied_rows(self) -> Rows:
        rows, penalty = self._system.rows, self._penalty.rows
        copied = penalty if self._task.box is None else Stacked([penalty, Identity(rows.shape[1], rows.dtype)])
        scaled = Scaled(copied, self._factors)
        return SparseRows(scaled.csr()) if copied.storage.is_sparse else scaled

    def _weigh(self, stiffness: float) -> None:
        self._stiffness, box = stiffness, self._task.box
        self._factors = (stiffness * self._weights).astype(real_dtype(self._system.rows.dtype))
        self._inverse = reciprocal(self._factors, self._factors.dtype)
        with np.errstate(over="ignore"):
            self._threshold = self._l1 * self._inverse[: self._count]
        self._fade = 1 / (1 + (self._system.options.damp * self._inverse[: self._count]) ** 2)
        self._limits = box and [limit * self._factors[self._count :] for limit in (box.lower, box.upper)]
        self._below, self._extrapolation = self._copied_rows(), Anderson()
        self._fit.set_rows(self._below, (stiffness, box is None))

    def _copies(self, both: Array) -> Array:
        copies, values = np.empty_like(both), both[:, : self._count]
        if both.dtype.kind == "c" or self._penalty.has_pairs:
            sizes = self._penalty.sizes(values)
            shrunk = values * (np.maximum(sizes - self._threshold, 0) / np.where(sizes > 0, sizes, 1))
        else:
            shrunk = values - np.minimum(np.maximum(values, -self._threshold), self._threshold)
        np.multiply(shrunk, self._fade, out=copies[:, : self._count])
        if self._limits:
            np.minimum(
                np.maximum(both[:, self._count :], self._limits[0]), self._limits[1], out=copies[:, self._count :]
            )
        return copies

    def _answer(self, both: Array, copies: Array) -> Array:
        """x with the zeros and the bounds of its copies."""
        x, box, (columns, sizes) = self._fit.x(), self._task.box, self._penalty.single_entries
        is_zero = (columns >= 0) & (sizes > 0) & (copies[0, : self._count] == 0)
        x[:, columns[is_zero]] = 0
        if box and self._limits:
            values = both[:, self._count :]
            x = np.where(values <= self._limits[0], box.lower, np.where(values >= self._limits[1], box.upper, x))
        return self._task.clip(x)

    def _cost(self, values: Array) -> float:
        return self._l1 * self._penalty.total(values) + 0.5 * (self._system.options.damp * _length(values)) ** 2

    def _examine(self, both: Array, copies: Array, earlier: Array) -> _Verdict:
        """The multipliers fit the copies exactly, but leave a slope. It acts over the way still to go.

        That way is taken to be as long as the one come since `earlier`.
        """
        system, task, count = self._system, self._task, self._count
        x, multipliers, fitted = self._answer(both, copies), both - copies, self._fit.refresh()
        residual, values = system.rows.residual(task.b, x), self._penalty.rows.apply(x)
        copied = copies[:, :count] * self._inverse[:count]
        excess = self._cost(values) - self._cost(copied)
        excess -= float(inner(multipliers[:, :count] * self._factors[:count], values - copied)[0])
        pull, scale = self._below.adjoint(multipliers), reciprocal(self._lengths, x.dtype)
        slope, way = _length((self._fit.data_gradient - pull) * scale), _length((x - earlier) * self._lengths)
        tie, size = abs(excess) + 0.5 * _length(residual - fitted) ** 2, _length(residual)
        floor = float(system.rounding.floor(x, task.size)[0])
        terms = float((self._penalty.rows.rough_norms * self._l1).sum() * np.abs(x).mean())
        return _Verdict(
            x, tie + slope * way, 0.5 * size**2 + self._cost(values),
            floor * (size + floor) + 4 * system.epsilon * terms,
            max(slope - floor * math.sqrt(x.size), 0.0) / (_length(pull * scale) or 1.0), tie,
        )  # fmt: skip

    def _rebalance(self, both: Array, copies: Array, verdict: _Verdict) -> Array:
        """A stiffer tie brings the copies nearer, and a slacker one moves them faster. Small changes are not made."""
        wanted = ((verdict.tie + 1e-300) / (verdict.gap - verdict.tie + 1e-300)) ** 0.2
        # Near the end the tie, being of first order, always looks the larger, and stiffening would stall the slope.
        most = 8 if verdict.gap > 1e-4 * verdict.objective else 2 if verdict.gap > 1e-6 * verdict.objective else 1
        factor = 2.0 ** round(math.log2(min(max(wanted, 1 / 8), most)))
        if factor == 1:
            return both
        self._weigh(self._stiffness * factor)
        return copies * factor + (both - copies) / factor

    def _meets(self, verdict: _Verdict, rtol: float) -> bool:
        allowed = rtol * verdict.objective + 0.5 * float(rtol * self._task.tolerance[0]) ** 2
        return verdict.gap <= allowed + verdict.rounding and verdict.slope <= math.sqrt(rtol)

    def _polishing_limit(self) -> int:
        """The error in x goes as the root of the gap, so go on a while if sweeps are cheap or zeros at stake."""
        task, sweeps = self._task, self._fit.sweeps
        is_small = self._system.rows.entries + self._below.entries < _SMALL
        pays = (is_small or (self._penalty.single_entries[0] >= 0).all()) and task.rtol <= _LOOSE_RTOL
        return 2 * sweeps + 300 if pays and 4 * sweeps + 600 < task.maxiter else sweeps

    def run(self) -> Sweeps[Outcome]:
        task, fit, checks = self._task, self._fit, Checks(_LOOK_SHARE, least_gap=5)
        both, stall, balanced = self._below.apply(task.x0), Stall(np.full(1, np.inf)), 2
        looks, enough = [(0, task.x0)], 0
        found: _Verdict | None = None
        copies = self._copies(both)
        while True:
            images = yield from fit.follow(2 * copies - both, partial(self._answer, both, copies))
            step = _OVER_RELAXATION * (images - copies)
            is_due = checks.due()
            both = self._extrapolation.next(both, step) if fit.is_exact and not is_due else both + step
            copies = self._copies(both)
            if not is_due:
                continue
            while len(looks) > 1 and 4 * looks[1][0] <= 3 * checks.sweeps:
                del looks[0]
            verdict = self._examine(both, copies, looks[0][1])
            looks.append((checks.sweeps, verdict.x))
            yield Tick(verdict.x.copy, np.full(1, np.nan))  # the caller's own norm is measured for the history
            if self._meets(verdict, task.rtol) and (found is None or verdict.gap < found.gap):
                found, enough = verdict, enough or self._polishing_limit()
            if found is not None and (fit.sweeps >= enough or self._meets(found, _POLISH * task.rtol)):
                return Outcome(found.x, [Status.LEAST_SQUARES])
            is_fine = verdict.gap <= self._system.epsilon**0.5 * verdict.objective
            if stall.update(np.array([verdict.gap]), checks.sweeps)[0] and is_fine and found is None:
                return Outcome.unfinished(verdict.x)
            if checks.sweeps >= _PATIENCE * balanced:
                both, balanced = self._rebalance(both, copies, verdict), checks.sweeps
                copies = self._copies(both)


def _evened(lengths: Array) -> Array:
    """Rough lengths near their median count as equal, since uneven ties converge more slowly on an image."""
    usual = np.median(lengths[lengths > 0]) if lengths.any() else 1.0
    return np.where((lengths > usual / 3) & (lengths < 3 * usual) | (lengths == 0), usual, lengths)


def solve_by_splitting(system: System, task: Task, x: Array) -> Sweeps[Outcome]:
    system.log.enter("splitting")
    return side_by_side(lambda one: _Splitting(system, one).run(), replace(task, x0=x))
