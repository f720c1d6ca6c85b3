"""What every `Factor` promises, on those that real solves leave behind."""

from contextlib import nullcontext

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import kacz
from kacz._methods.lending import for_stacked_rows
from kacz._orth.factor import Adjoint, Factor

from ..helpers import DTYPES, STORAGES, eps, error, gradients, grid, norm, normal, system, with_warnings
from ..prices import as_if_large, augmented_at_once, graphs_at_once, ldl_at_once, lu_at_once, sparse_factors_at_once


def _flow(dtype):
    return kacz.gallery.convection_diffusion(12, dimension=2, peclet=5).astype(dtype) * _phase(dtype)


def _dominant(dtype):
    return (kacz.gallery.convection_diffusion(40, dimension=2, peclet=0.5) + sparse.eye_array(1600)).astype(dtype)


def _phase(dtype):
    return np.dtype(dtype).type(0.6 + 0.8j if np.dtype(dtype).kind == "c" else 1)


def _definite(dtype, size=90):
    root = system(size, 10, dtype)[0]
    return root @ root.conj().T


def _outliers(dtype):
    left, right = normal(0, (600, 4), dtype), normal(1, (4, 600), dtype)
    return (np.eye(600) + left @ right / 3).astype(dtype)


def _with_singletons(dtype):
    return sparse.block_array([[_flow(dtype), _flow(dtype)[:, :3]], [None, 2 * sparse.eye_array(3)]], dtype=dtype)


def _bordered(dtype):
    return sparse.hstack([sparse.block_diag([_flow(dtype)] * 4), normal(0, (576, 1), dtype)], format="csr")


def _tall(dtype):
    return sparse.vstack([_flow(dtype), grid(12)], format="csr", dtype=dtype)


# The name of a factor that each must show, its matrix, the prices that bring it, and options.
KINDS = {
    "HouseholderRows": (lambda dtype: system((20, 30), 10, dtype)[0], nullcontext, {}),
    "BlockRows": (lambda dtype: system(90, 1e3, dtype)[0], nullcontext, {"schedule": "block"}),
    "ProductRows": (lambda dtype: system(90, 10, dtype)[0], as_if_large, {"kappa": 1.01}),
    "PaperRows": (lambda dtype: system(8, 10, dtype)[0], nullcontext, {"schedule": "star"}),
    "SubspaceIteration": (_outliers, as_if_large, {}),
    "ImplicitRows": (lambda dtype: aslinearoperator(system(60, 1e3, dtype)[0]), nullcontext, {"kappa": 2}),
    "SketchedRows": (lambda dtype: STORAGES["source"](system((900, 20), 1e3, dtype)[0]), nullcontext, {}),
    "DefiniteBlocks": (_definite, nullcontext, {}),
    "DefiniteSparse": (lambda dtype: grid(12).astype(dtype), sparse_factors_at_once, {}),
    "SampledRows": (lambda dtype: grid(20).astype(np.finfo(dtype).dtype), graphs_at_once, {}),
    "DominantRows": (_dominant, nullcontext, {}),
    "SignedRows": (lambda dtype: (grid(12) - 1.3 * sparse.eye_array(144)).astype(dtype), ldl_at_once, {}),
    "LURows": (lambda dtype: _flow(dtype)[::-1], lu_at_once, {}),
    "Augmented": (_tall, augmented_at_once, {}),
    "SparseFactorRows": (_flow, sparse_factors_at_once, {"assume_a": "gen"}),
    "LowRankUpdate": (_bordered, sparse_factors_at_once, {}),
    "PairedRows": (_flow, nullcontext, {"assume_a": "gen", "memory": 0}),
    "Presolved": (_with_singletons, sparse_factors_at_once, {"assume_a": "gen"}),
    "Rescaled": (lambda dtype: system(90, 10, dtype)[0] * np.logspace(0, 4, 90, dtype="f"), nullcontext, {}),
    "ColumnBasis": (lambda dtype: system((70, 20), 10, dtype)[0], nullcontext, {}),
    "SparseBasis": (_tall, sparse_factors_at_once, {}),
}


