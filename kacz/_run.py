"""One solve in progress: counting sweeps, keeping the history, and writing the result."""

import math
import sys
import warnings
from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np

from ._blas import norms
from ._methods.best import BestPoint
from ._methods.goal import Goal, stray_rows
from ._methods.task import Outcome, Point, Tick, standing
from ._orth.estimate import Estimate, kappa_from_potential
from ._problem import Problem, Units
from ._request import Request
from ._result import CONVERGED, ConvergenceWarning, History, Result, State, Status
from ._threads import blas_threads
from ._types import Array

_UNKNOWN = Estimate(math.nan, math.nan)
_WORST_LAST = (
    Status.SOLVED,
    Status.PRECISION_LIMIT,
    Status.LEAST_SQUARES,
    Status.SWEEP_LIMIT,
    Status.CALLBACK,
    Status.STAGNATED,
)


class _Entry(NamedTuple):
    sweeps: int
    steps: int
    norm: Array
    rounds: int
    gained: float


def warn_caller(message: str) -> None:
    """Warn at the first frame outside this package."""
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_globals.get("__name__", "").split(".")[0] == "kacz":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ConvergenceWarning, stacklevel=level)


class Run:
    def __init__(self, problem: Problem, request: Request, equation: str) -> None:
        self._problem, self._request, self._equation = problem, request, equation
        self._units = Units(problem, request)
        self._task, self._ledger = self._units.task, problem.router.ledger
        self._earlier_steps = self._ledger.steps
        self._entries: list[_Entry] = []
        self._system, options = problem.router.plain, problem.options
        self._goal = Goal(self._system, self._task)
        minimizes = request.noise is None and not options.is_textbook and options.selection.rule != "quantile"
        self._best = BestPoint(self._system, self._task) if minimizes else None
        self.sweeps = 0

    def ticks(self, watched: bool) -> Generator[State | None, bool | None, Result]:
        """Yields after each sweep, a state if `watched` or else None. Send True to stop."""
        threads = self._problem.options.threads
        method = self._problem.router.solve(self._task)
        tick = Tick(lambda: self._task.x0)
        self._note(tick, self._measure(self._task.x0))
        ended_by = Status.SWEEP_LIMIT
        while self.sweeps < self._request.maxiter:
            try:
                with blas_threads(threads):
                    tick = next(method)
                    self.sweeps += 1
                    state = self._observe(tick, watched)
            except StopIteration as stop:
                return self._result(stop.value)
            if (yield state):
                ended_by = Status.CALLBACK
                break
        with blas_threads(threads):
            point = self._point(tick.x())
            solved = self._goal.is_met(point) & (not self._problem.options.damp)
        return self._result(Outcome(point.x, [Status.SOLVED if done else ended_by for done in solved], point.norm))

    @property
    def latest_norm(self) -> float:
        return float(np.max(self._units.norms(self._entries[-1].norm), initial=0.0))

    def _point(self, x: Array) -> Point:
        return Point.at(self._problem.rows, self._task.b, np.ascontiguousarray(x))

    def _measure(self, x: Array) -> Array:
        return self._point(x).norm

    def _note(self, tick: Tick, norm: Array) -> None:
        self._record(norm)
        if self._best is not None and self._best.could_gain(norm):
            self._best.note(tick.x(), norm)

    def _observe(self, tick: Tick, watched: bool) -> State | None:
        if tick.norm is None and not watched:
            return None
        damped = bool(self._problem.options.damp)  # then the method's norm is that of an enlarged system
        x = tick.x()
        self._note(standing(x), self._measure(x) if tick.norm is None or damped else tick.norm)
        if not watched:
            return None
        entry = self._entries[-1]
        return State(
            self._units.x(x), self._units.norms(entry.norm)[()], self.sweeps, entry.steps, *self._figures(entry)
        )

    def _record(self, norm: Array) -> None:
        main = self._ledger.main
        if self._entries and self._entries[-1].sweeps == self.sweeps:
            self._entries.pop()
        progress = (0, 0.0) if main is None else (main.rounds, main.working.gained)
        self._entries.append(_Entry(self.sweeps, self._ledger.steps - self._earlier_steps, norm, *progress))

    def _figures(self, entry: _Entry) -> Estimate:
        """Φ is the latest estimate plus the exact gains since the entry, so it is exact once orth is complete."""
        main = self._ledger.main
        if main is None or main.estimate is None:
            return _UNKNOWN
        phi = main.estimate.phi + max(main.working.gained - entry.gained, 0.0)
        then = main.estimates.get(entry.rounds)
        if then and not main.working.gained:  # implicit orth never sees the rows, so it cannot count its gains
            return then
        if then and (entry.rounds == main.rounds or main.working.paced):
            return Estimate(phi, then.kappa)
        # An earlier estimate was cut short once it showed κ to be too high, and Φ is known better by now.
        return Estimate(
            phi, max(then.kappa if then else 1.0, kappa_from_potential(phi, min(main.working.system.shape)))
        )

    def _result(self, outcome: Outcome) -> Result:
        units, task, main = self._units, self._task, self._ledger.main
        norm, rejected = outcome.norm, np.zeros(0, int)
        with blas_threads(self._problem.options.threads):
            if outcome.rejected is not None:
                norm = norms(self._problem.rows.residual(task.b, outcome.x) * ~outcome.rejected)
                rejected = np.unique(np.nonzero(outcome.rejected)[1] // (2 if self._request.real else 1))
            elif norm is None or self._problem.options.damp:
                norm = self._measure(outcome.x)
            if self._best is not None:
                outcome = self._best.rescue(outcome, norm)
                norm = norm if outcome.norm is None else outcome.norm
            status = max(outcome.statuses, key=_WORST_LAST.index, default=Status.SOLVED)
            may_be_solved = status in CONVERGED and status is not Status.SOLVED and (norm <= task.tolerance).all()
            if may_be_solved and self._goal.is_met(self._point(outcome.x)).all():
                status = Status.SOLVED
            self._warn_of_stray_rows(outcome.x)
        self._record(norm)
        figures = np.array([self._figures(entry) for entry in self._entries])
        sweeps, steps, measured, _, _ = (np.array(column) for column in zip(*self._entries, strict=True))
        stages = [stage if isinstance(stage, str) else stage.description for stage in self._ledger.stages]
        return Result(
            x=units.final_x(outcome.x),
            residual_norm=units.norms(norm)[()],
            sweeps=self.sweeps,
            orth_steps=int(steps[-1]),
            phi=float(figures[-1, 0]),
            kappa_estimate=float(figures[-1, 1]),
            status=status,
            kappa_bound=math.inf if main is None else main.working.kappa_bound,
            history=History(sweeps, steps, units.norms(measured), figures[:, 0], figures[:, 1]),
            equation=self._equation,
            method="; ".join(dict.fromkeys(stages)) or "none needed",
            rejected=rejected,
            rank=None if self._problem.options.damp or task.box else self._ledger.rank,
        )

    def _warn_of_stray_rows(self, x: Array) -> None:
        stray, b = stray_rows(self._system, self._task.b), self._task.b
        if len(stray):
            met = (np.abs(self._point(x).residual[:, stray]) < 0.5 * np.abs(b[:, stray])).any(axis=0)
            if met.any():
                numbers = np.unique(stray[met] // (2 if self._request.real else 1)).tolist()
                listed = ", ".join(map(str, numbers[:5])) + (", ..." if len(numbers) > 5 else "")
                line = "row {} of A" if self._equation == "Ax = b" else "row {} of Aᴴ"
                warn_caller(
                    f"x is huge because it meets {line.format(listed)}, at the rounding level of the other equations: "
                    "if that is rounding error, give it a weight of zero or set rcond"
                )


def warn_if_unfinished(result: Result, request: Request, orthogonalize: bool) -> None:
    if result.status not in (Status.SWEEP_LIMIT, Status.STAGNATED) or request.fixed:
        return
    remedies = ["raise maxiter" if result.status is Status.SWEEP_LIMIT else "add damp", "loosen rtol"]
    remedies.append("state the noise" if orthogonalize else "try orthogonalize=True")
    warn_caller(
        f"{result.equation} did not converge ({result.status} after {result.sweeps} sweeps, residual norm "
        f"{np.max(result.residual_norm):.2e}): {', or '.join(remedies)}"
    )
