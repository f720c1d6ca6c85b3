"""min ‖Mx − b‖ by CGLS, for the sake of its early iterates, which are regularized.

Rows and columns keep their lengths, since scaling up a barely touched one would amplify its noise.

Reference: Hanke (1995).
"""

from ..._rows.base import Rows
from ..._sweeps.cgls import CGLS
from ..evidence import Fit
from ..report import Reason, Report
from ..task import Point, Task
from ..ticks import Sweeps, measured


def regularizing_cgls(rows: Rows, task: Task, damp: float) -> Sweeps[Report]:
    sweeper = CGLS(rows.apply, rows.adjoint, rows.residual(task.b, task.x0))
    while not sweeper.spent:
        task.limit.check()
        sweeper.step()
        yield measured(task.x0 + sweeper.v, sweeper.residual)
    point = Point.at(rows, task.b, task.x0 + sweeper.v)
    evidence = Fit.recursive(point, sweeper.residual, sweeper.gradient, damp, sweeper.largest, 0.0)
    return Report(point.x, Reason.STATIONARY, evidence, point.norm)
