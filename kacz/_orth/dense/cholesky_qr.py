"""Orthonormalizing one block of root rows, by one or two passes of Cholesky QR."""

from typing import NamedTuple

import numpy as np

from ..._base.blas import blas, gram, lapack, product, solve_lower, squares
from ..._base.types import Array, DType, epsilon

# A remainder within this many rounding errors of zero marks a dependent row.
DEPENDENT = 12.0
# Up to this mean of 1/σ² over the unit roots, one pass leaves them orthonormal to the few ε that the probes allow for.
_ONE_PASS = 10.0


class Panel(NamedTuple):
    """candidates[chosen] = lower·basis, where basis has orthonormal rows."""

    chosen: Array
    lower: Array
    basis: Array
    noise: Array


def amplification(noise: Array) -> Array:
    """How much the row operations so far have magnified rounding errors, read from probes that went through them."""
    return np.sqrt(squares(noise.T) / len(noise))


def panel_cutoff(dtype: DType) -> float:
    """The least pivot of a block, as a share of its longest row, that survives the squaring."""
    return float(epsilon(dtype) ** (1 / 3))


def _first(flags: Array) -> int:
    """How many leading roots to keep when `flags` marks the unsafe ones. The first root is always safe."""
    return max(1, int(np.argmax(flags))) if flags.any() else len(flags)


def _cholesky(square: Array, ordered: bool, weights: Array | None = None) -> tuple[Array, Array]:
    """The order of the pivots and the upper factor, as far as pivots survive the squaring."""
    if weights is not None:
        order, upper = _cholesky((square * weights * weights[:, None]).astype(square.dtype), ordered)
        return order, (upper / weights[order]).astype(square.dtype)
    cutoff = panel_cutoff(square.dtype)
    lengths = np.sqrt(square.diagonal().real)
    if ordered:
        upper, failed = lapack("potrf", square.dtype)(square)
        if failed:
            return _cholesky(square[: failed - 1, : failed - 1], ordered)
        order, kept = np.arange(len(upper)), _first(upper.diagonal().real < cutoff * lengths)
    else:
        upper, order, kept, _ = lapack("pstrf", square.dtype)(square, tol=(cutoff * lengths.max()) ** 2)
        order = order - 1
    return order[:kept], np.asfortranarray(upper[:kept, :kept])


def orthonormalize(candidates: Array, noise: Array, most: int, ordered: bool, weights: Array | None = None) -> Panel:
    """Choose up to `most` roots that are safely independent: the best by pivoting, or a leading run if `ordered`.

    A leading run is orthonormalized in place. Pivoting compares lengths times `weights`, of which the largest is 1.
    """
    dtype = candidates.dtype
    chosen, upper = _cholesky(gram(candidates), ordered, weights)
    noise = solve_lower(upper.T, noise[:, chosen])
    kept = min(most, _first(~(DEPENDENT * epsilon(dtype) * amplification(noise) < 1)))
    chosen, upper = chosen[:kept], upper[:kept, :kept]

    roots = candidates[:kept] if ordered else candidates.take(chosen, axis=0)
    inverse, _ = lapack("trtri", dtype)(upper)
    if squares(inverse.T * np.sqrt(squares(upper.T))).mean() < _ONE_PASS:
        basis = blas("trmm", dtype)(1.0, inverse, roots.T, side=1, overwrite_b=True).T
        return Panel(chosen, np.ascontiguousarray(upper.T), basis, noise[:, :kept])

    # Here only a triangular solve keeps candidates = lower·basis to rounding. A product with the inverse would not.
    basis = blas("trsm", dtype)(1.0, upper, roots.T, side=1, overwrite_b=True).T
    square = gram(basis)
    defects = np.abs(square - np.eye(kept, dtype=dtype)).sum(axis=0)
    kept = _first(~(np.cumsum(defects**2) < 0.1))  # so the second factor is close to the identity
    if kept < len(basis):
        basis[kept:] = product(upper[:, kept:].T, basis)  # rows that are not roots after all get their values back
    correction, _ = lapack("potrf", dtype)(square[:kept, :kept])
    inverse, _ = lapack("trtri", dtype)(correction)
    basis = blas("trmm", dtype)(1.0, inverse, basis[:kept].T, side=1, overwrite_b=True).T
    upper = blas("trmm", dtype)(1.0, correction, upper[:kept, :kept])
    return Panel(chosen[:kept], np.ascontiguousarray(upper.T), basis, noise[:, :kept])
