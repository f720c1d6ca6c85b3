"""min ‖Mx − b‖ by iterative refinement, preconditioned by the orthogonalized columns of M or of a sketch of it.

Restarting from the true residual makes the result backward stable.

Reference: Epperly, Meier and Nakatsukasa (2024).
"""

import math
from typing import cast

import numpy as np

from ..._base.blas import norms
from ..._base.types import Array, epsilon
from ..._orth.columns.basis import Basis
from ..._rows.base import Rows
from ..._sweeps.cg import CG
from ..._sweeps.cgls import CGLS
from ..._sweeps.sweeper import Sweeper
from ..evidence import Fit
from ..refinement import Look, refine
from ..system import System
from ..task import Point, Task
from ..ticks import Sweeps, Tick

_ONE_STEP = 1e-2  # under a smaller defect a plain step gains as much as a sweep, and needs no pass of its own


def _preconditioned_step(rows: Rows, basis: Basis, point: Point, start: Array, negligible: Array) -> Sweeps[Array]:
    """The least-squares correction, to about half the digits. `start` is the gradient in the basis."""
    sweeper: Sweeper
    if rows.storage.products_are_cheap:
        sweeper = CGLS(
            lambda y: rows.apply(basis.solve(y)), lambda r: basis.solve_adjoint(rows.adjoint(r)), point.residual, start
        )
    else:  # the normal equations take one pass for two, and the basis leaves no κ to be squared
        zeros = np.zeros_like(point.residual)
        sweeper = CG(lambda y: -basis.solve_adjoint(rows.residual_and_gradient(zeros, basis.solve(y))[1]), start)
    wanted = np.maximum(math.sqrt(epsilon(rows.dtype)), negligible / np.maximum(norms(start), 1e-300))
    for _ in sweeper.steps_until(wanted, basis.patience):
        yield Tick(lambda: point.x + basis.solve(sweeper.v))
    return basis.solve(sweeper.v)


def _negligible(system: System, task: Task, x: Array) -> Array:
    return system.epsilon * np.maximum(system.rounding.magnitude(x), system.epsilon * task.size)


def _look(system: System, task: Task, basis: Basis, x: Array) -> Look:
    residual, gradient = system.rows.residual_and_gradient(task.b, x)
    point, start = Point(x, residual, norms(residual)), basis.solve_adjoint(gradient)
    fit = Fit(point, norms(start), gradient)
    negligible = _negligible(system, task, x)

    def correction() -> Array | Sweeps[Array]:
        if basis.defect < _ONE_STEP:
            return basis.solve(start)
        return _preconditioned_step(system.rows, basis, point, start, negligible)

    return Look(point, fit.fittable, fit.fittable > negligible, correction, fit)


def fit_at(system: System, task: Task, basis: Basis, x: Array) -> Fit:
    return cast(Fit, _look(system, task, basis, x).evidence)


def _is_one_step_away(seen: Look, system: System, task: Task, basis: Basis) -> bool:
    """The next step would leave only rounding errors, and is too short to change the length of the residual."""
    is_short = seen.error <= math.sqrt(system.epsilon) / 10 * seen.point.norm
    is_enough = basis.defect * seen.error <= _negligible(system, task, seen.point.x)
    return all(~seen.is_open | (is_short & is_enough))


def fit_with(system: System, task: Task, basis: Basis) -> Sweeps[Fit]:
    """Such a last step takes no pass. The evidence from before it holds for the new x too."""
    seen: Look | None = None

    def look(x: Array) -> Look:
        nonlocal seen
        if seen and _is_one_step_away(seen, system, task, basis):
            return seen._replace(point=seen.point._replace(x=x), is_open=np.zeros(len(x), bool))
        return (seen := _look(system, task, basis, x))

    end = yield from refine(task.limit, look, task.x0, share=0.25)
    return cast(Fit, end.evidence)._replace(point=end.point)
