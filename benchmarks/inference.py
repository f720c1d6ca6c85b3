"""Standard errors, leverages and paths, each against what it should cost."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
from scipy.interpolate import BSpline
from scipy.sparse.linalg import splu

from kacz import RandomizedKaczmarz, gallery

from . import large_systems, lu_systems
from .harness import Figure, Mode, Record, compare, consistent_side, race


def _beyond_the_fit(mode: Mode, matrix: Any, b: Any, ask: Any, **errors: Any) -> tuple[float, float]:
    """The seconds of the fit, and those that the question adds."""

    def fit(is_asked: bool) -> Any:
        result = (solver := RandomizedKaczmarz(matrix, adjoint=False, rng=0)).solve(b)
        return is_asked and ask(solver.inference(result, **errors))

    alone, both = race(mode, {"fit": partial(fit, False), "both": partial(fit, True)}).values()
    return alone.seconds, both.seconds - alone.seconds


def standard_errors(mode: Mode) -> Iterator[Record]:
    if mode.quick or (matrix := large_systems.public("insteval")) is None:
        return
    flights, delays = large_systems.flights()
    clusters = flights.indices[flights.indptr[1:] - 1]  # the levels of the last set of dummies
    fit, added = _beyond_the_fit(mode, flights, delays, lambda info: info.stderr([1, 2, 3]), clusters=clusters)
    value = f"{added:.2f} s, or {added / fit:.0%} of the fit's time"
    yield Figure("flights: clustered errors of three covariates", value, "at most 50%", added <= fit / 2)
    added = _beyond_the_fit(mode, matrix, large_systems.public_side("insteval"), lambda info: info.leverages())[1]
    square = (matrix.T @ matrix).toarray() + np.eye(matrix.shape[1])
    dense = race(mode, {"Cholesky": partial(scipy.linalg.cho_factor, square)})["Cholesky"].seconds
    value = f"{added:.2f} s, or {added / dense:.0%} of the time of a dense Cholesky factor"
    yield Figure("insteval: all leverages", value, "at most 25%", added <= dense / 4)


def _path(matrix: Any, b: Any, penalty: Any = None, **values: Any) -> Any:
    options = {} if penalty is None else {"penalty": penalty, "damp": 1}
    return RandomizedKaczmarz(matrix, adjoint=False, **options).path(b, **values).x


def paths(mode: Mode) -> Iterator[Record]:
    from sklearn.linear_model import lasso_path

    rng = np.random.default_rng(0)
    points = rng.random(mode.size(300_000))
    splines = BSpline.design_matrix(points, np.linspace(-3 / 97, 1 + 3 / 97, 104), 3, extrapolate=True)
    b, bend = np.sin(9 * points) + rng.standard_normal(len(points)), gallery.gradient(99) @ gallery.gradient(100)
    for name, matrix in (("sparse", splines), ("dense", splines.toarray())):
        ours = partial(_path, matrix, b, bend, damp=np.geomspace(1, 3000, 10))
        timings = race(mode, {"kacz": ours, "forming MᵀM once": lambda m=matrix: (m.T @ m, m.T @ b)})  # type: ignore[misc]
        yield compare(f"ten values of a {name} P-spline, {len(b):,}×100", timings, {"forming MᵀM once": 0.5})

    pull, slopes = lu_systems.gravity(24, 300)
    data = consistent_side(pull)

    def by_hand() -> Any:
        settings = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        smoothed = splu((slopes.T @ slopes).tocsc(), **settings).solve(pull.T)
        return smoothed @ np.linalg.solve(pull @ smoothed + 0.01 * np.eye(len(data)), data)

    ours = partial(_path, pull, data, slopes, damp=np.geomspace(1e-2, 10, 20))
    timings = race(mode, {"kacz": ours, "one value by hand": by_hand})
    yield compare(f"twenty values of smoothed gravity, 300×{pull.shape[1]:,}", timings, {"one value by hand": 0.5})

    design = np.asfortranarray(rng.standard_normal((mode.size(1000), mode.size(4000))))
    y = design @ (rng.random(design.shape[1]) < 0.02) + rng.standard_normal(len(design))
    values = np.abs(y @ design).max() * np.geomspace(1, 0.01, 50)

    def violation(x: Any) -> float:
        slopes, signs = design.T @ (y[:, None] - design @ x) / values, np.sign(x)
        return float(np.where(signs, np.abs(slopes - signs), np.abs(slopes) - 1).max())

    contenders = {
        "kacz": partial(_path, design, y, l1=values),
        "scikit-learn": lambda: lasso_path(design, y, alphas=values / len(y), tol=1e-8, max_iter=10_000)[1],
    }
    name = f"fifty values of the lasso, {design.shape[0]}×{design.shape[1]}"
    yield compare(name, race(mode, contenders, violation, 1e-4), {"scikit-learn": 1 / 1.5})  # type: ignore[arg-type]
