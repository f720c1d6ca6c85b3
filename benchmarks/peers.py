"""Each peer's best call. All of them, like kacz, leave their input unchanged."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
from scipy.sparse import linalg

import kacz

Call = Callable[[], Any]


def ours(matrix: Any, b: Any, **options: Any) -> Call:
    def call() -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", kacz.ConvergenceWarning)  # the accuracy column shows it
            return kacz.solve(matrix, b, **{"adjoint": False, "rng": 0, **options})

    return call


def lstsq(matrix: Any, b: Any) -> Call:
    return lambda: np.linalg.lstsq(matrix, b)[0]


def lu(matrix: Any, b: Any) -> Call:
    columns = np.asfortranarray(matrix)
    return lambda: scipy.linalg.lu_solve(scipy.linalg.lu_factor(columns, check_finite=False), b, check_finite=False)


def cholesky(matrix: Any, b: Any) -> Call:
    return lambda: scipy.linalg.cho_solve(scipy.linalg.cho_factor(matrix.T, check_finite=False), b, check_finite=False)


def normal_equations(matrix: Any, b: Any) -> Call:
    """By Cholesky's method. Where that breaks down, the answer is zero."""

    def call() -> Any:
        try:
            return scipy.linalg.cho_solve(scipy.linalg.cho_factor(matrix.T @ matrix, check_finite=False), b @ matrix)
        except np.linalg.LinAlgError:
            return np.zeros(matrix.shape[1])

    return call


def multigrid(matrix: Any, b: Any, rtol: float) -> Call:
    import pyamg

    return lambda: pyamg.smoothed_aggregation_solver(matrix).solve(b, tol=rtol, accel="cg", maxiter=500)


def gels(matrix: Any, b: Any) -> Call:
    """Given whichever of M and Mᵀ is tall, since LAPACK's QR is faster than its LQ."""
    (height, width), wide = matrix.shape, matrix.shape[0] < matrix.shape[1]
    tall = np.asfortranarray(matrix.T if wide else matrix)
    solve, query = scipy.linalg.get_lapack_funcs(("gels", "gels_lwork"), (tall,))
    padded, form = np.concatenate([b, np.zeros(max(0, width - height))]), "T" if wide else "N"
    work = int(query(*tall.shape, 1, trans=form)[0])
    return lambda: solve(tall, padded, trans=form, lwork=work)[1][:width]


def gelsy(matrix: Any, b: Any) -> Call:
    columns = np.asfortranarray(matrix)
    return lambda: scipy.linalg.lstsq(columns, b, lapack_driver="gelsy", check_finite=False)[0]


def lsqr(matrix: Any, b: Any, rtol: float, most: int) -> Call:
    return lambda: linalg.lsqr(matrix, b, atol=0, btol=rtol, conlim=0, iter_lim=most)[0]


def gmres(matrix: Any, b: Any, rtol: float, most: int, restart: int) -> Call:
    return lambda: linalg.gmres(matrix, b, rtol=rtol, restart=restart, maxiter=max(1, most // restart))[0]


def krylov(name: str, matrix: Any, b: Any, rtol: float, most: int) -> Call:
    def call() -> Any:
        with np.errstate(all="ignore"):
            return getattr(linalg, name)(matrix, b, rtol=rtol, maxiter=most)[0]

    return call


def splu(matrix: Any, b: Any) -> Call:
    columns = matrix.tocsc()
    return lambda: linalg.splu(columns).solve(b)


def ilu_gmres(matrix: Any, b: Any, rtol: float) -> Call:
    columns = matrix.tocsc()

    def call() -> Any:
        try:
            inverse = linalg.LinearOperator(matrix.shape, linalg.spilu(columns).solve, dtype=matrix.dtype)
        except RuntimeError:  # the incomplete factor is singular
            return np.zeros_like(b)
        return linalg.gmres(matrix, b, rtol=rtol, restart=50, maxiter=20, M=inverse)[0]

    return call


def lsmr(matrix: Any, b: Any, slope: float, rtol: float, most: int) -> Call:
    return lambda: linalg.lsmr(matrix, b, atol=slope, btol=rtol, conlim=0, maxiter=most)[0]


def sparse_qr(matrix: Any, b: Any) -> dict[str, Call]:
    """SuiteSparseQR for real systems, if its wrapper `sparseqr` is installed. It gives a basic solution."""
    try:
        import sparseqr
    except ImportError:
        return {}
    entries = matrix.tocoo()
    return {} if matrix.dtype.kind == "c" else {"SuiteSparseQR": lambda: sparseqr.solve(entries, b, tolerance=-2)}
