"""min ‖Mx − b‖ within bounds, where heavy rows would drown the light ones: a weighted QR factor on each face.

Reference: Stark and Parker (1995) for the moves between faces.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._base.blas import product
from ..._base.types import Array
from ..evidence import Face
from ..least_squares.weighted_qr import HEAVY_MARGIN, WeightedSystem
from ..report import Reason, Report, each_side
from ..stopping_test import StoppingTest
from ..system import System
from ..task import Point, Task
from ..ticks import Sweeps, standing

_CANCELLED = 16  # a step that shrinks x by more leaves the rounding errors of the old one, and is repeated
_IDLE_FACES = 4  # for each unknown. Nearly dependent columns have countless faces that differ by rounding error alone.


def _descend(system: System, dense: WeightedSystem, task: Task) -> Sweeps[Report]:
    """For one right-hand side. No unknown is freed twice from one face, so rounding cannot make this cycle."""
    assert task.box is not None
    even = dense.even.rounding
    test, b, sizes = StoppingTest(system, task), task.b.astype(float), np.abs(dense.matrix)
    lower, upper, x = (array[0].astype(float) for array in (task.box.lower, task.box.upper, task.x0))
    free, tried = (x > lower) & (x < upper), set[tuple[bytes, int]]()
    least, idle = np.full(2, np.inf), 0
    floor = system.rounding.floor(x[None], task.size)[0]

    while True:
        step, unfit = dense.face_step(b, x, free)
        # Between heavy rows an unknown may belong so near its bound that rounding puts it on either side.
        beyond = np.maximum(lower - (x + step), (x + step) - upper)
        crossing = beyond * even.column_norms > even.floor(x[None], dense.length(b))[0]
        crossing |= beyond * system.rounding.column_norms > HEAVY_MARGIN * floor
        wall = np.where(step > 0, upper, lower)
        reach = np.divide(wall - x, step, out=np.full(len(x), np.inf), where=crossing)
        length = min(reach.min(), 1.0)
        x, free = np.where(reach <= length, wall, np.clip(x + length * step, lower, upper)), free & (reach > length)
        point = Point.at(system.rows, task.b, task.clip(x[None].astype(task.x0.dtype)))
        yield standing(point.x, point.norm)
        earlier_floor, floor = floor, system.rounding.floor(x[None], task.size)[0]
        if crossing.any() or earlier_floor > _CANCELLED * floor:
            continue
        # A gradient within its rounding error counts as a pull, so that the step on the larger face decides.
        gradient = np.where(x <= lower, 1, -1) * dense.rows.adjoint(unfit)[0]
        noise = system.rounding.of_product * product(np.abs(unfit), sizes)[0]
        pulls = (gradient + noise) * even.column_scale
        strongest_first = np.argsort(-pulls)
        candidates = strongest_first[(~free & (lower < upper) & (pulls > 0))[strongest_first]]
        face = np.where(free, 0, 1 + (x > lower)).astype(np.int8).tobytes()
        fresh = next((j for j in candidates.tolist() if (face, j) not in tried), None)
        if fresh is None or test.at_floor(point)[0]:
            # A face leaves out its nearly dependent directions, which the start may have used.
            start = Point.at(system.rows, task.b, task.x0)
            point = point.or_other(
                start, start.norm < point.norm - HEAVY_MARGIN * system.rounding.floor(start.x, task.size)
            )
            return Report(point.x, Reason.STATIONARY, Face(np.ones(1, bool), is_stiff=True))
        # The heavy rows could hide a gain in the light ones, so the even residual counts too.
        lengths = np.array([point.norm[0], dense.length(unfit)[0]])
        floors = [floor, even.floor(x[None], dense.length(b))[0]]
        least, idle = np.minimum(least, lengths), 0 if (lengths < least - floors).any() else idle + 1
        if idle > _IDLE_FACES * len(x):
            return Report(point.x, Reason.STALLED)
        tried.add((face, fresh))
        free = free | (np.arange(len(x)) == fresh)


def solve_by_weighted_active_set(system: System, task: Task, x: Array, dense: WeightedSystem) -> Sweeps[Report]:
    return each_side(partial(_descend, system, dense), replace(task, x0=x))
