"""When a residual is small enough: as given, with the rows at unit length, and on the equilibrated matrix.

A few heavy rows can be all of ‖b‖, and the residual as given then says nothing of the other equations.
"""

from functools import cached_property

import numpy as np

from .._base.blas import norms, reciprocal
from .._base.types import Array
from .._rows.base import SHORT_ROW, usual
from .._rows.views import Scaled
from .system import System
from .task import Point, Task

EVEN = 4.0  # rows whose lengths differ by less than this share one rounding floor
NOISY_RTOL = 2e-5  # a larger one suggests noise in b, which short rows at unit length would magnify
_OUTLYING = 1e4
_ABOVE_ROUNDING = 50  # at a lower rtol, sweeps on rounding errors can drift along a null vector


def is_above_rounding(system: System, task: Task) -> bool:
    return task.rtol >= _ABOVE_ROUNDING * system.epsilon


def outlying_rows(system: System, b: Array, among: Array) -> Array:
    """Those `among` the rows that could be met only by an x far larger than the others call for."""
    if not len(among):
        return among
    with np.errstate(over="ignore"):
        distances = np.abs(b) * reciprocal(system.scales.row_weights, np.dtype(float))
    others = np.delete(distances, among, axis=1).max(axis=1, initial=0.0, keepdims=True)
    return among[((distances[:, among] / _OUTLYING > others) & (others > 0)).any(axis=0)]


def negligible_rows(system: System, b: Array) -> Array:
    """The roundoff rows that a least-squares solution need not go out of its way for."""
    return outlying_rows(system, b, system.scales.roundoff_rows)


def are_met(system: System, task: Task, x: Array, rows: Array) -> Array:
    """Whether some x has gone most of the way to each of these rows."""
    if not len(rows):
        return np.zeros(0, bool)
    return np.asarray((abs(system.rows.residual(task.b, x)[:, rows]) < 0.5 * abs(task.b[:, rows])).any(axis=0))


class WeightedNorm:
    """The norm of a residual whose rows are multiplied by `scale`. None leaves them as given."""

    def __init__(self, system: System, scale: Array | None, task: Task) -> None:
        self._given, self.scale, self._task = system, scale, task

    @cached_property
    def system(self) -> System:
        return self._given if self.scale is None else self._given.derived(Scaled(self._given.rows, self.scale))

    @cached_property
    def size(self) -> Array:
        """That of b, or of Mx0 where b is zero."""
        task = self._task
        if self.scale is None:
            return task.size
        size = norms(task.b * self.scale)
        return size if size.all() else np.where(size > 0, size, norms(self.system.rows.apply(task.x0)))

    def norm(self, point: Point) -> Array:
        return point.norm if self.scale is None else norms(point.residual * self.scale)

    @cached_property
    def _tolerance(self) -> Array:
        return self._task.rtol * norms(self._task.b if self.scale is None else self._task.b * self.scale)

    def shortfall(self, point: Point) -> Array:
        return quotient(self._tolerance, self.norm(point))

    def at_floor(self, point: Point) -> Array:
        return self.system.rounding.at_floor(self.norm(point), point.x, self.size)


class StoppingTest:
    def __init__(self, system: System, task: Task) -> None:
        self._system, self._task = system, task
        self.given = WeightedNorm(system, None, task)

    def _evened(self, scale: Array, length: float) -> WeightedNorm:
        """`scale` brings the rows to unit length, and `length` is that of the usual one."""
        system = self._system
        if self._task.rtol > NOISY_RTOL and length:
            scale = np.minimum(scale, scale.dtype.type(1 / length))
        elif len(negligible := negligible_rows(system, self._task.b)):
            scale[negligible] = 1 / length
        return WeightedNorm(system, scale, self._task)

    @cached_property
    def _unit(self) -> WeightedNorm:
        return self._evened(self._system.rows.unit_scale(), self._system.rows.usual_length)

    @cached_property
    def _scaled(self) -> list[WeightedNorm]:
        if (lengths := self._system.scales.other_lengths) is None:
            return [self._unit]
        return [self._unit, self._evened(reciprocal(lengths, self._system.rows.dtype), usual(lengths))]

    @cached_property
    def sweep_norm(self) -> WeightedNorm:
        """The norm that sweeps go by. Short rows of a tall system may be mostly noise, and stay short in it."""
        system = self._system
        if system.rows.spread <= EVEN:
            return self.given
        if not system.is_tall:
            return self._unit
        assert self._unit.scale is not None
        most = 1 / (SHORT_ROW * system.rows.usual_length)
        return WeightedNorm(system, np.minimum(self._unit.scale, most), self._task)

    def shortfall(self, point: Point) -> Array:
        """The factor by which the residual has yet to shrink: 1 or more once it is small enough."""
        task = self._task
        if all(point.norm <= task.sure_tolerance):
            return np.ones(len(point.norm))
        relative = quotient(task.relative_tolerance, point.norm)
        for metric in self._scaled:
            relative = np.minimum(relative, metric.shortfall(point))
        return np.maximum(relative, quotient(task.atol, point.norm))

    def is_within(self, share: float, point: Point) -> Array:
        """Whether the residual is below that share of b, with even rows."""
        is_equilibrated = self._system.scales.equilibration.column_scale is not None
        metrics = [self.sweep_norm, *self._scaled[1:]] if is_equilibrated else [self.sweep_norm]
        return np.logical_or.reduce([metric.norm(point) <= share * metric.size for metric in metrics])

    def is_met(self, point: Point) -> Array:
        if all(is_sure := point.norm <= self._task.sure_tolerance):
            return is_sure
        near = point.norm <= self._task.tolerance
        return near & (self.shortfall(point) >= 1) if near.any() else near

    def at_floor(self, point: Point) -> Array:
        """Whether each of the norms is small enough, or else is rounding error."""
        holds = (point.norm <= self._task.tolerance) | self.given.at_floor(point)
        if holds.any():
            for metric in self._scaled[self._system.rows.spread <= EVEN :]:
                holds &= (metric.shortfall(point) >= 1) | metric.at_floor(point)
        return holds


def quotient(tolerance: Array, norm: Array) -> Array:
    """tolerance/norm, but at most 1."""
    return np.divide(tolerance, norm, out=np.ones(len(norm)), where=~(norm <= tolerance))
