"""When a complete factor is made in single precision, and when it is made again in double.

That saves half of its flops, and costs each right-hand side a few more steps of refinement. So it is for large factors
and few right-hand sides, and a kept solver changes over once those steps have cost as much as the factor would.
"""

import math
from functools import partial

from ..._base.threads import blas_threads
from ..._base.types import double_dtype
from ..._methods.reuse import Reuse
from ..._methods.system import System
from ..._methods.task import Task
from ..._orth.columns.basis import ColumnBasis
from ..._orth.conditioner import Conditioner
from ..._orth.single import SingleRule, Stakes
from ..judge.rank import fast_basis

_MORE_STEPS = 3  # for each right-hand side, and as many for the probe
_RISK = 1.5  # on their cost, since κ may prove too large
_SLOWEST = 0.1
_DIGITS = 16
_FIT_STEPS = 65  # what the further passes of a fit cost for each entry
_TALL = 24  # rows for each column, so that a look at a sample of them is cheap


def _is_open(system: System) -> bool:
    is_double = system.precision == double_dtype(system.precision) and not system.rows.is_shared
    return is_double and system.options.kappa is None and 0 < system.reuse.sides < math.inf


def _extra_cost(stakes: Stakes, sides: float) -> float:
    return _MORE_STEPS * (sides + 1) * stakes.step


def _slowest(reuse: Reuse, stakes: Stakes) -> float:
    """Once the factor is made, it is kept if refinement with it costs less than one in double precision would."""
    if not stakes.has_room:
        return _SLOWEST
    if not _RISK * _extra_cost(stakes, reuse.sides) < stakes.flops / 2:
        return 0.0
    return min(_SLOWEST, 10 ** (-_DIGITS * reuse.sides * stakes.step / stakes.flops))


def single_rule(system: System) -> SingleRule | None:
    return partial(_slowest, system.reuse) if _is_open(system) and not system.reuse.is_fit else None


def offer_single_basis(system: System) -> None:
    rows, options, (height, width) = system.rows, system.options, system.rows.shape
    is_large = rows.storage.is_dense_array and height >= _TALL * width and _FIT_STEPS * system.reuse.sides < width / 2
    is_wanted = is_large and _is_open(system) and options.rcond is None and not system.has_basis
    if is_wanted and (basis := ColumnBasis.in_single(rows)):
        system.take_basis(basis)


def _is_outgrown(orth: object, sides: float) -> bool:
    if isinstance(orth, ColumnBasis):
        return orth.is_single and _FIT_STEPS * sides > orth.rank
    whole = orth.working.whole if isinstance(orth, Conditioner) else None
    return whole is not None and whole.may_be_redone and _extra_cost(whole.stakes, sides) > whole.stakes.flops


def _turn_to_double(system: System) -> None:
    for form in system.forms():
        if _is_outgrown(form.memo.get(ColumnBasis), system.reuse.sides):
            form.discard(ColumnBasis)
            form.memo.pop(fast_basis, None)
        if form.has_conditioner and _is_outgrown(form.conditioner, system.reuse.sides):
            assert form.conditioner.working.whole is not None
            with blas_threads(system.options.threads), system.log:
                form.conditioner.working.whole.to_double()


def count_sides(system: System, task: Task) -> None:
    """Before a solve. Bounds, noise and the 1-norm take untold solves with a factor."""
    reuse, options, (height, width) = system.reuse, system.options, system.rows.shape
    reuse.sides += len(task.b) if task.box is None and task.noise is None and not options.l1 else math.inf
    reuse.is_fit = height != width or bool(options.damp)
    if any(_is_outgrown(held, reuse.sides) for held in system.log.held):
        _turn_to_double(system)
