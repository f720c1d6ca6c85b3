"""Running a stage or a route with the columns in other units, where that leaves the answer as it is."""

from dataclasses import replace

from .._methods.report import Reason
from .._methods.ticks import Sweeps, Tick, relay
from . import stages
from .executor import Action, Case, reformulation
from .judge import rank
from .judge.verdict import Verdict

_PROBE = "only a unique solution is the same in any units"


def _has_independent_columns(case: Case) -> Sweeps[bool]:
    system, found = case.system, case.judge.rank
    if found is None and not (system.has_independent_columns or system.dominance.is_strict):
        probed = yield from stages.null_probe(case.but(cause=_PROBE))
        system.has_independent_columns = Reason.NO_NULL_SPACE in probed.reasons
        return system.has_independent_columns
    return found in (None, system.rows.shape[1])


@reformulation
def in_equilibrated_columns(action: Action, case: Case) -> Sweeps[Verdict]:
    """Its solution stands only if it is unique. Otherwise it is not the nearest to x0, and is thrown away."""
    system, task, judge = case.system, case.task, case.judge
    scale = system.equilibration.column_scale
    inner = case.on(system.equilibrated, replace(task, x0=task.x0 / scale), case.x / scale)

    def in_callers_units(tick: Tick) -> Tick:
        return Tick(lambda: tick.x() * scale, tick.norm)

    judge.may_have_null_part = True
    verdict = yield from relay(action(inner), in_callers_units)
    is_unique = verdict.is_settled.all() and (
        yield from relay(_has_independent_columns(inner.but(x=verdict.x)), in_callers_units)
    )
    if is_unique:
        verdict, unused = rank.without_unused_columns(system, task, verdict._replace(x=verdict.x * scale))
        judge.note_rank(system.rows.shape[1] - len(unused), unused)
    else:
        system.forget_equilibrated()
        judge.rank, verdict = None, Verdict.open(case.x, *verdict.reasons)
        judge.forget_points()
    judge.may_have_null_part = False
    return verdict


@reformulation
def with_second_look(action: Action, case: Case) -> Sweeps[Verdict]:
    """Rows that seem dependent may be so only in units that a quick equilibration has missed."""
    verdict, system = (yield from action(case)), case.system
    height, width = system.rows.shape
    has_failed = not verdict.is_settled.all()
    seem_dependent = case.judge.rank != height and (has_failed or system.has_orth)
    is_plain = case.task.noise is None and system.options.leaves_the_method_open
    if not (height <= width and seem_dependent and is_plain and system.equilibrate_thoroughly(has_failed)):
        return verdict
    case.judge.rank = None
    start = case if height == width else case.but(x=verdict.x)
    return (yield from action(start.but(cause="a thorough equilibration found other units")))
