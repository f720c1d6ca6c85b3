"""In place of scipy.linalg.lstsq and scipy.optimize.nnls. The random choices are seeded, so a call repeats."""

import warnings
from functools import cache
from typing import Any, Literal

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from .._base.checks import choice, number
from .._base.hints import Bounds
from .._base.result import Result, Status
from .._base.types import Array, epsilon
from .._boundary.inputs import as_array, as_rows
from .._boundary.labels import Labels
from .._solver.solver import RandomizedKaczmarz


def _solved(solver: RandomizedKaczmarz, b: Any, maxiter: int | None = None, bounds: Bounds = None) -> Result:
    """As accurately as possible, and without a warning."""
    return solver._drive(*solver._parse(b, None, 0.0, 0.0, maxiter, bounds, False, None), None, False)


def _at_most_double(values: Any) -> Any:
    is_wider = isinstance(values, np.ndarray) and values.dtype.char in "gG"
    return values.astype(complex if values.dtype.kind == "c" else float) if is_wider else values


@cache
def _has_nan_residues() -> bool:
    """For a tall matrix of deficient rank. SciPy gave an empty array before version 1.18."""
    return np.size(scipy.linalg.lstsq(np.zeros((2, 1)), np.ones(2))[1]) > 0


def _in_batches(a: Array, b: Array, cond: float | None) -> tuple[Any, ...]:
    b, is_vector = (b[:, None], True) if b.ndim == 1 else (b, False)
    batch = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    a, b = (np.broadcast_to(each, batch + each.shape[-2:]) for each in (a, b))
    fits = [lstsq(a[k], b[k][:, 0] if is_vector else b[k], cond) for k in np.ndindex(batch)]
    if len({np.shape(fit[1]) for fit in fits}) > 1:  # those of deficient rank have no residues
        fits = [(x, r if np.size(r) else np.full(x.shape[1:], np.nan), rank, s) for x, r, rank, s in fits]
    stacks = (np.array([fit[k] for fit in fits]) for k in range(3))
    return *(stack.reshape(batch + stack.shape[1:]) for stack in stacks), None


def lstsq(
    a: Any,
    b: ArrayLike,
    cond: float | None = None,
    overwrite_a: bool = False,
    overwrite_b: bool = False,
    check_finite: bool = True,
    lapack_driver: Literal["gelsd", "gelsy", "gelss"] | None = None,
) -> tuple[Any, ...]:
    """The x of least norm that minimizes ‖ax − b‖, as `scipy.linalg.lstsq` gives it.

    Parameters
    ----------
    a : array, stack of arrays, sparse matrix or LinearOperator
    b : array of shape (m,) or (m, k)
    cond : float, optional
        Singular values up to this share of the largest count as zero. The default is the rounding unit for an array.
        Other input then gets the judgement of `kacz.solve`, which needs no dense factor.
    overwrite_a, overwrite_b, check_finite, lapack_driver
        These change nothing: the inputs are never written to, and always checked.

    Returns
    -------
    x : ndarray
    residues : float or ndarray
        ‖b − ax‖² for each right-hand side; empty unless a is tall. If its rank is known to be deficient, they are
        NaN or empty, as in the installed SciPy.
    rank : int or None
        None if sweeps solved a sparse matrix or an operator without finding it.
    s : None
        The singular values are not computed.

    Raises
    ------
    LinAlgError
        If the solve does not converge.

    Examples
    --------
    >>> import kacz.linalg
    >>> x, residues, rank, _ = kacz.linalg.lstsq([[1], [1]], [1, 3])
    >>> x.round(10), float(residues.round(10)), rank
    (array([2.]), 2.0, 1)
    """
    choice("lapack_driver", lapack_driver or "gelsd", ("gelsd", "gelsy", "gelss"))
    a, b = _at_most_double(a), _at_most_double(b)
    if len(getattr(a, "shape", ()) or np.shape(a)) > 2 or np.ndim(b) > 2:
        return _in_batches(as_array("a", a), as_array("b", b), cond)
    rows, b = as_rows("a", a, adjoint=False), Labels.of(a, False, None).by_equation("b", b)
    cut = cond if cond is not None and 0 < number("cond", cond, -np.inf, above=True) < 1 else None  # as in LAPACK
    if cut is None and rows.storage.is_dense_array:
        cut = epsilon(np.promote_types(rows.dtype, as_array("b", b).dtype))
    result = _solved(RandomizedKaczmarz(rows, adjoint=False, rcond=cut, rng=0), b)
    if not result.converged:
        raise np.linalg.LinAlgError(f"lstsq did not converge: {result.status} after {result.sweeps} sweeps")
    (height, width), real = rows.shape, result.x.real.dtype
    rank = 0 if 0 in rows.shape else result.rank
    is_full = rank in (width, None)
    if height <= width or not (is_full or _has_nan_residues()):
        return result.x, np.empty(0, result.x.dtype), rank, None
    return result.x, (np.square(result.residual_norm) * (1 if is_full else np.nan)).astype(real), rank, None


def nnls(A: Any, b: ArrayLike, maxiter: int | None = None, *, atol: float | None = None) -> tuple[Array, float]:
    """The x ≥ 0 that minimizes ‖Ax − b‖, and that norm, as `scipy.optimize.nnls` gives them.

    Parameters
    ----------
    A : real array, sparse matrix or LinearOperator
    b : array of shape (m,) or (m, 1)
        For many, ``kacz.solve(A, B, adjoint=False, bounds=(0, None))`` is far quicker than a loop.
    maxiter : int, optional
        The most sweeps, each of which may free many unknowns.
    atol : float, optional
        Unused and deprecated, as in SciPy.

    Raises
    ------
    RuntimeError
        If the optimum is not reached.

    Examples
    --------
    >>> import kacz.linalg
    >>> kacz.linalg.nnls([[1, 0], [0, 1]], [2, -1])
    (array([2., 0.]), 1.0)
    """
    if atol is not None:
        warnings.warn("the argument {'atol'} of nnls has no effect", DeprecationWarning, stacklevel=2)
    solver = RandomizedKaczmarz(A, adjoint=False, rng=0)
    b = as_array("b", solver._labels.by_equation("b", b))
    if b.shape[1:] not in ((), (1,)) or b.ndim == 0:
        raise ValueError(f"Expected a 1D array, or one column, but the shape of b is {b.shape}")
    if "c" in (b.dtype.kind, solver._equations.rows.dtype.kind):
        raise TypeError("nnls needs real data: for a complex system use kacz.solve with real=True")
    result = _solved(solver, b.ravel().astype(float), maxiter or None, (0, None))
    if not result.converged:
        is_limit = result.status is Status.SWEEP_LIMIT
        raise RuntimeError("Maximum number of iterations reached." if is_limit else "nnls stagnated")
    return result.x, float(result.residual_norm)
