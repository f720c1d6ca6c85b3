"""What the solves so far have cost, and the analyses that they leave to later ones, on any matrix of their pattern."""

from dataclasses import dataclass, field

from .._orth.sparse.analysis import KnownAnalysis


@dataclass(eq=False)
class Reuse:
    """One for a system and all that are derived from it. `_policy/budget/repeats.py` keeps it."""

    credit: float = 0.0  # that an exact sparse factor may cost
    solves: int = 0  # that have earned it
    solve_cost: float = 0.0  # about what one solve costs without such a factor, once one has been built
    least_price: float = 0.0  # of that factor, as an analysis has found it; none is begun again with less credit
    sides: float = 0  # that this matrix has had, with those of the solve in progress
    is_fit: bool = False  # so that any square system among its forms is only a means
    is_inherited: bool = False
    has_factor: bool = False
    analyses: list[KnownAnalysis] = field(default_factory=list)
