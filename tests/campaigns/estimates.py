"""python -m tests.campaigns.estimates [COUNT]: `error_estimate` against the error in x, found in 200 digits."""

import sys
import warnings

import numpy as np

import kacz
from kacz import gallery

from .. import exact
from ..helpers import STORAGES, error, normal
from . import structured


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


def ratio(seed):
    """The estimate over the error, where no x in that precision is taken to be nearer than its rounding unit."""
    matrix, b, weights, storage, options = (_structured if seed % 3 == 0 else _random)(seed)
    settings = {"orthogonalize": options.pop("orthogonalize", True), "weights": weights, "rng": seed}
    solver = kacz.RandomizedKaczmarz(STORAGES[storage](matrix), adjoint=False, **settings)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", kacz.ConvergenceWarning)
        result = solver.solve(b, **options)
    right = exact.least_squares(matrix, b, weights).x
    return solver.error_estimate(result).error / max(error(result, right), float(np.finfo(b.dtype).eps) / 2)


def summary(seeds):
    """The share of estimates that are at least a tenth of the error, and the median ratio."""
    ratios = np.array([ratio(seed) for seed in seeds])
    return float(np.mean(ratios >= 0.1)), float(np.median(ratios))


if __name__ == "__main__":
    share, median = summary(range(int(sys.argv[1]) if sys.argv[1:] else 3000))
    print(f"at least a tenth of the error in {share:.2%} of cases, and {median:.1f} times it in the median")
    sys.exit(share < 0.99 or median >= 100)
