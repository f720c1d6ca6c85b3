"""Matrices that are singular to rounding: of low rank with noise, centred, of monomials, or with a falling spectrum.

Where the singular values have a gap, x must be that of the truncated SVD. Where they have none, the residual must be
near that of `lstsq` on unit columns.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

import kacz

from ..helpers import STORAGES, default_rtol, eps, grid, norm, normal, with_warnings, wrong_rank

ALLOWED = {"unconverged": 0.005}


def _shape(rng):
    m, n = map(int, rng.integers(5, 40 if rng.random() < 0.9 else 200, 2))
    return m, m if rng.random() < 0.2 else n


def low_rank(rng, dtype):
    """Its entries have relative errors of up to 100ε."""
    m, n = _shape(rng)
    rank = int(rng.integers(1, min(m, n) // 2 + 1))
    matrix = normal(rng, (m, rank), dtype) @ normal(rng, (rank, n), dtype)
    return matrix * (1 + eps(dtype) * 10 ** rng.uniform(0, 2) * rng.uniform(-1, 1, (m, n))), rank


def centred(rng, dtype):
    (m, n), rank = _shape(rng), int(rng.integers(1, 4))
    matrix = normal(rng, (m, rank), dtype) @ normal(rng, (rank, n), dtype) + 3 * normal(rng, n, dtype)
    return matrix - matrix.mean(axis=0), rank


def monomials(rng, dtype):
    terms, end = (rng.integers(10, 45), 10 ** rng.uniform(0, 3)) if eps(dtype) < 1e-9 else (rng.integers(6, 14), 10)
    return np.vander(np.linspace(0, end, rng.choice([50, 100, 300])), terms, increasing=True), None


def smooth_kernel(rng, dtype):
    times, places = (np.linspace(0, 1, size) for size in _shape(rng))
    if rng.random() < 0.5:
        return np.exp(-times[:, None] * places * rng.uniform(1, 30)), None
    return np.exp(-(((times[:, None] - places) / rng.uniform(0.2, 1)) ** 2)), None


def leaky_wells(rng, dtype):
    """A diagonally dominant Fokker–Planck matrix, whose one leak lies too high to show in its last digit."""
    side = int(rng.integers(6, 12))
    starts, ends = sparse.triu(grid(side), 1).nonzero()
    starts, ends, places = np.r_[starts, ends], np.r_[ends, starts], np.arange(side**2)
    depth = rng.uniform(1.1, 1.4) * -np.log(eps(dtype))
    potential = depth * (1 - (places // side + places % side) / (2 * side - 2))
    rates = sparse.csr_array((np.exp((potential[starts] - potential[ends]) / 2), (starts, ends))).toarray()
    return (np.diag(rates.sum(axis=1) + (places == 0)) - rates).T, side**2 - 1


MAKERS = (low_rank, centred, monomials, smooth_kernel, low_rank, centred, smooth_kernel, leaky_wells)


@dataclass
class Case:
    matrix: np.ndarray
    rank: int | None  # before the gap
    source: np.ndarray  # of b, where there is a gap
    b: np.ndarray
    storage: str
    options: dict


def draw(seed):
    rng, maker = np.random.default_rng([seed, 11]), MAKERS[seed % len(MAKERS)]
    dtype = (np.float64, np.float64, np.float64, np.complex128, np.float32)[rng.integers(5)]
    matrix, rank = maker(rng, dtype)
    matrix, (m, n) = matrix.astype(dtype), matrix.shape
    source = normal(rng, n * bool(rank), dtype)
    b = matrix @ source if rank else np.sin(rng.uniform(1, 6) * np.linspace(0, 1, m) + rng.random())
    b = b + rng.choice([0, 0.01, 1]) * np.abs(b).max() * normal(rng, m, dtype)
    storage = str(rng.choice(["dense", "dense", "sparse", "sparse", "operator", "source"]))
    return Case(matrix, rank, source, b.astype(dtype), storage, {"rng": int(rng.integers(1000))})


def run(case):
    return with_warnings(kacz.solve, STORAGES[case.storage](case.matrix), case.b, adjoint=False, **case.options)[0]


def _against_truncated_svd(case, matrix, b, result):
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    rank, rounding = case.rank, eps(case.b.dtype)
    if (share := values[rank] / values[rank - 1]) > rounding**0.4:  # by chance there is no clear gap
        return None
    if fault := wrong_rank(result, rank, case.options):
        return fault
    x = right[:rank].conj().T @ (left[:, :rank].conj().T @ b / values[:rank])
    tolerance = default_rtol(case.b.dtype) * values[0] / values[rank - 1]
    allowed = 100 * (share + tolerance) * (norm(x) + norm(b - matrix @ x) / values[rank - 1])
    if result.status is kacz.Status.SOLVED and result.rank is None:  # sweeps may find the x that b was made from
        allowed += norm(case.source)
    return f"x is off by {norm(result.x - x):.0e}, against {allowed:.0e}" if norm(result.x - x) > allowed else None


def _against_unit_columns(case, matrix, b, result):
    """Each residual is charged with the rounding error of its own x."""
    rounding, lengths = eps(case.b.dtype), np.linalg.norm(matrix, axis=0)
    rival = np.linalg.lstsq(matrix / lengths, b, rcond=rounding * max(matrix.shape))[0] / lengths
    ours, least = (norm(b - matrix @ x) + rounding * norm(lengths * x) for x in (result.x, rival))
    allowed = min(10 * least + default_rtol(case.b.dtype) * norm(b), 1.1 * norm(b))
    return f"a residual of {ours:.1e}, against {least:.1e}" if ours > allowed else None


def referee(case, result):
    wide = np.promote_types(case.b.dtype, float)
    check = _against_truncated_svd if case.rank else _against_unit_columns
    return check(case, case.matrix.astype(wide), case.b.astype(wide), result) if result.converged else None


def has_default_method(case):
    return "maxiter" not in case.options
