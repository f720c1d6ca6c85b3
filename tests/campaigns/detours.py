"""The steps that only large systems or rare options reach, brought to small systems by other prices."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from unittest import mock

import numpy as np
from scipy import sparse

from kacz._orth.working import Orth
from kacz._policy.budget.rule import MARKUP

from ..helpers import differences, error, normal, solve, with_warnings
from ..prices import sparse_factors_at_once
from . import bounded, graphs, penalized, random_systems, structured

ALLOWED = {"unconverged": 0.03}
_BUDGET = "kacz._policy.budget"
_NO_DENSE_FACTORS = {Orth.DENSE_ROWS: np.inf, Orth.DENSE_COLUMNS: np.inf}


@dataclass
class Case:
    detour: str
    inner: object
    markup: float  # of a graph's Laplacian


def _with_gross_errors(rng):
    matrix = normal(rng, (int(rng.integers(150, 400)), int(rng.integers(2, 12))))
    b = matrix.sum(axis=1) + 10 * normal(rng, len(matrix)) * (rng.random(len(matrix)) < rng.uniform(0, 0.1))
    return random_systems.Case(matrix, b, 0, "dense", False, {"orthogonalize": False, "selection": "quantile"})


def _with_many_null_vectors(rng):
    """Its columns are ill conditioned, and a third of them are sums of others."""
    width = int(rng.integers(100, 260))
    bends = differences(width + 2, 2)[:, 1:-1] * 2.0 ** (rng.integers(-4, 5, width) * rng.integers(2))
    sums = sparse.random_array((width, width // 2), density=2 / width, rng=rng).ceil()
    matrix = sparse.vstack([sparse.hstack([bends, bends @ sums])] * 2).toarray()
    return random_systems.Case(matrix, normal(rng, (len(matrix), 1)), 0, "sparse", False, {"rng": 0})


_DETOURS = {
    "a trial of GPCG": bounded,
    "a large lasso": penalized,
    "a late Laplacian": graphs,
    "a late augmented system": structured,
    "a null space by QR": random_systems,
    "gross errors": None,
}


def draw(seed):
    rng, detour = np.random.default_rng([seed, 16]), list(_DETOURS)[seed % len(_DETOURS)]
    if maker := {"a null space by QR": _with_many_null_vectors, "gross errors": _with_gross_errors}.get(detour):
        return Case(detour, maker(rng), 1.0)
    inner = _DETOURS[detour].draw(seed // len(_DETOURS))
    changes = {
        "a trial of GPCG": {"storage": "dense"},  # a sparse fit would first be solved without its bounds
        "a large lasso": {"storage": "sparse"},
        "a late Laplacian": {"is_forced": False},
        "a late augmented system": {"storage": "sparse"},
    }
    inner = replace(inner, **changes[detour])
    return Case(detour, inner, 10 ** rng.uniform(-1, 1))


def _prices(case):
    return {
        "a trial of GPCG": [mock.patch(f"{_BUDGET}.bounded._FEWEST_SWEEPS", 0)],
        "a large lasso": [mock.patch(f"{_BUDGET}.trials._MOST_LASSO_COLUMNS", 2)],
        "a late Laplacian": [
            mock.patch(f"{_BUDGET}.trials._CHEAP_GRAPH", 0),
            mock.patch.dict(MARKUP, _NO_DENSE_FACTORS | {Orth.LAPLACIAN: case.markup}),
        ],
        "a late augmented system": [
            mock.patch(f"{_BUDGET}.trials._STIFF_SWEEPS", 0),
            mock.patch.dict(MARKUP, _NO_DENSE_FACTORS),
        ],
        "a null space by QR": [
            sparse_factors_at_once(),
            mock.patch("kacz._orth.sparse.working.factor_budget", return_value=4e5),
        ],
    }[case.detour]


def run(case):
    if (source := _DETOURS[case.detour]) is None:
        return with_warnings(solve, case.inner.matrix, case.inner.b, **case.inner.options)[0]
    with ExitStack() as patches:
        for patch in _prices(case):
            patches.enter_context(patch)
        return source.run(case.inner)


def referee(case, result):
    if (source := _DETOURS[case.detour]) is not None:
        return source.referee(case.inner, result)
    return "x is off" if result.converged and error(result, np.ones(len(result.x))) > 1e-8 else None


def has_default_method(case):
    """The hardest cases cannot be solved without dense factors."""
    source = _DETOURS[case.detour]
    return source is None or (source is not structured and source.has_default_method(case.inner))
