"""A seeded campaign of bounded fits.

Every solve must converge, meet the conditions of Karush, Kuhn and Tucker, and be no worse than SciPy's nnls and BVLS.
"""

import warnings

import numpy as np
from scipy.optimize import lsq_linear, nnls

import kacz

from ..helpers import eps, norm, normal
from .random_systems import Case, has_default_method, plain_form, run  # noqa: F401


def draw_matrix(rng, m, d, most_digits):
    digits, times = rng.uniform(0, most_digits), np.linspace(0.01, 1, m)[:, None]
    matrix = [
        lambda: kacz.gallery.conditioned((m, d), 10**digits, rng=rng),
        lambda: kacz.gallery.conditioned((m, d), 10**digits, rank=int(rng.integers(min(m, d))) + 1, rng=rng),
        lambda: np.exp(-times / np.geomspace(0.005, 3, d)),
        lambda: np.exp(-(((times - np.linspace(0, 1, d)) / rng.uniform(0.1, 0.5)) ** 2)),
        lambda: rng.random((m, 1)) + 10**-digits * rng.random((m, d)),
        lambda: rng.integers(-1, 3, (m, d)) * (rng.random((m, d)) < 0.4) * 1.0,
    ][rng.integers(6)]()
    for _ in range(rng.choice([0, 0, 1, d // 2])):
        one, other, target = rng.integers(d, size=3)
        error = rng.choice([0, 10**-digits]) * np.abs(matrix).max() * normal(rng, m)
        matrix[:, target] = rng.choice([1, -1, 3]) * matrix[:, one] + rng.integers(2) * matrix[:, other] + error
    return matrix * 10 ** rng.uniform(-2, 2, d) if rng.random() < 0.2 else matrix


def draw_bounds(rng, d):
    lower, upper = rng.choice([-np.inf, -1, 0, 0, 0.5], d), rng.choice([0.5, 1, np.inf], d)
    return [(0, np.inf), (0, np.inf), (0, 1), (-1, 1), (-1e3, 1e3), (-np.inf, -0.1), (lower, upper)][rng.integers(7)]


def draw(seed):
    rng = np.random.default_rng(seed)
    dtype = np.float32 if rng.random() < 0.15 else np.float64
    m, d = (int(size) for size in rng.choice([1, 2, 5, 12, 12, 30, 30, 80, 200 if seed % 5 == 0 else 50], 2))
    matrix = draw_matrix(rng, m, d, 6 if dtype is np.float32 else 15)
    matrix = (matrix / (np.abs(matrix).max() or 1)).astype(dtype)
    shape = (d, rng.choice([1, 1, 3]))
    x = [rng.random(shape) * (rng.random(shape) < 0.2), rng.integers(2, size=shape), normal(rng, shape)][
        rng.integers(3)
    ]
    b = matrix @ x
    b = b + rng.choice([0, 0, 1e-12, 1e-8, 1e-3, 1]) * (np.abs(b).max() or 1) * normal(rng, b.shape)
    options = {"rng": 0, "bounds": draw_bounds(rng, d)}
    for chance, more in (
        (0.1, {"damp": 10 ** rng.uniform(-6, 0)}),
        (0.1, {"weights": rng.uniform(0.1, 3, m) * (rng.random(m) > 0.1)}),
        (0.2, {"x0": normal(rng, d, dtype)}),
        (0.2, {"rtol": 0}),
    ):
        options |= more if rng.random() < chance else {}
    storage = str(rng.choice(["dense", "dense", "dense", "sparse", "operator", "source"]))
    return Case(matrix, b.astype(dtype), 0, storage, bool(rng.integers(2)), options)


def rivals(matrix, b, lower, upper):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        apart = lower < upper
        found = lower.copy()
        if apart.any():
            rest = b - matrix[:, ~apart] @ lower[~apart]
            found[apart] = lsq_linear(matrix[:, apart], rest, (lower[apart], upper[apart]), "bvls", tol=1e-15).x
        yield np.clip(found, lower, upper)
    if not lower.any() and np.isinf(upper).all():
        yield nnls(matrix, b, maxiter=10**5)[0]


def referee(case, result):
    """What is wrong with the result, or None."""
    matrix, sides, _ = plain_form(case)
    rounding, lengths = eps(case.matrix.dtype), np.linalg.norm(matrix, axis=0)
    lower, upper = (np.full(len(lengths), limit, case.matrix.dtype).astype(float) for limit in case.options["bounds"])
    if not result.converged:
        return result.status.name
    for x, b in zip(result.x.T.astype(float), sides.T, strict=True):
        if not ((lower <= x) & (x <= upper)).all():
            return "outside the bounds"
        size = norm(b) + norm(lengths * np.clip(case.options.get("x0", 0), lower, upper))
        residual, floor = b - matrix @ x, rounding * (norm(lengths * x) + size)
        is_solved = norm(residual) <= case.options.get("rtol", 1e-5 if rounding > 1e-10 else 1e-10) * norm(b)
        slopes = residual @ matrix / np.where(lengths > 0, lengths, 1)
        if not is_solved and (pull := np.abs(slopes * np.where(slopes > 0, x < upper, x > lower)).max()) > 100 * floor:
            return f"a gradient of {pull:.1e}, against {floor:.1e}"
        for rival in rivals(matrix, b, lower, upper) if not is_solved else ():
            # Only the rival's own size is allowed for, so that a huge x cannot excuse itself.
            least, slack = norm(b - matrix @ rival), 100 * rounding * (norm(lengths * rival) + size)
            if norm(residual) > least + slack + min(10 * floor, rounding**0.25 * least):
                return (
                    f"a residual of {norm(residual):.6e}, against {least:.6e}; ‖x‖ = {norm(x):.0e}, {norm(rival):.0e}"
                )
    return None
