"""Mx = b, for the solution nearest to x0: rounds of orth interleaved with Kaczmarz sweeps.

Every cycle corrects the true residual of the original system, so errors in the working rows never reach the answer.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .._base.blas import gaussian, norms
from .._base.types import Array
from .._orth.columns.rank import doubtful_ranks, rounding_level
from .goal import Gauge, Goal, quotient
from .short_side import columns_take_over, leaves_orth_to_columns
from .stopping import LARGE, Checks, Forecast, Stall
from .system import System
from .task import Outcome, Point, Sweeps, Task, Tick, standing

_WORTH_REPEATING = 0.5  # a cycle that leaves less than this share of the residual is run again
_STANDING_STILL = 0.9  # a residual that keeps more than this share between two looks is not falling
_IDLE = 1e-3  # a step that cannot change the residual by this share is not worth a pass
_LEAST_REDUCTION = 0.1  # orth is planned for at least one more digit
_LOOK_SHARE = 0.25  # of the sweeps so far, between two looks at the true residual
_LARGE_GAP = 6  # the fewest sweeps between two looks, where a pass is dear
_PIVOT_EXCESS = 100  # how far the last pivot among the rows may lie above the singular value behind it
_INCONSISTENT = 1e-5  # a gradient that falls this much further than the residual is nearing a least-squares optimum


def shortfall_from(tolerance: Callable[[Array], Array]) -> Callable[[Point], Array]:
    """`tolerance` maps x to the residual norm that suffices."""
    return lambda point: quotient(tolerance(point.x), point.norm)


class Interleaving:
    """`shortfall` is the factor by which a point's residual has yet to shrink, and `gauge` measures progress.

    `certain` says that the system is consistent.
    """

    def __init__(
        self, system: System, task: Task, shortfall: Callable[[Point], Array], certain: bool, gauge: Gauge | None = None
    ) -> None:
        self._system, self._b, self._shortfall = system, task.b, shortfall
        self._gauge = gauge or Gauge(system, None, task)
        self._certain, self._simultaneous = certain, False
        self._doubt = not certain and system.rows.shape[0] > system.rows.shape[1]
        self._negligible = system.epsilon * self._gauge.size
        self._current = self._best = self._latest = Point.at(system.rows, task.b, task.x0)
        self._norm = self._least = self._gauge.norm(self._best)
        self._wanted = shortfall(self._best)
        self._yields = partial(columns_take_over, system) if not certain and leaves_orth_to_columns(system) else None
        self._has_yielded = False

    def run(self) -> Sweeps[Point]:
        """Returns the best point found, whether or not it meets the tolerance."""
        system, refining = self._system, False
        while (refining or self._unmet().any()) and not self._has_yielded:
            conditioner, before = system.conditioner, self._least
            system.log.enter(conditioner)
            allowance = conditioner.plan(self._reduction(), len(before))
            working = conditioner.working
            spent = yield from self._cycle(allowance)
            halved = (self._least < _WORTH_REPEATING * before) & (self._least > self._negligible)
            refining = working.complete and not system.rows.storage.passes_are_dear and bool(halved.any())
            unmet = self._unmet()
            if spent:
                self._current, self._norm = self._best, self._least
            restart_helps = spent and (halved & unmet).any()
            if not unmet.any() or restart_helps:
                continue
            if not spent:
                if allowance > 1:
                    conditioner.resume(may_fall_back=True)
            elif self._is_rounding_error(unmet) or not self._try_harder():
                break
        return self._best

    @property
    def latest_residual(self) -> Array:
        return self._latest.residual

    def _unmet(self) -> Array:
        return (self._wanted < 1) & (self._least > self._negligible)

    def _reduction(self, most: float = _LEAST_REDUCTION) -> float:
        return min(most, max(self._system.epsilon, float(self._wanted.min())))

    def _is_rounding_error(self, which: Array) -> bool:
        return bool(self._gauge.at_floor(self._best)[which].all())

    def _try_harder(self) -> bool:
        conditioner = self._system.conditioner
        if conditioner.working.complete:
            return conditioner.working.bring_in(self._latest.residual)
        if self._doubt:
            return False
        if conditioner.resume(may_fall_back=False):
            return True
        # Accelerated row sweeps square κ and so give up early. Simultaneous ones are slower, but go on to κ = 1/ε.
        untried = self._certain and self._system.options.accelerate and not self._simultaneous
        self._simultaneous = True
        return untried

    def _visit(self, x: Array) -> Tick:
        point = self._current = self._latest = Point.at(self._system.rows, self._b, x)
        self._norm, wanted = self._gauge.norm(point), self._shortfall(point)
        better = np.where((wanted >= 1) == (self._wanted >= 1), self._norm < self._least, wanted >= 1)
        self._best = self._best.or_other(point, better)
        self._least, self._wanted = np.where(better, self._norm, self._least), np.where(better, wanted, self._wanted)
        return standing(x, point.norm)

    def _cycle(self, allowance: float) -> Sweeps[bool]:
        """Sweep on the working rows as they stand. Returns whether the sweeps did all that they can."""
        working, start, first = self._system.conditioner.working, self._current, self._norm
        carry, rhs = working.reduce(start.residual)
        if working.complete:
            step = working.lift(carry, np.zeros_like(start.x))
            reach = self._system.rounding.frobenius * norms(step)
            if not (self._doubt and self._gauge.scale is None and (reach < _IDLE * start.norm).all()):
                yield self._visit(start.x + step)
            return True
        conditioner = self._system.conditioner
        sweeper, stall, forecast = conditioner.sweeper(rhs, self._simultaneous), Stall(first), Forecast(first)
        checks = Checks(_LOOK_SHARE, least_gap=_LARGE_GAP if working.left.rows.entries > LARGE else 1)

        def iterate() -> Array:
            return start.x + working.lift(carry, sweeper.v)

        while True:
            sweeper.step()
            if not (checks.due() or sweeper.spent or checks.sweeps >= allowance):
                yield Tick(iterate)
                continue
            last = self._norm
            yield self._visit(iterate())
            norm, unmet = self._norm, self._unmet()
            fall = norm / np.maximum(first, 1e-300)
            standing_still = norm > _STANDING_STILL * last
            stalled = stall.update(norm, checks.sweeps) & (not sweeper.has_plateaus)
            inconsistent = self._doubt & standing_still & (sweeper.progress() < _INCONSISTENT * fall)
            solved = not unmet.any()
            forecast.update(norm, checks.sweeps)
            ahead = len(norm) * forecast.remaining(np.where(unmet, self._wanted, 1.0))
            orth_is_due = conditioner.observe(len(norm) * checks.gap, float(fall.max()), ahead)
            hopeless = (stalled | inconsistent)[unmet].all()
            if solved or sweeper.spent or hopeless:
                return True
            if self._yields is not None and self._yields(forecast, checks.sweeps, ahead):
                self._has_yielded = True
                return True
            if standing_still[unmet].all() and self._is_rounding_error(unmet):
                return True
            if orth_is_due or checks.sweeps >= allowance:
                return False
            recent = float((norm / np.maximum(last, 1e-300))[unmet].max())
            if 0 < recent < _STANDING_STILL:  # look again when the latest rate would reach the tolerance
                checks.hasten(checks.gap * math.log(self._reduction(most=1.0)) / math.log(recent))


def _rank(system: System, found: int) -> int | None:
    """The rank that complete orth `found`, if it holds for the rows left out and for the columns at unit length."""
    rows, working = system.rows, system.conditioner.working
    if found == min(np.count_nonzero(rows.norms), rows.shape[1]):
        return found
    if rows.storage.passes_are_dear:
        return None
    probe = gaussian(np.random.default_rng(0), (1, rows.shape[1]), rows.dtype) * system.rounding.column_scale
    image, scale = rows.apply(probe), rows.unit_scale()
    missed = rows.residual(image, working.lift(working.reduce(image)[0], np.zeros_like(probe)))
    return found if norms(missed * scale) <= math.sqrt(system.epsilon) * norms(image * scale) else None


def _columns_know_better(system: System, task: Task, point: Point, pivots: Array) -> bool:
    """Rows cannot tell a column of rounding error from one in small units, nor keep such units out of a null space."""
    rows = system.rows
    level = _PIVOT_EXCESS * rounding_level(rows.shape, rows.dtype)
    if rows.shape[0] > rows.shape[1] and doubtful_ranks(pivots, level, rows.dtype):
        return True
    if len(pivots) == min(rows.shape) or rows.storage.passes_are_dear:
        return False
    return bool((system.epsilon**0.25 * system.rounding.magnitude(point.x) > task.size).any())


def solve_consistent(system: System, task: Task) -> Sweeps[Outcome]:
    goal = Goal(system, task)
    point = yield from Interleaving(system, task, goal.shortfall, certain=False, gauge=goal.guide).run()
    if not system.log.stages:  # x0 was good enough
        return goal.of_row_method(point)
    working = system.conditioner.working
    outcome = goal.of_row_method(point, working.progress.independent)
    pivots = working.progress.pivots if working.complete else None
    if pivots is None or not outcome.finished.all():
        system.log.rank = system.rows.shape[0] if working.complete and working.progress.independent else None
        return outcome
    if system.can_orth_columns and _columns_know_better(system, task, point, pivots):
        return Outcome.unfinished(point.x, point.norm)
    system.log.rank = _rank(system, len(pivots))
    return outcome
