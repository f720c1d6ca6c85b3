"""Ill-posed problems with `noise`, stated truly or not, or left to "auto". Some have only an approximate adjoint.

A stated level must be met. Where it is true, x must be about as near the truth as the best truncated SVD.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator

import kacz

from ..helpers import STORAGES, norm, normal, with_warnings

ALLOWED = {"unconverged": 0.02, "far from the truth by itself": 0.02}
_SLACK = 10


@dataclass
class Case:
    matrix: np.ndarray
    x: np.ndarray
    b: np.ndarray
    storage: str
    options: dict
    is_true: bool


def draw(seed):
    rng = np.random.default_rng([seed, 12])
    times, places = (np.linspace(0, 1, size) for size in rng.integers(40, 120, 2))
    gaps, width = times[:, None] - places, rng.uniform(0.02, 0.2)
    matrix = [np.exp(-((gaps / width) ** 2)), (width**2 + gaps**2) ** -1.5, 1.0 * (gaps >= 0)][seed % 3]
    x = sum(rng.random() * np.exp(-(((places - rng.random()) / rng.uniform(0.1, 0.4)) ** 2)) for _ in range(3))
    dtype = (np.float64, np.float64, np.float32, np.complex128)[rng.integers(4)]
    error = 10 ** rng.uniform(-3.5, -1.5) * np.std(matrix @ x) * normal(rng, len(times), dtype)
    share = rng.choice([1, 1, 1, 3, 0.3, np.nan])
    options = {"rng": 0, "noise": "auto" if np.isnan(share) else share * norm(error)}
    storage = str(rng.choice([*STORAGES, "unmatched"]))
    options["check_adjoint"] = storage != "unmatched"
    if dtype is not np.complex128 and rng.random() < 0.3:
        options["bounds"] = (0, None)
    elif storage != "unmatched" and share >= 1 and rng.random() < 0.2:
        options["selection"] = "shuffled"
    return Case(matrix.astype(dtype), x, (matrix @ x + error).astype(dtype), storage, options, share == 1)


def run(case):
    matrix = case.matrix
    if case.storage == "unmatched":
        back = (matrix * (1 + 0.02 * np.cos(np.arange(len(matrix))))[:, None]).astype(matrix.dtype).conj().T
        stored = LinearOperator(matrix.shape, matrix.__matmul__, back.__matmul__, dtype=matrix.dtype)
    else:
        stored = STORAGES[case.storage](matrix)
    return with_warnings(kacz.solve, stored, case.b, adjoint=False, **case.options)[0]


def referee(case, result):
    matrix, level = case.matrix.astype(complex), case.options["noise"]
    if not np.isfinite(result.x).all() or ("bounds" in case.options and result.x.min() < 0):
        return "x is not finite, or outside the bounds"
    residual = norm(case.b - matrix @ result.x)
    if result.status is kacz.Status.SOLVED and level != "auto" and residual > 1.03 * level:
        return f"solved, with {residual / level:.2f} times the noise"
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    terms = (left.conj().T @ case.b / np.maximum(values, 1e-20))[:, None] * right.conj()
    least = np.linalg.norm(np.cumsum(terms, axis=0) - case.x, axis=1).min()
    if not result.converged or norm(result.x - case.x) <= _SLACK * least + 0.05 * norm(case.x):
        return None
    if level == "auto":
        return "far from the truth by itself"
    return f"an error of {norm(result.x - case.x):.1e}, against {least:.1e}" if case.is_true else None


def has_default_method(case):
    return case.is_true and "selection" not in case.options
