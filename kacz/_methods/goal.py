"""When a residual is small enough: as given, and also with the rows at unit length.

A few heavy rows can be all of ‖b‖, and the residual as given then says nothing of the other equations.
"""

from functools import cached_property

import numpy as np

from .._base.blas import norms, reciprocal
from .._base.types import Array
from .._rows.base import FAINT
from .._rows.rounding import rounding_level
from .._rows.views import Scaled
from .system import System
from .task import Point, Task

EVEN = 4.0  # rows whose lengths differ by less than this share one rounding floor
_NOISY_RTOL = 2e-5  # a larger one suggests noise in b, which short rows at unit length would magnify
_FAR = 1e4


def stray_rows(system: System, b: Array) -> Array:
    """The rows at the rounding level of the others that could be met only by an x far larger than those call for."""
    level = rounding_level(system.rows.shape, system.rows.dtype)
    if system.rows.spread * level < 1:
        return np.zeros(0, int)
    lengths = system.row_weights
    short = (lengths > 0) & (lengths <= level * system.rows.usual_length)
    with np.errstate(over="ignore"):
        distances = np.abs(b) * reciprocal(lengths, lengths.dtype)
    others = distances.max(axis=1, where=~short, initial=0.0, keepdims=True)
    # Where b is zero on all the long rows, those are more likely constraints, unless the short ones are a stray few.
    far = (distances / _FAR > others) & ((others > 0) | (10 * short.sum() <= len(short)))
    return np.flatnonzero(short & far.any(axis=0))


class Gauge:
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

    def at_floor(self, point: Point) -> Array:
        return self.system.rounding.at_floor(self.norm(point), point.x, self.size)


class Goal:
    def __init__(self, system: System, task: Task) -> None:
        self._system, self._task = system, task
        self.given = Gauge(system, None, task)

    @cached_property
    def unit_scale(self) -> Array:
        system = self._system
        weighed = system.weighed_lengths
        scale = system.rows.unit_scale() if weighed is None else reciprocal(weighed, system.rows.dtype)
        if self._task.rtol > _NOISY_RTOL and system.rows.usual_length:
            return np.minimum(scale, scale.dtype.type(1 / system.rows.usual_length))
        if len(stray := stray_rows(system, self._task.b)):
            scale[stray] = 1 / system.rows.usual_length
        return scale

    @cached_property
    def unit(self) -> Gauge:
        return Gauge(self._system, self.unit_scale, self._task) if self._system.is_uneven(EVEN) else self.given

    @cached_property
    def guide(self) -> Gauge:
        """The norm that sweeps go by. Faint rows of a tall system may be mostly noise, and stay short in it."""
        system, (height, width) = self._system, self._system.rows.shape
        if height <= width or not system.is_uneven(EVEN):
            return self.unit
        return Gauge(system, np.minimum(self.unit_scale, 1 / (FAINT * system.rows.usual_length)), self._task)

    @cached_property
    def _unit_tolerance(self) -> Array:
        return self._task.rtol * norms(self._task.b * self.unit_scale)

    def _unit_shortfall(self, point: Point) -> Array:
        return quotient(self._unit_tolerance, norms(point.residual * self.unit_scale))

    def shortfall(self, point: Point) -> Array:
        """The factor by which the residual has yet to shrink: 1 or more once it is small enough."""
        task = self._task
        relative = np.minimum(quotient(task.relative_tolerance, point.norm), self._unit_shortfall(point))
        return np.maximum(relative, quotient(task.atol, point.norm))

    def is_met(self, point: Point) -> Array:
        near = point.norm <= self._task.tolerance
        return near & (self.shortfall(point) >= 1) if near.any() else near

    def at_floor(self, point: Point) -> Array:
        """Whether each of the two norms is small enough, or else is rounding error."""
        given = (point.norm <= self._task.tolerance) | self.given.at_floor(point)
        if not given.any() or self.unit is self.given:
            return given
        return given & ((self._unit_shortfall(point) >= 1) | self.unit.at_floor(point))


def quotient(tolerance: Array, norm: Array) -> Array:
    """tolerance/norm, but at most 1."""
    return np.divide(tolerance, norm, out=np.ones(len(norm)), where=~(norm <= tolerance))
