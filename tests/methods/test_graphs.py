"""Fits, flows and fixed effects through the Laplacian of their graph, against LAPACK and SuperLU."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import spsolve

import kacz
from kacz._orth.sampled.incidence import as_incidence
from kacz._rows.sparse import SparseRows

from ..campaigns import graphs
from ..helpers import (
    DTYPES,
    data_file,
    default_rtol,
    dummies,
    error,
    lstsq,
    methods,
    norm,
    normal,
    solve,
    stages,
    weighted_gradients,
)
from ..prices import graphs_at_once, sparse_factors_at_once

ON_A_GRAPH = ["conjugate gradients on a graph Laplacian"]


def on_a_graph(matrix, b, **options):
    result = solve(matrix, b, **options)
    assert (result.converged, methods(result)) == (True, ON_A_GRAPH)
    return result


def panel(workers=400, years=4):
    """The dummies of workers, firms and years, and the workers' ages, which depend on those."""
    rng, worker, year = (
        np.random.default_rng(0),
        np.repeat(np.arange(workers), years),
        np.tile(np.arange(years), workers),
    )
    firm = np.where(rng.random(len(worker)) < 0.05, rng.integers(workers, size=len(worker)), worker) // 8
    return dummies(worker), dummies(firm), dummies(year), (rng.integers(20, 60, workers)[worker] + year)[:, None] * 1.0


@given(
    shape=st.sampled_from(graphs.SHAPES),
    dtype=st.sampled_from(DTYPES),
    is_wide=st.booleans(),
    damp=st.sampled_from([0, 0.1]),
    seed=st.integers(0, 1000),
)
def test_fits_and_flows_with_weights_and_damping(shape, dtype, is_wide, damp, seed):
    rng = np.random.default_rng(seed)
    edges = graphs.incidence(np.tile(shape(rng, 60), (3, 1)), 60)
    matrix = sparse.csr_array(edges.T if is_wide else edges)
    (height, width), weights = matrix.shape, rng.uniform(0.5, 2, matrix.shape[0])
    b, x0 = normal(rng, (height, 2), dtype), normal(rng, (width, 2), dtype)
    with graphs_at_once():
        result = solve(matrix.astype(dtype), b, weights=weights, damp=damp, x0=x0)
    weighted, start = np.vstack([weights[:, None] * matrix.toarray(), damp * np.eye(width)]), x0 * (not damp)
    expected = start + lstsq(weighted, np.vstack([weights[:, None] * b, 0 * x0]) - weighted @ start)
    assert (result.converged, result.rank) == (True, None if damp else np.linalg.matrix_rank(weighted))
    assert methods(result) == ON_A_GRAPH or edges.shape[0] <= 60
    assert error(result, expected) < 300 * default_rtol(dtype)


@pytest.mark.parametrize("rtol", [None, 1e-8])
def test_weighted_gradients_of_a_volume_take_sampled_cholesky_by_default(rtol):
    matrix = weighted_gradients([20] * 3, 6)
    b, rest = normal(0, matrix.shape[0]), sparse.csc_array(matrix[:, 1:])
    result, x = on_a_graph(matrix, b, rtol=rtol), np.r_[0, spsolve(sparse.csc_array(rest.T @ rest), rest.T @ b)]
    assert "sampled Cholesky" in stages(result)[0]
    assert (result.status, result.rank) == (kacz.Status.LEAST_SQUARES, 7999)
    assert result.sweeps < (60 if rtol else 100)
    assert error(result, x - x.mean()) < (1e-6 if rtol else 1e-9)


def test_a_consistent_fit_is_solved_and_a_kept_solver_does_no_more_orth():
    matrix = weighted_gradients([20] * 3, 6)
    solver, x = kacz.RandomizedKaczmarz(matrix, adjoint=False, rng=0), normal(0, 8000)
    first, second = solver.solve(matrix @ x), solver.solve(normal(1, matrix.shape[0]), rtol=1e-4)
    assert (first.status, first.orth_steps > 0, second.orth_steps) == (kacz.Status.SOLVED, True, 0)
    assert error(first, x - x.mean()) < 1e-8


def test_every_iterate_that_a_callback_sees_has_the_least_norm():
    matrix, states = weighted_gradients([12] * 3, 3), []
    result = on_a_graph(matrix, normal(0, matrix.shape[0]), callback=states.append)
    assert len(states) == result.sweeps
    assert max(abs(state.x.mean()) for state in states) < 1e-12
    assert states[10].residual_norm < states[0].residual_norm


@pytest.mark.parametrize("shuffled", [False, True])
def test_the_small_sets_and_the_covariates_are_set_apart(shuffled):
    workers, firms, years, ages = panel()
    design = sparse.hstack([np.ones_like(ages), years, workers, ages, firms, 1e-3 * np.eye(1600, 1)], format="csr")
    order = np.random.default_rng(0).permutation(457) if shuffled else np.arange(457)
    apart = as_incidence(SparseRows(design[:, order].sorted_indices())).border
    assert sorted(order[apart]) == [0, 1, 2, 3, 4, 405, 456]


