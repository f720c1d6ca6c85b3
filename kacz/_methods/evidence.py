"""The kinds of evidence that x is the answer. Methods gather it, and the judge weighs it."""

import math
from typing import NamedTuple, TypeAlias

from .._base.blas import norms
from .._base.types import Array
from .._orth.sparse.basis import SparseBasis
from .._orth.working import Working
from .task import Point, Task


class Residual(NamedTuple):
    """The true residual alone. `is_solvable` says that the rows are known to be independent."""

    point: Point
    is_solvable: bool = False


class RowOrth(NamedTuple):
    """The true residual, and the orth on the rows that led to it, whose pivots may show the rank."""

    point: Point
    working: Working


class Split(NamedTuple):
    """b = Mx + unfit + a misfit. `gradient` is ‖Mᴴ·unfit‖ with the columns at unit length."""

    point: Point
    unfit: Array
    gradient: Array

    @property
    def misfit(self) -> Array:
        return norms(self.point.residual - self.unfit)


class Deflated(NamedTuple):
    """`point` solves the task `fittable`, whose b lacks the part `unfit` along the null vectors of Mᴴ."""

    point: Point
    fittable: Task
    unfit: Array
    has_clear_rank: bool = True


class Recurrence(NamedTuple):
    """What CGLS has updated recursively, beside the true residual."""

    point: Point
    residual: Array
    gradient: Array
    largest: float  # singular value
    loose_limit: Array  # a gradient up to this meets the caller's loose rtol; negative where that does not apply


class Fit(NamedTuple):
    """The end of iterative refinement."""

    point: Point
    fittable: Array  # about the length of the residual's part in the range of M
    gradient: Array


class DenseFit(NamedTuple):
    """On a dense basis of this rank. `earlier` is where the stage before had ended."""

    fit: Fit
    earlier: Array
    rank: int
    is_truncated: bool


class SparseFit(NamedTuple):
    fit: Fit
    earlier: Array
    basis: SparseBasis


class LastStep(NamedTuple):
    """Lengths with the rows evened out: of what the last refinement changed in Mx, of the residual, and of rounding."""

    point: Point
    change: Array
    unfit: Array
    floor: Array
    least: Array  # the length of the residual as given, by the factor
    rank: int


class Face(NamedTuple):
    """An active set. `is_final` marks where no unknown would leave its bound, and `is_stiff` says rows were evened."""

    is_final: Array
    is_stiff: bool = False


class Slack(NamedTuple):
    """x comes from [M, damp·I], which `is_solved` for these right-hand sides."""

    is_solved: Array


class Subgradient(NamedTuple):
    """For each unknown of a lasso, its penalty and what moving it would gain beyond rounding error."""

    penalties: Array
    violations: Array


class DualityGap(NamedTuple):
    gap: float  # an estimate
    objective: float
    rounding: float  # the gap that rounding errors alone would leave
    dual_residual: float  # what the multipliers leave of the gradient, as a share of it
    primal_part: float  # of the gap, which is due to Lx being apart from its split variables

    def is_within(self, rtol: float, tolerance: float) -> bool:
        allowed = rtol * self.objective + 0.5 * (rtol * tolerance) ** 2
        return self.gap <= allowed + self.rounding and self.dual_residual <= math.sqrt(rtol)


class Inliers(NamedTuple):
    """The task and the residual without the `rejected` equations, which the others may or may not determine."""

    point: Point
    task: Task
    rejected: Array
    are_determined: bool


class EachSide(NamedTuple):
    sides: "list[Evidence | None]"


Evidence: TypeAlias = (
    Residual | RowOrth | Split | Deflated | Recurrence | DenseFit | SparseFit | LastStep | Face | Slack | Subgradient
    | DualityGap | Inliers | EachSide
)  # fmt: skip
