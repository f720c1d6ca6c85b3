"""The kinds of evidence that x is the answer. Methods gather it, and the judge weighs it."""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._base.blas import norms
from .._base.types import Array, epsilon
from .._orth.columns.basis import ColumnBasis
from .._orth.working import Working
from .._rows.base import Rows
from .task import Point, Task


class Residual(NamedTuple):
    """The true residual alone. `is_solvable` says that the rows are known to be independent."""

    point: Point
    is_solvable: bool = False


class RowOrth(NamedTuple):
    """The true residual, and the orth on the rows that led to it, whose pivots may show the rank."""

    point: Point
    working: Working


class Fit(NamedTuple):
    """That x is a least-squares optimum: next to nothing of the residual can be fitted, and the rest has no gradient.

    A method without a factor finds that rest apart from x, as `unfit`. One with a factor measures `fittable` on the
    residual itself, which then stands for the rest.
    """

    point: Point
    fittable: Array  # the length of that part
    gradient: Array | None  # Mᴴ times the rest. None where it says nothing, as when directions are left out
    unfit: Array | None = None
    blur: float = 0.5  # the share of the residual that the factor may take for fittable by its own errors
    has_clear_rank: bool = False  # no direction is in doubt
    is_careful: bool = False  # by complete pivoting
    is_unweighed: bool = False  # nothing else will check the light rows, so b − unfit must be met in each
    loose_limit: Array | float = -1.0  # a gradient up to this meets the caller's loose rtol
    error_bound: Array | None = None  # on x, where damping gives one
    basis: ColumnBasis | None = None  # that x was found in, if it is dense

    @classmethod
    def split(cls, rows: Rows, point: Point, unfit: Array, **more: Any) -> "Fit":
        return cls(point, norms(point.residual - unfit), rows.adjoint(unfit), unfit, **more)

    @classmethod
    def deflated(cls, rows: Rows, point: Point, unfit: Array, has_clear_rank: bool = True) -> "Fit":
        """`point` has the residual of b − unfit."""
        whole = Point(point.x, point.residual + unfit, norms(point.residual + unfit))
        return cls(whole, point.norm, rows.adjoint(unfit), unfit, has_clear_rank=has_clear_rank, is_unweighed=True)

    @classmethod
    def recursive(
        cls, point: Point, residual: Array, gradient: Array, damp: float, largest: float, loose_limit: Array | float
    ) -> "Fit":
        """From what CGLS has updated. The singular values lie between `damp` and `largest`."""
        misfit, bound = norms(point.residual - residual), None
        if damp:
            rounding = epsilon(residual.dtype) * largest * point.norm / damp
            bound = np.maximum(norms(gradient) / damp**2, (misfit + rounding) / damp)
        return cls(point, misfit, gradient, residual, loose_limit=loose_limit, error_bound=bound)


class Restated(NamedTuple):
    """x `is_minimizer` of another form of the problem, which has the same answer."""

    point: Point
    is_minimizer: Array
    grounds: str
    shift_change: Array | None = None  # that multipliers would still make in b, and that must be rounding error


class Corrected(NamedTuple):
    """From refinement on the augmented system, with a factor that a probe has tested."""

    point: Point
    change: Array  # in Mx by the next correction, as a share of its terms, with even rows
    residual_error: Array  # the componentwise backward error in the equations for r
    gradient_error: Array  # and in Mᴴr = 0, which says nothing where r should vanish


class Face(NamedTuple):
    """An active set. `is_final` marks where no unknown would leave its bound."""

    is_final: Array
    is_careful: bool = False  # by complete pivoting
    is_by_slack: bool = False  # x solves [M, damp·I] to the tolerance, and no further


class Subgradient(NamedTuple):
    """For each unknown of a lasso, its penalty and what moving it would gain beyond rounding error."""

    penalties: Array
    violations: Array


class Multipliers(NamedTuple):
    """Of ADMM. They are a subgradient at its split variables, so x is optimal if they balance its gradient."""

    imbalance: float  # what they leave of the gradient, as a share of their own pull: the most in any unknown
    primal_part: float  # of the duality gap, which is due to Lx being apart from its split variables
    gap: float  # an estimate of the whole, which can only delay the end
    objective: float
    rounding: float  # the gap that rounding errors alone would leave

    def is_within(self, rtol: float, tolerance: float) -> bool:
        allowed = rtol * self.objective + 0.5 * (rtol * tolerance) ** 2
        return self.gap <= allowed + self.rounding and self.imbalance <= math.sqrt(rtol)


class Inliers(NamedTuple):
    """The task and the residual without the `rejected` equations, which the others may or may not determine."""

    point: Point
    task: Task
    rejected: Array
    are_determined: bool


class EachSide(NamedTuple):
    sides: "list[Evidence | None]"


Evidence: TypeAlias = (
    Residual | RowOrth | Fit | Restated | Corrected | Face | Subgradient | Multipliers | Inliers | EachSide
)
