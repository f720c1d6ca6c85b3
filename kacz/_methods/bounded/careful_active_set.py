"""min ‖Mx − b‖ within bounds, where heavy rows would drown the light ones: complete pivoting on each face.

Reference: Stark and Parker (1995) for the moves between faces.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._base.blas import norms, product, reciprocal
from ..._base.types import Array
from ..._base.work_log import Tool
from ..._orth.columns.pivoted_lu import PivotedLU
from ..._rows.dense import DenseRows
from ..evidence import Face
from ..least_squares.careful import Choice, Eliminations, eliminations_for
from ..report import Reason, Report, each_side
from ..stopping_test import StoppingTest
from ..system import System
from ..task import Point, Task
from ..ticks import Sweeps, standing

_IDLE_FACES = 4  # for each unknown. Nearly dependent columns have countless faces that differ by rounding error alone.


def _on_face(system: System, dense: Eliminations, b: Array, x: Array, free: Array) -> tuple[Array, Array]:
    """The minimizer over the unknowns `free`, and the residual there."""
    found = np.where(free, 0, x)
    choice = Choice(DenseRows(dense.matrix[:, free]), dense.rows.residual(b, found[None]), system.epsilon)
    choice.consider(dense.factors_of(free))
    if any(factor.rank < np.count_nonzero(free) for factor in choice.sides):  # the nearest one crosses fewest bounds
        found = x.copy()
    for _ in range(3):
        step, unfit = choice.fit(dense.rows.residual(b, found[None]))
        found[free] += step[0]
    return found, unfit


def _descend(system: System, dense: Eliminations, task: Task) -> Sweeps[Report]:
    """For one right-hand side. No unknown is freed twice from one face, so rounding cannot make this cycle."""
    assert task.box is not None
    test, b, sizes, rounding = StoppingTest(system, task), task.b.astype(float), np.abs(dense.matrix), system.rounding
    lower, upper, x = (array[0].astype(float) for array in (task.box.lower, task.box.upper, task.x0))
    free, tried = (x > lower) & (x < upper), set[tuple[bytes, int]]()
    scales = np.array([np.ones(len(sizes)), reciprocal(system.scales.row_weights, b.dtype)])
    least, idle = np.full(2, np.inf), 0

    while True:
        goal, unfit = _on_face(system, dense, b, x, free)
        # Between heavy rows an unknown may belong so near its bound that rounding puts it on either side.
        errors = rounding.of_product * (dense.rows.term_sizes(goal[None]) + np.abs(b))
        crossing = (sizes * np.maximum(lower - goal, goal - upper).clip(0) > errors.T).any(axis=0)
        step = goal - x
        wall = np.where(step > 0, upper, lower)
        reach = np.divide(wall - x, step, out=np.full(len(x), np.inf), where=crossing)
        length = min(reach.min(), 1.0)
        x = np.where(reach <= length, wall, np.clip(x + length * step if crossing.any() else goal, lower, upper))
        free &= reach > length
        point = Point.at(system.rows, task.b, task.clip(x[None].astype(task.x0.dtype)))
        yield standing(point.x, point.norm)
        if crossing.any():
            continue
        # A gradient within its rounding error counts as a pull, so that the step on the larger face decides.
        gradient = np.where(x <= lower, 1, -1) * dense.rows.adjoint(unfit)[0]
        pulls = (gradient + rounding.of_product * product(np.abs(unfit), sizes)[0]) * rounding.column_scale
        strongest_first = np.argsort(-pulls)
        candidates = strongest_first[(~free & (lower < upper) & (pulls > 0))[strongest_first]]
        face = np.where(free, 0, 1 + (x > lower)).astype(np.int8).tobytes()
        fresh = next((j for j in candidates.tolist() if (face, j) not in tried), None)
        if fresh is None or test.at_floor(point)[0]:
            return Report(point.x, Reason.STATIONARY, Face(np.ones(1, bool), is_careful=True))
        # The heavy rows could hide a gain in the light ones, so the residual under even weights counts too.
        lengths = norms(unfit * scales)
        least, idle = np.minimum(least, lengths), 0 if (lengths < least - norms(errors * scales)).any() else idle + 1
        if idle > _IDLE_FACES * len(x):
            return Report(point.x, Reason.STALLED)
        tried.add((face, fresh))
        free[fresh] = True


def solve_by_careful_active_set(system: System, task: Task, x: Array) -> Sweeps[Report]:
    system.log.note(Tool(PivotedLU.name, is_of_normal_equations=False))
    return each_side(partial(_descend, system, eliminations_for(system, task)), replace(task, x0=x))
