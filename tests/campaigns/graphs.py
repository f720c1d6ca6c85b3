"""A seeded campaign of graphs.

Each seed draws a graph, and from it a Laplacian, a fit on its edges, a flow or a design of effects. Half of them are
solved under prices that bring sampled Cholesky at once. The referee takes the rank and the null space from the matrix
without its weights and units, and fits the independent columns by Householder's QR.
"""

from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy import sparse

import kacz

from ..helpers import default_rtol, eps, norm, normal, with_warnings, wrong_rank
from ..prices import graphs_at_once

SLACK = 100
ALLOWED = {"unconverged": 0.005}


def chain(rng, n):
    return np.c_[np.arange(n - 1), np.arange(1, n)]


def tree(rng, n):
    return np.c_[(rng.random(n - 1) * np.arange(1, n)).astype(int), np.arange(1, n)]


def hubs(rng, n):
    return np.vstack([np.c_[np.full(n - 3, hub), np.arange(3, n)] for hub in range(rng.integers(1, 4))])


def cliques_on_a_hub(rng, n, size=None):
    size = size or int(rng.integers(3, 14))
    starts = np.arange(1, max(2, n - size), size)
    within = np.transpose(np.triu_indices(min(size, n - 1), 1))
    return np.vstack([np.c_[0 * starts, starts], *(within + start for start in starts)])


def mesh(rng, n):
    side = round(n ** (1 / (dimension := int(rng.integers(2, 4)))) - 0.5)
    return kacz.gallery.gradient([side] * dimension).indices.reshape(-1, 2)


def scattered(rng, n):
    """With isolated nodes and many parts, if it has few edges."""
    ends = rng.integers(n, size=(int(n * rng.choice([0.6, 1.5, 5])), 2))
    return ends[ends[:, 0] != ends[:, 1]]


