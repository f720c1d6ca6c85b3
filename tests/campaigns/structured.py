"""A seeded campaign on structured systems.

The referee solves each in 200 digits. It allows what a relative error in every entry of the equilibrated matrix could
do to x and to the fitted values, so no row or column can hide behind a larger one.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import scipy.stats

import kacz

from .. import exact
from ..helpers import STORAGES, default_rtol, eps, methods, norm, wrong_rank
from .structures import MAKERS

SLACK = 100


@dataclass
class Case:
    name: str
    matrix: np.ndarray
    ideal: np.ndarray
    b: np.ndarray
    weights: np.ndarray
    folded: bool  # the solver gets WM and Wb, and no weights
    storage: str
    options: dict


def draw(seed):
    rng, maker = np.random.default_rng([seed, 1]), MAKERS[seed % len(MAKERS)]
    dtype = np.float32 if rng.random() < 0.3 else np.float64
    structure = maker(rng, dtype)
    matrix = structure.matrix.astype(dtype)
    ideal = matrix if structure.ideal is None else structure.ideal.astype(dtype)
    (m, d), lengths = matrix.shape, np.linalg.norm(ideal.astype(float), axis=0)
    x = rng.uniform(1, 2, d) * rng.choice([-1, 1, 1], d) * m**0.5 / np.where(lengths > 0, lengths, np.inf)
    b = ideal @ x + rng.choice([0, 1e-3, 0.03]) * rng.standard_normal(m)
    weights = np.ones(m) if structure.weights is None else structure.weights
    if maker.__name__ in ("constraint_rows", "smoother", "penalty_boundary") and rng.random() < 0.4:
        b *= weights == (weights.min() if rng.random() < 0.5 else weights.max())
    options = {"rng": int(rng.integers(1000))}
    if rng.random() < 0.25:
        options["rtol"] = 0
    if structure.ideal is None and rng.random() < 0.2:
        top = np.inf if rng.random() < 0.5 else np.abs(x) * rng.uniform(0.7, 2, d)
        options["bounds"] = (np.zeros(d), np.broadcast_to(top, d).astype(dtype).astype(float))
    if rng.random() < 0.1:
        options |= {"maxiter": 1000} | ({"orthogonalize": False} if rng.random() < 0.6 else {"memory": 0})
    storage = str(rng.choice(["dense", "dense", "dense", "sparse", "sparse", "operator", "source"]))
    return Case(maker.__name__, matrix, ideal, b.astype(dtype), weights, rng.random() < 0.6, storage, options)


def run(case, ignored=(kacz.ConvergenceWarning,)):
    factors = case.weights.astype(case.b.dtype) if case.folded else np.ones_like(case.b)  # powers of two, so exact
    options = case.options if case.folded else case.options | {"weights": case.weights}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for category in (*ignored, np.exceptions.RankWarning):  # the referee judges what may be left out
            warnings.simplefilter("ignore", category)
        return kacz.solve(
            STORAGES[case.storage](case.matrix * factors[:, None]), case.b * factors, adjoint=False, **options
        )


def singular_referee(case, x, rounding):
    """Where the data's last digits decide x, the residual must match what the sound directions alone achieve."""
    matrix, b = case.weights[:, None] * case.ideal, case.weights * case.b
    if "bounds" in case.options:
        best = exact.least_squares(case.ideal, case.b, case.weights, case.options["bounds"], x).x
    else:
        lengths = np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
        best = np.linalg.lstsq(matrix / lengths, b, rcond=1e3 * rounding * len(x))[0] / lengths
    floor = SLACK * rounding * norm(np.abs(matrix) @ (np.abs(best) + np.abs(x)))
    allowed = floor + case.options.get("rtol", default_rtol(case.b.dtype)) * norm(b)
    excess = norm(b - matrix @ x) - (1 + rounding**0.25) * norm(b - matrix @ best)
    return f"a residual {excess:.1e} above that of the sound directions" if excess > allowed else None


