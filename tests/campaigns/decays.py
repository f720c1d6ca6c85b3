"""A seeded campaign on columns that decay.

A narrow peak or a fast exponential has entries over hundreds of decades, and can pass for a column in other units.
The referee is that of the structured campaign.
"""

from dataclasses import replace

import numpy as np

import kacz

from .. import exact
from ..helpers import eps, error, norm
from . import structured
from .structured import Case, has_default_method  # noqa: F401

ALLOWED = {"unconverged": 0.002}  # some exact solutions are so large that their rounding errors exceed b


def decaying_column(rng, times):
    if rng.random() < 0.5:
        return np.exp(-times / 10 ** rng.uniform(-2.6, -1.3))
    exponents = ((times - rng.random()) / 10 ** rng.uniform(-1.4, -0.7)) ** 2
    return np.exp(exponents.min() - exponents)


def draw_matrix(rng, m, d, decades):
    times = np.linspace(0, 1, m)
    matrix = [
        lambda: rng.standard_normal((m, d)) * 10 ** rng.uniform(-decades, 0, d),
        lambda: (0.01 + times[:, None]) ** np.arange(d) * 10 ** rng.uniform(-decades, 0),
        lambda: np.eye(d)[d - 1 - np.arange(m) % d] * 10 ** rng.uniform(-decades, 0),
    ][rng.choice([0, 0, 1, 2])]()
    for j in range(rng.integers(1, d // 2 + 1)):
        matrix[:, j] = decaying_column(rng, times)
        matrix[:, -1] += rng.choice([0, 0, 0, 0, 1, 3]) * matrix[:, j]
    return matrix


def draw(seed):
    rng = np.random.default_rng([seed, 2])
    dtype, decades = (np.float32, 3) if rng.random() < 0.2 else (np.float64, 9)
    m = int(rng.choice([3, 5, 8, 12, 30, 70]))
    d = int(rng.integers(2, min(m, 6) + 1))
    matrix, weights = draw_matrix(rng, m, d, decades), np.ones(m)
    if rng.random() < 0.2:
        matrix = np.vstack([matrix, np.r_[rng.integers(2, size=d - 1), 1]])
        weights = np.r_[weights, 2.0 ** rng.integers(10, 7 * decades)]
    matrix = matrix.astype(dtype)
    b = matrix @ (rng.standard_normal(d) * (rng.random(d) < 0.8))
    b += rng.choice([0, 1e-12, 1e-8, 1e-3, 1]) * (np.abs(b).max() or 1) * rng.standard_normal(len(b))
    options = {"rng": int(rng.integers(1000))} | ({"rtol": 0} if rng.random() < 0.2 else {})
    if rng.random() < 0.4:
        options["bounds"] = tuple(np.full(d, float(end)) for end in [(0, np.inf), (-1, 1), (-1e3, 1e3)][seed % 3])
    storage = str(rng.choice(["dense", "dense", "sparse", "operator", "source"]))
    return Case("decays", matrix, matrix, b.astype(dtype), weights, rng.random() < 0.6, storage, options)


def run(case):
    case.has_warned = False
    try:
        return structured.run(case, ignored=())
    except kacz.ConvergenceWarning:
        case.has_warned = True
        return structured.run(case)


def referee(case, result):
    """Besides, a huge x whose rounding errors leave much of b must be the exact one, or come with a warning."""
    matrix, b, rounding = case.matrix.astype(float), case.b.astype(float), eps(case.b.dtype)
    unit = matrix / np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    if np.linalg.svd(unit, compute_uv=False)[-1] < rounding:  # even 200 digits may be too few
        fault = structured.singular_referee(case, result.x.astype(float), rounding) if result.converged else None
    else:  # an exact solution may leave out a stray column whose unknown is zero
        is_exact = result.status is kacz.Status.SOLVED and result.rank is not None
        fault = structured.referee(case, replace(result, rank=min(matrix.shape)) if is_exact else result)
    if fault or case.has_warned or "bounds" in case.options or case.weights.max() > 1:
        return fault
    excess = norm(b - matrix @ result.x) - norm(b - unit @ np.linalg.lstsq(unit, b, rcond=rounding**0.5)[0])
    if excess > 0.5 * norm(b) and error(result.x, exact.least_squares(matrix, b).x) > rounding**0.5:
        return f"a residual {excess:.1e} above that of a small x"
    return None