def test_other_matrices_are_no_graphs():
    edges = weighted_gradients([12, 12], 2)
    for matrix in (sparse.random_array((900, 100), density=0.04, rng=0), edges * np.arange(1, 145), edges * 1j):
        assert as_incidence(SparseRows(sparse.csr_array(matrix))) is None


@pytest.mark.parametrize("units", [(1, 1), (1e18, 1e-9)])
def test_effects_with_years_ages_and_covariates_in_their_own_units(units):
    effects, data = sparse.hstack(panel()).toarray(), 1.7 + normal(0, (1600, 2)) / 100
    b = effects @ normal(1, effects.shape[1]) + data @ [30, -20] + normal(2, 1600)
    slopes = lstsq(data - effects @ lstsq(effects, data), b)
    with graphs_at_once():
        result = on_a_graph(sparse.csr_array(np.c_[effects, data * units]), b)
    assert result.rank == np.linalg.matrix_rank(effects) + 2
    np.testing.assert_allclose(result.x[-2:] * units, slopes, rtol=1e-9)
    assert error(result.x[:-2], lstsq(effects, b - data @ slopes)) < 1e-9


def test_a_covariate_that_the_effects_all_but_explain_is_left_to_a_factor_with_more_digits():
    workers, firms, _, _ = panel()
    explained, rest = np.round(8 * normal(0, 400)) / 8, np.round(64 * normal(1, 1600)) / 64
    design = sparse.hstack([workers, firms, (workers @ explained + 2.0**-23 * rest)[:, None]], format="csr")
    result = solve(design, b := normal(2, 1600))
    assert (result.converged, methods(result)[-1]) == (True, "iterative refinement")
    # All sums are exact, so the same fit has a well-conditioned form, and LAPACK's own error of 1e-6 is avoided.
    effects = sparse.hstack([workers, firms])
    slope = 2.0**23 * lstsq(sparse.hstack([effects, rest[:, None]]), b)[-1]
    assert error(result, np.r_[lstsq(effects, b - slope * design[:, [-1]].toarray()[:, 0]), slope]) < 1e-6


def test_a_row_too_light_for_the_laplacian_still_anchors_the_fit():
    edges = weighted_gradients([30, 30], 0)
    result = solve(sparse.vstack([edges, 1e-9 * sparse.eye_array(1, 900)]), np.r_[edges @ np.arange(900.0), 5e-9])
    assert result.converged
    assert error(result, 5 + np.arange(900)) < 1e-5  # κ is 1e11, and the least norm would be 87% off


def test_smoothing_and_total_variation_of_a_volume():
    shape, rng = [16] * 3, np.random.default_rng(0)
    seen, steps = sparse.eye_array(4096, format="csr")[rng.random(4096) < 0.05], kacz.gallery.gradient(shape)
    b = seen @ (np.arange(4096) < 2048) + 0.1 * normal(1, seen.shape[0])
    smooth = on_a_graph(seen, b, penalty=steps, damp=0.3)
    assert error(smooth, spsolve(sparse.csc_array(seen.T @ seen + 0.09 * steps.T @ steps), seen.T @ b)) < 1e-9

    def objective(prices):
        with prices():
            result = solve(seen, b, penalty=steps, l1=0.01, rtol=1e-5)
        assert (result.converged, "sampled" in stages(result)[0]) == (True, prices is graphs_at_once)
        return norm(b - seen @ result.x) ** 2 / 2 + 0.01 * np.abs(steps @ result.x).sum()

    assert objective(graphs_at_once) == pytest.approx(objective(sparse_factors_at_once), rel=3e-5)


@pytest.mark.parametrize("is_wide", [False, True])
def test_the_preconditioner_of_a_graph_is_near_its_pseudoinverse(is_wide):
    edges = weighted_gradients([6] * 3, 3)
    matrix = sparse.csr_array(edges.T if is_wide else edges)
    with graphs_at_once():
        inverse = kacz.linalg.preconditioner(matrix, rng=0)
    assert 1e-12 < error(inverse @ np.eye(matrix.shape[0]), np.linalg.pinv(matrix.toarray(), 1e-10)) < 1e-2
    assert error(inverse.T @ np.eye(matrix.shape[1]), (inverse @ np.eye(matrix.shape[0])).T) < 1e-10


@pytest.mark.slow
def test_three_sets_of_dummies_in_public_data():
    matrix, b = sparse.load_npz(data_file("hard/insteval.npz")) * 1.0, np.load(data_file("hard/insteval_b.npz"))["b"]
    result = on_a_graph(matrix, b)
    with sparse_factors_at_once():
        exact = solve(matrix, b)
    assert result.rank == exact.rank == 4113
    assert error(result, exact.x) < 1e-9
