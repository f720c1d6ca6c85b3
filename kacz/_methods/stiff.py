"""min ‖Mx − b‖, with or without bounds, where a few heavy rows stand for constraints or boundary values.

No step here is chosen by residual norms, which would see the heavy rows alone.

Reference: Stark and Parker (1995) for the moves between faces.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from .._base.blas import norms, product, reciprocal
from .._base.types import Array, double_dtype
from .._orth.columns.basis import ColumnBasis
from .._orth.columns.weighted_qr import WeightedQR
from .._rows.dense import DenseRows
from .._rows.views import Scaled
from .active_set import judge_bounded
from .goal import Goal
from .rounding_columns import sound_basis
from .system import System
from .task import Outcome, Point, Sweeps, Task, side_by_side, standing

_MOST_REFINEMENTS = 8
_MARGIN = 100  # rounding errors of the heavy rows; a face is judged by the even ones, which could miss more


def evened(system: System, task: Task, lengths: Array) -> tuple[System, Task, Array]:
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
        self.even, self.even_task, self.factors = evened(system, task, lengths)
        if self.even.basis.rank < min(self.matrix.shape):
            typical = _lengths_in_typical_units(self.matrix, system.rows.norms)
            typical = np.where(
                lengths > system.rows.norms, typical * lengths / np.maximum(system.rows.norms, 1e-300), typical
            )
            other = evened(system, task, typical * (lengths.max() / typical.max()))
            if other[0].basis.rank > self.even.basis.rank:
                self.even, self.even_task, self.factors = other

    def factor(self, basis: ColumnBasis, free: Array | slice = slice(None)) -> WeightedQR:
        factor = WeightedQR(self.matrix[:, free], basis, self._system.rng)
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


def _refined(task: Task, dense: _Dense, basis: ColumnBasis) -> Sweeps[tuple[Array, Array, Array]]:
    """The minimizer over `basis`, the residual that it leaves, and whether it has settled."""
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
    return x.astype(dtype), unfit, change <= 0.1 * dense.length(unfit) + floor / math.sqrt(dense.even.epsilon)


def _unbounded(system: System, task: Task, shown: Array, dense: _Dense) -> Sweeps[Outcome]:
    def under_given_weights(basis: ColumnBasis) -> Sweeps[Point]:
        """A direction that hardly matters to even rows may be the only one along which a heavy row can be met."""
        x, unfit, _ = yield from _refined(task, dense, basis)
        return Point(x, unfit * dense.factors, dense.length(unfit))

    basis = yield from sound_basis(dense.even, dense.even_task, shown, under_given_weights)
    system.log.rank, system.log.truncated = basis.rank, basis.rank < dense.even.basis.rank
    x, _, settled = yield from _refined(task, dense, basis)
    return Goal(system, task).of_minimizer(Point.at(system.rows, task.b, x), settled)


def _bounded(system: System, dense: _Dense, task: Task) -> Sweeps[Outcome]:
    """For one right-hand side. No unknown is freed twice from one face, so rounding cannot make this cycle."""
    assert task.box is not None
    even = dense.even.rounding
    goal, b, sizes = Goal(system, task), task.b.astype(float), np.abs(dense.matrix)
    lower, upper, x = (array[0].astype(float) for array in (task.box.lower, task.box.upper, task.x0))
    free, tried = (x > lower) & (x < upper), set[tuple[bytes, int]]()

    while True:
        step, unfit = dense.face_step(b, x, free)
        # Between heavy rows an unknown may belong so near its bound that rounding puts it on either side.
        beyond = np.maximum(lower - (x + step), (x + step) - upper)
        crossing = beyond * even.column_norms > even.floor(x[None], dense.length(b))[0]
        crossing |= beyond * system.rounding.column_norms > _MARGIN * system.rounding.floor(x[None], task.size)[0]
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
        pulls = (slopes + noise) * even.column_scale
        strongest_first = np.argsort(-pulls)
        candidates = strongest_first[(~free & (lower < upper) & (pulls > 0))[strongest_first]]
        face = np.where(free, 0, 1 + (x > lower)).astype(np.int8).tobytes()
        fresh = next((j for j in candidates.tolist() if (face, j) not in tried), None)
        if fresh is None or goal.at_floor(point)[0]:
            # A face leaves out its nearly dependent directions, which the start may have used.
            start = Point.at(system.rows, task.b, task.x0)
            point = point.or_other(start, start.norm < point.norm - _MARGIN * system.rounding.floor(start.x, task.size))
            return judge_bounded(system, task, point.x, np.ones(1, bool), _MARGIN)
        tried.add((face, fresh))
        free = free | (np.arange(len(x)) == fresh)


def solve_heaviest_first(system: System, lengths: Array, task: Task, x: Array) -> Sweeps[Outcome]:
    """`lengths` are those at which the rows are to count as equal."""
    system.log.enter("least squares with the heaviest rows first")
    dense = _Dense(system, task, lengths)
    if task.box is None:
        return _unbounded(system, task, x, dense)
    return side_by_side(partial(_bounded, system, dense), replace(task, x0=x))
