"""The lasso min ½‖Mx − b‖² + Σ λⱼ|xⱼ| within bounds, for one right-hand side, and its conditions of optimality."""

import numpy as np

from ..._base.blas import norms
from ..._base.types import Array, epsilon
from ..forms import stacked_form
from ..system import System
from ..task import Task

LIGHTNESS = 64  # of the row that stands for the penalty in an exact fit. More would save fits, and cost digits
_SURE = 1e-3  # the share of the objective, or under heavy rows of λ, that rounding errors may leave in doubt


def excusable(errors: Array, prices: Array, x: Array, objective: float) -> Array:
    """Errors in a gradient blur the penalty of the unknowns. They never excuse much of the objective."""
    blurred = min(float(np.minimum(errors, prices) @ np.abs(x)), objective)
    return errors * (_SURE * objective / blurred) if blurred > _SURE * objective else errors


class Lasso:
    """For a diagonal L. `tall` is the system with its damping, and `task` is padded to that.

    x and its residual are in double precision. In single, the rounding errors of a large mean would hide λ.
    """

    def __init__(self, system: System, task: Task) -> None:
        assert task.l1 is not None
        self.tall, self.task, width = stacked_form(system), task, system.rows.shape[1]
        weights = np.ones(width) if system.penalty is None else np.bincount(*system.penalty.single_entries, width)
        self.prices = float(task.l1[0]) * weights
        self.lower, self.upper = (
            (task.box.lower[0], task.box.upper[0]) if task.box else np.outer([-1, 1], np.full(width, np.inf))
        )

    def rounding(self, x: Array, residual: Array) -> Array:
        """The error in each entry of the gradient, as far as it may excuse one."""
        tall, prices = self.tall, self.prices
        floor = (1 + LIGHTNESS) * epsilon(x.dtype) / tall.epsilon * tall.rounding.floor(x, self.task.size)[0]
        errors = 4 * (floor + tall.epsilon * norms(residual)[0]) * tall.rounding.column_norms
        errors = excusable(errors, prices, x[0], self.objective(x, residual))
        is_large = (errors > _SURE * prices) & (prices > 0)
        is_stiff = is_large.any() and tall.scales.row_spread > tall.scales.mild_stiffness
        return np.where(is_large, _SURE * prices, errors) if is_stiff else errors

    def violations(self, x: Array, residual: Array) -> tuple[Array, Array]:
        """By how much moving each unknown up or down would gain, beyond rounding error; and the better direction."""
        gradient, prices = self.tall.rows.adjoint(residual.astype(self.task.b.dtype))[0], self.prices
        upward = np.where(x[0] < self.upper, gradient - np.where(x[0] < 0, -prices, prices), -np.inf)
        downward = np.where(x[0] > self.lower, np.where(x[0] > 0, prices, -prices) - gradient, -np.inf)
        return np.maximum(upward, downward) - self.rounding(x, residual), np.where(upward >= downward, 1.0, -1.0)

    def objective(self, x: Array, residual: Array) -> float:
        return float(0.5 * norms(residual)[0] ** 2 + self.prices @ np.abs(x[0]))

    def working_set(self, x: Array, violations: Array, fewest: int) -> Array:
        """The nonzeros, and as many more unknowns again, of those that break the conditions most."""
        held, entering = np.flatnonzero(x[0]), np.flatnonzero((violations > 0) & (x[0] == 0))
        if len(entering) > (most := max(fewest, len(held))):
            shares = violations[entering] * self.tall.rounding.column_scale[entering]
            entering = entering[np.argpartition(-shares, most)[:most]]
        return np.sort(np.concatenate([held, entering]))