def in_parts(rng, n):
    count = int(rng.integers(2, n // 8 + 1))
    return np.vstack([rng.choice(SHAPES[:-1])(rng, n // count) + k * (n // count) for k in range(count)])


SHAPES = (chain, tree, hubs, cliques_on_a_hub, mesh, scattered, in_parts)


def incidence(ends, n, signs=-1.0):
    values = np.c_[np.ones(len(ends)), signs * np.ones(len(ends))]
    return sparse.csr_array((values.ravel(), (np.arange(ends.size) // 2, ends.ravel())), (len(ends), n))


def _edges(rng, n):
    """Differences, perhaps with the signs of some unknowns flipped, some sums, and rows with one entry."""
    ends = rng.choice(SHAPES)(rng, n)
    ends = np.tile(ends, (rng.choice([1, 1, 2]), 1))
    matrix = incidence(ends, n, np.where(rng.random(len(ends)) < rng.choice([0, 0, 0, 0.02, 1]), 1.0, -1.0))
    grounded = sparse.eye_array(n, format="csr")[rng.choice(n, rng.choice([0, 0, 1, 5, n]), replace=False)]
    flips = rng.choice([-1.0, 1.0], n) if rng.random() < 0.3 else np.ones(n)
    matrix = sparse.vstack([matrix, grounded], format="csr") * flips
    return sparse.csr_array(matrix)[:, rng.permutation(n) if rng.random() < 0.5 else np.arange(n)].toarray()


def _effects(rng, n):
    """Workers and firms, with years, sectors that firms belong to, and covariates of which some are dependent."""
    workers = np.repeat(np.arange(n), years := int(rng.integers(2, 6)))
    firms = (
        np.where(rng.random(len(workers)) < rng.choice([0.03, 0.3]), rng.integers(n, size=len(workers)), workers) // 6
    )
    year = np.tile(np.arange(years), n)
    dummies = [np.eye(codes.max() + 1)[codes] for codes in (workers, firms, year, firms % 3)]
    numbers = np.c_[np.ones(len(year)), rng.integers(20, 60, n)[workers] + year, rng.integers(100, size=(len(year), 2))]
    numbers = np.c_[numbers, 500 + numbers[:, 2], year == 0, np.arange(len(year)) == 7]
    chosen = numbers[:, rng.random(numbers.shape[1]) < 0.4]
    return np.hstack([*dummies[: rng.integers(2, 5)], chosen]), chosen.shape[1]


@dataclass
class Case:
    """M = diag(rows)·pattern·diag(columns). A Laplacian is MᵀM."""

    kind: str
    pattern: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    dtype: type
    options: dict
    is_forced: bool
    b: np.ndarray = None

    @property
    def matrix(self):
        weighted = self.rows[:, None] * self.pattern * self.columns
        return {"laplacian": weighted.T @ weighted, "flow": weighted.T}.get(self.kind, weighted)


def draw(seed):
    rng, kind = np.random.default_rng([seed, 5]), ("laplacian", "fit", "flow", "effects")[seed % 4]
    dtype = (np.float64, np.float64, np.float64, np.float32, np.complex128)[rng.integers(5)]
    n, decades = int(rng.choice([24, 80, 200, 330])), rng.choice([0, 0, 1] if dtype is np.float32 else [0, 0, 2, 6])
    pattern, covariates = _effects(rng, 100 + n // 4) if kind == "effects" else (_edges(rng, n), 0)
    rows, columns = 2.0 ** np.round(3.32 * decades * rng.uniform(-0.5, 0.5, len(pattern))), np.ones(pattern.shape[1])
    rows *= rng.uniform(1, 2, len(rows)).astype(np.float32) if decades and kind != "effects" else 1
    columns[len(columns) - covariates :] = 2.0 ** (rng.integers(-3, 4, covariates) * (2 if dtype is np.float32 else 9))
    options = {"rng": int(rng.integers(1000)), "adjoint": bool(rng.integers(2))}
    case = Case(kind, pattern, rows, columns, dtype, options, bool(seed // 4 % 2))
    (height, width), count = case.matrix.shape, int(rng.choice([1, 1, 1, 3]))
    case.b = case.matrix @ (normal(rng, (width, count), dtype) / (columns[:, None] if kind == "effects" else 1))
    case.b = (case.b + rng.choice([0, 1e-3, 1]) * np.abs(case.b).mean() * normal(rng, case.b.shape, dtype)).astype(
        dtype
    )
    for chance, more in (
        (0.15 * (kind != "effects"), {"x0": normal(rng, width, dtype)}),
        (0.3, {"rtol": rng.choice([0, default_rtol(dtype) * 100])}),
        (0.2 * (kind != "laplacian"), {"damp": rng.choice([1e-2, 1.0])}),
        (0.2 * (kind != "laplacian"), {"weights": rng.uniform(0.1, 3, height) * (rng.random(height) > 0.02)}),
        (0.15, [{"kappa": 2.0}, {"kappa": 10.0}, {"fill": 3}][rng.integers(3)]),
    ):
        options |= more if rng.random() < chance else {}
    return case


def run(case):
    matrix = sparse.csr_array(case.matrix.astype(case.dtype))
    with graphs_at_once() if case.is_forced else nullcontext():
        return with_warnings(kacz.solve, matrix.T if case.options["adjoint"] else matrix, case.b, **case.options)[0]


def _null_space(pattern, units):
    """The columns that span a matrix of small whole numbers, and a null vector for each other, in these units.

    Columns in large units go first, and rounding errors are set to zero, so that every entry is accurate.
    """
    kept, basis = [], np.zeros((0, len(pattern)))
    for j in np.argsort(-units, kind="stable"):
        rest = pattern[:, j] - basis @ pattern[:, j] @ basis
        rest -= basis @ rest @ basis
        if norm(rest) > 1e-9 * norm(pattern[:, j]):
            kept, basis = [*kept, j], np.vstack([basis, rest / norm(rest)])
    others = np.setdiff1d(np.arange(len(units)), kept)
    null = np.eye(len(units))[:, others]
    null[kept] = -np.round(np.linalg.solve(basis @ pattern[:, kept], basis @ pattern[:, others]), 12)
    return kept, null * (np.abs(null) > 1e-8) * units[others] / units[:, None]


def _fit(matrix, b):
    """Householder's QR in unit columns, with the large rows first; and κ."""
    lengths, order = np.linalg.norm(matrix, axis=0), np.argsort(-np.abs(matrix).max(axis=1, initial=0), kind="stable")
    y = scipy.linalg.lstsq((matrix / lengths)[order], b[order], cond=1e-300, lapack_driver="gelsy")[0]
    return y / lengths[:, None], np.linalg.cond(matrix / lengths)


def _reference(case):
    """x, the rank, the weighted system, and κ."""
    options, b = case.options, case.b.astype(np.promote_types(case.dtype, float))
    weights = options.get("weights", np.ones(len(b)))[:, None]
    matrix, b, width = weights * case.matrix, weights * b, case.matrix.shape[1]
    if damp := options.get("damp"):
        matrix, b = np.vstack([matrix, damp * np.eye(width)]), np.vstack([b, np.zeros((width, b.shape[1]))])
        x, kappa = _fit(matrix, b)
        return x, None, matrix, b, kappa
    pattern, units = (case.pattern.T, case.rows) if case.kind == "flow" else (case.pattern, case.columns)
    kept, null = _null_space(pattern * (weights > 0 if case.kind != "laplacian" else 1), units)
    x0 = np.reshape(options.get("x0", np.zeros(width)), (-1, 1))
    step = np.zeros((width, b.shape[1]), b.dtype)
    step[kept], kappa = _fit(matrix[:, kept], b - matrix @ x0)
    return x0 + step - null @ np.linalg.solve(null.T @ null, null.T @ step), len(kept), matrix, b, kappa


def referee(case, result):
    if not result.converged:
        return None
    x, rank, matrix, b, kappa = _reference(case)
    if fault := wrong_rank(result, rank, case.options):
        return fault
    lengths, residual = np.linalg.norm(matrix, axis=0)[:, None], norm(b - matrix @ x)
    lengths, rtol = (
        np.where((lengths > 0) & (case.kind != "flow"), lengths, 1),
        case.options.get("rtol", default_rtol(case.dtype)),
    )
    size = norm(lengths * x) + norm(b) + norm(lengths * np.reshape(case.options.get("x0", 0), (-1, 1)))
    allowed = (
        SLACK
        * kappa
        * (max(rtol, eps(case.dtype)) * size + (eps(case.dtype) + rtol * (rtol > 1e-9)) * kappa * residual)
    )
    if (excess := norm(lengths * (result.x - x)) / (allowed + SLACK * eps(case.dtype) ** 0.75 * size)) > 1:
        return f"{result.status.name}, but x is off by {excess:.0e} times what is allowed"
    return None


def has_default_method(case):
    return True
