"""min ‖Mx − b‖ within bounds, exactly, by an active set with an updated QR factor.

One unknown at a time leaves a bound, and its column joins an orthonormal basis. All right-hand sides share the columns,
and each thread takes its share of them in turn.

References: Lawson and Hanson (1974); Stark and Parker (1995).
"""

import math

import numpy as np
import scipy.linalg

from ..._base.blas import lapack, norms, product
from ..._base.threads import run_together, worker_count
from ..._base.types import Array
from ..._orth.columns.basis import ColumnBasis
from ..._orth.columns.reduced import Columns
from ..._orth.memory import memory_budget
from ..._rows.dense import DenseRows
from ..evidence import Face
from ..report import Reason, Report
from ..system import System
from ..task import Task
from ..ticks import Sweeps, Tick

_CHUNK = 2e8  # multiplications in one compiled call, which keeps Ctrl-C and the progress bar prompt
_THREADED = 2e6  # multiplications, below which waking a thread costs more than it saves
_SIDES_A_SWEEP = 2000  # with more, a sweep is several calls, so that the sweep limit does not depend on their number
_MANY_FREE = 256  # so many columns are orthogonalized faster as one block
SLOWDOWN = 16  # flops of a large matrix product for each multiplication here


def workspace_bytes(height: int, width: int) -> int:
    return 8 * min(height, width) * (height + min(height, width))


class _Worker:
    def __init__(self, columns: Columns, first: int) -> None:
        from ..._kernels import active_set

        self.kernels, (width, height) = active_set, columns.unit.shape
        most = min(width, height)
        self.basis, self.triangle = np.empty((most, height)), np.empty((most, most))
        self.members, self.is_free = np.zeros(most, np.int64), np.zeros(width, bool)
        self.counters = np.zeros(8, np.int64)
        self.counters[active_set.SIDE] = first
        vectors = np.empty(height), np.zeros((5, width)), self.counters, np.zeros(5)
        self.arrays = self.basis, self.triangle, self.members, self.is_free, *vectors

    @property
    def side(self) -> int:
        return int(self.counters[self.kernels.SIDE])

    def load(self, unit: Array, inside: Array, precision: float) -> None:
        """Start from the leading columns of `inside` that are well apart."""
        kernels, inside = self.kernels, inside[: len(self.basis)]
        basis, upper = scipy.linalg.qr(unit[inside].T, overwrite_a=True, mode="economic", check_finite=False)
        k = int(np.argmin(np.append(np.abs(upper.diagonal()) > math.sqrt(precision), False)))
        growth = norms(lapack("trtri", upper.dtype)(upper[:k, :k])[0].T) if k else np.zeros(0)
        k = int(np.argmin(np.append(growth * math.sqrt(precision) < 1, False)))
        self.basis[:k], self.triangle[:k, :k], self.members[:k] = basis.T[:k], upper.T[:k, :k], inside[:k]
        self.is_free[:] = False
        self.is_free[inside[:k]] = True
        self.counters[[kernels.STAGE, kernels.FREE, kernels.NEXT, kernels.ROUNDS]] = kernels.LOAD, k, len(unit), 0
        self.counters[kernels.STEPS] += k * (k - 1) // 2


