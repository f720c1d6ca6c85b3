"""min ‖Mx − b‖ by iterative refinement under GCR, with a factor that is borrowed or only rough.

Such a factor may say nothing of the rank of M. Probes then go along with the right-hand sides, which can be solved only
if M has full rank: a random b where the rows are to be independent, and Mz for a random z where the columns are.
"""

import math

import numpy as np

from .._base.blas import gaussian, norms
from .._base.types import Array
from .._orth.factor import Adjoint, Factor, Seminormal, Squared
from .._orth.single import VANISHED
from .._rows.base import Rows
from .._rows.views import AdjointRows
from .._sweeps.gcr import GCR
from .evidence import Evidence, Fit, Residual
from .refinement import Look, refine
from .report import Rank, Reason, Report
from .structures import dominance
from .system import KeptFactor, System
from .task import Point, Task
from .ticks import Sweeps, Tick, relay

_GAINING = 0.9  # a step that leaves more than this share of the error has met rounding error, or is of no use
_PATIENCE = 1.5  # times the steps allowed, if their rate keeps promising


def is_fit(system: System, kept: KeptFactor) -> bool:
    """Whether the equations need not all be met."""
    return system.is_tall or (kept.rank is not None and kept.rank < system.rows.shape[0])


def _factor_for(rows: Rows, kept: KeptFactor) -> Factor:
    """Of an earlier matrix that is not square, only the inner products serve: its range was another."""
    if not kept.is_outdated or rows.shape[0] == rows.shape[1]:
        return kept.factor
    if rows.shape[0] > rows.shape[1]:
        return Seminormal(kept.factor, rows)
    return Adjoint(Seminormal(Squared(Adjoint(kept.factor)), AdjointRows(rows)))


class _Probes:
    """A dependent line escapes one with the chance that is left of it. Single precision takes three coarse ones."""

    def __init__(self, system: System, is_needed: bool) -> None:
        rows, count = system.rows, 1 if system.epsilon < 1e-10 else 3
        self._system, self.enough = system, VANISHED ** (1 / count)
        z = self._z = gaussian(system.rng, (count * is_needed, min(rows.shape)), rows.dtype)
        self.b = rows.apply(z * system.rounding.column_scale) if system.is_tall else z * rows.norms
        self.first = float(norms(z).max(initial=1.0))

    def missed(self, x: Array, residual: Array) -> float:
        system = self._system
        left = self._z - x * system.rounding.column_norms if system.is_tall else residual * system.rows.unit_scale()
        return float(norms(left).max(initial=0.0))


class _Recycling:
    """The probes are the last right-hand sides, until they are solved."""

    def __init__(self, system: System, task: Task, kept: KeptFactor, most_steps: float) -> None:
        rows, self._system, self._task, self._most = system.rows, system, task, most_steps
        self._factor, self._is_fit, self._taken = _factor_for(rows, kept), is_fit(system, kept), 0
        self._probes = _Probes(system, kept.rank is None and (system.is_tall or not dominance(system).is_proof))
        self._b = np.vstack([task.b, self._probes.b], dtype=rows.dtype)
        self.start = np.pad(task.x0, ((0, len(self._probes.b)), (0, 0)))
        scale = self._scale = 1.0 if self._is_fit else rows.unit_scale()
        self._gcr = GCR(lambda x: rows.apply(x) * scale)
        self._moved = self._last = self.fitted = np.full(len(task.b), np.finfo(float).max ** 0.25)
        self.has_failed = False

    def _step(self, residual: Array) -> Array:
        with np.errstate(all="ignore"):
            change, image = self._gcr.step(self._factor.solve(residual), residual * self._scale)
        count, self._taken = len(self._task.b), self._taken + 1
        self._last, self._moved, self.fitted = self._moved, norms(change[:count]), norms(image[:count])
        return change if np.isfinite(norms(change)).all() else np.zeros_like(change)

    def _is_too_slow(self, fall: float) -> bool:
        digits = -math.log10(self._system.epsilon if self._is_fit else max(self._task.rtol, self._system.epsilon))
        gained = -math.log10(max(fall, 1e-300))
        return gained * self._most < digits * self._taken or self._taken >= _PATIENCE * self._most

    def look(self, x: Array) -> Look:
        system, task, probes, count = self._system, self._task, self._probes, len(self._task.b)
        point = Point.at(system.rows, self._b[: len(x)], x)
        missed = probes.missed(x[count:], point.residual[count:]) if len(x) > count else 0.0
        if missed <= probes.enough:
            point = Point(*(part[:count] for part in point))
        error, size = self.fitted if self._is_fit else norms(point.residual[:count] * self._scale), norms(x[:count])
        if not self._taken:
            self._first = np.maximum(error, system.epsilon * norms(task.b * self._scale)) + 1e-300
        is_rough = self._moved > task.rtol * size
        if self._is_fit:  # which goes on until its next step would be rounding error
            is_rough |= self._moved**2 > system.epsilon * size * self._last
        is_open = np.append(is_rough, missed > probes.enough)
        fall = max(missed / probes.first, 0.0 if self._is_fit else (error / self._first).max())
        is_slow = self._taken and self._is_too_slow(fall)
        self.has_failed = bool(is_open[-1] or (is_rough.any() and not self._is_at_floor(point, is_rough)))
        return Look(point, np.append(error, missed), is_open & (not is_slow), lambda: self._step(point.residual))

    def _is_at_floor(self, point: Point, sides: Array) -> bool:
        """The judge tells that of a fit."""
        x, norm = point.x[: len(sides)], point.norm[: len(sides)]
        return self._is_fit or bool(self._system.rounding.at_floor(norm, x, self._task.size)[sides].all())


def solve_by_recycling(system: System, task: Task, kept: KeptFactor, most_steps: float) -> Sweeps[Report]:
    """Until x is accurate to rtol, as it would be under orth of its own, or the rate asks for over `most_steps`."""
    rows, count = system.rows, len(task.b)
    if not (rows.norms.all() or is_fit(system, kept)):
        return Report(task.x0, Reason.CHANGED)
    method = _Recycling(system, task, kept, most_steps)

    def without_probes(tick: Tick) -> Tick:
        norm = None if tick.norm is None else tick.norm[:count]
        return Tick(lambda: tick.x()[:count], norm, may_have_null_part=kept.rank is None)

    point = (yield from relay(refine(task.limit, method.look, method.start, _GAINING), without_probes)).point
    if method.has_failed:
        return Report(task.x0, Reason.CHANGED)
    evidence: Evidence = Residual(point, is_solvable=True)
    if is_fit(system, kept):  # the gradient along what `rcond` has cut is not zero
        evidence = Fit(point, method.fitted, rows.adjoint(point.residual) if system.options.rcond is None else None)
    rank = Rank(min(rows.shape) if kept.rank is None else kept.rank, is_truncated=system.options.rcond is not None)
    return Report(point.x, Reason.REFINED, evidence, rank=rank, may_have_null_part=True)
