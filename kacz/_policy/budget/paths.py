"""Whether the values of a path share one small square, or each get a solve, and whether their trace is exact."""

from ..._base.options import Options
from ..._base.types import Array
from ..._methods.pencil import Fits, for_few_equations, for_few_unknowns
from ..._methods.system import System
from ..._orth.memory import memory_budget
from ..._rows.base import Rows

_FEW_IF_SPARSE = 1000  # beyond which a sparse factor for each value is the cheaper
_SQUARES = 6  # besides one for each value


def shared_fits(rows: Rows, penalty: Rows | None, b: Array, damps: Array, options: Options) -> Fits | None:
    (height, width), side, dtype = rows.shape, min(rows.shape), rows.dtype
    is_plain = options.leaves_the_method_open and options.rcond is None
    is_at_hand = all(each.storage.hands_out_rows and each.entries for each in (rows, penalty or rows))
    entries = (_SQUARES + len(damps)) * side**2 + 3 * height * width * (height < width)
    fits = entries * dtype.itemsize <= memory_budget(rows, options)
    if not (is_plain and is_at_hand and fits) or (rows.storage.is_sparse and side > _FEW_IF_SPARSE):
        return None
    if height >= width:
        return for_few_unknowns(rows, penalty, b, damps)
    return for_few_equations(rows, penalty, b, damps, options)


def affords_exact_trace(system: System) -> bool:
    """If its solves have used a complete factor, or it could have one for next to nothing."""
    kept = (form.own or form.borrowed for form in system.forms())
    has_factor = any(each and each.factor.is_complete for each in kept)
    return system.rows.storage.hands_out_rows and (has_factor or system.rows.shape[1] <= _FEW_IF_SPARSE)
