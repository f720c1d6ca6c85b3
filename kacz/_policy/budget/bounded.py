"""How the work on a bounded fit is shared between the active set, which is exact, and sweeps."""

from ..._methods.bounded.active_set import SLOWDOWN, workspace_bytes
from ..._methods.system import System
from ..._methods.task import Task
from ..._orth.columns.reduced import is_worth_reducing, reduction_cost
from ..._orth.costs import memory_budget

_FEWEST_SWEEPS = 100  # fewer than this seldom find the last face
_SEARCH_CALLS = 2e7  # the projected search, for each sweep
_SWEEPS_SHARE = 0.5  # of the price of the active set
_TRIAL_SHARE = 0.25  # of the reduction's cost, which a solution with few free unknowns never needs
_LEAST_TRIAL = 6  # unknowns that it must afford
_CHEAP = 2e10  # flops worth spending after sweeps, to confirm their optimum exactly


def _fits(system: System, height: int) -> bool:
    """Whether the columns do, with so many entries each."""
    rows, width = system.rows, system.rows.shape[1]
    return 24 * height * width + workspace_bytes(height, width) <= memory_budget(rows, system.options)


class BoundedPlan:
    """`sweeps` is how many GPCG may take before the active set, and `trial` what that may cost on M as given."""

    def __init__(self, system: System, task: Task) -> None:
        rows, (height, width), count = system.rows, system.rows.shape, len(task.b)
        self.reduces = is_worth_reducing(rows.shape)
        length = width if self.reduces else height
        self.has_active_set = system.options.orthogonalize and task.noise is None and _fits(system, length)
        free = min(length, width) / 2
        setting_up = reduction_cost(rows) if self.reduces else rows.storage.reading_cost(rows)
        price = setting_up + count * SLOWDOWN * free * length * (width + 3 * free)
        self.sweeps = _SWEEPS_SHARE * price / (count * (_SEARCH_CALLS + rows.sweep_cost()))
        self.sweeps_go_first = self.sweeps > _FEWEST_SWEEPS
        self.ends_exactly = self.has_active_set and (price < _CHEAP or not self.sweeps_go_first)
        self.trial = _TRIAL_SHARE * (price / 4 if self.sweeps_go_first else setting_up * self.reduces)
        is_at_hand = rows.storage.is_dense_array and not rows.is_shared and not system.has_reduction
        is_affordable = self.trial > _LEAST_TRIAL * SLOWDOWN * count * height * width and _fits(system, height)
        self.has_trial = is_at_hand and is_affordable
