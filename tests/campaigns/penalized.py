"""Small problems with `l1`, against a conic solver. Some have an intercept beside a year or a timestamp."""

import warnings
from dataclasses import dataclass

import numpy as np

from ..helpers import STORAGES, differences, eps, norm, normal, solve, with_warnings
from ..methods.test_penalties import conic, objective

ALLOWED = {"unconverged": 0.03}  # by ADMM


@dataclass
class Case:
    matrix: np.ndarray
    b: np.ndarray
    storage: str
    options: dict
    is_lasso: bool


def _with_a_large_mean(rng):
    height, width, dtype = rng.integers(30, 200), rng.integers(5, 200), np.float32 if rng.random() < 0.4 else float
    data = rng.random((height, width)) * (rng.random((height, width)) < 6 / height)
    centre, mean = 10 ** rng.uniform(1, [3.5, 2.5] if dtype is np.float32 else [9.5, 6])
    matrix = np.c_[data, np.ones(height), centre + normal(rng, height)].astype(dtype)
    b, options = (mean + normal(rng, height)).astype(dtype), {"l1": 10 ** rng.uniform(-2, 0)}
    return Case(matrix, b, str(rng.choice(["dense", "sparse", "sparse"])), options, True)


def draw(seed):
    rng = np.random.default_rng(seed)
    if seed % 8 == 7:
        return _with_a_large_mean(rng)
    height, width, dtype = rng.integers(1, 30), rng.integers(3, 30), complex if rng.random() < 0.15 else float
    matrix = normal(rng, (height, width), dtype) * (rng.random((height, width)) < rng.choice([0.3, 1]))
    matrix = matrix.cumsum(axis=1) if rng.random() < 0.3 else matrix
    matrix[:, 0] = matrix[:, rng.integers(2)]
    matrix *= 10 ** rng.uniform(-1, 1, width) ** rng.integers(2)
    b, diagonal = normal(rng, height, dtype), np.diag(rng.random(width) * (rng.random(width) < 0.9))
    kind = rng.integers(6)
    penalty = [None, diagonal, differences(width), differences(width, 2), normal(rng, (width + 3, width)), None][kind]
    options = {
        "penalty": penalty,
        "l1": 10 ** rng.uniform(-3, 0.5) * (np.abs(matrix.conj().T @ b).max() or 1),
        "damp": rng.choice([0, 0, 0.1, 3]),
        "bounds": [(None, None), (0, None), (-0.1, 0.2), (0.01, 1)][rng.integers(4) * (dtype is float)],
    }
    return Case(matrix, b, str(rng.choice(list(STORAGES))), options, kind in (0, 1, 5) and dtype is float)


def run(case):
    return with_warnings(solve, STORAGES[case.storage](case.matrix), case.b, **case.options)[0]


def _rival(case):
    """Beside a large mean, the conic solver gets what the last column leaves of the others and of b."""
    wide = np.promote_types(case.b.dtype, float)
    matrix, b, options = case.matrix.astype(wide), case.b.astype(wide), case.options
    if "bounds" in options:
        best = conic(matrix, b, **options)
        return best if wide.kind == "c" else np.clip(best, *options["bounds"])
    last = matrix[:, -1] / norm(matrix[:, -1]) ** 2
    others, rest = matrix[:, :-1] - np.outer(matrix[:, -1], last @ matrix[:, :-1]), b - matrix[:, -1] * (last @ b)
    best = conic(others, rest, **options)
    return np.r_[best, last @ (b - matrix[:, :-1] @ best)]


def referee(case, result):
    """Not converging is always wrong for a real lasso."""
    if not result.converged:
        return result.status.name if case.is_lasso else None
    with warnings.catch_warnings(action="ignore"):
        rival = _rival(case)
    best, ours = (objective(case.matrix, case.b, x.astype(rival.dtype), **case.options) for x in (rival, result.x))
    slack = (1e-3 if eps(case.b.dtype) > 1e-10 else 1e-5) * best + 1e-12 * norm(case.b) ** 2 * (
        "bounds" in case.options
    )
    return f"converged {ours / best - 1:.0e} above the least" if ours - best > slack else None


def has_default_method(case):
    return True
