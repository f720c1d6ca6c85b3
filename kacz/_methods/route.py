"""Which methods a task goes through. Each hands what it cannot finish to a more general one."""

from dataclasses import replace
from functools import partial

from .._base.blas import norms
from .._base.result import Status
from .._base.types import Array
from .bounded import solve_bounded
from .consistent import solve_consistent
from .damped import padded, solve_with_slack
from .definite import solve_definite
from .gentle import sweep_gently, sweep_without_adjoint
from .heavy_rows import minding_heavy_rows
from .lasso import is_lasso, solve_lasso
from .least_squares import solve_least_squares
from .noise import stop_at_noise
from .quantile import solve_quantile
from .simultaneous import sweep_first, sweeps_go_first
from .splitting import solve_by_splitting
from .system import System
from .task import Outcome, Sweeps, Task, Tick, finish_with, relay, side_by_side, verdicts
from .textbook import solve_textbook


def route(system: System, task: Task) -> Sweeps[Outcome]:
    system.log.start_solve()
    if len(task.b) == 0 or not (system.rows.rough_norms.any() or system.penalty):
        return _without_equations(system, task)
    if system.options.l1:
        outcome = (yield from solve_lasso(system, task)) if is_lasso(system) else Outcome.unfinished(task.x0)
        return (yield from finish_with(partial(solve_by_splitting, system), task, outcome))
    if system.options.selection.rule == "quantile":
        return (yield from side_by_side(partial(solve_quantile, system), task))
    if task.noise is not None:
        return (yield from side_by_side(lambda one: stop_at_noise(system, one, _minimize(system, one)), task))
    return (yield from _minimize(system, task))


def _minimize(system: System, task: Task) -> Sweeps[Outcome]:
    tall = system.with_penalty
    if not tall.rows.has_adjoint:
        return (yield from side_by_side(partial(sweep_without_adjoint, tall), padded(task, tall)))
    if task.noise is not None and not system.options.row_settings:
        outcome = yield from sweep_gently(tall, padded(task, tall))
    elif task.box is None and not system.options.row_settings and sweeps_go_first(system) and not system.definite:
        outcome, suits_rows = yield from sweep_first(system, padded(task, tall))
        if suits_rows:
            outcome = yield from finish_with(partial(_by_rows_from, system), task, outcome)
    else:
        outcome = yield from _by_rows(system, task)
    return (yield from finish_with(partial(_by_columns, system), task, outcome))


def _by_rows_from(system: System, task: Task, x: Array) -> Sweeps[Outcome]:
    """The start differs from x0 by a combination of rows, so the nearest solution is the same."""
    return _by_rows(system, replace(task, x0=x))


def _by_rows(system: System, task: Task) -> Sweeps[Outcome]:
    """The methods that need the system to be consistent."""
    options, (height, width) = system.options, system.rows.shape
    restricted = task.box is not None or task.noise is not None
    suits_columns = restricted or options.rcond is not None or (options.damp and height > width) or system.penalty
    if suits_columns and not options.row_settings:
        return Outcome.unfinished(task.x0)
    if system.penalty is not None:
        return (yield from _by_rows(system.with_penalty, padded(task, system.with_penalty)))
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
    return minding_heavy_rows(method, system.with_penalty, padded(task, system.with_penalty), x)


def _without_equations(system: System, task: Task) -> Outcome:
    x, norm = task.clip(0 * task.x0 if system.options.is_penalized else task.x0), norms(task.b)
    system.log.rank = 0 if len(task.b) else None
    return Outcome(x, verdicts((norm <= task.tolerance, Status.SOLVED), (norm >= 0, Status.LEAST_SQUARES)), norm)
