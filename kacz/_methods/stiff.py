"""min ‖Mx − b‖, with or without bounds, where a few heavy rows stand for constraints or boundary values.

No decision here compares residual norms, which would see the heavy rows alone.

Reference: Stark and Parker (1995) for the moves between faces.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from .._base.blas import gaussian, norms, product, reciprocal
from .._base.result import Status
from .._base.types import Array, double_dtype
from .._orth.columns.basis import ColumnBasis
from .._orth.columns.stiff import StiffFactor, stiff_bytes
from .._orth.costs import memory_budget
from .._rows.dense import DenseRows
from .._rows.views import Scaled
from .consistent import solve_consistent
from .goal import Goal
from .rounding_columns import sound_basis
from .stiffness import Stiffness, harmless
from .system import Minimizer, System
from .task import Outcome, Point, Sweeps, Task, Tick, finish_with, relay, side_by_side, standing, unseen

_NAME = "least squares with the heaviest rows first"
_MOST_REFINEMENTS = 8
_MARGIN = 30  # by which constraints must still outweigh every other row


def _evened(system: System, task: Task, lengths: Array) -> tuple[System, Task, Array]:
    """The system and task with rows divided by about `lengths`, and the factors: powers of two, which are exact."""
    factors = reciprocal(np.ldexp(1.0, np.frexp(lengths)[1]) * (lengths > 0), system.rows.dtype)
    b = task.b * factors
    size = np.where(b.any(axis=1), norms(b), task.size * factors.max())
    return system.derived(Scaled(system.rows, factors)), replace(task, b=b, size=size, atol=0 * task.atol), factors


def _lengths_in_typical_units(matrix: Array, lengths: Array) -> Array:
    """Row lengths with each column divided by its median entry, so that no column in large units sets them all."""
    sizes = np.abs(matrix) * reciprocal(lengths, lengths.dtype)[:, None]
    medians = np.array([np.median(column[column > 0]) if column.any() else 0.0 for column in sizes.T])
    return norms(sizes * reciprocal(np.maximum(medians, 1e-100), lengths.dtype)) * lengths


class _Dense:
    """The system as one array in double precision."""

    def __init__(self, system: System, task: Task, lengths: Array) -> None:
        self._system = system
        self.matrix = system.rows.gathered().astype(double_dtype(system.rows.dtype), copy=False)
        self.rows = DenseRows(self.matrix)
        self.even, self.even_task, self.factors = _evened(system, task, lengths)
        if self.even.basis.rank < min(self.matrix.shape):
            typical = _lengths_in_typical_units(self.matrix, system.rows.norms)
            typical = np.where(
                lengths > system.rows.norms, typical * lengths / np.maximum(system.rows.norms, 1e-300), typical
            )
            other = _evened(system, task, typical * (lengths.max() / typical.max()))
            if other[0].basis.rank > self.even.basis.rank:
                self.even, self.even_task, self.factors = other

    def factor(self, basis: ColumnBasis, free: Array | slice = slice(None)) -> StiffFactor:
        factor = StiffFactor(self.matrix[:, free], basis, self._system.rng)
        self._system.log.column_steps += factor.steps
        return factor

    def face_step(self, b: Array, x: Array, free: Array) -> tuple[Array, Array]:
        """The step to the minimizer over the unknowns `free`, and the residual there."""
        step, unfit = np.zeros(len(x)), self.rows.residual(b, x[None])
        if free.any():
            even = (self.matrix[:, free] * self.factors[:, None]).astype(self._system.rows.dtype)
            factor = self.factor(ColumnBasis.of_rows(DenseRows(even), self._system.rng), free)
            for _ in range(2):
                more, unfit = factor.fit(self.rows.residual(b, (x + step)[None]))
                step[free] += more[0]
        return step, unfit

    def length(self, vectors: Array) -> Array:
        return norms(vectors * self.factors)


def _unbounded(system: System, task: Task, shown: Array, dense: _Dense) -> Sweeps[Outcome]:
    basis = yield from sound_basis(dense.even, dense.even_task, shown)
    system.log.rank, system.log.truncated = basis.rank, basis.rank < dense.even.basis.rank
    factor, dtype = dense.factor(basis), task.x0.dtype
    x, b = task.x0.astype(dense.matrix.dtype), task.b.astype(dense.matrix.dtype)
    previous = np.full(len(b), np.inf)
    for _ in range(_MOST_REFINEMENTS):
        step, unfit = factor.fit(dense.rows.residual(b, x))
        x = x + step
        yield standing(x.astype(dtype))
        change, floor = dense.length(dense.rows.apply(step)), dense.even.rounding.floor(x, dense.even_task.size)
        if not ((change > floor) & (change < 0.5 * previous)).any():
            break
        previous = change
    settled = change <= 0.1 * dense.length(unfit) + floor / math.sqrt(system.epsilon)
    return Goal(system, task).of_minimizer(Point.at(system.rows, task.b, x.astype(dtype)), settled)


def _bounded(system: System, dense: _Dense, task: Task) -> Sweeps[Outcome]:
    """For one right-hand side. No face is entered twice, so rounding errors cannot make this cycle."""
    assert task.box is not None
    goal, b, sizes = Goal(system, task), task.b.astype(float), np.abs(dense.matrix)
    lower, upper, x = (array[0].astype(float) for array in (task.box.lower, task.box.upper, task.x0))
    free, seen = (x > lower) & (x < upper), set()

    def face(free: Array) -> bytes:
        return np.where(free, 0, 1 + (x > lower)).astype(np.int8).tobytes()

    while True:
        seen.add(face(free))
        step, unfit = dense.face_step(b, x, free)
        # Between heavy rows an unknown may belong so near its bound that rounding puts it on either side.
        beyond = np.maximum(lower - (x + step), (x + step) - upper) * dense.even.rounding.column_norms
        crossing = beyond > dense.even.rounding.floor(x[None], dense.length(b))[0]
        wall = np.where(step > 0, upper, lower)
        reach = np.divide(wall - x, step, out=np.full(len(x), np.inf), where=crossing)
        length = min(reach.min(), 1.0)
        x, free = np.where(reach <= length, wall, np.clip(x + length * step, lower, upper)), free & (reach > length)
        point = Point.at(system.rows, task.b, task.clip(x[None].astype(task.x0.dtype)))
        yield standing(point.x, point.norm)
        if crossing.any():
            continue
        # A slope within its rounding error counts as a pull, so that the step on the larger face decides.
        slopes = np.where(x <= lower, 1, -1) * dense.rows.adjoint(unfit)[0]
        noise = system.rounding.of_product * product(np.abs(unfit), sizes)[0]
        pulls = (slopes + noise) * dense.even.rounding.column_scale
        strongest_first = np.argsort(-pulls)
        candidates = strongest_first[(~free & (lower < upper) & (pulls > 0))[strongest_first]]
        larger = (free | (np.arange(len(x)) == j) for j in candidates)
        fresh = next((each for each in larger if face(each) not in seen), None)
        if fresh is None or goal.at_floor(point)[0]:
            return goal.of_minimizer(point, np.ones(1, bool))
        free = fresh


def _try_even_rows(minimize: Minimizer, system: System, task: Task, x: Array, lengths: Array) -> Sweeps[Outcome]:
    """A point within bounds that meets every equation is the minimizer under any weights. Others are good starts."""
    goal = Goal(system, task)

    def judged(x: Array) -> Outcome:
        return goal.of_row_method(Point.at(system.rows, task.b, task.clip(x)))

    if not system.options.damp and system.options.accelerate:
        free = yield from unseen(solve_consistent(system, replace(task, box=None)), x)
        if (outcome := judged(free.x)).finished.all():
            return outcome
    even, even_task, _ = _evened(system, task, lengths)
    return judged((yield from relay(minimize(even, replace(even_task, rtol=0.0), x), lambda tick: Tick(tick.x))).x)


def _try_lighter_constraints(minimize: Minimizer, system: System, task: Task, x: Array) -> Sweeps[Outcome]:
    """Heavy rows that are met all but exactly under a lighter weight give the same x under their own."""
    lengths, most = system.rows.norms, system.epsilon**-0.4 * system.rows.usual_length
    heavy = lengths > most / _MARGIN
    if lengths.max() <= most or not (lengths[heavy] > most).all():  # no gap sets them apart as constraints
        return Outcome.unfinished(x)
    lighter, lighter_task, _ = _evened(system, task, np.where(heavy, lengths / most, 0.5))
    found = yield from relay(minimize(lighter, replace(lighter_task, rtol=0.0), x), lambda tick: Tick(tick.x))
    point = Point.at(system.rows, task.b, found.x)
    probes = gaussian(system.rng, (4, len(x[0])), x.dtype)
    terms = np.array([norms(system.rows.apply(probes * each).T) for each in found.x]) + np.abs(task.b)
    least = math.sqrt(system.epsilon) * np.maximum(terms, lengths * np.median(np.abs(found.x), axis=1)[:, None])
    are_met = (np.abs(point.residual) <= least)[:, heavy].all(axis=1)
    outcome = Goal(system, task).of_minimizer(point, found.finished & are_met)
    return outcome if are_met.all() else Outcome.unfinished(x)


def minding_heavy_rows(minimize: Minimizer, system: System, task: Task, x: Array) -> Sweeps[Outcome]:
    """`minimize`, where it can see the light rows. Otherwise the method here, or if that does not fit, no claim."""
    options, rows = system.options, system.rows
    if system.rows.spread < harmless(system) or options.rcond is not None:
        return (yield from minimize(system, task, x))
    stiffness = Stiffness(system, task)
    may_orth = system.can_orth_columns and (task.noise is None or task.box is None)
    fits = may_orth and stiff_bytes(rows) <= memory_budget(rows, options)
    needs_basis = system.has_basis or (may_orth and not rows.storage.products_are_cheap)
    expected = 0.0 if needs_basis else stiffness.by_count()
    measured = needs_basis or (may_orth and expected > harmless(system))
    expected = stiffness.by_leverage() if measured else expected

    def directly(task: Task, x: Array) -> Sweeps[Outcome]:
        system.log.enter(_NAME)
        dense = _Dense(system, task, stiffness.lengths)
        if task.box is None:
            return _unbounded(system, task, x, dense)
        return side_by_side(partial(_bounded, system, dense), replace(task, x0=x))

    def as_usual(task: Task, x: Array) -> Sweeps[Outcome]:
        outcome, found = (yield from minimize(system, task, x)), expected
        if not measured and (system.has_basis or expected > harmless(system)):
            again = Stiffness(system, task)
            found = again.by_leverage() if system.has_basis else again.by_count(outcome.x)
        if fits and found > harmless(system):
            return (yield from directly(task, outcome.x))
        if found > system.epsilon**-0.5:  # the light rows have lost half their digits
            outcome.statuses = [status if status is Status.SOLVED else Status.STAGNATED for status in outcome.statuses]
        return outcome

    if expected <= harmless(system):
        return (yield from as_usual(task, x))
    start = Outcome.unfinished(x)
    if task.box is not None and task.noise is None:
        start = yield from _try_even_rows(minimize, system, task, x, stiffness.lengths)
    if not fits and task.noise is None:
        start = yield from finish_with(partial(_try_lighter_constraints, minimize, system), task, start)
    return (yield from finish_with(directly if fits else as_usual, task, start))
