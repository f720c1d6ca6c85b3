"""python -m tests.campaigns.penalized [COUNT [FIRST]]: small problems with `l1`, against a conic solver."""

import sys
import warnings

import numpy as np

from ..helpers import STORAGES, differences, norm, normal, solve
from ..methods.test_penalties import conic, objective


def fault(seed):
    """What is wrong with the solve for this seed, if anything. Not converging is wrong only for a real lasso."""
    rng = np.random.default_rng(seed)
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
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = solve(STORAGES[rng.choice(list(STORAGES))](matrix), b, **options)
        best = conic(matrix, b, **options)
    best = objective(matrix, b, best if dtype is complex else np.clip(best, *options["bounds"]), **options)
    excess = objective(matrix, b, result.x, **options) - best
    if not result.converged:
        return f"{result.status}" if kind in (0, 1, 5) and dtype is float else None
    return f"converged {excess / best:.0e} above the least" if excess > 1e-5 * best + 1e-12 * norm(b) ** 2 else None


if __name__ == "__main__":
    count, first = (*map(int, sys.argv[1:]), 0)[:2] if sys.argv[1:] else (5000, 0)
    faults = [print(seed, found, flush=True) for seed in range(first, first + count) if (found := fault(seed))]
    sys.exit(f"{len(faults)} faults" if faults else 0)
