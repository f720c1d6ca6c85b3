"""Least squares in 200 decimal digits, in which floating-point data and its normal equations are all but exact."""

from decimal import Context, Decimal, localcontext
from typing import NamedTuple

import numpy as np

_DIGITS = Context(prec=200)
_DEPENDENT = Decimal("1e-140")


class Exact(NamedTuple):
    """The least-norm minimizer. `inverse` is M⁺ and `gram_inverse` (MᵀM)⁺, over the unknowns not on a bound."""

    x: np.ndarray
    residual: np.ndarray
    rank: int
    inverse: np.ndarray
    gram_inverse: np.ndarray
    projector: np.ndarray  # MM⁺
    null_projector: np.ndarray


def _decimals(array):
    return np.frompyfunc(Decimal, 1, 1)(np.asarray(array, float))


def _identity(size):
    return _decimals(np.eye(size))


def _sweep(square):
    """Gauss–Jordan on a positive semidefinite matrix. Returns a generalized inverse, and the null vectors as rows."""
    size = len(square)
    tableau, kept = np.hstack([square, _identity(size)]), np.zeros(size, bool)
    dropped = []
    for j in range(size):
        if tableau[j, j] <= _DEPENDENT * square[j, j]:
            dropped.append(tableau[j, size:].copy())
            continue
        kept[j] = True
        tableau[j] /= tableau[j, j]
        others = np.flatnonzero((np.arange(size) != j) & (tableau[:, j] != 0))
        tableau[others] -= np.outer(tableau[others, j], tableau[j])
    return tableau[:, size:] * kept[:, None].astype(object), np.array(dropped, object).reshape(-1, size or 1)


def _pseudo_inverse(square):
    inverse, null = _sweep(square)
    if len(null) == 0:
        return inverse, 0 * inverse, len(square)
    along_null = null.T @ _sweep(null @ null.T)[0] @ null
    away = _identity(len(square)) - along_null
    return away @ inverse @ away, along_null, len(square) - len(null)


def _bounded(square, target, lower, upper, x):
    """The active-set method of Stark and Parker, from a feasible x. Returns the minimizer and its free unknowns."""
    free = (x > lower) & (x < upper)
    lengths = np.array([value.sqrt() or Decimal(1) for value in square.diagonal()])
    while True:
        step = 0 * x
        if free.any():
            step[free] = _sweep(square[np.ix_(free, free)])[0] @ (target - square @ x)[free]
        wall = np.where(step > 0, upper, lower)
        reach = np.array([(w - v) / s if s else Decimal(2) for w, v, s in zip(wall, x, step, strict=True)])
        length = min(reach.min(), Decimal(1))
        x = np.where(reach <= length, wall, x + length * step)
        if length < 1:
            free &= reach > length
            continue
        pulls = (target - square @ x) * np.where(x <= lower, 1, -1).astype(object) / lengths
        pulls[free] = 0
        if pulls.max() <= Decimal("1e-100") * max(abs(target / lengths)):
            return x, free
        free[np.argmax(pulls)] = True


def least_squares(matrix, b, weights=None, bounds=None, start=None):
    """min ‖W(Mx − b)‖ for real data. With bounds, x is any minimizer."""
    with localcontext(_DIGITS):
        factors = _decimals(np.ones(len(b)) if weights is None else weights)
        matrix, b = _decimals(matrix) * factors[:, None], _decimals(b) * factors
        square, target = matrix.T @ matrix, matrix.T @ b
        free = np.ones(len(square), bool)
        if bounds is not None:
            x, free = _bounded(square, target, *map(_decimals, bounds), _decimals(np.clip(start, *bounds)))
        gram_inverse, null_projector, rank = _pseudo_inverse(square * np.outer(free, free).astype(object))
        inverse = gram_inverse @ matrix.T
        x = inverse @ b if bounds is None else x
        found = (x, b - matrix @ x, inverse, gram_inverse, matrix @ inverse, null_projector)
        x, residual, *maps = (array.astype(float) for array in found)
        return Exact(x, residual, rank, *maps)
