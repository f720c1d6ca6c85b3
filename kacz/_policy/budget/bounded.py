"""How the work on a bounded fit is shared between sweeps and the exact methods: the active set, and interior point."""

from ..._base.work_log import has_room
from ..._methods.bounded.active_set import SLOWDOWN, workspace_bytes
from ..._methods.forms import transposed_form
from ..._methods.system import System
from ..._methods.task import Task
from ..._orth.columns.reduced import is_worth_reducing, reduction_cost
from ..._orth.memory import memory_budget
from ..._orth.sparse.working import SparseFactorRows
from ..._orth.working import Orth
from .factors import sparse_factor_is_due, suits_sparse_factor
from .rule import is_due, price

_FEWEST_SWEEPS = 100  # fewer than this seldom find the last face
_SEARCH_CALLS = 2e7  # the projected search, for each sweep
_SWEEPS_SHARE = 0.5  # of the price of the active set
_TRIAL_SHARE = 0.25  # of the reduction's cost, which a solution with few free unknowns never needs
_LEAST_TRIAL = 6  # unknowns that it must afford
_CHEAP = 2e10  # flops worth spending after sweeps, to confirm their optimum exactly
_FACTORS = 20  # that interior point takes, with the faces after it
_AHEAD = 3  # times the sweeps so far, since GPCG gives no forecast
_LONG_ROWS = 16  # entries, as in a scan, from which the unbounded problem is the harder one


def _bytes(height: int, width: int) -> int:
    return 24 * height * width + workspace_bytes(height, width)


def _fits(system: System, height: int) -> bool:
    """Whether the columns do, with so many entries each."""
    return has_room("the active set", _bytes(height, system.rows.shape[1]), memory_budget(system.rows, system.options))


class BoundedPlan:
    """`sweeps` is how many GPCG may take before the active set, and `trial` what that may cost on M as given."""

    def __init__(self, system: System, task: Task) -> None:
        rows, (height, width), count = system.rows, system.rows.shape, len(task.b)
        self.reduces = is_worth_reducing(rows.shape)
        length = width if self.reduces else height
        self.has_active_set = system.options.orthogonalize and task.noise is None and _fits(system, length)
        free = min(length, width) / 2
        setting_up = reduction_cost(rows) if self.reduces else rows.storage.reading_cost(rows)
        exact = setting_up + count * SLOWDOWN * free * length * (width + 3 * free)
        self.sweeps = _SWEEPS_SHARE * exact / (count * (_SEARCH_CALLS + rows.sweep_cost()))
        self.sweeps_go_first = self.sweeps > _FEWEST_SWEEPS
        self.ends_exactly = self.has_active_set and (exact < _CHEAP or not self.sweeps_go_first)
        self.trial = _TRIAL_SHARE * (exact / 4 if self.sweeps_go_first else setting_up * self.reduces)
        is_at_hand = rows.storage.is_dense_array and not rows.is_shared and not system.has_reduction
        is_affordable = self.has_active_set and self.trial > _LEAST_TRIAL * SLOWDOWN * count * height * width
        self.has_trial = is_at_hand and is_affordable and _bytes(height, width) <= memory_budget(rows, system.options)
        self._system, is_large = system, self.sweeps_go_first or not self.has_active_set
        self._may_factor = suits_sparse_factor(system) and height >= width and task.noise is None and not rows.is_shared
        self.tries_without_bounds = self._may_factor and is_large and rows.entries < _LONG_ROWS * height
        # Only the active set keeps heavy rows in single precision from drowning the others.
        self._may_factor &= system.epsilon < 1e-10 or not self.ends_exactly

    def interior_point_is_due(self, sweeps: int) -> bool:
        """After so many of GPCG on each right-hand side."""
        spent = sweeps * (_SEARCH_CALLS + self._system.rows.sweep_cost())
        share = 2 * spent / _FACTORS  # the first factor, with its analysis, costs about two
        if not (self._may_factor and sparse_factor_is_due(transposed_form(self._system), share, _AHEAD * share)):
            return False
        working = transposed_form(self._system).conditioner.working
        assert isinstance(working, SparseFactorRows)
        return is_due(price(Orth.SPARSE_CHOLESKY, _FACTORS * working.refactoring_cost), spent, _AHEAD * spent)
