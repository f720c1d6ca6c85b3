"""Each peer's best call. All of them, like kacz, leave their input unchanged."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse import linalg

import kacz

from . import pardiso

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


def by_pardiso(matrix: Any, b: Any) -> dict[str, Call]:
    if (kind := pardiso.kind_of(matrix)) is None:
        return {}
    given = pardiso.stored(matrix, kind)

    def call() -> Any:
        with pardiso.Pardiso(kind) as solver:
            return solver.solve(given, b)

    return {"PARDISO": call}


def by_cholmod(matrix: Any, b: Any) -> dict[str, Call]:
    """Through `cvxopt`, for a real positive definite matrix."""
    from cvxopt import cholmod, spmatrix
    from cvxopt import matrix as dense

    if matrix.dtype.kind == "c" or abs(matrix - matrix.T).max() > 1e-14 * abs(matrix).max():
        return {}
    entries = sparse.tril(matrix, format="coo")
    lower = spmatrix(entries.data.astype(float), entries.row.tolist(), entries.col.tolist(), matrix.shape)

    def call() -> Any:
        cholmod.linsolve(lower, x := dense(b))
        return np.ravel(x)

    try:
        call()
    except ArithmeticError:
        return {}
    return {"CHOLMOD": call}


def ilu_gmres(matrix: Any, b: Any, rtol: float) -> Call:
    columns = matrix.tocsc()

    def call() -> Any:
        try:
            inverse = linalg.LinearOperator(matrix.shape, linalg.spilu(columns).solve, dtype=matrix.dtype)
        except RuntimeError:  # the incomplete factor is singular
            return np.zeros_like(b)
        return linalg.gmres(matrix, b, rtol=rtol, restart=50, maxiter=20, M=inverse)[0]

    return call


def lsmr(matrix: Any, b: Any, gradient: float, rtol: float, most: int) -> Call:
    return lambda: linalg.lsmr(matrix, b, atol=gradient, btol=rtol, conlim=0, maxiter=most)[0]


def sparse_qr(matrix: Any, b: Any) -> dict[str, Call]:
    """SuiteSparseQR for real systems, if its wrapper `sparseqr` is installed. It gives a basic solution."""
    try:
        import sparseqr
    except ImportError:
        return {}
    entries = matrix.tocoo()
    return {} if matrix.dtype.kind == "c" else {"SuiteSparseQR": lambda: sparseqr.solve(entries, b, tolerance=-2)}


def unit_columns(matrix: Any) -> Any:
    lengths = np.sqrt(np.bincount(matrix.indices, matrix.data**2, matrix.shape[1]))
    return 1 / np.where(lengths > 0, lengths, 1)


def scaled_lsmr(matrix: Any, b: Any, gradient: float, rtol: float, most: int) -> dict[str, Call]:
    """On unit columns if M is tall, which gives up the least norm. A wide system keeps that on unit rows."""

    def on_columns() -> Any:
        scale = unit_columns(matrix)
        return scale * lsmr(matrix @ sparse.diags_array(scale), b, gradient, rtol, most)()

    def on_rows() -> Any:
        scale = unit_columns(matrix.T.tocsr())
        return lsmr(sparse.diags_array(scale) @ matrix, scale * b, gradient, rtol / 10, most)()

    return {"lsmr on unit columns": on_columns} if len(b) > matrix.shape[1] else {"lsmr on unit rows": on_rows}


def for_laplacians(matrix: Any, b: Any, rtol: float) -> dict[str, Call]:
    """A tall matrix goes through its normal equations, which count as set-up."""
    import approx_chol
    import apxchol

    def on_the_square(solve: Callable[[Any, Any], Any]) -> Call:
        is_square = matrix.shape[0] == matrix.shape[1]
        return lambda: solve(matrix, b) if is_square else solve((matrix.T @ matrix).tocsr(), b @ matrix)

    def under_cg(square: Any, side: Any) -> Any:
        inverse = linalg.LinearOperator(square.shape, approx_chol.factorize(square).solve, dtype=float)
        return linalg.cg(square, side, rtol=rtol, M=inverse, maxiter=500)[0]

    def with_its_own_cg(square: Any, side: Any) -> Any:
        return apxchol.factorize(square, keep_factor=False).solve(side, rtol=rtol, maxiter=500).x

    def by_multigrid(square: Any, side: Any) -> Any:
        import pyamg

        square = type(square)((square.data, square.indices.astype(np.int32), square.indptr.astype(np.int32)))
        return pyamg.ruge_stuben_solver(square).solve(side, tol=rtol, accel="cg", maxiter=100)

    solvers = {"approx-chol": under_cg, "apxchol": with_its_own_cg, "pyamg": by_multigrid}
    return {name: on_the_square(solve) for name, solve in solvers.items()}


def within(codes: Any, covariates: Any, b: Any, rtol: float) -> Call:
    """Covariates go by the theorem of Frisch, Waugh and Lovell. Its answer is not the one of least norm."""
    import within

    categories, options = np.asfortranarray(codes, np.uint32), within.LsmrOptions(tol=rtol)

    def call() -> Any:
        if covariates is None:
            return within.solve(categories, b, options=options).x
        found = within.solve_batch(categories, np.column_stack([b, covariates]), options=options)
        slopes = np.linalg.lstsq(found.demeaned[:, 1:], found.demeaned[:, 0])[0]
        return np.r_[found.x[:, 0] - found.x[:, 1:] @ slopes, slopes]

    return call
