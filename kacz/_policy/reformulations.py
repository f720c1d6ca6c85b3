"""Running a stage or a route on another form of the problem, and bringing its verdict back."""

from dataclasses import replace

import numpy as np

from .._base.types import Array
from .._methods.evidence import Face
from .._methods.forms import slack_form, stacked_form
from .._methods.noisy.stopping_rules import NoiseWatch
from .._methods.penalized.slack import task_with_slack
from .._methods.report import Rank, Reason, Report
from .._methods.short_side import has_sparse_factor
from .._methods.system import Once, System
from .._methods.task import Point, Task
from .._methods.ticks import Sweeps, side_by_side, translated, unproven, within
from .budget.factors import suits_sparse_factor
from .conditions import rows_are_even
from .executor import Action, Case, reformulation
from .judge import rank
from .judge.stiffness import Weighing
from .judge.verdict import Grade, Verdict

_BRIEF_SWEEPS = 300
_LAST_SWEEPS = 500  # where a sparse factor has failed, sweeps have little chance


def no_equations(case: Case) -> Sweeps[Verdict]:
    yield from ()
    return case.judge.without_equations(case.task)


def as_square(structure: Once[System | None], action: Action) -> Action:
    """On the form that has this structure, which is discarded if it leaves some right-hand side open."""

    def on_form(case: Case) -> Sweeps[Verdict]:
        form = structure(case.system)
        assert form is not None
        verdict = yield from action(case.on(form, case.task).but(given=case.system))
        if not verdict.is_settled.all():
            case.system.discard(structure)
        return verdict

    return on_form


def once_only(key: object, action: Action) -> Action:
    """What the system keeps under this key is let go, and not made again, if it proves unfit for any b."""

    def attempt(case: Case) -> Sweeps[Verdict]:
        verdict = yield from action(case)
        if {Reason.SINGULAR, Reason.UNSTABLE, Reason.CHANGED} & set(verdict.reasons):
            for system in (case.system, case.given):
                system.discard(key)
        return verdict

    return attempt


@reformulation
def stacked(action: Action, case: Case) -> Sweeps[Verdict]:
    """On [M; damp·L], whose least-squares solution is the damped minimizer."""
    tall = stacked_form(case.system)
    return action(case if tall is case.system else case.on(tall, case.task.padded(tall.rows.shape[0])))


@reformulation
def with_penalty_rows(action: Action, case: Case) -> Sweeps[Verdict]:
    """On [M; damp·L] if L is the caller's. The identity is left to `with_slack`."""
    return (action if case.system.penalty is None else stacked(action))(case)


@reformulation
def with_slack(action: Action, case: Case) -> Sweeps[Verdict]:
    """On [M, damp·I], which is consistent, if there is damping."""
    if not case.system.options.damp:
        return (yield from action(case))
    wide, width = slack_form(case.system), case.x.shape[1]
    task = task_with_slack(wide, replace(case.task, x0=case.x))
    verdict = yield from translated(action(case.on(wide, task, task.x0)), lambda x: x[:, :width], keeps_norm=True)
    tall, x = stacked_form(case.system), np.ascontiguousarray(verdict.x[:, :width])
    report = Report(x, verdict.reasons[0], Face(verdict.is_settled, is_by_slack=True))
    return case.on(tall, case.task.padded(tall.rows.shape[0])).judged(report)._replace(norm=None).after(verdict)


@reformulation
def without_bounds(action: Action, case: Case) -> Sweeps[Verdict]:
    """A minimizer that lies within them stands. Any other is clipped, for a start."""
    task = case.task
    sweeps = action(case.on(case.system, replace(task, box=None)))
    free = yield from translated(sweeps, task.clip)
    x = task.clip(free.x)
    if (is_outside := (x != free.x).any(axis=1)).any():
        free = free._replace(rank=Rank())
    return free.reopened(is_outside, Reason.START_FOUND)._replace(x=x, norm=None, reasons=(Reason.START_FOUND,))


def _at_most(limit: float, action: Action, case: Case) -> Sweeps[Verdict]:
    verdict = yield from within(limit, action(case))
    if verdict is None:
        case.trace.end(Reason.SHARE_SPENT)
    return verdict or Verdict.open(case.x, Reason.SHARE_SPENT)


@reformulation
def briefly(action: Action, case: Case) -> Sweeps[Verdict]:
    """For at most so many sweeps that a later method has most of the limit left."""
    return _at_most(min(_BRIEF_SWEEPS, case.task.maxiter // 4), action, case)


@reformulation
def for_half_the_limit(action: Action, case: Case) -> Sweeps[Verdict]:
    return _at_most(case.task.maxiter // 2, action, case)


@reformulation
def until_noise(action: Action, case: Case) -> Sweeps[Verdict]:
    """Each right-hand side by itself, under the stopping rule for its noise."""
    system, judge, trace = case.system, case.judge, case.trace
    assert case.task.noise is not None
    trace.preface = "stopping " + ("where noise takes over" if np.isnan(case.task.noise[0]) else "at the noise level")

    def one_side(task: Task) -> Sweeps[Verdict]:
        watch = NoiseWatch(system, task)
        end = yield from watch.follow(action(case.on(system, task, task.x0)))
        if isinstance(end, Verdict):
            stop = watch.at_the_end(Point.at(system.rows, task.b, end.x), end.grades[0] == Grade.LEAST_SQUARES)
            if stop is None:
                return judge.on_minimizer_above_noise(task, end)
            end = stop
        trace.end(end.reason)
        return judge.on_noise_stop(task, end)

    return Verdict.of_each((yield from side_by_side(one_side, case.task)))


def _on_columns_of(narrower: System, case: Case) -> Case:
    """The unknowns left out keep their starting values."""
    task = case.task
    b = case.system.rows.residual(task.b, task.x0) + narrower.rows.apply(task.x0)
    return case.on(narrower, replace(task, b=b), task.x0)


_RANK_TEST = "a test of whether the shortest columns are rounding error"


@reformulation
def without_roundoff_columns(action: Action, case: Case) -> Sweeps[Verdict]:
    """Without the columns that are rounding error, which solving with and without them shows."""
    system, spent = case.system, case.spent
    if system.options.rcond is not None or not len(system.scales.roundoff_columns):
        return (yield from action(case))

    def without(columns: Array) -> Sweeps[Verdict]:
        nonlocal spent
        part = _on_columns_of(rank.without_columns(system, columns) if len(columns) else system, case)
        verdict = yield from action(part.but(spent=spent, cause=_RANK_TEST))
        spent = max(spent, verdict.spent)
        return verdict

    return (yield from unproven(rank.without_needless_columns(system, case.task, without)))


@reformulation
def as_last_resort(action: Action, case: Case) -> Sweeps[Verdict]:
    limit = _LAST_SWEEPS if suits_sparse_factor(case.system) and has_sparse_factor(case.system) else np.inf
    return _at_most(limit, action, case)


@reformulation
def ignoring_weights(action: Action, case: Case) -> Sweeps[Verdict]:
    """By methods that heavy rows can fool, after which the judge looks at the weights again."""
    verdict = yield from action(case)
    if not rows_are_even(case):
        verdict = case.fact(Weighing).review(case.task, verdict)
    if Reason.HEAVY_ROWS in verdict.reasons:
        case.trace.end(Reason.HEAVY_ROWS)
    return verdict
