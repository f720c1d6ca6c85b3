"""One solve in progress: counting sweeps, keeping the history, and writing the result."""

import math
from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np

from .._base.blas import norms
from .._base.result import History, Result, State, Status
from .._base.threads import blas_threads
from .._base.types import Array
from .._boundary.units import Units
from .._methods.report import Reason
from .._methods.system import System
from .._methods.task import Point, SweepLimitError, Task
from .._methods.ticks import Sweeps, Tick, standing
from .._orth.conditioner import Conditioner
from .._policy.budget import repeats
from .._policy.executor import Case
from .._policy.judge.judge import Ruling
from .._policy.judge.verdict import Verdict
from .._policy.routes import SOLVE
from .cautions import warn_of_doubts
from .notes import notes_on

INTERRUPTIONS = {Status.SWEEP_LIMIT: "maxiter was reached", Status.CALLBACK: "the callback stopped it"}
_WAITING = ", before this stage had an x of its own"


class Sight(NamedTuple):
    """What the caller can see after a sweep."""

    state: State | None
    residual_norm: Callable[[], float]  # the largest, as last measured


class _Entry(NamedTuple):
    sweeps: int
    steps: int
    norm: Array
    main: Conditioner | None
    rounds: int
    gained: float


class Run:
    def __init__(self, system: System, units: Units, task: Task, equation: str) -> None:
        self._system, self._units, self._task, self._equation = system, units, task, equation
        self._options, self._log, self._case = system.options, system.log, Case.of(system, task)
        self._entries: list[_Entry] = []
        self._sweeps, self._tick = 0, standing(task.x0)

    def follow(self, watched: bool) -> Generator[Sight, bool | None, Result]:
        """Yields after each sweep, with a state if `watched`. Send True to stop."""
        try:
            ruling = yield from self._sweep(SOLVE(self._case), watched)
            with blas_threads(self._options.threads):
                return self._result(ruling)
        finally:
            self._system.release_temporaries()

    def _sweep(self, route: Sweeps[Verdict], watched: bool) -> Generator[Sight, bool | None, Ruling]:
        threads, judge, norm = self._options.threads, self._case.judge, self._point(self._task.x0).norm
        self._note(self._task.x0, norm)
        self._entries[0] = self._entries[0]._replace(steps=0)  # the short path may have done orth, and failed
        while self._sweeps < self._task.maxiter:
            with blas_threads(threads), self._log:
                try:
                    tick = self._tick = next(route)
                except StopIteration as stop:
                    return self._ruling(stop.value)
                self._sweeps += 1
                self._case.trace.count_sweep()
                state = self._observe(tick, watched)
            if (yield Sight(state, self._latest_norm)):
                with blas_threads(threads), self._log:
                    return judge.on_interruption(tick, Status.CALLBACK)
        with blas_threads(threads), self._log:
            return self._at_the_limit(route)

    def _at_the_limit(self, route: Sweeps[Verdict]) -> Ruling:
        """The route may still come to its end without another sweep."""
        interrupted = self._case.judge.on_interruption(self._tick, Status.SWEEP_LIMIT)
        self._task.limit.is_reached = True
        try:
            next(route)
        except StopIteration as stop:
            return self._ruling(stop.value)
        except SweepLimitError:
            pass
        finally:
            self._task.limit.is_reached = False
        return interrupted

    def _ruling(self, verdict: Verdict) -> Ruling:
        self._system.keep(verdict.factor if all(verdict.is_settled) else None)
        return self._case.judge.ruling(verdict)

    def _latest_norm(self) -> float:
        return float(np.max(self._units.callers_norms(self._task, self._entries[-1].norm), initial=0.0))

    def _point(self, x: Array) -> Point:
        return Point.at(self._system.rows, self._task.b, np.ascontiguousarray(x))

    def _observe(self, tick: Tick, watched: bool) -> State | None:
        if tick.norm is None and not watched:
            return None
        x = tick.x()
        known = None if self._options.is_penalized else tick.norm  # then it is that of an enlarged system
        if tick.residual is not None:
            known = norms(tick.residual[:, : self._task.b.shape[1]])
        self._note(x, self._point(x).norm if known is None else known, tick.may_have_null_part)
        if not watched:
            return None
        entry, units, task = self._entries[-1], self._units, self._task
        norm = units.callers_norms(task, entry.norm)[()]
        return State(
            units.callers_x(task, x), norm, self._sweeps, entry.steps, *self._figures(entry, self._system.reporting)
        )

    def _note(self, x: Array, norm: Array, may_have_null_part: bool = False) -> None:
        self._record(norm)
        self._case.judge.note_point(x, norm, may_have_null_part)

    def _record(self, norm: Array) -> None:
        main = self._system.reporting
        if self._entries and self._entries[-1].sweeps == self._sweeps:
            self._entries.pop()
        progress = (0, 0.0) if main is None else (main.rounds, main.working.progress.gained)
        self._entries.append(_Entry(self._sweeps, self._log.steps - self._log.earlier_steps, norm, main, *progress))

    def _figures(self, entry: _Entry, main: Conditioner | None) -> tuple[float, float]:
        if main is None:
            kappa = self._case.trace.kappa
            return 0.0 if kappa == 1 else math.nan, kappa
        return (main.figures(entry.rounds, entry.gained) if entry.main is main else main.figures(0, 0.0))[:2]

    def _result(self, ruling: Ruling) -> Result:
        units, task, main, norm, trace = self._units, self._task, self._system.reporting, ruling.norm, self._case.trace
        units.check_range(task, ruling.x)
        warn_of_doubts(self._system, units, task, ruling, self._equation)
        self._record(norm)
        repeats.note_solve(self._system, task, self._sweeps)
        if main is not None:
            main.conclude(self._sweeps)
        figures = np.array([self._figures(entry, main) for entry in self._entries])
        sweeps, steps, measured = map(np.array, list(zip(*self._entries, strict=True))[:3])
        entries = trace.entries()
        cut = INTERRUPTIONS.get(ruling.status, Reason.TOLERANCE.value) + _WAITING * self._tick.is_waiting
        stages = tuple(each.record(cut) for each in entries)
        rejected = np.zeros(0, int) if ruling.rejected is None else np.nonzero(ruling.rejected)[1]
        return Result(
            x=units.callers_x(task, ruling.x),
            residual_norm=units.callers_norms(task, norm)[()],
            sweeps=self._sweeps,
            orth_steps=int(steps[-1]),
            phi=float(figures[-1, 0]),
            kappa_estimate=float(figures[-1, 1]),
            status=ruling.status,
            kappa_bound=math.inf if main is None else main.working.progress.kappa_bound,
            history=History(sweeps, steps, units.callers_norms(task, measured), figures[:, 0], figures[:, 1]),
            equation=self._equation,
            method="; ".join(filter(None, dict.fromkeys((trace.preface, *(each.name for each in stages)))))
            or "none needed",
            rejected=units.callers_equations(rejected) if len(rejected) else rejected,
            rank=ruling.rank,
            stages=stages,
            _notes=notes_on(
                self._system, task, entries, norm, ruling.rank, ruling.grounds, ruling.rejected is not None
            ),
        )
