"""Mx = b, for the solution nearest to x0: rounds of orth interleaved with Kaczmarz sweeps.

Every cycle corrects the true residual of the original system, so errors in the working rows never reach the answer.
"""

import math
from collections.abc import Callable

import numpy as np

from .._result import Status
from .._types import Array
from .stopping import LARGE, Checks, Stall
from .system import System
from .task import Outcome, Point, Sweeps, Task, Tick, standing, verdicts

_INCONSISTENT = 1e-5  # a gradient that falls this much further than the residual is nearing a least-squares optimum


class Interleaving:
    """`tolerance` maps x to the residual norm that suffices. `certain` says that the system is consistent."""

    def __init__(
        self, system: System, b: Array, x0: Array, size: Array, tolerance: Callable[[Array], Array], certain: bool
    ) -> None:
        self._system, self._b, self._size, self._tolerance = system, b, size, tolerance
        self._certain, self._simultaneous = certain, False
        self._doubt = not certain and system.rows.shape[0] > system.rows.shape[1]
        self._negligible = system.epsilon * size
        self._current = self._best = Point.at(system.rows, b, x0)

    def run(self) -> Sweeps[Point]:
        """Returns the best point found, whether or not it meets the tolerance."""
        system, refining = self._system, False
        while refining or self._unmet().any():
            conditioner, before = system.conditioner, self._best.norm
            system.ledger.enter(conditioner)
            allowance = conditioner.plan(self._reduction(), len(before))
            working = conditioner.working
            spent = yield from self._cycle(allowance)
            halved = (self._best.norm < 0.5 * before) & (self._best.norm > self._negligible)
            refining = working.complete and system.rows.kind != "stored" and bool(halved.any())
            unmet = self._unmet()
            if spent:
                self._current = self._best
            if not unmet.any() or (spent and (halved & unmet).any()):
                continue
            if not spent:
                if allowance > 1:
                    conditioner.resume(may_go_dense=True)
            elif self._is_rounding_error(unmet) or not self._try_harder():
                break
        return self._best

    def _unmet(self) -> Array:
        return self._best.norm > np.maximum(self._tolerance(self._best.x), self._negligible)

    def _reduction(self, most: float = 0.1) -> float:
        wanted = self._tolerance(self._best.x) / np.maximum(self._best.norm, 1e-300)
        return min(most, max(self._system.epsilon, float(wanted.min())))

    def _is_rounding_error(self, which: Array) -> bool:
        return bool(self._system.at_floor(self._best.norm, self._best.x, self._size)[which].all())

    def _try_harder(self) -> bool:
        conditioner = self._system.conditioner
        if conditioner.working.complete:
            return conditioner.working.bring_in(self._latest.residual)
        if self._doubt:
            return False
        if (self._certain and conditioner.retreat()) or conditioner.resume(may_go_dense=False):
            return True
        # Accelerated row sweeps square κ and so give up early. Simultaneous ones are slower, but go on to κ = 1/ε.
        untried = self._certain and self._system.options.accelerate and not self._simultaneous
        self._simultaneous = True
        return untried

    def _visit(self, x: Array) -> Tick:
        self._current = self._latest = Point.at(self._system.rows, self._b, x)
        self._best = self._best.or_better(self._current)
        return standing(x, self._current.norm)

    def _cycle(self, allowance: float) -> Sweeps[bool]:
        """Sweep on the working rows as they stand. Returns whether the sweeps did all that they can."""
        working, start = self._system.conditioner.working, self._current
        carry, rhs = working.reduce(start.residual)
        if working.complete:
            yield self._visit(start.x + working.lift(carry, np.zeros_like(start.x)))
            return True
        sweeper, stall = self._system.sweeper(rhs, self._simultaneous), Stall(start.norm)
        checks = Checks(0.25, least_gap=6 if working.rows.entries > LARGE else 1)

        def iterate() -> Array:
            return start.x + working.lift(carry, sweeper.v)

        while True:
            sweeper.step()
            if not (checks.due() or sweeper.spent or checks.sweeps >= allowance):
                yield Tick(iterate)
                continue
            last = self._current.norm
            yield self._visit(iterate())
            norm, unmet = self._current.norm, self._unmet()
            fall = norm / np.maximum(start.norm, 1e-300)
            stalled = stall.update(norm, checks.sweeps) & (not sweeper.has_plateaus)
            inconsistent = self._doubt & (sweeper.progress() < _INCONSISTENT * fall) & (norm > 0.9 * last)
            if sweeper.has_plateaus and not unmet.any():
                self._system.conditioner.observe(checks.sweeps, float(fall.max()))
            if sweeper.spent or (stalled | inconsistent)[unmet].all():
                return True
            if (norm > 0.9 * last)[unmet].all() and self._is_rounding_error(unmet):
                return True
            if checks.sweeps >= allowance:
                return False
            recent = float((norm / np.maximum(last, 1e-300))[unmet].max())
            if 0 < recent < 0.9:  # look again when the latest rate would reach the tolerance
                checks.hasten(checks.gap * math.log(self._reduction(most=1.0)) / math.log(recent))


def judge_consistent(system: System, task: Task, point: Point, solvable: bool = False) -> Outcome:
    """A huge x can push the floor above a residual that is real, so unless `solvable` a sizeable one is left open."""
    solved = point.norm <= task.tolerance
    small = ~solved & (point.norm <= (0.1 if solvable else math.sqrt(system.epsilon)) * task.size)
    at_floor = small & system.at_floor(point.norm, point.x, task.size) if small.any() else small
    return Outcome(point.x, verdicts((solved, Status.SOLVED), (at_floor, Status.PRECISION_LIMIT)), point.norm)


def solve_consistent(system: System, task: Task) -> Sweeps[Outcome]:
    tolerance = task.tolerance
    point = yield from Interleaving(system, task.b, task.x0, task.size, lambda _: tolerance, certain=False).run()
    unsolved = bool((point.norm > tolerance).any())
    return judge_consistent(system, task, point, unsolved and system.conditioner.working.independent)
