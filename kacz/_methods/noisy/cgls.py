"""min ‖Mx − b‖ by CGLS, for the sake of its early iterates, which are regularized.

Rows and columns keep their lengths, since scaling up a barely touched one would amplify its noise.

Reference: Hanke (1995).
"""

from ..._base.types import Array
from ..._rows.base import Rows
from ..._sweeps.cgls import CGLS
from ..task import Sweeps, Task, measured


def regularizing_cgls(rows: Rows, task: Task) -> Sweeps[Array]:
    sweeper = CGLS(rows.apply, rows.adjoint, rows.residual(task.b, task.x0))
    while not sweeper.spent:
        sweeper.step()
        yield measured(task.x0 + sweeper.v, sweeper.residual)
    return task.x0 + sweeper.v