class _Fits:
    """The right-hand sides of one task, in the units of the columns."""

    def __init__(self, system: System, task: Task, x: Array, columns: Columns, sides: Array) -> None:
        assert task.box is not None
        self._system, self._task, self._columns, self._sides = system, task, columns, sides
        with np.errstate(over="ignore"):
            self._x, self._lower, self._upper = (
                np.ascontiguousarray(array / columns.scale) for array in (task.clip(x), task.box.lower, task.box.upper)
            )
        self._inside = (self._x > self._lower) & (self._x < self._upper)
        self.is_done = np.zeros(len(x), bool)

    def x(self) -> Array:
        return (self._x * self._columns.scale).astype(self._task.x0.dtype, copy=False)

    def spread_over_dependent_columns(self) -> None:
        """One column at a time would load a few of them with all of b. The shortest step shares it out."""
        columns, shared = self._columns, np.flatnonzero(self._inside.all(axis=0) & (self._columns.lengths > 0))
        unit, is_triangle = columns.unit, columns.heights[0] < columns.unit.shape[1]
        seems_dependent = is_triangle and (np.abs(unit.diagonal()[shared]) < math.sqrt(self._system.epsilon)).any()
        if len(shared) <= unit.shape[1] and not seems_dependent:
            return
        face, residual = unit[shared] / columns.scale[shared, None], self._sides - product(self._x, unit)
        basis = ColumnBasis.of_array(face.T, self._system.rows.dtype, self._system.rng)
        self._system.log.count(basis.steps, basis.nbytes)
        moved = self._x.copy()
        moved[:, shared] += basis.fit(DenseRows(face.T), residual, rounds=3)[0] / columns.scale[shared]
        moved = np.clip(moved, self._lower, self._upper)
        is_better = norms(self._sides - product(moved, unit)) < norms(residual)
        self._x[is_better] = moved[is_better]
        self._inside = (self._x > self._lower) & (self._x < self._upper)

    def _worker_count(self) -> int:
        system, (width, height) = self._system, self._columns.unit.shape
        is_small = len(self._x) * (width * height + 500) * min(width, height, 20) < _THREADED
        if is_small or system.rows.is_shared:  # the members of a team must count the same sweeps
            return 1
        room = memory_budget(system.rows, system.options) // (2 * workspace_bytes(height, width))
        return max(1, min(worker_count(system.options.threads), len(self._x), room))

    def descend(self, most: float) -> Sweeps[None]:
        """Until all are done, or `most` multiplications are spent."""
        system, columns, count = self._system, self._columns, len(self._x)
        starts_large = self._inside.sum(axis=1).mean() > _MANY_FREE
        workers = [_Worker(columns, first) for first in range(1 if starts_large else self._worker_count())]
        kernels, spent, calls = workers[0].kernels, [0.0], 0

        nbytes = columns.unit.nbytes + len(workers) * workspace_bytes(*columns.unit.shape[::-1])

        def run(worker: _Worker) -> None:
            stop = worker.side + 1 if starts_large else count
            if starts_large and worker.counters[kernels.STAGE] == kernels.FRESH and self._inside[worker.side].any():
                worker.load(columns.unit, np.flatnonzero(self._inside[worker.side]), system.epsilon)
            problem = columns.unit, columns.heights, self._sides, self._task.size, self._x[:stop]
            budget = min(_CHUNK, most / len(workers))
            spent.append(
                kernels.descend(
                    *problem, self._lower, self._upper, len(workers), *worker.arrays, system.epsilon, budget
                )
            )

        while (busy := [(worker,) for worker in workers if worker.side < count]) and spent[0] < most:
            run_together(run, busy)
            spent[:], calls = [sum(spent)], calls + 1
            for first, worker in enumerate(workers):
                self.is_done[first : worker.side : len(workers)] = True
                system.log.count(int(worker.counters[kernels.STEPS]), nbytes)
                worker.counters[kernels.STEPS] = 0
            if calls % (1 + count // _SIDES_A_SWEEP) == 0 or self.is_done.all():
                yield Tick(self.x)


def solve_by_active_set(system: System, task: Task, x: Array, reduces: bool, most: float = math.inf) -> Sweeps[Report]:
    """It stops once it has cost `most`. With `reduces` it works on the triangle of a tall M."""
    if reduces:
        columns, sides = system.reduction.apply(task.b)
    else:
        columns, sides = system.columns, np.ascontiguousarray(task.b, float)
    system.rounding.know_column_norms(columns.lengths)
    fits = _Fits(system, task, x, columns, sides)
    fits.spread_over_dependent_columns()
    yield from fits.descend(most / SLOWDOWN)
    reason = Reason.STATIONARY if fits.is_done.all() else Reason.SHARE_SPENT
    return Report(fits.x(), reason, Face(fits.is_done) if fits.is_done.any() else None)
