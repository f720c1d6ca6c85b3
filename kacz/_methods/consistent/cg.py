"""Mx = b for a Hermitian semidefinite M, by preconditioned conjugate gradients, which do not square κ.

Where sweeps leave the range of M, a small residual does not show the least norm. A probe then goes along with the
right-hand sides: solving Mz = 0 from a random z ends at zero if M is definite, and otherwise at a null vector.

Reference: Hestenes and Stiefel (1952).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._base.blas import gaussian, norms, reciprocal
from ..._base.types import Array
from ..._orth.definite.null_vectors import MOST_PROBED, NullVectors
from ..._orth.definite.structure import Definite
from ..evidence import Deflated, Residual
from ..goal import Gauge, Goal, quotient
from ..report import Reason, Report
from ..system import System
from ..task import Point, Sweeps, Task, Tick, relay
from .kaczmarz import Interleaving
from .null_probe import VANISHED

_MARGIN = 2
_ABOVE_ROUNDING = 50  # at a lower rtol, sweeps on rounding errors can drift along a null vector


class _Probe:
    def __init__(self, system: System, definite: Definite) -> None:
        self._definite, self._lengths = definite, reciprocal(definite.scale, definite.scale.dtype)
        self.start = definite.null.removed_from(
            gaussian(system.rng, (1, len(self._lengths)), system.rows.dtype) * definite.scale
        )
        self._rounding, self._stretch = system.rounding.of_product, 0.0

    def shortfalls(self, z: Array, residual: Array) -> tuple[float, float]:
        """The factors by which z has yet to shrink to be zero, and its residual for it to be a null vector."""
        length, image = norms(z * self._lengths), norms(residual * self._definite.scale)
        self._stretch = self._stretch or max(1.0, float(image[0] / (length[0] or 1.0)))
        return quotient(np.array([VANISHED]), length)[0], quotient(self._rounding * self._stretch * length, image)[0]


def _fittable_and_rest(null: NullVectors, goal: Goal, task: Task) -> tuple[Array, Array]:
    """The part of b that some x fits, and the rest. A rest within the tolerance is left to the heavy rows."""
    if not null.dimension:
        return task.b, 0 * task.b
    absorbed = null.absorbed_from(task.b)
    rest = _MARGIN * (task.b - absorbed)
    is_consistent = goal.is_met(Point(task.x0, rest, norms(rest)))[:, None]
    if is_consistent.all():
        return absorbed, rest / _MARGIN
    fittable, unfit = null.removed_from(null.removed_from(task.b)), null.part_of(task.b)
    return np.where(is_consistent, absorbed, fittable), np.where(is_consistent, rest / _MARGIN, unfit)


def _split(point: Point, count: int) -> tuple[Point, Point]:
    return Point(*(part[:count] for part in point)), Point(*(part[count:] for part in point))


class _Pass:
    """One run of the interleaving on the part of b that the known null vectors leave, with a probe for more."""

    def __init__(self, system: System, task: Task, x: Array, has_probe: bool) -> None:
        self._system, self._task, definite = system, task, system.definite_rows.definite
        self._goal = Goal(system, task)
        fittable, self.unfit = _fittable_and_rest(definite.null, self._goal, task)
        self.fittable, self._unfit_size = replace(task, b=fittable, x0=x), norms(self.unfit)
        self.fittable_goal = Goal(system, self.fittable)
        self.probe = _Probe(system, definite) if has_probe else None

    def true_point(self, point: Point) -> Point:
        if not self._unfit_size.any():
            return point
        return Point(point.x, point.residual + self.unfit, norms(point.residual + self.unfit))

    def _shortfall(self, both: Point) -> Array:
        point, probed = _split(both, len(self.unfit))
        wanted = self._goal.shortfall(self.true_point(point))
        if self._unfit_size.any():
            optimal = quotient(self._task.rtol * self._unfit_size, point.norm)
            wanted = np.maximum(wanted, np.minimum(optimal, self.fittable_goal.shortfall(point)))
        is_over = self._system.definite_rows.is_refuted
        if self.probe is not None:
            to_zero, to_null = self.probe.shortfalls(probed.x, probed.residual)
            wanted, is_over = np.append(wanted, max(to_zero, to_null)), is_over or to_null >= 1 > to_zero
        return np.ones(len(wanted)) if is_over else wanted

    def run(self) -> Sweeps[tuple[Point, Point]]:
        """Returns where the right-hand sides and the probe have ended."""
        task, guide, count = self.fittable, self.fittable_goal.guide, len(self.unfit)
        if self.probe is not None:
            start = self.probe.start
            task = replace(task, b=np.vstack([task.b, 0 * start]), x0=np.vstack([task.x0, start]))
        gauge = Gauge(self._system, guide.scale, task)
        gauge.size = guide.size
        if self.probe is not None:  # its residual is negligible only beside what is left of it in the end
            share = VANISHED / task.x0.shape[1] ** 0.5
            lengths = self._system.rows.norms * (1 if guide.scale is None else guide.scale)
            gauge.size = np.append(guide.size, share * norms(task.x0[count:] * lengths))
        sweeps = Interleaving(self._system, task, self._shortfall, certain=False, gauge=gauge)

        def without_probe(tick: Tick) -> Tick:
            norm = None if tick.norm is None else norms(sweeps.latest_residual[:count] + self.unfit)
            return Tick(lambda: tick.x()[:count], norm)

        ends = yield from relay(sweeps.run(), without_probe)
        self.reason = sweeps.reason
        return _split(ends, count)


def solve_by_cg(system: System, task: Task, on_restart: Callable[[], None]) -> Sweeps[Report]:
    """`on_restart` hears when a new null vector voids the iterates so far."""
    if Goal(system, task).is_met(start := Point.at(system.rows, task.b, task.x0)).all():
        return Report(start.x, Reason.TOLERANCE, Residual(start), start.norm)
    definite = system.definite_rows.definite
    null, x = definite.null, task.x0
    if system.definite_rows.keeps_to_range and not null.is_whole and task.rtol >= _ABOVE_ROUNDING * system.epsilon:
        definite.has_left_range = False
        point, _ = yield from (last := _Pass(system, task, x, has_probe=False)).run()
        if not definite.has_left_range and Goal(system, task).is_met(end := last.true_point(point)).all():
            return Report(end.x, Reason.TOLERANCE, Residual(end), end.norm)
        x = point.x
    while True:
        last = _Pass(system, task, x, has_probe=not null.is_whole)
        point, probed = yield from last.run()
        if system.definite_rows.is_refuted:
            return Report(task.x0, Reason.INDEFINITE)
        if last.probe is None:
            break
        to_zero, to_null = last.probe.shortfalls(probed.x, probed.residual)
        if to_zero >= 1:
            null.is_whole = True
            break
        if to_null < 0.25 or len(null.probed) == MOST_PROBED or not definite.can_be_probed:
            return Report(task.x0, Reason.UNCLEAR_NULL_SPACE)
        null.add(probed.x)
        x = task.x0  # the last may be huge along that vector, and has then lost its digits
        system.conditioner.forget_estimate()
        on_restart()
    evidence = (
        Deflated(point, last.fittable, last.unfit, null.is_sure) if null.dimension else Residual(point, null.is_sure)
    )
    return Report(point.x, last.reason, evidence, rank=system.rows.shape[0] - null.dimension if null.is_sure else None)
