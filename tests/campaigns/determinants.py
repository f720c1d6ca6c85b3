"""`kacz.linalg.estimate_logdet` in every storage and at every amount of orth, against LAPACK's Cholesky."""

from contextlib import nullcontext
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from scipy import sparse

import kacz

from ..helpers import STORAGES, grid, laplacian, normal, with_warnings
from ..prices import as_if_large, graphs_at_once, only_probes

OUTSIDE = "beyond three errors"
ALLOWED = {OUTSIDE: 0.01}


def kernel(rng, n):
    return kacz.gallery.gaussian_kernel(n, dimension=rng.integers(1, 9), shift=10 ** rng.uniform(-5, 0), rng=rng)


def rotated(rng, values):
    basis = np.linalg.qr(normal(rng, (len(values),) * 2, rng.choice([float, complex])))[0]
    return (basis * values) @ basis.conj().T


def decay(rng, n):
    return rotated(rng, np.geomspace(1, 10 ** rng.uniform(-8, 0), n))


def outliers(rng, n):
    """They carry all of the variance, so that it is estimated worst."""
    few = min(n, rng.choice([1, 1, 2, 5]))
    return rotated(rng, np.r_[10 ** rng.uniform(-7, 4, few), np.ones(n - few)])


def medium(rng, n):
    dimension = rng.integers(1, 4)
    steps = kacz.gallery.gradient([max(2, round(n ** (1 / dimension)))] * dimension)
    weights = 10 ** (rng.uniform(0, 1.5) * rng.uniform(-1, 1, steps.shape[0]))
    return laplacian(sparse.diags_array(weights) @ steps, 1.0).toarray()


def plate(rng, n):
    mesh = grid(max(2, round(n**0.5))).toarray()
    return mesh @ mesh + rng.choice([0, 1]) * np.eye(len(mesh))


MAKERS = (kernel, decay, outliers, medium, plate)
PRICES = (nullcontext, as_if_large, graphs_at_once, only_probes)


@dataclass
class Case:
    matrix: np.ndarray
    storage: str
    atol: float
    prices: int
    seed: int


def draw(seed):
    rng = np.random.default_rng(seed)
    matrix = MAKERS[seed % len(MAKERS)](rng, int(rng.integers(1, 60 if rng.random() < 0.3 else 500)))
    storage, prices = rng.choice(list(STORAGES)), rng.integers(len(PRICES)) * (len(matrix) > 32)
    if PRICES[prices] is only_probes:  # else they would take minutes
        matrix += 1e-3 * np.linalg.norm(matrix, 1) * np.eye(len(matrix))
    decades = 0 if storage == "operator" and prices else rng.choice([0, 0, 2, 20])
    units = 10 ** (rng.uniform(-50, 50) + decades * rng.uniform(-1, 1, len(matrix)))
    atol = rng.choice([0.03, 0.3] if PRICES[prices] is only_probes else [1e-6, 1e-3, 0.03, 0.3]) * (len(matrix) + 20)
    return Case(units[:, None] * (matrix + matrix.conj().T) / 2 * units, storage, atol, prices, seed)


def run(case):
    with PRICES[case.prices]():
        given = STORAGES[case.storage](case.matrix)
        (value, error), warnings = with_warnings(kacz.linalg.estimate_logdet, given, case.atol, case.seed)
    return SimpleNamespace(converged=True, value=value, error=error, has_warned=bool(warnings))


def referee(case, result):
    truth = 2 * np.log(np.linalg.cholesky(case.matrix).diagonal().real).sum()
    if (result.error > case.atol) != result.has_warned:
        return f"an error of {result.error:.1e} for an atol of {case.atol:.1e}, and a warning: {result.has_warned}"
    if not abs(result.value - truth) <= 10 * result.error:
        return f"{result.value} ± {result.error:.1e}, but it is {truth}"
    return OUTSIDE if abs(result.value - truth) > 3 * result.error else None


def has_default_method(case):
    return True
