"""min ‖Mx − b‖² + damp²‖Lx‖² for few equations and a sparse L, by refinement with a factor in the space of the data."""

from ..._base.threads import worker_count
from ..._orth.factor import Seminormal
from ..._orth.memory import square_budget
from ..._orth.sparse.analysis import GivenAnalysis
from ..._orth.sparse.data_space import DataSpace, analysis_of
from ..forms import stacked_form
from ..recycling import solve_by_recycling
from ..report import Report
from ..system import KeptFactor, Once, System
from ..task import Task
from ..ticks import Sweeps

_MOST_STEPS = 40


@Once
def penalty_analysis(given: System) -> GivenAnalysis:
    assert given.penalty is not None
    memory = square_budget(given.rows, given.options)
    return analysis_of(given.rows, given.penalty.rows, given.options.damp, given.rounding.column_norms, memory)


@Once
def data_space(given: System) -> DataSpace:
    return given.hold(DataSpace(given.rows, penalty_analysis(given), worker_count(given.options.threads)))


def solve_in_data_space(given: System, task: Task) -> Sweeps[Report]:
    """`task` is for [M; damp·L]. A probe goes along, since M and L may have a null vector in common."""
    task.limit.check()
    tall = stacked_form(given)
    given.log.note(inverse := data_space(given))
    factor = Seminormal(inverse, tall.rows)
    report = yield from solve_by_recycling(tall, task, KeptFactor(factor, None), _MOST_STEPS)
    return report._replace(factor=factor)
