"""Damped fits for many values of λ, from one small square: (A + λ²B)v = c.

For few unknowns A is MᴴM, B is LᴴL and v is x. For few equations A is M(LᴴL)⁻¹Mᴴ, B is I and x is (LᴴL)⁻¹Mᴴv. Either
way tr((A + λ²B)⁻¹A) is the trace of the hat matrix.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base.blas import ADJOINT, TRANSPOSE, gaussian, inner, lapack, norms, product
from .._base.options import Options
from .._base.types import Array, epsilon
from .._orth.columns.products import inner_products
from .._rows.base import Rows
from .._rows.sparse import SparseRows
from .factorizations import Factorizations

_MOST_ERROR, _NO_ERROR = 1e-6, 1e-11  # of a solve with the square. One step of refinement squares it.
_LEAST_MISFIT = 1e-5  # of ‖b‖², down to which the square gives that of the residual


class Fits(NamedTuple):
    """A row for each λ, of NaN where the square has too few digits."""

    x: Array
    residual_norm: Array
    trace: Array


def _dense(matrix: Any) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def _solved(
    square: Array, other: Array, c: Array, damps: Array, residual: Callable[[Array, Array], Array]
) -> tuple[Array, Array]:
    """v and the trace. `residual` gives the true one, for some v and their λ²."""
    v, traces = np.full((len(damps), len(c)), np.nan, c.dtype), np.full(len(damps), np.nan)
    doubtful: dict[int, tuple[Array, Array]] = {}
    factor, condition, substitute, invert = (lapack(name, c.dtype) for name in ("potrf", "pocon", "potrs", "potri"))
    for k, damp in enumerate(damps):
        whole = square + damp**2 * other
        if not (damp and whole.diagonal().real.all()):
            continue
        whole *= (units := np.outer(scale := whole.diagonal().real ** -0.5, scale))
        upper, failed = factor(whole)
        if (
            failed
            or (reciprocal := condition(upper, np.abs(whole).sum(axis=0).max())[0]) < epsilon(c.dtype) / _MOST_ERROR
        ):
            continue
        v[k], terms = substitute(upper, c * scale)[0] * scale, (invert(upper)[0] * (square * units).conj()).real
        traces[k] = 2 * terms.sum() - terms.trace()
        doubtful |= {k: (upper, scale)} if reciprocal < epsilon(c.dtype) / _NO_ERROR else {}
    if some := list(doubtful):
        for k, left in zip(some, residual(v[some], damps[some, None] ** 2), strict=True):
            v[k] += substitute(doubtful[k][0], left * doubtful[k][1])[0] * doubtful[k][1]
    return v, traces


def for_few_unknowns(rows: Rows, penalty: Rows | None, b: Array, damps: Array) -> Fits:
    square, c = _dense(inner_products(rows)), rows.adjoint(b)
    other = np.eye(rows.shape[1]) if penalty is None else _dense(inner_products(penalty))

    def residual(x: Array, squares: Array) -> Array:
        return rows.adjoint(b - rows.apply(x)) - squares * (x if penalty is None else penalty.adjoint(penalty.apply(x)))

    x, traces = _solved(square, other, c[0], damps, residual)
    total = float(norms(b)[0]) ** 2
    misfit = total + inner(x, product(x, np.ascontiguousarray(square), TRANSPOSE) - 2 * c)
    is_blurred = misfit < _LEAST_MISFIT * np.maximum(total, norms(x * square.diagonal().real ** 0.5) ** 2)
    if is_blurred.any():
        misfit[is_blurred] = norms(b - rows.apply(x[is_blurred])) ** 2
    return Fits(x, np.sqrt(misfit), traces)


def _smoothed(lines: Array, penalty: Rows, options: Options) -> Array | None:
    """(LᴴL)⁻¹ on each line, unless that is singular or nearly so."""
    products = SparseRows(inner_products(SparseRows(penalty.csr())).sorted_indices())
    if (made := Factorizations(products, products.dtype, options, 0, {}).cholesky()) is None:
        return None
    probe = gaussian(np.random.default_rng(0), (1, lines.shape[1]), lines.dtype)
    is_accurate = norms(made.solve(products.apply(probe), False, lines.dtype) - probe) < _NO_ERROR * norms(probe)
    return made.solve(lines, False, lines.dtype) if is_accurate[0] else None


def for_few_equations(rows: Rows, penalty: Rows | None, b: Array, damps: Array, options: Options) -> Fits | None:
    lines = rows.gathered().conj()
    if (smoothed := lines if penalty is None else _smoothed(lines, penalty, options)) is None:
        return None

    def residual(v: Array, squares: Array) -> Array:
        return b - rows.apply(product(v, smoothed)) - squares * v

    v, traces = _solved(product(smoothed, lines, ADJOINT).T, np.eye(len(lines)), b[0], damps, residual)
    return Fits(product(v, smoothed), damps**2 * norms(v), traces)
