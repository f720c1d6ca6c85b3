"""The one loop that runs a route: each step whose condition holds gets the right-hand sides that are still open."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from .._base.types import Array
from .._methods.evidence import Evidence
from .._methods.report import Reason, Report
from .._methods.system import System
from .._methods.task import Task
from .._methods.ticks import Sweeps, Tick, relay
from .judge.criteria import weigh
from .judge.judge import Judge
from .judge.verdict import Verdict, spliced
from .trace import Trace

F = TypeVar("F")


@dataclass(frozen=True, eq=False)
class Case:
    """A problem part of the way along a route. `given` is the caller's system, of which `system` may be a form."""

    system: System
    task: Task
    x: Array  # where the last stage ended
    given: System
    judge: Judge
    trace: Trace
    cause: str = ""
    reasons: tuple[Reason, ...] = ()  # for which the earlier stages of this route ended
    spent: float = 0.0  # by the trials so far, so that a later one need not earn a factor afresh
    facts: dict[Any, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, system: System, task: Task) -> "Case":
        return cls(system, task, task.x0, system, Judge(system, task), Trace(system.log))

    def on(self, system: System, task: Task, x: Array | None = None) -> "Case":
        return self.but(system=system, task=task, x=self.x if x is None else x)

    def but(self, **changes: Any) -> "Case":
        """As `dataclasses.replace`, in a fifth of the time."""
        other = object.__new__(Case)
        vars(other).update(vars(self), **changes)
        return other

    def fact(self, find: Callable[[System, Task], F]) -> F:
        """What several steps of one route go by, found once."""
        if find not in self.facts:
            self.facts[find] = find(self.system, self.task)
        return self.facts[find]

    def weighed(self, evidence: Evidence) -> Verdict:
        return weigh(self.system, self.task, self.x, evidence)

    def accepts(self, evidence: Evidence) -> Array:
        return self.weighed(evidence).is_settled

    def judged(self, report: Report, is_trial: bool = False) -> Verdict:
        verdict = self.judge.verdict(self.system, self.task, report, is_trial)
        self.trace.end(verdict.reasons[0], any(verdict.is_settled))
        return verdict


Action: TypeAlias = Callable[[Case], Sweeps[Verdict]]
"""A stage, a whole route, or either of them on another form of the problem."""


def reformulation(form: Callable[[Action, Case], Sweeps[Verdict]]) -> Callable[[Action], Action]:
    return wraps(form)(lambda action: lambda case: form(action, case))


@dataclass(frozen=True)
class Stage:
    """A method under its standard name."""

    name: str
    method: Callable[[Case], Sweeps[Report] | Report]
    is_trial: bool = False

    def _sweeps(self, case: Case) -> Sweeps[Report]:
        return (yield from work) if isinstance(work := self.method(case), Generator) else work

    def __call__(self, case: Case) -> Sweeps[Verdict]:
        case.trace.begin(self.name, case.cause)
        report = yield from case.trace.follow(self._sweeps(case))
        verdict = case.judged(report, self.is_trial)
        if self.is_trial and verdict.is_settled.all():
            case.trace.kappa = report.kappa
        return verdict


class Step(NamedTuple):
    action: Action
    when: Callable[[Case], object] | None = None  # None is always
    why: str = ""
    is_last: bool = False  # whatever it leaves open stays so


class Route:
    def __init__(self, *steps: Step) -> None:
        self._steps = steps

    def __call__(self, case: Case) -> Sweeps[Verdict]:
        verdict, cause = Verdict.open(case.x), case.cause
        part, sides = case.but(reasons=(), facts={}), np.arange(len(case.x))
        for action, when, why, is_last in self._steps:
            if when is not None and not when(part):
                continue
            sweeps = action(part.but(cause="; ".join(filter(None, (cause, why)))) if why else part)
            if len(sides) == len(case.x):
                verdict = (yield from sweeps).after(verdict)
            else:
                verdict = yield from among(verdict, sides, sweeps)
            sides = (~verdict.is_settled).nonzero()[0]
            if verdict.may_have_null_part and len(sides):
                verdict = verdict._replace(
                    x=spliced(verdict.x, sides, case.task.x0[sides]), norm=None, may_have_null_part=False
                )
            if is_last or not len(sides):
                break
            task, x = (
                (case.task, verdict.x) if len(sides) == len(case.x) else (case.task.subset(sides), verdict.x[sides])
            )
            part = part.but(
                task=task, x=x, reasons=part.reasons + verdict.reasons, spent=max(part.spent, verdict.spent)
            )
        return verdict


def among(verdict: Verdict, sides: Array, sweeps: Sweeps[Verdict]) -> Sweeps[Verdict]:
    """Sweeps on some of the right-hand sides, shown among the others; and then the verdict on them all."""

    def among_others(tick: Tick) -> Tick:
        norm = verdict.norm_with(sides, tick.norm)
        return tick._replace(x=lambda: spliced(verdict.x, sides, tick.x()), norm=norm, residual=None)

    return verdict.followed_by(sides, (yield from relay(sweeps, among_others)))
