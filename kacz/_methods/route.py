"""Which methods a task goes through. Each hands what it cannot finish to a more general one."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from .._blas import norms
from .._options import Options
from .._result import Status
from .._rows.base import Rows
from .._rows.views import WithSlack, with_penalty
from .._types import Array
from .bounded import solve_bounded
from .consistent import solve_consistent
from .damped import solve_with_slack, with_penalty_rows
from .least_squares import solve_least_squares
from .noise import stop_at_noise, sweep_gently
from .quantile import solve_quantile
from .stiff import minding_heavy_rows
from .system import Ledger, System
from .task import Outcome, Sweeps, Task, Tick, finish_with, relay, side_by_side, verdicts
from .textbook import solve_textbook


class Router:
    """`split` says that the rows are the real and imaginary parts of complex ones."""

    def __init__(self, rows: Rows, options: Options, rng: np.random.Generator, split: bool) -> None:
        self.ledger = Ledger()
        self.plain = System(rows, options, rng, self.ledger)
        self._options, self._rng, self._split = options, rng, split

    @cached_property
    def _wide(self) -> System:
        return System(WithSlack(self.plain.rows, self._options.damp), self._options, self._rng, self.ledger)

    @cached_property
    def _tall(self) -> System:
        options, order = self._options, self._options.selection.order
        if not options.damp:
            return self.plain
        rows = with_penalty(self.plain.rows, options.damp)
        if order is not None:
            order = np.concatenate([order, np.arange(self.plain.rows.shape[0], rows.shape[0])])
            options = replace(options, selection=replace(options.selection, order=order))
        return System(rows, options, self._rng, self.ledger)

    def solve(self, task: Task) -> Sweeps[Outcome]:
        self.ledger.start_solve()
        if len(task.b) == 0 or not self.plain.rows.norms.any():
            x, norm = task.clip(0 * task.x0 if self._options.damp else task.x0), norms(task.b)
            self.ledger.rank = 0 if len(task.b) else None
            return Outcome(
                x, verdicts((norm <= task.tolerance, Status.SOLVED), (norm >= 0, Status.LEAST_SQUARES)), norm
            )
        if self._options.selection.rule == "quantile":
            return (yield from side_by_side(partial(solve_quantile, self.plain), task))
        if task.noise is not None:
            return (
                yield from side_by_side(
                    lambda one: stop_at_noise(self.plain, one, self._minimize(one), self._split), task
                )
            )
        return (yield from self._minimize(task))

    def _minimize(self, task: Task) -> Sweeps[Outcome]:
        outcome = yield from self._first_attempt(task)
        return (yield from finish_with(self._general, task, outcome))

    def _first_attempt(self, task: Task) -> Sweeps[Outcome]:
        """Row methods, which need the system to be consistent."""
        options, (height, width) = self._options, self.plain.rows.shape
        restricted = task.box is not None or task.noise is not None
        asked = options.asks_for_row_steps or options.asks_for_row_orth
        if task.noise is not None and task.box is None and not asked:
            return (yield from sweep_gently(self._tall, with_penalty_rows(task, options.damp)))
        if not asked and (restricted or options.rcond is not None or (options.damp and height > width)):
            return Outcome(task.x0, [Status.STAGNATED] * len(task.b))
        if task.box is not None and options.asks_for_row_orth:  # orth cannot keep to bounds, but it finds a good start
            free = yield from relay(
                self._minimize(replace(task, box=None)), lambda tick: Tick(lambda: task.clip(tick.x()))
            )
            return Outcome(task.clip(free.x), [Status.STAGNATED] * len(task.b))
        method = solve_textbook if options.is_textbook or restricted else solve_consistent
        if options.damp:
            return (yield from solve_with_slack(partial(method, self._wide), self._wide, self._tall, task))
        return (yield from method(self.plain, task))

    def _general(self, task: Task, x: Array) -> Sweeps[Outcome]:
        task = with_penalty_rows(task, self._options.damp)
        return minding_heavy_rows(solve_least_squares if task.box is None else solve_bounded, self._tall, task, x)
