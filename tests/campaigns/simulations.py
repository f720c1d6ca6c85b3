"""A seeded campaign of simulation systems.

Each seed draws boundary rows, a dominant matrix, a symmetric one, or a sparse fit within bounds: real or complex,
singular or not, consistent or not. Half are solved under prices that bring their factors at once. The referee is the
SVD before any change of units, or for bounds that of the bounded campaign.
"""

from contextlib import nullcontext
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

import kacz

from ..helpers import default_rtol, eps, grid, norm, normal, with_warnings, wrong_rank
from ..prices import interior_point_at_once, ldl_at_once
from . import bounded, random_systems
from .graphs import ALLOWED, SLACK, has_default_method  # noqa: F401


def _links(rng, n):
    """Positive weights on a mesh, a chain or a random pattern, in one direction or both."""
    side = int(n**0.5)
    pattern = [grid(side), grid(n, 1), sparse.random_array((n, n), density=4 / n, rng=rng)][rng.integers(3)].toarray()
    return (pattern != 0) * (1 - np.eye(len(pattern))) * 2.0 ** rng.integers(0, rng.choice([2, 2, 8]), pattern.shape)


def _stiffness(rng, n):
    links = _links(rng, n)
    return np.diag((links + links.T).sum(axis=1)) - links - links.T


def _phases(rng, shape, is_complex):
    return 1j ** rng.integers(4, size=shape) if is_complex else rng.choice([-1.0, 1.0], shape)


