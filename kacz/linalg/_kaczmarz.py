"""In place of gmres."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import aslinearoperator

from .._base.blas import norms
from .._base.checks import check_callback, choice, count, flag
from .._base.hints import Bounds, Kappa, Noise, Relaxation, Schedule, SelectionRule, Structure
from .._base.result import State
from .._base.types import Array, Seed
from .._boundary.inputs import as_array, as_start
from .._solver.one_call import solver_options
from .._solver.solver import RandomizedKaczmarz


def _improve_start(matrix: Any, approximate_inverse: Any, b: Array, x0: Any) -> Array:
    """Richardson steps with the caller's preconditioner, for as long as each halves the residual."""
    matrix, inverse = aslinearoperator(matrix), aslinearoperator(approximate_inverse)
    if inverse.shape != matrix.shape[::-1]:
        raise ValueError(f"the preconditioner M must have shape {matrix.shape[::-1]}, not {inverse.shape}")
    x = np.zeros(matrix.shape[1], b.dtype) if x0 is None else x0
    residual = b - matrix.matvec(x)
    for _ in range(50):
        moved = x + inverse.matvec(residual)
        left = b - matrix.matvec(moved)
        if not norms(left[None]) < 0.5 * norms(residual[None]):
            break
        x, residual = moved, left
    return x


def kaczmarz(
    A: Any,
    b: ArrayLike,
    x0: ArrayLike | Literal["Mb"] | None = None,
    *,
    rtol: float = 1e-5,
    atol: float = 0.0,
    restart: int | None = None,
    maxiter: int | None = None,
    M: Any = None,
    callback: Callable[[Any], object] | None = None,
    callback_type: Literal["x", "pr_norm", "legacy"] | None = None,
    bounds: Bounds = None,
    real: bool = False,
    noise: Noise = None,
    progress: bool = False,
    orthogonalize: bool = True,
    schedule: Schedule = "auto",
    kappa: Kappa = "auto",
    selection: SelectionRule = "auto",
    accelerate: bool = True,
    relaxation: Relaxation = 1.0,
    damp: float = 0.0,
    weights: ArrayLike | None = None,
    rng: Seed = None,
    threads: int | None = None,
    orth_ratio: float | None = None,
    fill: float | None = None,
    memory: float | None = None,
    average: int | None = None,
    rcond: float | None = None,
    assume_a: Structure = None,
    penalty: Any = None,
    l1: float | None = None,
    check_adjoint: bool = True,
) -> tuple[Array, int]:
    """Solve Ax = b until ‖b − Ax‖ ≤ max(rtol·‖b‖, atol), with the arguments and return value of SciPy's `gmres`.

    Parameters
    ----------
    A : array, sparse matrix or LinearOperator
        The system matrix, of any shape. An operator needs rmatvec as well as matvec.
    b : array of shape (m,) or (m, 1)
    x0 : array or "Mb", optional
        "Mb" starts from M @ b.
    rtol, atol : float
    restart, maxiter : int, optional
        The most sweeps is maxiter, times restart if that is given, which is how `gmres` counts its steps.
    M : array, sparse matrix or LinearOperator, optional
        An approximate inverse of A. The solver conditions A itself, so M serves to improve the starting point.
    callback : callable, optional
        Called after each sweep with x, or with ‖b − Ax‖/‖b‖ if `callback_type` is "pr_norm" or "legacy".
    bounds, real, noise, progress, orthogonalize, ...
        As for `kacz.solve`.

    Returns
    -------
    x : ndarray
    info : int
        0 if converged, which includes a least-squares optimum and the precision limit; else the sweeps taken.

    Examples
    --------
    >>> import kacz.linalg
    >>> x, info = kacz.linalg.kaczmarz([[2, 1], [0, 1]], [4, 2])
    >>> x.round(10), info
    (array([1., 2.]), 0)
    """
    options = solver_options(locals())
    kind = choice("callback_type", callback_type or "x", ("x", "pr_norm", "legacy"))
    check_callback(callback)
    if restart is not None and count("restart", restart, 1) and maxiter is not None:
        maxiter = count("maxiter", maxiter) * restart
    solver = RandomizedKaczmarz(A, adjoint=False, **options)
    b = as_array("b", solver._labels.by_equation("b", b))
    b = b[:, 0] if b.shape[1:] == (1,) else b
    if b.ndim != 1:
        raise ValueError(f"b must be one right-hand side, not of shape {b.shape}: kacz.solve takes several")
    if isinstance(x0, str):
        choice("x0, if not an array,", x0, ("Mb",))
        x0 = (
            aslinearoperator(M).matvec(b) if M is not None else b if len(b) == solver._equations.rows.shape[1] else None
        )
    arguments = rtol, np.finfo(float).max if atol == np.inf else atol, maxiter, bounds, real, noise
    units, task = solver._parse(b, x0, *arguments)
    if M is not None:
        start = None if x0 is None else as_start(solver._labels.by_unknown("x0", x0), units.rows.shape[1], b)[0]
        units, task = solver._parse(b, _improve_start(A, M, b, start), *arguments)
    size = float(norms(b[None])[0]) or 1.0

    def report(state: State) -> None:
        if callback is not None:
            callback(state.x if kind == "x" else state.residual_norm / size)

    result = solver._drive(units, task, None if callback is None else report, flag("progress", progress))
    return result.x, 0 if result.converged else max(result.sweeps, 1)
