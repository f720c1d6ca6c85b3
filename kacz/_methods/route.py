"""Which methods a task goes through. Each hands what it cannot finish to a more general one."""

from dataclasses import replace
from functools import partial

from .._base.blas import norms
from .._base.result import Status
from .._base.types import Array
from .bounded import solve_bounded
from .consistent import solve_consistent
from .damped import solve_with_slack, with_penalty_rows
from .definite import solve_definite
from .heavy_rows import minding_heavy_rows
from .least_squares import solve_least_squares
from .noise import stop_at_noise, sweep_gently
from .quantile import solve_quantile
from .system import System
from .task import Outcome, Sweeps, Task, Tick, finish_with, relay, side_by_side, verdicts
from .textbook import solve_textbook


def route(system: System, task: Task) -> Sweeps[Outcome]:
    system.log.start_solve()
    if len(task.b) == 0 or not system.rows.norms.any():
        return _without_equations(system, task)
    if system.options.selection.rule == "quantile":
        return (yield from side_by_side(partial(solve_quantile, system), task))
    if task.noise is not None:
        return (yield from side_by_side(lambda one: stop_at_noise(system, one, _minimize(system, one)), task))
    return (yield from _minimize(system, task))


def _minimize(system: System, task: Task) -> Sweeps[Outcome]:
    outcome = yield from _by_rows(system, task)
    return (yield from finish_with(partial(_by_columns, system), task, outcome))


def _by_rows(system: System, task: Task) -> Sweeps[Outcome]:
    """The methods that need the system to be consistent."""
    options, (height, width) = system.options, system.rows.shape
    restricted = task.box is not None or task.noise is not None
    asked_for = options.asks_for_row_steps or options.asks_for_row_orth
    if not asked_for and task.noise is not None and task.box is None:
        return (yield from sweep_gently(system.with_penalty, with_penalty_rows(task, options.damp)))
    suits_columns = restricted or options.rcond is not None or (options.damp and height > width)
    if suits_columns and not asked_for:
        return Outcome.unfinished(task.x0)
    if task.box is not None and options.asks_for_row_orth:  # orth cannot keep to bounds, but it finds a good start
        unbounded = _minimize(system, replace(task, box=None))
        free = yield from relay(unbounded, lambda tick: Tick(lambda: task.clip(tick.x())))
        return Outcome.unfinished(task.clip(free.x))
    if not restricted and not task.interleaves_parts and system.definite is not None:
        return (yield from finish_with(partial(_as_general, system), task, (yield from solve_definite(system, task))))
    method = solve_textbook if options.is_textbook or restricted else solve_consistent
    if options.damp:
        return (yield from solve_with_slack(method, system, task))
    return (yield from method(system, task))


def _as_general(system: System, task: Task, _: Array) -> Sweeps[Outcome]:
    """From the start again, since sweeps on a definite matrix do not keep to the row space of any other."""
    system.log.fresh_starts += 1
    system.forget_definite()
    return solve_consistent(system, task)


def _by_columns(system: System, task: Task, x: Array) -> Sweeps[Outcome]:
    """The methods that minimize the residual, from x on."""
    method = solve_least_squares if task.box is None else solve_bounded
    return minding_heavy_rows(method, system.with_penalty, with_penalty_rows(task, system.options.damp), x)


def _without_equations(system: System, task: Task) -> Outcome:
    x, norm = task.clip(0 * task.x0 if system.options.damp else task.x0), norms(task.b)
    system.log.rank = 0 if len(task.b) else None
    return Outcome(x, verdicts((norm <= task.tolerance, Status.SOLVED), (norm >= 0, Status.LEAST_SQUARES)), norm)
