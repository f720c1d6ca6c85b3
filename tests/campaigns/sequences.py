"""The systems of other campaigns under their own referees, each solved after others: by `with_matrix` from a neighbour
of full rank, whose orth is then offered whatever it costs, or by a solver that has had other right-hand sides.
"""

import warnings
from contextlib import nullcontext
from dataclasses import dataclass
from unittest import mock

import numpy as np
from scipy import sparse

import kacz
from kacz._solver.one_call import solve_options, solver_options

from ..helpers import normal
from ..prices import old_orth_at_any_price, sparse_factors_at_once
from . import hermitian, random_systems, simulations, structured

ALLOWED = {"unconverged": 0.005}
SOURCES = (simulations, structured, random_systems, hermitian)


@dataclass
class Case:
    source: int
    inner: object
    seed: int
    is_forced: bool


def _neighbour(rng, matrix):
    """With the same pattern and symmetry."""
    factors = normal(rng, matrix.shape)
    factors = 1 + 10 ** rng.uniform(-8, 0) * (factors + factors.T if len(set(matrix.shape)) == 1 else factors) / 4
    changed = sparse.csr_array(matrix).multiply(factors).tocsr() if sparse.issparse(matrix) else matrix * factors
    return changed.astype(np.result_type(matrix.dtype, np.float32))


def after_others(rng):
    """In the place of `kacz.solve`."""

    def solve(matrix, b, **options):
        is_changed = (sparse.issparse(matrix) or isinstance(matrix, np.ndarray)) and rng.random() < 0.75
        solver = kacz.RandomizedKaczmarz(_neighbour(rng, matrix) if is_changed else matrix, **solver_options(options))
        b = b[:, 0] if (is_one := np.shape(b)[1:] == (1,) and options.get("x0") is None) else b
        with warnings.catch_warnings(action="ignore"):
            for _ in range(3):
                solver.solve(normal(rng, np.shape(b), np.asarray(b).dtype) * np.abs(b), **solve_options(options))
        result = (solver.with_matrix(matrix) if is_changed else solver).solve(b, **solve_options(options))
        vars(result).update({"x": result.x[:, None], "residual_norm": result.residual_norm[None]} if is_one else {})
        return result

    return solve


def draw(seed):
    source, is_forced = seed % len(SOURCES), np.random.default_rng([seed, 13]).random() < 0.3
    inner = SOURCES[source].draw(seed // len(SOURCES))
    is_forced &= getattr(inner, "storage", "sparse") == "sparse"  # any other would be left with no factor at all
    return Case(source, inner, seed, is_forced)


def run(case):
    solve = mock.patch.object(kacz, "solve", after_others(np.random.default_rng(case.seed)))
    with solve, old_orth_at_any_price(), sparse_factors_at_once() if case.is_forced else nullcontext():
        return SOURCES[case.source].run(case.inner)


def referee(case, result):
    return SOURCES[case.source].referee(case.inner, result)


def has_default_method(case):
    return not case.is_forced and SOURCES[case.source].has_default_method(case.inner)
