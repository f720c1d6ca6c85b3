"""Damped tomography, total variation and the lasso."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator, lsqr, svds

from kacz import gallery

from . import peers
from .harness import Figure, Mode, Record, compare, race

_MOST_STEPS = 10_000


def _scan(n: int, angles: int) -> tuple[Any, Any, Any]:
    matrix, image = gallery.parallel_beam(n, angles)
    clean, noise = matrix @ image, np.random.default_rng(0).standard_normal(matrix.shape[0])
    return matrix, clean + 0.01 * np.linalg.norm(clean) / np.linalg.norm(noise) * noise, image


def _lsqr(matrix: Any, b: Any, damp: float, steps: int) -> Any:
    return lsqr(matrix, b, damp, 0, 0, 0, steps)[0]


def _distance(exact: Any) -> Callable[[Any], float]:
    return lambda x: float(np.linalg.norm(np.asarray(x) - exact) / np.linalg.norm(exact))


def damped(mode: Mode) -> Iterator[Record]:
    n = mode.size(128)
    matrix, b, _ = _scan(n, 90)
    error = _distance(_lsqr(matrix, b, 3.0, 1000))
    for name, given in (("matrix", matrix), ("operator", aslinearoperator(matrix))):
        for rtol in (1e-10, 1e-3):
            ours = peers.ours(given, b, damp=3.0, rtol=rtol)
            result = ours()
            counts = (round(result.sweeps * share) for share in np.arange(0.9, 2, 0.03))
            steps = next(count for count in counts if error(_lsqr(matrix, b, 3.0, count)) <= error(result))
            timings = race(mode, {"kacz": ours, "lsqr": partial(_lsqr, given, b, 3.0, steps)}, error)
            yield compare(f"damped tomography {name}, {n}×{n}, 90 angles, rtol = {rtol:.0e}", timings, {"lsqr": 1})


def _chambolle_pock(matrix: Any, b: Any, penalty: Any, l1: float, is_done: Callable[[Any], bool]) -> Any:
    """With both steps 1/‖[M; L]‖, whose computing is not timed."""
    stacked = sparse.vstack([matrix, penalty], format="csr")
    step, height = 0.99 / svds(stacked, 1, return_singular_vectors=False)[0], len(b)

    def run() -> Any:
        x, ahead, y = np.zeros(matrix.shape[1]), np.zeros(matrix.shape[1]), np.zeros(stacked.shape[0])
        for count in range(1, _MOST_STEPS + 1):
            y += step * (stacked @ ahead)
            y[:height], y[height:] = (y[:height] - step * b) / (1 + step), y[height:].clip(-l1, l1)
            moved = np.maximum(x - step * (stacked.T @ y), 0)
            x, ahead = moved, 2 * moved - x
            if count % 50 == 0 and is_done(x):
                break
        return x

    return run


def total_variation(mode: Mode) -> Iterator[Record]:
    n = mode.size(128)
    (matrix, b, image), penalty = _scan(n, 30), gallery.gradient((n, n))
    solve = partial(peers.ours, matrix, b, penalty=penalty, l1=0.3, bounds=(0, None))

    def objective(x: Any) -> float:
        return float(0.5 * np.linalg.norm(matrix @ x - b) ** 2 + 0.3 * np.abs(penalty @ x).sum())

    least = objective(solve(rtol=0, maxiter=4000)().x)

    def excess(x: Any) -> float:
        return objective(np.asarray(x)) / least - 1

    goal = excess(result := solve()())
    peer = _chambolle_pock(matrix, b, penalty, 0.3, lambda x: excess(x) <= goal)
    timings = race(mode, {"kacz": solve(), "Chambolle–Pock": peer}, excess, 1.01 * goal)
    yield compare(f"total variation, {n}×{n}, 30 angles", timings, {"Chambolle–Pock": 2})
    stopped = peers.ours(matrix, b, noise="auto", bounds=(0, None))()
    errors = f"{_distance(image)(result):.1%} and {_distance(image)(stopped):.1%}"
    yield Figure('error in that image by total variation, and by `noise="auto"`', errors)


def lasso(mode: Mode) -> Iterator[Record]:
    from sklearn.linear_model import Lasso

    rng = np.random.default_rng(0)
    for name, matrix in (
        ("normal", rng.standard_normal((mode.size(500), mode.size(2000)))),
        ("correlated", rng.standard_normal((mode.size(2000), mode.size(400))).cumsum(axis=1)),
        ("sparse", sparse.random_array((mode.size(10000), mode.size(20000)), density=0.001, format="csr", rng=rng)),
    ):
        b = matrix @ (rng.random(matrix.shape[1]) < 0.02) + 0.1 * rng.standard_normal(matrix.shape[0])
        l1 = 0.01 * np.abs(matrix.T @ b).max()
        model = Lasso(l1 / len(b), fit_intercept=False, tol=1e-8, max_iter=10_000)
        laid_out = sparse.csc_array(matrix) if sparse.issparse(matrix) else np.asfortranarray(matrix)

        def violation(x: Any, matrix: Any = matrix, b: Any = b, l1: float = l1) -> float:
            slopes, signs = matrix.T @ (b - matrix @ np.asarray(x)) / l1, np.sign(x)
            return float(np.where(signs, np.abs(slopes - signs), np.abs(slopes) - 1).max())

        fit = partial(lambda model, *data: model.fit(*data).coef_, model, laid_out, b)
        timings = race(mode, {"kacz": peers.ours(matrix, b, l1=l1), "scikit-learn": fit}, violation, 1e-4)
        targets = {"scikit-learn": 1 / 1.5} if sparse.issparse(matrix) else {}
        yield compare(f"lasso, {name}, {matrix.shape[0]}×{matrix.shape[1]}", timings, targets)
