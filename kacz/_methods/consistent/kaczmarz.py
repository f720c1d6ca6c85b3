"""Mx = b, for the solution nearest to x0: Kaczmarz sweeps, interleaved with rounds of orth.

Every cycle corrects the true residual of the original system. That is iterative refinement, so errors in the working
rows never reach the answer.

Reference: Detherage and Shah, A Kaczmarz-Inspired Method for Orthogonalization.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..._base.blas import norms
from ..._base.types import Array
from ..._base.work_log import Tool
from ..._orth.factor import Factor
from ..evidence import Residual, RowOrth
from ..report import Reason, Report
from ..stopping import LARGE, WORTH_REPEATING, Checks, Forecast, Stall
from ..stopping_test import StoppingTest, WeightedNorm, quotient
from ..system import System
from ..task import Point, Task
from ..ticks import Sweeps, Tick, standing

_STANDING_STILL = 0.9  # a residual that keeps more than this share between two looks is not falling
_ASTRAY = 1e3  # times the least residual so far: a point that is not worth going on from
_IDLE = 1e-3  # a step that cannot change the residual by this share is not worth a pass
_LEAST_REDUCTION = 0.1  # orth is planned for at least one more digit
_LOOK_SHARE = 0.25  # of the sweeps so far, between two looks at the true residual
_LARGE_GAP = 6  # the fewest sweeps between two looks, where a pass is dear
_INCONSISTENT = 1e-5  # a gradient that falls this much further than the residual is nearing a least-squares optimum


GivesWay: TypeAlias = Callable[[Forecast, int, float], Reason | None]
"""Asked at each look at the residual, with the sweeps taken and those still needed: a reason to stop, if any."""


def shortfall_from(tolerance: Callable[[Array], Array]) -> Callable[[Point], Array]:
    """`tolerance` maps x to the residual norm that suffices."""
    return lambda point: quotient(tolerance(point.x), point.norm)


class Interleaving:
    """`shortfall` is the factor by which a point's residual has yet to shrink, and `metric` measures progress.

    `certain` says that the system is consistent.
    """

    def __init__(
        self,
        system: System,
        task: Task,
        shortfall: Callable[[Point], Array],
        certain: bool,
        metric: WeightedNorm | None = None,
        gives_way: GivesWay | None = None,
    ) -> None:
        self._system, self._b, self._shortfall = system, task.b, shortfall
        self._metric = metric or WeightedNorm(system, None, task)
        self._certain, self._limit = certain, task.limit
        self._doubt = not certain and system.rows.shape[0] > system.rows.shape[1]
        self._negligible = system.epsilon * self._metric.size
        self._current = self._best = self._latest = Point.at(system.rows, task.b, task.x0)
        self._norm = self._least = self._metric.norm(self._best)
        self._wanted = shortfall(self._best)
        self._gives_way, self.has_begun = gives_way, False
        self._handover: Reason | None = None
        self._looks_inconsistent = False

    def run(self, refines: bool = True) -> Sweeps[Point]:
        """Returns the best point found. With `refines`, complete orth goes on past the tolerance while that gains."""
        system, refining = self._system, False
        while (refining or self._unmet().any()) and self._handover is None:
            conditioner, before, self.has_begun = system.conditioner, self._least, True
            if not conditioner.working.is_complete:
                self._limit.check()
            system.log.note(conditioner)
            allowance = conditioner.plan(self._reduction(), len(before))
            working = conditioner.working
            spent = yield from self._cycle(allowance)
            halved = (self._least < WORTH_REPEATING * before) & (self._least > self._negligible)
            refining = (
                refines and working.is_complete and not system.rows.storage.passes_are_dear and bool(halved.any())
            )
            unmet = self._unmet()
            if spent or (self._norm > _ASTRAY * self._least).all():
                self._current, self._norm = self._best, self._least
            restart_helps = spent and (halved & unmet).any()
            if not unmet.any() or restart_helps:
                continue
            if not spent:
                if allowance > 1:
                    self._limit.check()
                    conditioner.resume(may_fall_back=True)
            elif self._is_rounding_error(unmet) or (self._handover and not self._doubt) or not self._try_harder():
                break
        return self._best

    @property
    def reason(self) -> Reason:
        """Why the run has ended."""
        if (self._wanted >= 1).all():
            return Reason.TOLERANCE
        if self._handover is not None:
            return self._handover
        is_large = (self._least > math.sqrt(self._system.epsilon) * self._metric.size).any()
        if not is_large:
            return Reason.REFINED
        return Reason.INCONSISTENT if self._looks_inconsistent else Reason.STALLED

    @property
    def latest_residual(self) -> Array:
        return self._latest.residual

    def _unmet(self) -> Array:
        return (self._wanted < 1) & (self._least > self._negligible)

    def _reduction(self, most: float = _LEAST_REDUCTION) -> float:
        return min(most, max(self._system.epsilon, float(self._wanted.min())))

    def _is_rounding_error(self, which: Array) -> bool:
        return bool(self._metric.at_floor(self._best)[which].all())

    def _try_harder(self) -> bool:
        conditioner = self._system.conditioner
        if conditioner.working.is_complete:
            return conditioner.working.resume_sweeps()
        return not self._doubt and conditioner.resume(may_fall_back=False)

    def _visit(self, x: Array) -> Tick:
        point = self._current = self._latest = Point.at(self._system.rows, self._b, x)
        self._norm, wanted = self._metric.norm(point), self._shortfall(point)
        better = np.where((wanted >= 1) == (self._wanted >= 1), self._norm < self._least, wanted >= 1)
        self._best = self._best.or_other(point, better)
        self._least, self._wanted = np.where(better, self._norm, self._least), np.where(better, wanted, self._wanted)
        return standing(x, point.norm)

    def _cycle(self, allowance: float) -> Sweeps[bool]:
        """Sweep on the working rows as they stand. Returns whether the sweeps did all that they can."""
        working, start, first = self._system.conditioner.working, self._current, self._norm
        carry, rhs = working.reduce(start.residual)
        if working.is_complete:
            self._looks_inconsistent = self._doubt or not (self._certain or working.progress.independent)
            step = working.lift(carry, np.zeros_like(start.x))
            is_idle = all(norms(step) < _IDLE * start.norm / (self._system.rounding.frobenius or 1))
            if not (self._doubt and self._metric.scale is None and is_idle):
                yield self._visit(start.x + step)
            return True
        conditioner = self._system.conditioner
        sweeper, stall, forecast = conditioner.sweeper(rhs, self._certain), Stall(first), Forecast(first)
        checks = Checks(_LOOK_SHARE, least_gap=_LARGE_GAP if working.left.rows.entries * len(rhs) > LARGE else 1)

        self._system.log.note(Tool(sweeper.name))

        def iterate() -> Array:
            return start.x + working.lift(carry, sweeper.v)

        while True:
            self._limit.check()
            sweeper.step()
            if not (checks.due() or sweeper.spent or checks.sweeps >= allowance):
                yield Tick(iterate)
                continue
            last = self._norm
            yield self._visit(iterate())
            norm, unmet = self._norm, self._unmet()
            fall = norm / np.maximum(first, 1e-300)
            standing_still = norm > _STANDING_STILL * last
            stalled = stall.update(norm, checks.sweeps) & (checks.sweeps > sweeper.plateau)
            inconsistent = self._doubt & standing_still & (sweeper.progress() < _INCONSISTENT * fall)
            solved = not unmet.any()
            forecast.update(norm, checks.sweeps)
            ahead = len(norm) * forecast.remaining(np.where(unmet, self._wanted, 1.0))
            orth_is_due = conditioner.observe(len(norm) * checks.gap, float(fall.max()), ahead)
            hopeless = (stalled | inconsistent)[unmet].all()
            self._looks_inconsistent = bool(inconsistent[unmet].any())
            if solved or sweeper.spent or (hopeless and self._doubt):
                return True
            if self._gives_way is not None:
                self._handover = self._gives_way(forecast, checks.sweeps, math.inf if hopeless else ahead)
            if hopeless or self._handover:
                return True
            if standing_still[unmet].all() and self._is_rounding_error(unmet):
                return True
            if orth_is_due or checks.sweeps >= allowance:
                return False
            recent = float((norm / np.maximum(last, 1e-300))[unmet].max())
            if 0 < recent < _STANDING_STILL:  # look again when the latest rate would reach the tolerance
                checks.hasten(checks.gap * math.log(self._reduction(most=1.0)) / math.log(recent))


def row_factor(system: System) -> Factor | None:
    """Orth on dependent rows solves only some of them, and is no pseudoinverse."""
    if system.is_tall or not (system.has_conditioner and system.conditioner.name):
        return None
    working = system.conditioner.working
    return None if working.is_complete and working.rank is None else system.conditioner.as_factor()


def solve_by_kaczmarz(system: System, task: Task, gives_way: GivesWay | None) -> Sweeps[Report]:
    test = StoppingTest(system, task)
    sweeps = Interleaving(system, task, test.shortfall, certain=False, metric=test.sweep_norm, gives_way=gives_way)
    point = yield from sweeps.run()
    evidence = RowOrth(point, system.conditioner.working) if sweeps.has_begun else Residual(point)
    # Orth, and sweeps that stall, magnify what no x can fit. The rounding errors of that may leave the row space.
    may_have_drifted = sweeps.reason is Reason.STALLED or (sweeps.reason is Reason.INCONSISTENT and system.has_row_orth)
    factor = row_factor(system)
    return Report(point.x, sweeps.reason, evidence, point.norm, factor=factor, may_have_null_part=may_have_drifted)
