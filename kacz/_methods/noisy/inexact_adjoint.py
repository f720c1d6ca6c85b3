"""When to stop an iteration whose adjoint is only approximate."""

from ..._base.types import Array
from ..evidence import Residual
from ..report import Accepts, Reason, Report
from ..system import System
from ..task import Point, Task
from ..ticks import Sweeps


def until_tolerance(system: System, task: Task, sweeps: Sweeps[Array], accepts: Accepts) -> Sweeps[Report]:
    """For one right-hand side of a matrix without an exact adjoint, where only a small residual can show an answer."""
    while True:
        try:
            tick = next(sweeps)
        except StopIteration as stop:
            found = Residual(Point.at(system.rows, task.b, stop.value))
            return Report(stop.value, Reason.TOLERANCE if accepts(found).all() else Reason.STALLED, found)
        yield tick
        is_near = tick.norm is not None and tick.norm[0] <= task.tolerance[0]
        if is_near and accepts(found := Residual(Point.at(system.rows, task.b, tick.x()))).all():
            return Report(tick.x(), Reason.TOLERANCE, found)
