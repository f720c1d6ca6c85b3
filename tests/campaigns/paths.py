"""Paths of `damp` on fits of any rank, shape and storage, against the SVD for each value."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

import kacz

from ..helpers import STORAGES, differences, normal
from .inferences import MAKERS


@dataclass
class Case:
    matrix: np.ndarray
    b: np.ndarray
    damps: np.ndarray
    storage: str
    options: dict


def draw(seed):
    rng = np.random.default_rng(seed)
    matrix = MAKERS[seed % len(MAKERS)](rng, int(rng.integers(20, 80)), dtype := rng.choice([float, float, complex]))
    matrix = matrix.T if rng.random() < 0.4 and matrix.shape[1] > 2 else matrix
    (m, d), unit, options = matrix.shape, 10 ** rng.uniform(-30, 30), {}
    if rng.random() < 0.4:
        options["weights"] = 10 ** rng.uniform(-1, 1, m) * ((rng.random(m) > 0.1) | (np.arange(m) == 0))
    if d > 3 and rng.random() < 0.6:
        steps = differences(d, int(rng.integers(1, 3))).toarray()
        options |= {"penalty": np.vstack([steps, np.eye(d) / 5]) if rng.random() < 0.5 else steps, "damp": 1}
    b = matrix @ normal(rng, d, dtype) + 10 ** rng.uniform(-8, 0) * normal(rng, m, dtype)
    damps = unit * 10 ** rng.uniform(-5, 3, 4)
    return Case(
        unit * matrix, b * 10 ** rng.uniform(-20, 20), damps, rng.choice(["dense", "sparse", "source"]), options
    )


def run(case):
    solver = kacz.RandomizedKaczmarz(STORAGES[case.storage](case.matrix), adjoint=False, rng=0, **case.options)
    return SimpleNamespace(converged=True, path=solver.path(case.b, damp=case.damps))


def referee(case, result):
    (m, d), path = case.matrix.shape, result.path
    weights, penalty = case.options.get("weights", np.ones(m)), case.options.get("penalty", np.eye(d))
    matrix, b = weights[:, None] * case.matrix, weights * case.b
    for k, damp in enumerate(case.damps):
        left, values, right = np.linalg.svd(np.vstack([matrix, damp * penalty]), full_matrices=False)
        rank = int((values > 1e-13 * values[0]).sum())
        hat, kappa = left[:m, :rank], values[0] / values[rank - 1]
        x = right[:rank].conj().T @ (hat.conj().T @ b / values[:rank])
        misfit, size = np.linalg.norm(b - matrix @ x), np.linalg.norm(b)
        allowed = (1e-8 + 1e-10 * kappa) * np.linalg.norm(x) + 1e-14 * kappa**2 * misfit / values[0]
        if not np.linalg.norm(path.x[:, k] - x) <= allowed:
            return f"x is off by {np.linalg.norm(path.x[:, k] - x) / np.linalg.norm(x):.1e} for value {k}"
        if not abs(path.residual_norm[k] - misfit) <= 1e-6 * misfit + 1e-9 * size:
            return f"the residual is {path.residual_norm[k]:.6e}, not {misfit:.6e}, for value {k}"
        if not abs(path.edf[k] - np.linalg.norm(hat) ** 2) < 1e-4:
            return f"edf is {path.edf[k]}, not {np.linalg.norm(hat) ** 2}, for value {k}"
    return None


def has_default_method(case):
    return True
