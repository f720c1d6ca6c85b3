"""What a kept factor costs to use: for many right-hand sides at once, and for a first transposed solve."""

import statistics
from collections.abc import Callable, Iterator
from time import perf_counter
from typing import Any

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import splu

import kacz

from .harness import Figure, Mode, Record, compare, race

_SIDES = 100


def _cholesky(matrix: Any) -> Callable[[Any], Any]:
    if sparse.issparse(matrix):
        return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}).solve
    factor = scipy.linalg.cho_factor(matrix)
    return lambda b: scipy.linalg.cho_solve(factor, b)


def _same_kind(matrix: Any, is_definite: bool) -> Callable[[Any], Any]:
    """One substitution with the factor that kacz has: of M itself, or of the normal equations."""
    if is_definite:
        return _cholesky(matrix)
    if matrix.shape[0] > matrix.shape[1]:
        solve = _cholesky(matrix.T @ matrix)
        return lambda b: solve(matrix.T @ b)
    if sparse.issparse(matrix):
        return splu(matrix.tocsc()).solve
    solve = _cholesky(matrix @ matrix.T)
    return lambda b: matrix.T @ solve(b)


def _matrices(mode: Mode) -> Iterator[tuple[str, Any, bool]]:
    n, side = mode.size(2000), mode.size(200)
    points = np.linspace(0, 100, n)
    yield f"a kernel of order {n:,}", np.exp(-((points[:, None] - points) ** 2)) + 1e-2 * np.eye(n), True
    for kappa in (1e3, 1e6):
        yield f"{n}×{n}, κ = 1e{np.log10(kappa):.0f}", kacz.gallery.conditioned(n, kappa, rng=0), False
    yield f"{4 * n}×{n // 4}, a fit", kacz.gallery.conditioned((4 * n, n // 4), 1e3, rng=0), False
    yield f"Poisson 2-D, n = {side**2:,}", kacz.gallery.convection_diffusion(side, dimension=2, peclet=0), True
    yield f"convection 2-D, n = {side**2:,}", kacz.gallery.convection_diffusion(side, dimension=2, peclet=5), False


def _many_sides(mode: Mode, name: str, matrix: Any, is_definite: bool) -> Record:
    b, peer = np.random.default_rng(0).standard_normal((matrix.shape[0], _SIDES)), _same_kind(matrix, is_definite)
    solver, title = (
        kacz.RandomizedKaczmarz(matrix, adjoint=False, rng=0),
        "splu" if sparse.issparse(matrix) else "LAPACK",
    )
    solver.solve(b)
    timings = race(mode, {"kacz": lambda: solver.solve(b), title: lambda: peer(b)})
    return compare(f"{_SIDES} right-hand sides, {name}", timings, {title: 1 / 3})


def _seconds(operator: Any, vector: Any) -> float:
    start = perf_counter()
    operator @ vector
    return perf_counter() - start


def _transposed(name: str, matrix: Any) -> Figure:
    rng, ratios = np.random.default_rng(0), []
    u, v = (rng.standard_normal(size) for size in matrix.shape)
    for _ in range(3):
        inverse = kacz.linalg.pinv(matrix, rng=0)
        inverse @ rng.standard_normal((len(u), _SIDES))  # so many that they get a complete factor
        forward = min(_seconds(inverse, u) for _ in range(2))
        ratios.append(_seconds(inverse.T, v) / forward)
    return Figure(f"a first transposed solve, {name}", f"{statistics.median(ratios):.1f} times a further forward one")


def kept_factor(mode: Mode) -> Iterator[Record]:
    for name, matrix, is_definite in _matrices(mode):
        yield _many_sides(mode, name, matrix, is_definite)
        yield _transposed(name, matrix)
