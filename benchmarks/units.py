"""The price of far units and of heavy rows: each system beside itself in even units, and beside LAPACK or SuperLU."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial.distance import cdist
from scipy.special import xlogy

import kacz

from .harness import Mode, Record, compare, race

_OUTLYING = 1e20
_TARGET = {"even units": 1 / 1.5}


def _systems(mode: Mode) -> Iterator[tuple[str, Any, int]]:
    """Each in even units, with the number of unknowns in its first block."""
    n, rng = mode.size(100_000), np.random.default_rng(0)
    field, same = sparse.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)), sparse.eye_array(n)
    yield "two coupled fields", sparse.block_array([[field, 0.3 * same], [0.2 * same, field]], format="csr"), n
    yield "the same, coupled one way", sparse.block_array([[field, 0.3 * same], [None, field]], format="csr"), n

    side = mode.size(200)
    slopes = kacz.gallery.gradient([side, side])
    body, ties = slopes.T @ slopes + 1e-3 * sparse.eye_array(side**2), slopes[: side**2 // 2 : 3]
    yield "a saddle point", sparse.block_array([[body, ties.T], [ties, None]], format="csr"), side**2

    n = mode.size(2000)
    yield "dense, two blocks", rng.standard_normal((n, n)), n // 2
    points = rng.random((n, 2))
    distances, tail = cdist(points, points), np.c_[np.ones(n), points]
    yield "a thin-plate spline", np.block([[xlogy(distances**2, distances), tail], [tail.T, np.zeros((3, 3))]]), n


def far_units(mode: Mode) -> Iterator[Record]:
    for name, even, first in _systems(mode):
        units = np.where(np.arange(even.shape[0]) < first, _OUTLYING, 1.0)
        x, is_sparse = np.random.default_rng(1).uniform(1, 2, len(units)), sparse.issparse(even)
        far, b = even * units[:, None] / units, even @ x
        far, direct = (sparse.csr_array(far), spsolve) if is_sparse else (far, np.linalg.solve)
        contenders = {
            "kacz": lambda: kacz.solve(far, units * b, adjoint=False, rng=0).x / units,  # noqa: B023
            "even units": lambda: kacz.solve(even, b, adjoint=False, rng=0).x,  # noqa: B023
            "LU": lambda: direct(far, units * b) / units,  # noqa: B023
        }
        timings = race(mode, contenders, lambda found: np.abs(found / x - 1).max())  # noqa: B023
        yield compare(f"{name}, n = {len(x):,}", timings, _TARGET)


def _by_sorted_qr(matrix: Any, b: Any) -> Any:
    """Householder QR with sorted rows and pivoted columns, which is stable under any weights (Cox and Higham)."""
    order = np.argsort(-np.abs(matrix).max(axis=1))
    projected, triangle, columns = linalg.qr_multiply(matrix[order], b[order], pivoting=True)
    return linalg.solve_triangular(triangle, projected)[np.argsort(columns)]


def heavy_rows(mode: Mode) -> Iterator[Record]:
    height, rng = mode.size(20_000), np.random.default_rng(0)
    even, b = rng.standard_normal((height, 100)), rng.standard_normal(height)
    few = np.where(np.arange(height) < 30, 1e12, 1.0)
    for name, weights in (("weights over twelve decades", 1e12 ** rng.random(height)), ("30 rows of weight 1e12", few)):
        matrix, sides = even * weights[:, None], b * weights
        contenders = {
            "kacz": lambda: kacz.solve(matrix, sides, adjoint=False, rng=0).x,  # noqa: B023
            "even units": lambda: kacz.solve(even, b, adjoint=False, rng=0).x,
            "sorted QR": lambda: _by_sorted_qr(matrix, sides),  # noqa: B023
        }
        yield compare(f"a fit with {name}, {height:,} × 100", race(mode, contenders))
