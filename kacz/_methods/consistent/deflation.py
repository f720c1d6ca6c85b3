"""Mx = b by sweeps or a factor of a square M itself, which do not square κ, with its null vectors deflated.

Where sweeps leave the range of M, a small residual does not show the least norm. A probe then goes along with the
right-hand sides: solving Mz = 0 from a random z ends at zero if M is nonsingular, and otherwise at a null vector.
"""

from dataclasses import replace

import numpy as np

from ..._base.blas import gaussian, norms, reciprocal
from ..._base.types import Array
from ..._orth.single import VANISHED
from ..._orth.square.null_vectors import MOST_PROBED, NullVectors
from ..._orth.square.working import Square
from ..evidence import Fit, Residual
from ..report import Rank, Reason, Report
from ..stopping_test import StoppingTest, WeightedNorm, is_above_rounding, quotient
from ..system import System
from ..task import Point, Task
from ..ticks import Sweeps, Tick, relay
from .kaczmarz import GivesWay, Interleaving, row_factor

_MARGIN = 2
_CROWDED = 0.02  # of the probe's square: the share of the null vectors, from which probing for them is hopeless
_EARLY, _LATE, _LEVEL = 0.03, 3e-3, 0.95  # between these falls of its residual, such a probe keeps this share


class _Probe:
    def __init__(self, system: System, square: Square) -> None:
        self._system, self._square, self._lengths = system, square, reciprocal(square.scale, square.scale.dtype)
        self.start = square.null.removed_from(
            gaussian(system.rng, (1, len(self._lengths)), system.rows.dtype) * square.scale
        )
        self._rounding, self._stretch = system.rounding.of_product, 0.0
        self._first_image, self._early_length, self.is_crowded = 0.0, 0.0, False

    def shortfalls(self, z: Array, residual: Array) -> tuple[float, float]:
        """The factors by which z has yet to shrink to be zero, and its residual for it to be a null vector."""
        length, image = norms(z * self._lengths), norms(residual * self._square.row_scale)
        self._stretch = self._stretch or max(1.0, float(image[0] / (length[0] or 1.0)))
        if not self._system.conditioner.steps:  # a factor can lengthen z along a single null vector
            self._watch(float(length[0]), float(image[0]))
        return quotient(np.array([VANISHED]), length)[0], quotient(self._rounding * self._stretch * length, image)[0]

    def _watch(self, length: float, image: float) -> None:
        """Each null vector keeps about one of the square of z, however far its residual falls."""
        first = self._first_image = self._first_image or image
        early = self._early_length = self._early_length or length * (image < _EARLY * first)
        is_level = image < _LATE * first and early > length > _LEVEL * early
        self.is_crowded |= is_level and length**2 > max(_CROWDED * len(self._lengths), 4 * MOST_PROBED)


def _fittable_and_rest(null: NullVectors, test: StoppingTest, task: Task) -> tuple[Array, Array]:
    """The part of b that some x fits, and the rest. A rest within the tolerance is left to the heavy rows."""
    if not null.dimension:
        return task.b, 0 * task.b
    absorbed = null.absorbed_from(task.b)
    rest = _MARGIN * (task.b - absorbed)
    is_consistent = test.is_met(Point(task.x0, rest, norms(rest)))[:, None]
    if is_consistent.all():
        return absorbed, rest / _MARGIN
    fittable, unfit = null.removed_from(null.removed_from(task.b)), null.part_of(task.b)
    return np.where(is_consistent, absorbed, fittable), np.where(is_consistent, rest / _MARGIN, unfit)


def _split(point: Point, count: int) -> tuple[Point, Point]:
    return Point(*(part[:count] for part in point)), Point(*(part[count:] for part in point))


