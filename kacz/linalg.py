"""Kaczmarz in SciPy's terms. Everything here takes the system matrix M itself, and solves Mx = b."""

import functools as _functools
from collections.abc import Callable as _Callable
from typing import Any as _Any

import numpy as _np
from numpy.typing import ArrayLike as _ArrayLike
from scipy.sparse import linalg as _scipy

from ._base import blas as _blas
from ._base import checks as _checks
from ._base import result as _result
from ._base import types as _types
from ._boundary import inputs as _inputs
from ._solver import preconditioner as _preconditioner
from ._solver import solver as _solver

__all__ = ["kaczmarz", "pinv", "preconditioner"]


def _operator(shape: tuple[int, int], dtype: _Any, forward: _Any, backward: _Any) -> _Any:
    return _scipy.LinearOperator(shape, matvec=forward, rmatvec=backward, matmat=forward, rmatmat=backward, dtype=dtype)


def _improve_start(matrix: _Any, approximate_inverse: _Any, b: _types.Array, x0: _Any) -> _types.Array:
    """Richardson steps with the caller's preconditioner, for as long as each halves the residual."""
    matrix, inverse = _scipy.aslinearoperator(matrix), _scipy.aslinearoperator(approximate_inverse)
    if inverse.shape != matrix.shape[::-1]:
        raise ValueError(f"the preconditioner M must have shape {matrix.shape[::-1]}, not {inverse.shape}")
    x = _np.zeros(matrix.shape[1], b.dtype) if x0 is None else x0
    residual = b - matrix.matvec(x)
    for _ in range(50):
        moved = x + inverse.matvec(residual)
        left = b - matrix.matvec(moved)
        if not _blas.norms(left[None]) < 0.5 * _blas.norms(residual[None]):
            break
        x, residual = moved, left
    return x