def boundary_rows(rng, n, is_complex):
    matrix = [_stiffness, _stiffness, lambda *given: dominant(*given, is_complex)][rng.integers(3)](rng, n)
    n, style = len(matrix), rng.integers(6)
    fixed = rng.choice(n, int(rng.choice([1, 3, n // 3])), replace=False)
    if style == 0:  # both the rows and the columns are cleared
        matrix[:, fixed] = 0
    if style == 1:  # as in time steps, where each row fixes the next unknown
        matrix[: n // 2] = np.tril(matrix[: n // 2], -1) + np.diag(1 + np.abs(matrix).sum(axis=1))[: n // 2]
    matrix[fixed] = np.eye(n)[fixed] * rng.choice([1, 3, 2.0**-6])
    matrix = matrix * _phases(rng, (n, 1), is_complex) if style == 2 else matrix
    if style == 3:
        matrix = np.vstack([matrix, matrix[fixed[:2]]])
    return matrix[rng.permutation(n)[: n - rng.choice([0, 3])]] if style == 4 else matrix


def dominant(rng, n, is_complex):
    links = _links(rng, n)
    n, sums = len(links), links.sum(axis=1)
    surplus = [np.ones(n), rng.random(n) < 0.1, np.arange(n) == 0, np.zeros(n), -np.round(sums / 8)][rng.integers(5)]
    matrix = np.diag(sums + surplus) - links * (_phases(rng, links.shape, is_complex) if rng.random() < 0.3 else 1)
    matrix = matrix * _phases(rng, (n, 1), is_complex) if rng.random() < 0.3 else matrix
    return matrix.T.copy() if rng.random() < 0.5 else matrix


def symmetric(rng, n, is_complex):
    body = _stiffness(rng, n)
    n, style = len(body), rng.integers(6)
    ties = rng.integers(-2, 3, (n // 3, n)) * (rng.random((n // 3, n)) < 3 / n)
    ties = np.vstack([ties, ties[: rng.choice([0, 0, 1, 12])]])
    corner = -rng.choice([0, 0, 2.0**-20]) * np.eye(len(ties))
    if style < 3:
        body = np.diag(2.0 ** rng.integers(-8, 9, n)) if style == 0 else body + rng.integers(2) * np.eye(n)
        matrix = np.block([[body, ties.T], [ties, corner]])
    elif style == 3:
        matrix = body - rng.choice([0.3, 1, 1.01]) * np.median(body.diagonal()) * np.eye(n)
    elif style == 4:
        matrix = body - np.diag(body.diagonal())
    else:  # semidefinite, with a large null space
        return (ties.T @ ties).astype(float)
    if not is_complex:
        return matrix
    turns = _phases(rng, len(matrix), True)
    return [matrix * turns * turns[:, None].conj(), matrix + 0.125j * np.diag(matrix.diagonal())][rng.integers(2)]


@dataclass
class Case:
    """M = diag(rows)·even·diag(columns)."""

    kind: str
    even: np.ndarray
    dtype: type
    is_forced: bool
    options: dict = field(default_factory=dict)
    rows: np.ndarray = 1.0
    columns: np.ndarray = 1.0
    is_dense: bool = False
    b: np.ndarray = None

    @property
    def matrix(self):
        return np.reshape(self.rows, (-1, 1)) * self.even * self.columns


def _bounded_fit(rng, n, is_forced):
    steps = np.diff(np.eye(n), rng.integers(1, 3), axis=0) * rng.choice([1, 30])
    data = [np.eye(n), np.eye(n)[::3].repeat(2, axis=0), np.round(4 * _links(rng, 4 * n)[: 2 * n, :n])][rng.integers(3)]
    matrix = np.vstack([data, steps])
    for _ in range(rng.choice([0, 0, 3])):
        matrix[:, rng.integers(n)] = rng.choice([0, 1, -2]) * matrix[:, rng.integers(n)]
    case = Case("bounds", matrix, np.float32 if rng.random() < 0.1 else np.float64, is_forced)
    waves = rng.choice([0, 3]) + np.sin(np.arange(n)[:, None] / rng.uniform(1, 9, rng.choice([1, 1, 3])))
    case.b = matrix @ waves + rng.choice([0, 1e-6, 0.3]) * normal(rng, (len(matrix), waves.shape[1]))
    case.options = {"bounds": bounded.draw_bounds(rng, n)} | ({"damp": 0.1} if rng.random() < 0.15 else {})
    return case


def draw(seed):
    rng, is_forced = np.random.default_rng([seed, 9]), bool(seed // 4 % 2)
    n, maker = int(rng.choice([16, 50, 120, 260])), (boundary_rows, dominant, symmetric, None)[seed % 4]
    if maker is None:
        return _bounded_fit(rng, min(n, 120), seed // 4 % 4 > 0)
    dtype = (np.float64, np.float64, np.complex128, np.float32, np.complex64)[rng.integers(5)]
    case = Case(maker.__name__, maker(rng, n, np.dtype(dtype).kind == "c"), dtype, is_forced)
    (height, width), count = case.even.shape, int(rng.choice([1, 1, 1, 3]))
    case.even, case.is_dense = case.even.astype(dtype), maker is boundary_rows and rng.random() < 0.4
    if rng.random() < 0.3 and height == width == np.linalg.matrix_rank(case.even):
        units = 2.0 ** (
            rng.integers(2, size=(2, width)) * rng.integers(-1, 2, (2, 1)) * (30 if eps(dtype) < 1e-9 else 9)
        )
        case.rows, case.columns = units[0], units[0 if maker is symmetric else 1]
    side = case.even @ normal(rng, (width, count), dtype) + rng.choice([0, 0, 1]) * normal(rng, (height, count), dtype)
    case.b = np.reshape(case.rows, (-1, 1)) * side
    case.options = {"x0": (normal(rng, width, dtype) / case.columns).astype(dtype)} if rng.random() < 0.15 else {}
    case.options |= {"rtol": rng.choice([0, 100 * default_rtol(dtype)])} if rng.random() < 0.3 else {}
    return case


def run(case):
    matrix, b = case.matrix.astype(case.dtype), case.b.astype(case.dtype)
    with (interior_point_at_once if case.kind == "bounds" else ldl_at_once)() if case.is_forced else nullcontext():
        given = matrix if case.is_dense else sparse.csr_array(matrix)
        return with_warnings(kacz.solve, given, b, adjoint=False, rng=0, **case.options)[0]


def referee(case, result):
    """Without a clear rank only the residual counts."""
    if not result.converged:
        return None
    if case.kind == "bounds":
        plain = random_systems.Case(case.even.astype(case.dtype), case.b.astype(case.dtype), 0, "", False, case.options)
        return bounded.referee(plain, result)
    unit, columns = eps(case.dtype), np.reshape(case.columns, (-1, 1))
    even, b = case.even.astype(complex), case.b.astype(case.dtype) / np.reshape(case.rows, (-1, 1))
    left, values, right = np.linalg.svd(even, full_matrices=False)
    rank, x = int((values > 1e-14 * values[0]).sum()), result.x * columns
    rtol, x0 = max(unit, case.options.get("rtol", default_rtol(case.dtype))), case.options.get("x0", 0 * x[:, 0])
    x0, kappa = x0[:, None] * columns, values[0] / values[max(rank - 1, 0)] if rank else 1.0
    if kappa > unit**-0.66:
        least = norm(b - even @ np.linalg.lstsq(even, b, rcond=SLACK * unit)[0])
        allowed = (1 + unit**0.25) * least + SLACK * (rtol * norm(b) + unit * values[0] * norm(x))
        return "the residual is too large" if norm(b - even @ x) > allowed else None
    if fault := wrong_rank(result, rank, case.options):
        return fault
    exact = x0 + right[:rank].conj().T @ (left[:, :rank].conj().T @ (b - even @ x0) / values[:rank, None])
    slope = (unit + rtol * (rtol > 1e-9)) * kappa * norm(b - even @ exact) / (values[0] or 1)
    allowed = SLACK * (kappa * (rtol * (norm(exact) + norm(x0)) + slope) + unit**0.75 * norm(exact))
    if norm(x - exact) > allowed:
        return f"{result.status.name}, but x is off by {norm(x - exact) / allowed:.0e} times what is allowed"
    return None