class _Pass:
    """One run of the interleaving on the part of b that the known null vectors leave, with a probe for more."""

    def __init__(self, system: System, task: Task, x: Array, has_probe: bool, gives_way: GivesWay | None) -> None:
        self._gives_way = gives_way
        self._system, self._task, square = system, task, system.square_rows.square
        self._test = StoppingTest(system, task)
        fittable, self.unfit = _fittable_and_rest(square.null, self._test, task)
        self.fittable, self._unfit_size = replace(task, b=fittable, x0=x), norms(self.unfit)
        self.fittable_test = StoppingTest(system, self.fittable)
        self.probe = _Probe(system, square) if has_probe else None

    @property
    def calls_for_range(self) -> bool:
        """Whether there are too many null vectors to deflate, and other sweeps would never pick them up."""
        system, is_crowded = self._system, self.probe is not None and self.probe.is_crowded
        return is_crowded and is_above_rounding(system, self._task) and system.square_rows.can_turn_to_range

    def true_point(self, point: Point) -> Point:
        if not self._unfit_size.any():
            return point
        return Point(point.x, point.residual + self.unfit, norms(point.residual + self.unfit))

    def _shortfall(self, both: Point) -> Array:
        point, probed = _split(both, len(self.unfit))
        wanted = self._test.shortfall(self.true_point(point))
        if self._unfit_size.any():
            optimal = quotient(self._task.rtol * self._unfit_size, point.norm)
            wanted = np.maximum(wanted, np.minimum(optimal, self.fittable_test.shortfall(point)))
        is_over = self._system.square_rows.is_refuted
        if self.probe is not None:
            to_zero, to_null = self.probe.shortfalls(probed.x, probed.residual)
            wanted, is_over = np.append(wanted, max(to_zero, to_null)), is_over or to_null >= 1 > to_zero
            is_over |= self.calls_for_range
        return np.ones(len(wanted)) if is_over else wanted

    def run(self) -> Sweeps[tuple[Point, Point]]:
        """Returns where the right-hand sides and the probe have ended."""
        task, sweep_norm, count = self.fittable, self.fittable_test.sweep_norm, len(self.unfit)
        if self.probe is not None:
            start = self.probe.start
            task = replace(task, b=np.vstack([task.b, 0 * start]), x0=np.vstack([task.x0, start]))
        metric = WeightedNorm(self._system, sweep_norm.scale, task)
        metric.size = sweep_norm.size
        if self.probe is not None:  # its residual is negligible only beside what is left of it in the end
            share = VANISHED / task.x0.shape[1] ** 0.5
            lengths = self._system.rows.norms * (1 if sweep_norm.scale is None else sweep_norm.scale)
            metric.size = np.append(sweep_norm.size, share * norms(task.x0[count:] * lengths))
        sweeps = Interleaving(self._system, task, self._shortfall, False, metric, self._gives_way)

        square = self._system.square_rows.square

        def without_probe(tick: Tick) -> Tick:
            norm = None if tick.norm is None else norms(sweeps.latest_residual[:count] + self.unfit)
            is_in_range = self._system.square_rows.keeps_to_range and not (self.probe or square.has_left_range)
            is_proven = square.null.is_whole or is_in_range
            return Tick(lambda: tick.x()[:count], norm, may_have_null_part=not is_proven)

        ends = yield from relay(sweeps.run(), without_probe)
        self.reason = sweeps.reason
        return _split(ends, count)


def _within_range(system: System, task: Task, gives_way: GivesWay | None) -> Sweeps[tuple[Point, bool]]:
    """Without a probe. Returns where it has ended, and whether that is the answer."""
    square = system.square_rows.square
    square.has_left_range = False
    point, _ = yield from (only := _Pass(system, task, task.x0, False, gives_way)).run()
    end = only.true_point(point)
    return end, not square.has_left_range and bool(StoppingTest(system, task).is_met(end).all())


def solve_with_deflation(system: System, task: Task, gives_way: GivesWay | None = None) -> Sweeps[Report]:
    if StoppingTest(system, task).is_met(start := Point.at(system.rows, task.b, task.x0)).all():
        return Report(start.x, Reason.TOLERANCE, Residual(start), start.norm)
    square, x = system.square_rows.square, task.x0
    null = square.null
    if system.square_rows.keeps_to_range and is_above_rounding(system, task) and not null.is_whole:
        end, is_answer = yield from _within_range(system, task, gives_way)
        if is_answer:
            return Report(end.x, Reason.TOLERANCE, Residual(end), end.norm, factor=row_factor(system))
        x = end.x
    while True:
        last = _Pass(system, task, x, not null.is_whole, gives_way)
        point, probed = yield from last.run()
        if system.square_rows.is_refuted:
            return Report(task.x0, Reason.INDEFINITE)
        if last.reason is Reason.LU_DUE:
            return Report(task.x0, last.reason)
        if last.calls_for_range:
            system.square_rows.turn_to_range()
            system.conditioner.forget_estimate()
            return (yield from solve_with_deflation(system, task, gives_way))
        if last.probe is None:
            break
        to_zero, to_null = last.probe.shortfalls(probed.x, probed.residual)
        if to_zero >= 1:
            null.is_whole = True
            break
        is_hopeless = to_null < 0.25 or last.probe.is_crowded or len(null.probed) == MOST_PROBED
        if is_hopeless or not square.can_deflate(probed.x):
            return Report(task.x0, Reason.UNCLEAR_NULL_SPACE)
        null.add(probed.x)
        x = task.x0  # the last may be huge along that vector, and has then lost its digits
        system.conditioner.forget_estimate()
    rank = Rank(system.rows.shape[0] - null.dimension) if null.is_sure else None
    evidence = (
        Fit.deflated(system.rows, point, last.unfit, null.is_sure) if null.dimension else Residual(point, null.is_sure)
    )
    return Report(point.x, last.reason, evidence, rank=rank, factor=row_factor(system), may_have_null_part=True)