def kaczmarz(
    A: _Any,
    b: _ArrayLike,
    x0: _ArrayLike | None = None,
    *,
    rtol: float = 1e-5,
    atol: float = 0.0,
    restart: int | None = None,
    maxiter: int | None = None,
    M: _Any = None,
    callback: _Callable[[_Any], object] | None = None,
    callback_type: str | None = None,
    **options: _Any,
) -> tuple[_types.Array, int]:
    """Solve Ax = b until ‖b − Ax‖ ≤ max(rtol·‖b‖, atol), with the arguments and return value of SciPy's `gmres`.

    Parameters
    ----------
    A : array, sparse matrix or LinearOperator
        The system matrix, of any shape. An operator needs rmatvec as well as matvec.
    b : array of shape (m,) or (m, 1)
    x0 : array, optional
    rtol, atol : float
    restart, maxiter : int, optional
        The most sweeps is maxiter, times restart if that is given, which is how `gmres` counts its steps.
    M : array, sparse matrix or LinearOperator, optional
        An approximate inverse of A. The solver conditions A itself, so M serves to improve the starting point.
    callback : callable, optional
        Called after each sweep with x, or with ‖b − Ax‖/‖b‖ if `callback_type` is "pr_norm" or "legacy".
    **options
        Those of `kacz.solve`, but for `adjoint`.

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
    kind = _checks.choice("callback_type", callback_type or "x", ("x", "pr_norm", "legacy"))
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")
    if restart is not None and _checks.count("restart", restart, 1) and maxiter is not None:
        maxiter = _checks.count("maxiter", maxiter) * restart
    arguments = [options.pop(name, default) for name, default in (("bounds", None), ("real", False), ("noise", None))]
    progress = _checks.flag("progress", options.pop("progress", False))
    solver = _solver.RandomizedKaczmarz(A, adjoint=False, **options)
    b = _inputs.as_array("b", b)
    b = b[:, 0] if b.shape[1:] == (1,) else b
    if b.ndim != 1:
        raise ValueError(f"b must be one right-hand side, not of shape {b.shape}: kacz.solve takes several")
    units, task = solver._parse(b, x0, rtol, atol, maxiter, *arguments)
    if M is not None:
        start = None if x0 is None else _inputs.as_start(x0, units.rows.shape[1], b)[0]
        units, task = solver._parse(b, _improve_start(A, M, b, start), rtol, atol, maxiter, *arguments)
    size = float(_blas.norms(b[None])[0]) or 1.0

    def report(state: _result.State) -> None:
        if callback is not None:
            callback(state.x if kind == "x" else state.residual_norm / size)

    result = solver._drive(units, task, None if callback is None else report, progress)
    return result.x, 0 if result.converged else max(result.sweeps, 1)


def preconditioner(
    M: _Any,
    *,
    sweeps: int = 16,
    kappa: float | None = None,
    fill: float | None = None,
    memory: int | None = None,
    rng: _types.Seed = None,
    threads: int | None = None,
) -> _Any:
    """P ≈ M⁻¹ as a fixed linear map, for the ``M=`` of `gmres` or `bicgstab`. For a tall M, PM ≈ I.

    P applies orth and then a fixed number of accelerated sweeps. It is not Hermitian, so it does not suit `cg`.

    Parameters
    ----------
    M : array, sparse matrix or LinearOperator
    sweeps : int
        The sweeps in each application. None are needed where orth is complete.
    kappa : float, optional
        Stop orth at this estimate of κ. By default dense rows are finished, as are sparse ones where that costs less
        than some 2000 sweeps, and others go on while it pays.
    fill, memory, rng, threads
        As for `kacz.RandomizedKaczmarz`.

    Examples
    --------
    >>> import numpy as np, kacz.linalg
    >>> from scipy.sparse.linalg import gmres
    >>> M = kacz.gallery.convection_diffusion(10)
    >>> gmres(M, np.ones(1000), M=kacz.linalg.preconditioner(M), maxiter=2)[1]
    0
    """
    sweeps = _checks.count("sweeps", sweeps, 1)
    limit: _Any = "auto" if kappa is None else kappa
    solver = _solver.RandomizedKaczmarz(
        M, adjoint=False, kappa=limit, fill=fill, memory=memory, rng=rng, threads=threads
    )
    rows = solver._equations.rows
    units = solver._equations.units(rows.dtype)
    apply = _preconditioner.Preconditioner(solver._system(units), units.exponent, sweeps).apply
    return _operator(
        rows.shape[::-1], rows.dtype, lambda r: apply(_np.asarray(r), False), lambda x: apply(_np.asarray(x), True)
    )


def pinv(M: _Any, *, rtol: float | None = None, maxiter: int | None = None, **options: _Any) -> _Any:
    """M⁺ as a LinearOperator: each product is a solve to `rtol`, and all of them share the orth work.

    `options` are those of `kacz.RandomizedKaczmarz`, but for `adjoint` and `weights`. With `damp` the operator is
    (MᴴM + damp²I)⁻¹Mᴴ. A solve that does not converge warns.

    Examples
    --------
    >>> import kacz.linalg
    >>> (kacz.linalg.pinv([[1], [1]]) @ [1, 3]).round(10)
    array([2.])
    """
    if options.get("weights") is not None:
        raise _checks.conflict("weights", "pinv", "scale the rows of M instead")
    solver = _solver.RandomizedKaczmarz(M, adjoint=False, **options)
    adjoint_solver = _functools.cache(lambda: _solver.RandomizedKaczmarz(M, adjoint=True, **options))
    rows = solver._equations.rows
    solver._parse(_np.zeros(rows.shape[0]), None, rtol, 0, maxiter, None, False, None)
    return _operator(
        rows.shape[::-1],
        rows.dtype,
        lambda b: solver.solve(b, rtol=rtol, maxiter=maxiter).x,
        lambda x: adjoint_solver().solve(x, rtol=rtol, maxiter=maxiter).x,
    )
