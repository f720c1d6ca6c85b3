"""min ‖Mx − b‖ by simultaneous sweeps on the rows as given, which stay in the row space and need no set-up.

They cost two products a sweep and nothing more, so on large systems they go first, until orth looks the cheaper way.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._base.blas import norms
from .._base.result import Status
from .._base.types import Array
from .._orth.columns.basis import column_cost
from .._orth.sparse.costs import gram_cost
from .._orth.stop_rule import round_is_due
from .._sweeps.cgls import CGLS
from .extended import judge_extended, null_tolerance
from .goal import Goal, quotient
from .rounding_columns import distrusting_huge
from .short_side import finish_stars, is_tall, stars_are_due, suits_nested_stars
from .stiffness import may_be_stiff
from .stopping import Checks, Forecast
from .system import System
from .task import Outcome, Point, Sweeps, Task, Tick, verdicts

SIMULTANEOUS_SHARE = 0.5  # of the cost of a sweep over sparse rows and back
TRIAL_SWEEPS = 10  # they get this many to show their rate
WORTH_WAITING = 400  # more of them are not, if scaling the rows or columns would take fewer
_LOOK_SHARE = 0.25
_LOOSE_RTOL = 1e-9
_CHEAP_ORTH = 100  # in sweeps
_OUTLYING = 0.04  # of the sum of all squared singular values
_TIMES_THE_MEAN = 100
_UNEVEN = 8.0  # between the lengths at these quantiles
_QUANTILES = (0.1, 0.9)
_LONG_ROWS = 16
_CAUTION = 8  # early forecasts err high, since conjugate gradients speed up


class Simultaneous:
    """`may_end_early` lets a loose rtol pass for an optimum that is not shown down to rounding level."""

    def __init__(self, system: System, task: Task, x: Array, may_end_early: bool = False) -> None:
        self._system, self._task, self._damp = system, task, system.options.damp
        self._start = Point.at(system.rows, task.b, x)
        self.sweeper = CGLS(system.rows.apply, system.rows.adjoint, self._start.residual)
        self._rtol = task.rtol if may_end_early and task.rtol >= _LOOSE_RTOL and not self._damp else 0.0
        self._norms, self._small = [self._start.norm], task.tolerance * (not self._damp)
        self.rests_on_slopes = False  # the verdict does, and so heavy rows may have fooled it

    def _x(self) -> Array:
        return self._start.x + self.sweeper.v

    @property
    def is_flat(self) -> bool:
        """Whether the residual is near a least value that is not zero."""
        return bool((self._norms[-1] > 0.9 * self._norms[len(self._norms) // 2]).all())

    def _is_level(self, slope: Array, slack: float = 1.0) -> Array:
        """`slope` is the gradient's length with unit columns."""
        norm, earlier = self._norms[-1], self._norms[len(self._norms) // 2]
        has_settled = (slope <= self._rtol * norm) & (earlier - norm <= self._rtol * norm)
        return has_settled | (slope <= slack * null_tolerance(self._system, self.sweeper.residual))

    def _unit_slope(self) -> Array:
        return norms(self.sweeper.gradient * self._system.rounding.column_scale)

    def _shortfall(self, slope: Array) -> Array:
        """The factor by which the gradient or the residual has yet to shrink, roughly."""
        system, task, norm = self._system, self._task, self._norms[-1]
        level = max(self._rtol, system.rounding.of_product) * norm * self._column_length
        if self._damp:
            return quotient(np.maximum(level, task.rtol * self._damp**2 * norms(self._x())), slope)
        return np.maximum(quotient(level, slope), quotient(task.tolerance, norm))

    @cached_property
    def _column_length(self) -> float:
        rows = self._system.rows
        return float(norms(rows.rough_norms[None])[0]) / math.sqrt(rows.shape[1])

    def _near_slope(self) -> Array:
        """Above this the gradient is sure to fail its test, for as long as x and the residual keep their lengths."""
        if self._damp:  # no singular value is below damp, so this bounds the relative error in x
            return self._task.rtol * self._damp**2 * norms(self._x())
        return 2 * self._column_length * max(self._rtol, self._system.rounding.of_product) * self._norms[-1]

    def _seems_done(self, slope: Array) -> bool:
        if self._damp:
            return bool((slope <= self._near_slope()).all())
        is_small = self._norms[-1] <= self._small
        if is_small.all():
            point = Point.at(self._system.rows, self._task.b, self._x())
            shortfall = Goal(self._system, self._task).shortfall(point)
            self._small = 0.9 * shortfall * self._norms[-1]  # the test with unit rows may ask for a little more
            return bool((shortfall >= 1).all() or (self._small < 0.1 * self._task.tolerance).any())
        # The first test spares an operator the products for its column lengths.
        may_be_done = (is_small | self._is_level(slope / (2 * self._column_length))).all()
        return bool(may_be_done and (is_small | self._is_level(self._unit_slope())).all())

    def _judged(self, slope: Array) -> Outcome:
        """The sweeps' own residual is orthogonal to the columns, and the true one must agree with it."""
        system, task, sweeper = self._system, self._task, self.sweeper
        point = Point.at(system.rows, task.b, self._x())
        if self._damp:
            rounding = system.epsilon * sweeper.largest * point.norm / self._damp
            hidden = (norms(point.residual - sweeper.residual) + rounding) / self._damp
            error = np.maximum(slope / self._damp**2, hidden)
            if (is_near := error <= max(task.rtol, system.epsilon**0.6) * norms(point.x)).all():
                return Outcome(point.x, verdicts((is_near, Status.LEAST_SQUARES)), point.norm)
        elif (solved := Goal(system, task).is_met(point)).all():
            return Outcome(point.x, verdicts((solved, Status.SOLVED)), point.norm)
        self.rests_on_slopes = True
        return judge_extended(system, task, point, sweeper.residual, self._is_level(self._unit_slope(), 8))[0]

    def run(self, gives_way: Callable[[int, float], bool]) -> Sweeps[Outcome]:
        """`gives_way` is asked now and then, with the sweeps taken and those still needed."""
        self._system.log.enter("simultaneous sweeps")
        sweeper, checks = self.sweeper, Checks(_LOOK_SHARE, least_gap=2)
        forecast, near = Forecast(sweeper.gradient_norm), sweeper.gradient_norm
        while True:
            sweeper.step()
            self._norms.append(sweeper.norm)
            slope, looks = sweeper.gradient_norm, checks.due()
            yield Tick(self._x, sweeper.norm, sweeper.residual) if looks else Tick(self._x)
            near = 1.5 * self._near_slope() if looks else near
            if sweeper.spent or (
                ((slope <= near) | (self._norms[-1] <= self._small)).all() and self._seems_done(slope)
            ):
                return self._judged(slope)
            if looks:
                forecast.update(slope, checks.sweeps)
                if gives_way(checks.sweeps, forecast.remaining(self._shortfall(slope))):
                    return Outcome.unfinished(self._x())


def _dense_price(system: System) -> float:
    """Of orth on the columns, in sweeps. An operator takes a product for each row."""
    rows = system.rows
    return column_cost(rows) / rows.sweep_cost() + (0 if rows.storage.hands_out_rows else rows.shape[0] / 2)


def sweeps_go_first(system: System) -> bool:
    """Not on a small system, nor once orth is begun. Row sweeps are better on sparse rows that are short or square."""
    rows, options = system.rows, system.options
    if not rows.storage.products_are_cheap or options.rcond is not None or system.log.steps:
        return False
    height, width = rows.shape
    suits_row_sweeps = rows.storage.is_sparse and (height == width or rows.entries < _LONG_ROWS * height)
    return (bool(options.damp) or not suits_row_sweeps) and _dense_price(system.with_penalty) > _CHEAP_ORTH


class _Rivals:
    """The other ways to solve a system, which these sweeps give way to."""

    def __init__(self, system: System, sweeps: Simultaneous, columns: int) -> None:
        self._tall, self._sweeps, self._columns = system.with_penalty, sweeps, columns
        self._given = system
        is_wide = system.rows.shape[0] <= system.rows.shape[1]
        self._sparse = system.with_slack if is_wide and self._tall.options.damp else self._tall

    @cached_property
    def _is_uneven(self) -> bool:
        every = (self._given.rows.norms, self._tall.rounding.column_norms)
        ranges = (np.quantile(lengths[lengths > 0], _QUANTILES) for lengths in every)
        return any(high > _UNEVEN * low for low, high in ranges)

    def _has_outliers(self) -> bool:
        rows = self._given.rows
        share = (self._sweeps.sweeper.largest / float(norms(rows.rough_norms[None])[0])) ** 2
        return share > max(_OUTLYING, _TIMES_THE_MEAN / min(rows.shape))

    def take_over(self, sweeps: int, ahead: float) -> bool:
        """Orth that is due is done here, so that the next method finds it."""
        tall, spent, ahead = self._tall, sweeps * self._columns, ahead * self._columns
        if sweeps < TRIAL_SWEEPS:
            return False
        cost = SIMULTANEOUS_SHARE * tall.rows.sweep_cost()
        least = gram_cost(tall.rows.entries**2 / max(tall.rows.shape), 0)  # spares the analysis of long rows
        may_pay = suits_nested_stars(tall) and round_is_due(least, spent * cost, ahead * cost)
        if may_pay and stars_are_due(self._sparse, spent * cost, ahead * cost):
            finish_stars(self._sparse)
            return True
        if ahead > 4 * TRIAL_SWEEPS and self._has_outliers():  # the fall so far is theirs, and will not last
            return True
        if ahead > WORTH_WAITING and sweeps > 4 * TRIAL_SWEEPS and self._is_uneven:
            return True
        return tall.can_orth_columns and round_is_due(_CAUTION * _dense_price(tall), spent, ahead) and bool(tall.basis)


def sweep_first(system: System, task: Task) -> Sweeps[tuple[Outcome, bool]]:
    """`task` is that of [M; damp·L]. Returns whether the system looks consistent, for the rows to have a try."""
    tall = system.with_penalty
    sweeps = Simultaneous(tall, task, task.x0, may_end_early=True)
    outcome = yield from sweeps.run(_Rivals(system, sweeps, len(task.b)).take_over)
    if not tall.options.damp and outcome.has(Status.LEAST_SQUARES).any():
        outcome = distrusting_huge(tall, task, outcome)
    if sweeps.rests_on_slopes and outcome.has(Status.LEAST_SQUARES).any() and may_be_stiff(tall, task):
        outcome = Outcome.unfinished(outcome.x)
    if outcome.finished.all() and not system.options.damp:
        system.log.kappa_shown = sweeps.sweeper.kappa_shown(0.0) or math.nan
    may_be_consistent = tall.options.damp or not (is_tall(system) and sweeps.is_flat)
    return outcome, bool(may_be_consistent and not tall.has_basis)
