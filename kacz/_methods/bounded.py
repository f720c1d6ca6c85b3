"""min ‖Mx − b‖ within bounds: by the active set where the columns fit, though on large systems sweeps go first."""

from functools import partial

from .._base.types import Array
from .._orth.columns.reduced import is_worth_reducing, reduction_cost
from .._orth.costs import memory_budget
from .active_set import SLOWDOWN, solve_by_active_set, workspace_bytes
from .projected import solve_by_projected_sweeps
from .system import System
from .task import Outcome, Sweeps, Task, Tick, finish_with, relay, within

_FEWEST_SWEEPS = 100  # fewer than this seldom find the last face
_SEARCH_CALLS = 2e7  # the projected search, for each sweep
_SWEEPS_SHARE = 0.5  # of the price of the active set
_TRIAL_SHARE = 0.25  # of the reduction's cost, which a solution with few free unknowns never needs
_LEAST_TRIAL = 6  # unknowns that it must afford
_CHEAP = 2e10  # flops worth spending after sweeps, to confirm their optimum exactly


def _fits(system: System, height: int) -> bool:
    """Whether the columns do, with so many entries each."""
    rows, width = system.rows, system.rows.shape[1]
    return 24 * height * width + workspace_bytes(height, width) <= memory_budget(rows, system.options)


def _for_a_while(limit: float, sweeps: Sweeps[Outcome]) -> Sweeps[Outcome]:
    ticks: list[Tick] = []

    def noted(tick: Tick) -> Tick:
        ticks[:] = [tick]
        return tick

    return (yield from within(limit, relay(sweeps, noted))) or Outcome.unfinished(ticks[0].x())


class _Plan:
    def __init__(self, system: System, task: Task) -> None:
        rows, (height, width), count = system.rows, system.rows.shape, len(task.b)
        self.reduces = is_worth_reducing(rows.shape)
        length = width if self.reduces else height
        self.has_active_set = system.options.orthogonalize and task.noise is None and _fits(system, length)
        free = min(length, width) / 2
        setting_up = reduction_cost(rows) if self.reduces else rows.storage.reading_cost(rows)
        price = setting_up + count * SLOWDOWN * free * length * (width + 3 * free)
        self.sweeps = _SWEEPS_SHARE * price / (count * (_SEARCH_CALLS + rows.sweep_cost()))
        self.sweeps_go_first = self.sweeps > _FEWEST_SWEEPS
        self.ends_exactly = self.has_active_set and (price < _CHEAP or not self.sweeps_go_first)
        self.trial = _TRIAL_SHARE * (price / 4 if self.sweeps_go_first else setting_up * self.reduces)
        is_at_hand = rows.storage.is_dense_array and not rows.is_shared and not system.has_reduction
        is_affordable = self.trial > _LEAST_TRIAL * SLOWDOWN * count * height * width and _fits(system, height)
        self.has_trial = is_at_hand and is_affordable


def is_solved_in_double(system: System, task: Task) -> bool:
    """Whether bounds will be solved by the active set, which works in double precision whatever the data's."""
    return task.box is not None and _Plan(system, task).ends_exactly


def solve_bounded(system: System, task: Task, x: Array) -> Sweeps[Outcome]:
    assert task.box is not None
    plan, outcome = _Plan(system, task), Outcome.unfinished(x)
    if not plan.has_active_set:
        return (yield from solve_by_projected_sweeps(system, task, x))
    if plan.has_trial and not ((x > task.box.lower) & (x < task.box.upper)).any():
        outcome = yield from solve_by_active_set(system, task, x, reduces=False, price=plan.trial)

    def by_sweeps(task: Task, x: Array) -> Sweeps[Outcome]:
        found = yield from _for_a_while(plan.sweeps, solve_by_projected_sweeps(system, task, x))
        return Outcome.unfinished(found.x) if plan.ends_exactly else found

    if plan.sweeps_go_first:
        outcome = yield from finish_with(by_sweeps, task, outcome)
    return (yield from finish_with(partial(solve_by_active_set, system, reduces=plan.reduces), task, outcome))