def solved(kind, dtype):
    make, prices, options = KINDS[kind]
    matrix = make(dtype)
    solver = kacz.RandomizedKaczmarz(matrix, adjoint=False, rng=0, **options)
    with prices():
        with_warnings(solver.solve, normal(0, matrix.shape[0], matrix.dtype), maxiter=200)
    return matrix, next(iter(solver._systems.values()))


def kinds_within(factor):
    parts = [each for each in vars(factor).values() if isinstance(each, Factor) and each is not factor]
    return {type(factor).__name__}.union(*map(kinds_within, parts))


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("kind", KINDS)
def test_solve_adjoint_is_the_adjoint_of_solve(kind, dtype):
    _, main = solved(kind, dtype)
    found = [(form, form.conditioner.working) for form in main.forms() if form.has_conditioner]
    found += [(form, form.own.factor) for form in main.forms() if form.own]
    assert kind in set().union(*(kinds_within(factor) for _, factor in found))
    for form, factor in found:
        r, v = (normal(seed, (3, size), form.rows.dtype) for seed, size in enumerate(form.rows.shape))
        given_r, given_v = r.copy(), v.copy()
        x, y = factor.solve(r), factor.solve_adjoint(v)
        assert norm(x @ v.conj().T - r @ y.conj().T) < 300 * eps(dtype) * norm(x) * norm(v), type(factor)
        assert (np.array_equal(r, given_r), np.array_equal(v, given_v)) == (True, True)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(
    "kind",
    [
        "BlockRows",
        "ProductRows",
        "DefiniteBlocks",
        "DefiniteSparse",
        "LURows",
        "SparseFactorRows",
        "Presolved",
        "Rescaled",
    ],
)
def test_a_complete_factor_has_the_inverse_the_rank_and_the_determinant(kind, dtype):
    matrix, main = solved(kind, dtype)
    dense, factor = matrix.toarray() if sparse.issparse(matrix) else matrix, main.own.factor
    assert (factor.is_complete, factor.rank) == (True, len(dense))
    assert error(factor.solve(np.eye(len(dense), dtype=dtype)).T, np.linalg.inv(dense)) < 1e-8
    assert factor.log_det == Adjoint(factor).log_det == pytest.approx(np.linalg.slogdet(dense)[1], abs=1e-6)


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_factor_of_damped_wide_rows_serves_the_stacked_ones(dtype):
    matrix, b = system((20, 50), 10, dtype)
    solver = kacz.RandomizedKaczmarz(matrix, adjoint=False, damp=0.3, rng=0)
    solver.solve(b)
    ((_, kept),) = for_stacked_rows(*solver._systems.values())
    exact = np.linalg.pinv(np.vstack([matrix, 0.3 * np.eye(50)]))
    assert (type(kept.factor).__name__, kept.rank) == ("Damped", 50)
    assert error(kept.factor.solve(np.eye(70, dtype=dtype)).T, exact) < 1e-12
    assert error(kept.factor.solve_adjoint(np.eye(50, dtype=dtype)).conj(), exact) < 1e-12


@given(st.integers(2, 12), st.integers(0, 5), st.sampled_from(DTYPES), st.integers(0, 1000))
def test_householder_rows_give_the_pseudoinverse(height, more, dtype, seed):
    matrix = system((height, height + more), 10, dtype, seed=seed)[0]
    solver = kacz.RandomizedKaczmarz(matrix, adjoint=False, assume_a="gen")
    solver.solve(np.ones(height, dtype))
    factor = solver._working()
    assert factor.name == "Householder QR"
    assert error(factor.solve(np.eye(height, dtype=dtype)).T, np.linalg.pinv(matrix)) < 300 * eps(dtype)


def test_a_graph_has_one_laplacian_for_both_directions():
    matrix = gradients(25)
    with graphs_at_once():
        inverse = kacz.linalg.pinv(matrix, rng=0)
        inverse @ normal(0, matrix.shape[0])
        found = inverse.H @ (v := normal(1, 625))
    assert error(found, np.linalg.pinv(matrix.toarray()).T @ v) < 1e-7
    (forward,), (adjoint,) = (each._systems.values() for each in (inverse._solver, inverse._adjoint_solver))
    assert (forward.log.steps > 0, adjoint.log.steps) == (True, 0)
