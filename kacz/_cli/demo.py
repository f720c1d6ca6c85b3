"""kacz demo"""

import argparse
import time
import warnings

import numpy as np

from .. import ConvergenceWarning, gallery, solve

_SIZE, _KAPPA, _SWEEPS = 500, 1e6, 1000


def run_demo(_: argparse.Namespace) -> int:
    matrix = gallery.conditioned(_SIZE, _KAPPA, rng=0)
    x = np.random.default_rng(1).standard_normal(_SIZE)
    b = matrix @ x
    print(f"Mx = b with M {_SIZE}×{_SIZE} and κ = {_KAPPA:.0e}, in at most {_SWEEPS} sweeps\n")
    print(f"{'':14}{'sweeps':>7}{'orth steps':>12}{'residual':>10}{'error in x':>12}{'seconds':>9}  status")
    solve(matrix[:5], b[:5], adjoint=False, orthogonalize=False)  # so that compiling is not timed
    converged = {}
    for name, orthogonalize in (("without orth", False), ("with orth", True)):
        start = time.perf_counter()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            result = solve(matrix, b, adjoint=False, orthogonalize=orthogonalize, maxiter=_SWEEPS, rng=0)
        seconds = time.perf_counter() - start
        residual, error = result.residual_norm / np.linalg.norm(b), np.linalg.norm(result.x - x) / np.linalg.norm(x)
        work = f"{result.sweeps:7}{result.orth_steps:12,}"
        print(f"{name:14}{work}{residual:10.1e}{error:12.1e}{seconds:9.2f}  {result.status}")
        converged[orthogonalize] = result.converged
    return 0 if converged[True] else 1