def dropped_by_chance(case, result, right):
    """Whether what x leaves out lies below lstsq's cut-off, and fits no more of b than noise would."""
    matrix, b = case.weights[:, None] * case.ideal, case.weights * case.b
    values, freedom = np.linalg.svd(matrix, compute_uv=False), len(b) - right.rank
    above = np.count_nonzero(values > 4 * max(16, len(b)) * eps(case.b.dtype) * values[0])
    dropped = right.rank - (above if result.rank is None else result.rank)
    if not (0 < dropped <= right.rank - above and freedom > 0 and "bounds" not in case.options):
        return False
    gain = norm(b - matrix @ result.x - right.residual) ** 2 / dropped
    return scipy.stats.f.sf(gain * freedom / max(norm(right.residual) ** 2, 1e-300), dropped, freedom) > 1e-6


def referee(case, result):
    """What is wrong with the result, or None."""
    if not np.isfinite(result.x).all() or result.x.dtype != case.b.dtype:
        return f"x is not finite, or of dtype {result.x.dtype}"
    if not result.converged:
        return None
    x, rounding, bounds = result.x.astype(float), eps(case.b.dtype), case.options.get("bounds")
    if bounds is not None and ((x < bounds[0]) | (x > bounds[1])).any():
        return "outside the bounds"
    right = exact.least_squares(case.ideal, case.b, case.weights, bounds, x)
    lengths = np.linalg.norm(case.ideal.astype(float), axis=0)
    lengths = np.where(lengths > 0, lengths, lengths[lengths > 0].min())
    values = np.linalg.svd(case.ideal / lengths, compute_uv=False)
    rank = right.rank if bounds is None else exact.least_squares(case.ideal, case.b).rank
    if values[rank - 1] < 1e3 * rounding * values[0]:
        return singular_referee(case, x, rounding)
    if dropped_by_chance(case, result, right):
        return None
    if fault := wrong_rank(result, right.rank, case.options):
        return fault

    # Entry (i, j) may be off by rounding·weights[i]·lengths[j]/√m, and by more where rows a little heavier are near.
    matrix, b = case.weights[:, None] * case.ideal, case.weights * case.b
    # Without orth they may cost half the digits, and x is backward stable but may stray into the null space.
    reach, terms = (0.25, np.abs(right.x)) if has_default_method(case) else (0.5, np.abs(right.x) + np.abs(x))
    heavy = np.minimum(case.weights.max(), case.weights * rounding**-reach) / len(b) ** 0.5
    row_errors = rounding * heavy * (lengths @ terms + norm(case.b))
    row_lengths = np.linalg.norm(matrix, axis=1)
    rtol = case.options.get("rtol", default_rtol(case.b.dtype))
    if "extended Kaczmarz" in methods(result):  # its sweeps stop once what can still be fitted is rtol of the residual
        row_errors += rtol * norm(right.residual) / SLACK
    if result.status is kacz.Status.SOLVED:
        relative = rtol * norm(np.divide(b, row_lengths, out=0 * b, where=row_lengths > 0)) * row_lengths
        row_errors += np.minimum(relative, rtol * norm(b)) / SLACK * (8 if case.storage == "operator" else 1)
    slope_errors = rounding * lengths * (heavy @ np.abs(right.residual))
    in_fit = np.abs(right.projector) @ row_errors + np.abs(right.inverse.T) @ slope_errors + row_errors
    misfit = norm(matrix @ (x - right.x) / case.weights)
    if misfit > SLACK * norm(in_fit / case.weights):
        return f"fitted values off by {misfit:.1e}, against {norm(in_fit / case.weights):.1e}"
    if bounds is not None:
        return None
    in_x = np.abs(right.inverse) @ row_errors + np.abs(right.gram_inverse) @ slope_errors
    in_x += np.abs(right.null_projector) @ lengths * rounding * (heavy @ np.abs(right.x @ right.inverse))
    drift = max(rtol, rounding**0.75) * norm(right.x) * (rank < len(x))
    gap = norm(np.maximum(np.abs(x - right.x) - drift, 0) * lengths)
    return f"x off by {gap:.1e}, against {norm(in_x * lengths):.1e}" if gap > SLACK * norm(in_x * lengths) else None


def has_default_method(case):
    return "maxiter" not in case.options
