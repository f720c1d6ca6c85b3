"""`error_estimate` against the error in x, found in 200 digits."""

import warnings
from dataclasses import dataclass

import numpy as np

import kacz
from kacz import gallery

from .. import exact
from ..helpers import STORAGES, error, normal
from . import structured

ALLOWED = {"below a tenth of the error": 0.01, "over a hundred times the error": 0.5}


@dataclass
class Case:
    matrix: np.ndarray
    b: np.ndarray
    weights: np.ndarray
    storage: str
    options: dict
    seed: int


def _random(seed):
    """Dependent rows or columns are exact copies, so that the referee sees the same rank."""
    rng = np.random.default_rng([seed, 7])
    dtype, shape = (
        rng.choice([np.float32, float, float]),
        tuple(rng.integers(3, 28, 2) if rng.random() < 0.6 else [20] * 2),
    )
    kappa = 10 ** rng.uniform(0, 4 if dtype is np.float32 else 12)
    make = rng.choice([gallery.conditioned, lambda shape, kappa, rng: gallery.outliers(shape, 2, 2 * kappa, rng=rng)])
    matrix = make(shape, kappa, rng=rng)
    matrix = np.hstack([matrix, matrix[:, :1]]) if rng.random() < 0.15 else matrix
    matrix = (matrix * 10 ** rng.uniform(-1, 1, (len(matrix), 1)) ** rng.integers(2)).astype(dtype)
    b = matrix @ normal(rng, matrix.shape[1]) + rng.choice([0, 0, 1e-6, 0.1]) * normal(rng, len(matrix))
    options = [{}, {}, {"rtol": 1e-4, "orthogonalize": False}, {"rtol": 0}, {"maxiter": 3}][rng.integers(5)]
    options = {} if kappa > 1e4 and "orthogonalize" in options else options
    return matrix, b.astype(dtype), np.ones(len(b)), rng.choice(list(STORAGES)), options


def _structured(seed):
    case = structured.draw(seed)
    usable = case.ideal is case.matrix and not {"bounds", "memory", "orthogonalize"} & case.options.keys()
    return (case.matrix, case.b, case.weights, case.storage, {}) if usable else _random(seed)


def draw(seed):
    return Case(*(_structured if seed % 3 == 0 else _random)(seed), seed)


def run(case):
    options = dict(case.options)
    settings = {"orthogonalize": options.pop("orthogonalize", True), "weights": case.weights, "rng": case.seed}
    solver = kacz.RandomizedKaczmarz(STORAGES[case.storage](case.matrix), adjoint=False, **settings)
    with warnings.catch_warnings(action="ignore", category=kacz.ConvergenceWarning):
        result = solver.solve(case.b, **options)
    case.estimate = solver.error_estimate(result).error
    return result


def referee(case, result):
    """No x in that precision is taken to be nearer than its rounding unit."""
    right = exact.least_squares(case.matrix, case.b, case.weights).x
    ratio = case.estimate / max(error(result, right), float(np.finfo(case.b.dtype).eps) / 2)
    return "below a tenth of the error" if ratio < 0.1 else None if ratio < 100 else "over a hundred times the error"


def has_default_method(case):
    return False
