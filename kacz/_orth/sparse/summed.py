"""Sparse Cholesky on the columns of tall sparse rows that a team shares. The members sum their inner products."""

import math
from functools import cached_property

import numpy as np

from ..._base.options import Options
from ..._base.types import double_dtype
from ..._rows.base import Rows
from ..._rows.shared_columns import SharedColumns
from ..memory import factor_budget
from .analysis import SymbolicAnalysis
from .costs import can_gather
from .numeric import NumericFactorization
from .working import SparseFactorRows


class SummedRows(SparseFactorRows):
    """Every member keeps the whole factor. Only QR needs the rows themselves, and gathers them if they fit."""

    def __init__(self, system: Rows, rng: np.random.Generator, options: Options) -> None:
        assert isinstance(system, SharedColumns)
        self._columns = system
        super().__init__(system, rng, options)

    @cached_property
    def matrix(self) -> Rows:
        return self._columns.in_dtype(double_dtype(self.system.dtype))

    @cached_property
    def _numeric(self) -> NumericFactorization:
        system, options, base = self._columns, self._options, self._columns.base
        most, memory = (options.fill or math.inf) * system.entries, factor_budget(base, options)
        analysis = SymbolicAnalysis(system.own_columns(), system.dtype, memory, most, team=base.team)
        return NumericFactorization(analysis, options, system.sweep_cost() / 2)

    def qr_cost(self) -> float:
        return super().qr_cost() if can_gather(self._columns.base, self._options) else math.inf
