"""kacz demo"""

import argparse
import time
import warnings
from typing import Any

import numpy as np

from .. import ConvergenceWarning, gallery, solve

_SIZE, _OUTLIERS, _SWEEPS = 3000, 20, 200
_AMOUNTS: dict[str, dict[str, Any]] = {
    "all orth": {"kappa": 1},
    "without orth": {"orthogonalize": False},
    "with orth": {},
}


def run_demo(_: argparse.Namespace) -> int:
    print(f"Mx = b with M {_SIZE}×{_SIZE} and κ = 1e6, from {_OUTLIERS} large singular values", flush=True)
    matrix = gallery.outliers(_SIZE, _OUTLIERS, rng=0)
    b = matrix @ np.random.default_rng(1).standard_normal(_SIZE)
    solve(matrix[:5], b[:5], adjoint=False, orthogonalize=False)  # so that compiling is not timed
    start = time.perf_counter()
    np.linalg.solve(matrix, b)
    print(f"LAPACK's LU takes {time.perf_counter() - start:.2f} s.\n")
    print(f"{'':14}{'orth done':>10}{'κ left':>8}{'sweeps':>8}{'residual':>10}{'seconds':>9}  status")
    for name, options in _AMOUNTS.items():
        start = time.perf_counter()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            result = solve(matrix, b, adjoint=False, maxiter=_SWEEPS, rng=0, **options)
        seconds, share = time.perf_counter() - start, result.orth_steps / (_SIZE * (_SIZE - 1) / 2)
        orth = f"{share:10.0%}" + (f"{result.kappa_estimate:8.1f}" if share else " " * 8)
        residual = result.residual_norm / np.linalg.norm(b)
        print(f"{name:14}{orth}{result.sweeps:8}{residual:10.1e}{seconds:9.2f}  {result.status}")
    return 0 if result.converged else 1
