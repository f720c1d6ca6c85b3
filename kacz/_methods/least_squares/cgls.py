"""min ‖Mx − b‖ by CGLS on the rows as given, which stays in the row space and needs no set-up.

A sweep is one iteration: it projects on all rows at once, for two products.

Reference: Hestenes and Stiefel (1952).
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._base.blas import norms
from ..._base.types import Array
from ..._rows.split import split
from ..._sweeps.cgls import CGLS
from ..evidence import Fit
from ..report import Reason, Report
from ..stopping import Checks, Forecast, loose_rtol
from ..stopping_test import StoppingTest, quotient
from ..system import System
from ..task import Point, Task
from ..ticks import Sweeps, Tick

_LOOK_SHARE = 0.25  # of the sweeps so far, between two forecasts
_LEVELLED = 0.9  # a residual that keeps this share over the latter half of the sweeps is near a least value above zero


class Course(NamedTuple):
    sweeps: int
    ahead: float  # the sweeps still needed
    largest: float  # singular value
    has_levelled: bool  # its residual


GivesWay: TypeAlias = Callable[[Course], Reason | None]
"""Asked now and then for a reason to stop."""


class _Iteration:
    def __init__(self, system: System, task: Task, x: Array) -> None:
        self._system, self._task, self._damp = system, task, system.options.damp
        self._start = Point.at(system.rows, task.b, x)
        self._sweeper = CGLS.on_rows(split(system.rows), None, self._start.residual)
        self._rtol = loose_rtol(task.rtol, self._damp)
        self._norms, self._small = [self._start.norm], task.tolerance * (not self._damp)

    def _x(self) -> Array:
        return self._start.x + self._sweeper.v

    def _loose_limit(self) -> Array:
        norm, earlier = self._norms[-1], self._norms[len(self._norms) // 2]
        return np.where(earlier - norm <= self._rtol * norm, self._rtol * norm, -1.0)

    def _is_stationary(self, gradient: Array) -> Array:
        """`gradient` is a length with unit columns."""
        return gradient <= np.maximum(self._loose_limit(), self._system.rounding.null_level(self._sweeper.residual))

    def _shortfall(self, gradient: Array) -> Array:
        """The factor by which the gradient or the residual has yet to shrink, roughly."""
        system, task, norm = self._system, self._task, self._norms[-1]
        level = max(self._rtol, system.rounding.of_product) * norm * self._column_length
        if self._damp:
            return quotient(np.maximum(level, task.rtol * self._damp**2 * norms(self._x())), gradient)
        return np.maximum(quotient(level, gradient), quotient(task.tolerance, norm))

    @cached_property
    def _column_length(self) -> float:
        rows = self._system.rows
        return float(norms(rows.rough_norms[None])[0]) / math.sqrt(rows.shape[1])

    def _near_gradient(self) -> Array:
        """Above this the gradient is sure to fail its test, for as long as x and the residual keep their lengths."""
        if self._damp:  # no singular value is below damp, so this bounds the relative error in x
            return self._task.rtol * self._damp**2 * norms(self._x())
        return 2 * self._column_length * max(self._rtol, self._system.rounding.of_product) * self._norms[-1]

    def _seems_done(self, gradient: Array) -> bool:
        if self._damp:
            return bool((gradient <= self._near_gradient()).all())
        is_small = self._norms[-1] <= self._small
        if is_small.all():
            point = Point.at(self._system.rows, self._task.b, self._x())
            shortfall = StoppingTest(self._system, self._task).shortfall(point)
            self._small = 0.9 * shortfall * self._norms[-1]  # the test with unit rows may ask for a little more
            return bool((shortfall >= 1).all() or (self._small < 0.1 * self._task.tolerance).any())
        # The first test spares an operator the products for its column lengths.
        if not (is_small | self._is_stationary(gradient / (2 * self._column_length))).all():
            return False
        in_unit_columns = norms(self._sweeper.gradient * self._system.rounding.column_scale)
        return bool((is_small | self._is_stationary(in_unit_columns)).all())

    def _has_levelled(self) -> bool:
        return bool((self._norms[-1] > _LEVELLED * self._norms[len(self._norms) // 2]).all())

    def _looks_inconsistent(self) -> bool:
        return self._has_levelled() and self._system.is_tall and not self._damp

    def _report(self) -> Report:
        sweeper, point = self._sweeper, Point.at(self._system.rows, self._task.b, self._x())
        reason = Reason.TOLERANCE if (point.norm <= self._task.tolerance).all() else Reason.STATIONARY
        evidence = Fit.recursive(
            point, sweeper.residual, sweeper.gradient, self._damp, sweeper.largest, self._loose_limit()
        )
        kappa = math.nan if self._damp else sweeper.kappa_shown(0.0) or math.nan
        return Report(point.x, reason, evidence, point.norm, None, self._looks_inconsistent(), kappa)

    def run(self, gives_way: GivesWay) -> Sweeps[Report]:
        sweeper, checks = self._sweeper, Checks(_LOOK_SHARE, least_gap=2)
        forecast, near = Forecast(sweeper.gradient_norm), sweeper.gradient_norm
        while True:
            self._task.limit.check()
            sweeper.step()
            self._norms.append(sweeper.norm)
            gradient, looks = sweeper.gradient_norm, checks.due()
            yield Tick(self._x, sweeper.norm, sweeper.residual) if looks else Tick(self._x)
            near = 1.5 * self._near_gradient() if looks else near
            is_near = ((gradient <= near) | (self._norms[-1] <= self._small)).all()
            if sweeper.spent or (is_near and self._seems_done(gradient)):
                return self._report()
            if looks:
                forecast.update(gradient, checks.sweeps)
                ahead, has_levelled = forecast.remaining(self._shortfall(gradient)), self._has_levelled()
                if reason := gives_way(Course(checks.sweeps, ahead, sweeper.largest, has_levelled)):
                    return Report(self._x(), reason, looks_inconsistent=self._looks_inconsistent())


def solve_by_cgls(system: System, task: Task, x: Array, gives_way: GivesWay) -> Sweeps[Report]:
    """A start far longer than the answer leaves its rounding errors in x, which a second run removes."""
    report = yield from _Iteration(system, task, x).run(gives_way)
    was_far = system.epsilon * norms(x) > system.rounding.of_product * norms(report.x)
    if report.reason is Reason.STATIONARY and was_far.any():
        report = yield from _Iteration(system, task, report.x).run(gives_way)
    return report
