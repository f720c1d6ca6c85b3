"""In place of scipy.sparse.linalg.lsqr."""

import math
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.blas import norms
from .._base.checks import count, number
from .._base.result import Status
from .._base.types import Array, double_dtype
from .._boundary.inputs import as_array, as_right_side, as_start
from .._solver.solver import RandomizedKaczmarz

_REGULARIZING = 100  # so low a limit is taken to be meant to stop before the noise is fitted
_USUAL_CONLIM = 1e8


def _length(vector: Array) -> float:
    return float(norms(vector[None])[0])


def lsqr(
    A: Any,
    b: ArrayLike,
    damp: float = 0.0,
    atol: float = 1e-6,
    btol: float = 1e-6,
    conlim: float = 1e8,
    iter_lim: int | None = None,
    show: bool = False,
    calc_var: bool = False,
    x0: ArrayLike | None = None,
) -> tuple[Array, int, int, float, float, float, float, float, float, Array]:
    """Minimize ‖Ax − b‖² + damp²‖x − x0‖², with the arguments and return values of SciPy's `lsqr`.

    Parameters
    ----------
    A : array, sparse matrix or LinearOperator
    b : array of shape (m,) or (m, 1)
    damp : float
    atol, btol : float
        It stops at ‖r‖ ≤ btol·‖b‖, or at a least-squares optimum to within both. That is never looser than SciPy's.
    conlim : float
        Orth deals with a large condition number, so it never stops on that. A limit below the default warns.
    iter_lim : int, optional
        The most sweeps. With a limit of up to 100 that is below the size of A there is no orth, and the iterates are
        those of `lsqr`, so that stopping early regularizes as it does there.
    show : bool
        Print the result.
    calc_var : bool
        Compute `var`, which takes a solve for each unknown unless A is a matrix that is well conditioned.
    x0 : array, optional

    Returns
    -------
    x : ndarray
    istop : int
        0: x0 is the answer. 1: Ax = b is solved. 2: x is a least-squares optimum. 4 and 5: the same, as far as this
        precision allows. 6: it stagnated. 7: the limit was reached.
    itn : int
        The sweeps.
    r1norm, r2norm : float
        ‖b − Ax‖, and the root of the objective.
    anorm : float
        The Frobenius norm of [A; damp·I]; NaN for an operator.
    acond : float
        NaN. `RandomizedKaczmarz.error_estimate` gives κ.
    arnorm, xnorm : float
        ‖Aᴴr − damp²(x − x0)‖ and ‖x‖.
    var : ndarray
        The diagonal of (AᴴA + damp²I)⁻¹. NaN without `calc_var`, for an unknown that A does not determine, and
        wherever `RandomizedKaczmarz.inference` would refuse.

    Examples
    --------
    >>> import kacz.linalg
    >>> x, istop = kacz.linalg.lsqr([[1], [1]], [1, 3])[:2]
    >>> x.round(10), istop
    (array([2.]), 2)
    """
    atol, btol = number("atol", atol), number("btol", btol)
    if 0 < conlim < _USUAL_CONLIM:
        warnings.warn("conlim does not stop kacz.linalg.lsqr: regularize with damp or iter_lim", stacklevel=2)
    solver = RandomizedKaczmarz(A, adjoint=False, damp=damp, rng=0, check_adjoint=False)
    rows, labels = solver._equations.rows, solver._labels
    b = np.atleast_1d(as_array("b", labels.by_equation("b", b)).squeeze())
    if b.ndim != 1:
        raise ValueError(f"b must be one right-hand side, not of shape {b.shape}: kacz.solve takes several")
    b = as_right_side(b, rows.shape, False)
    start = (
        np.zeros(rows.shape[1], b.dtype) if x0 is None else as_start(labels.by_unknown("x0", x0), rows.shape[1], b)[0]
    )
    wide = rows.in_dtype(np.result_type(rows.dtype, b.dtype, start.dtype))
    left = wide.residual(b.astype(wide.dtype)[None], start.astype(wide.dtype)[None])[0]

    is_plain = iter_lim is not None and count("iter_lim", iter_lim) <= min(_REGULARIZING, min(rows.shape) - 1)
    rtol, enough = 0.0 if is_plain else min(atol, btol), btol * _length(b)
    units, task = solver._parse(
        left, None, rtol, enough, iter_lim, None, rows.needs_real_unknowns, 0.0 if is_plain else None
    )
    result = solver._drive(units, task, None, False)
    if show:
        print(result)

    step = result.x.astype(wide.dtype)[None]
    residual, gradient = wide.residual_and_gradient(left[None], step)
    gradient = gradient.real if rows.needs_real_unknowns else gradient
    r1norm, arnorm = _length(residual[0]), _length((gradient - damp**2 * step)[0])
    r2norm = math.hypot(r1norm, damp * _length(step[0]))
    frobenius = math.hypot(_length(rows.rough_norms), damp * math.sqrt(rows.shape[1]))
    anorm = frobenius if rows.storage.hands_out_rows else math.nan
    codes = {Status.SOLVED: 1, Status.PRECISION_LIMIT: 4, Status.LEAST_SQUARES: 2 if atol else 5, Status.STAGNATED: 6}
    istop = codes.get(result.status, 2 if arnorm <= atol * r2norm * frobenius / math.sqrt(rows.shape[1] or 1) else 7)
    istop = 0 if result.converged and not step.any() and not arnorm else istop
    x = (start + result.x).astype(double_dtype(np.promote_types(start.dtype, result.x.dtype)))
    x = x.real if rows.needs_real_unknowns else x
    var = np.full(len(x), np.nan)
    if calc_var and x.size:
        with suppress(ValueError, MemoryError):  # x is worth having without them
            var[:] = solver.inference(result, sigma=1.0, b=left).stderr() ** 2
    return x, istop, result.sweeps, r1norm, r2norm, anorm, math.nan, arnorm, _length(x), var
