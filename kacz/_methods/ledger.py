"""What the solves so far leave to later ones, on the same matrix or on a changed one."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from .._base.types import Array, DType
from .._orth.sparse.analysis import KnownAnalysis
from .._rows.base import Rows


class OldOrth(NamedTuple):
    """Complete orth on another matrix. `correct` turns a residual of the given rows into a step in their row space."""

    correct: Callable[[Rows, Array], Array]
    nbytes: int


@dataclass(eq=False)
class Ledger:
    """One for a system and all that are derived from it. The costs are kept by `_policy/budget/repeats.py`."""

    credit: float = 0.0  # that an exact sparse factor may cost
    solves: int = 0  # that have earned it
    solve_cost: float = 0.0  # about what one solve costs without such a factor, once one has been built
    least_price: float = 0.0  # of that factor, as an analysis has found it; none is begun again with less credit
    is_inherited: bool = False
    has_factor: bool = False
    has_independent_rows: bool = False  # as the judge has ruled
    analyses: list[KnownAnalysis] = field(default_factory=list)
    old_orth: dict[tuple[tuple[int, int], DType], OldOrth] = field(default_factory=dict)

    def copy(self) -> "Ledger":
        return replace(self, old_orth=dict(self.old_orth))

    def old_orth_for(self, rows: Rows) -> OldOrth | None:
        return self.old_orth.get((rows.shape, rows.dtype))

    def discard_old_orth(self, rows: Rows) -> None:
        del self.old_orth[rows.shape, rows.dtype]
