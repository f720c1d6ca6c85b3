"""Sampled Cholesky on dominant matrices, against dense eigenvalues, SuperLU and exact elimination."""

import numpy as np
import pytest
import scipy.linalg
import skfem
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import cg, minres, spsolve
from skfem.models.poisson import laplace

import kacz
from kacz._orth.sampled.cholesky import sampled_cholesky
from kacz._orth.sampled.graph import Graph

from ..campaigns import graphs
from ..helpers import (
    DTYPES,
    data_file,
    default_rtol,
    error,
    grid,
    laplacian,
    lstsq,
    methods,
    norm,
    normal,
    peak_memory,
    solve,
    stages,
    weighted_gradients,
)
from ..prices import graphs_at_once, threads_at_once

SOLID = laplacian(weighted_gradients([24] * 3, 12), 1.0)


def product_of_factors(matrix, copies, seed):
    """CCᵀ, as a dense array."""
    cholesky = sampled_cholesky(Graph(matrix, 1.0, matrix.dtype), copies, np.inf, True, np.random.default_rng(seed))
    inverse = cholesky.solve(np.eye(matrix.shape[0]))
    assert np.allclose(cholesky.solve_adjoint(np.eye(matrix.shape[0])), inverse.T)
    return np.linalg.inv(inverse @ inverse.T)


def sampled(matrix, b, **options):
    result = solve(matrix, b, **options)
    assert result.converged
    assert methods(result)[0] == "conjugate gradients"
    assert "sampled Cholesky" in stages(result)[0]
    return result


def drawn_graph(shape, n, seed, signs=-1.0):
    rng = np.random.default_rng(seed)
    ends = shape(rng, n)
    return graphs.incidence(ends, n, signs) * rng.uniform(0.3, 3, (len(ends), 1))


def test_a_chain_has_no_cliques_to_sample_and_is_factored_exactly():
    matrix = laplacian(drawn_graph(graphs.chain, 60, 0), 1.0)
    np.testing.assert_allclose(product_of_factors(matrix, 1, 0), matrix.toarray(), atol=1e-5)


@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize("has_sums", [False, True])
def test_the_factor_is_right_in_expectation(copies, has_sums):
    ends = np.transpose(np.triu_indices(7, 1))
    edges = graphs.incidence(ends, 7, np.where(has_sums * (np.arange(21) % 3 == 0), 1.0, -1.0))
    matrix = laplacian(edges * np.linspace(0.5, 2, 21)[:, None], 1.0)
    draws = np.array([product_of_factors(matrix, copies, seed) for seed in range(600)])
    assert draws.std(axis=0).max() > 0.1
    assert (np.abs(draws.mean(axis=0) - matrix) < 5 * draws.std(axis=0) / 600**0.5 + 1e-4).all()


@given(
    shape=st.sampled_from(graphs.SHAPES),
    n=st.integers(24, 120),
    dtype=st.sampled_from(DTYPES),
    grounded=st.sampled_from([0.0, 1.0]),
    sign=st.sampled_from([1, -1]),
    seed=st.integers(0, 1000),
)
def test_any_graph_gets_its_rank_and_the_least_norm(shape, n, dtype, grounded, sign, seed):
    flips = sparse.diags_array(np.random.default_rng(seed).choice([-1.0, 1.0], n))
    exact = sign * flips @ laplacian(drawn_graph(shape, n, seed), grounded) @ flips
    b, values = normal(seed, n, dtype), np.abs(np.linalg.eigvalsh(exact.toarray()))
    with graphs_at_once():
        result = solve(exact.astype(dtype), b, kappa=3, rng=seed)
    assert (result.converged, result.rank) == (True, np.count_nonzero(values > 1e-10))
    assert error(result, lstsq(exact, b)) < 10 * default_rtol(dtype) * values.max() / values[values > 1e-10].min()


def test_a_solid_mesh_with_a_high_contrast_takes_them_by_default():
    b = normal(0, 24**3)
    result = sampled(SOLID, SOLID @ b, rtol=1e-8)
    assert result.sweeps < 70
    assert result.orth_steps < 1.3 * SOLID.nnz
    assert norm(SOLID @ (result.x - b)) < 1e-8 * norm(SOLID @ b)


@pytest.mark.parametrize("grounded", [0.0, 1.0])
def test_twelve_decades_in_single_precision(grounded):
    matrix = laplacian(weighted_gradients([24] * 3, 12), grounded).astype(np.float32)
    b = matrix @ normal(0, 24**3, np.float32)
    result = sampled(matrix, b)
    assert (result.x.dtype, result.sweeps < 80) == (np.float32, True)
    assert result.rank is None  # links are lost in the rounding of the diagonal
    assert norm(b - matrix.astype(float) @ result.x) < 1e-5 * norm(b)


@pytest.mark.parametrize("kappa", [1.8, 3, 10])
@pytest.mark.parametrize("grounded", [0.0, 1.0])
@pytest.mark.parametrize("shape", [graphs.mesh, graphs.scattered, graphs.cliques_on_a_hub])
def test_phi_and_kappa_are_those_of_the_working_rows(shape, grounded, kappa):
    matrix = laplacian(drawn_graph(shape, 600, 4), grounded)
    solver = kacz.RandomizedKaczmarz(matrix, kappa=kappa, rng=0)
    with graphs_at_once():
        result = solver.solve(matrix @ normal(0, 600))
    values = solver._working().spectrum()
    true = values[0] / values[-1]
    assert true / 2 <= result.kappa_estimate <= 2 * true <= 4 * kappa
    phi = -np.log(values / np.sqrt(np.mean(values**2))).sum()
    assert phi / 2 - 0.1 <= result.phi <= 2 * phi + 0.1
    assert result.history.phi[0] >= result.phi


def test_a_lower_kappa_takes_more_copies_and_in_the_end_a_sparse_factor():
    matrix, b = grid(16, 3), np.ones(16**3)
    with graphs_at_once():
        results = [solve(matrix, b, kappa=kappa) for kappa in (8, 2, 1.2)]
    assert ["sampled" in stages(result)[0] for result in results] == [True, True, False]
    assert results[0].orth_steps < results[1].orth_steps / 2
    assert results[0].sweeps > results[1].sweeps > results[2].sweeps
    assert max(error(result, spsolve(matrix, b)) for result in results) < 1e-9


def test_one_seed_gives_one_result():
    first, again, other = (sampled(SOLID, np.ones(24**3), rtol=1e-6, rng=seed) for seed in (1, 1, 2))
    assert np.array_equal(first.x, again.x)
    assert first.orth_steps != other.orth_steps


def test_fill_and_memory_hold():
    matrix = laplacian(weighted_gradients([24] * 3, 5), 1.0)
    b, size = matrix @ normal(0, 24**3), 12 * matrix.nnz
    assert sampled(matrix, b, fill=1.3).orth_steps <= 1.3 * matrix.nnz
    assert solve(matrix, b, fill=1, kappa=2).orth_steps <= matrix.nnz
    _, plain = peak_memory(lambda: solve(matrix, b, orthogonalize=False))
    for memory in (size, 6 * size):
        result, peak = peak_memory(lambda: solve(matrix, b, memory=memory))  # noqa: B023
        assert (result.converged, "sampled" in stages(result)[0]) == (True, memory > size)
        assert peak < plain + memory


def test_a_pool_too_long_to_index_is_never_laid_out(monkeypatch):
    matrix = laplacian(weighted_gradients([24] * 3, 5), 1.0)
    monkeypatch.setattr("kacz._orth.sampled.elimination._LONGEST_POOL", matrix.nnz)
    monkeypatch.setattr("kacz._kernels.sampled.lay_out", None)
    with graphs_at_once():
        result = solve(matrix, matrix @ normal(0, 24**3))
    assert (result.converged, "sampled" in stages(result)[0]) == (True, False)


@pytest.mark.parametrize("element", [skfem.ElementTetP1, skfem.ElementTetP2])
@pytest.mark.parametrize("is_free", [False, True])
def test_finite_elements_go_through_a_dominant_neighbour(element, is_free):
    mesh = skfem.MeshTet.init_tensor(*[np.linspace(0, 1, 11 if element is skfem.ElementTetP1 else 6)] * 3)
    mesh = skfem.MeshTet(mesh.p + np.random.default_rng(0).uniform(-0.02, 0.02, mesh.p.shape), mesh.t)
    matrix = sparse.csr_array(laplace.assemble(basis := skfem.Basis(mesh, element())))
    kept = np.arange(basis.N) if is_free else basis.complement_dofs(basis.get_dofs())
    matrix, b = matrix[kept][:, kept], normal(0, len(kept))
    assert not Graph(matrix, 1.0, matrix.dtype).is_dominant
    with graphs_at_once():
        result = sampled(matrix, b)
    assert (result.rank, result.sweeps < 60) == (len(kept) - is_free, True)
    assert error(result, lstsq(matrix, b)) < 1e-8


@pytest.mark.parametrize("shift", [1e-9, 0.02, 0.05])
def test_a_matrix_that_only_looks_dominant_is_solved_all_the_same(shift):
    matrix, b = sparse.csr_array(grid(40) - shift * sparse.eye_array(1600)), normal(0, 1600)
    with graphs_at_once():
        result = solve(matrix, b, kappa=8)
    assert result.converged
    assert error(result, spsolve(matrix, b)) < 1e-7


@pytest.mark.parametrize("sweeps", [1, 4, 16])
@pytest.mark.parametrize("grounded", [0.0, 1.0])
def test_the_preconditioner_is_a_fixed_symmetric_definite_map(grounded, sweeps):
    matrix = laplacian(weighted_gradients([7] * 3, 6), grounded)
    with graphs_at_once():
        inverse = kacz.linalg.preconditioner(matrix, sweeps=sweeps, rng=0)
    dense, b = inverse @ np.eye(343), matrix @ normal(0, 343)
    assert error(dense.T, dense) < 1e-10
    assert error(inverse @ normal(1, 343), dense @ normal(1, 343)) < 1e-10
    values = np.sort(scipy.linalg.eigvals(dense @ matrix).real)[int(not grounded) :]
    assert 1 + 1e-9 < values[-1] / values[0] < {1: 30, 4: 3, 16: 1.01}[sweeps]
    assert cg(matrix, b, M=inverse, rtol=1e-8, maxiter=40)[1] == minres(matrix, b, M=inverse, maxiter=40)[1] == 0


def test_an_indefinite_matrix_gets_the_general_preconditioner():
    matrix = sparse.csr_array(grid(30) - 0.03 * sparse.eye_array(900))
    assert error(kacz.linalg.preconditioner(matrix, rng=0) @ np.ones(900), spsolve(matrix, np.ones(900))) < 1e-4


@pytest.mark.parametrize(
    ("name", "has_sparse_factor"), [("apache1", True), ("github_social", False), ("spe10_ness", True)]
)
@pytest.mark.slow
def test_public_matrices(name, has_sparse_factor):
    matrix = sparse.load_npz(data_file(f"hard/{name}.npz")) * 1.0
    b = matrix @ normal(0, matrix.shape[0])
    result = solve(matrix, b, rtol=1e-8)
    assert ("sampled" in stages(result)[0], result.sweeps < 70) == (has_sparse_factor, True)
    assert norm(b - matrix @ result.x) < 1e-8 * norm(b)


@pytest.mark.parametrize("threads", [2, 3])
def test_threads_eliminate_parts_of_the_graph_as_well_as_one_does_and_repeat_their_bits(threads):
    b = SOLID @ normal(0, SOLID.shape[0])
    with threads_at_once():
        alone, first, second = (sampled(SOLID, b, threads=each) for each in (1, threads, threads))
    assert np.array_equal(first.x, second.x)
    assert not np.array_equal(first.x, alone.x)
    assert first.sweeps < 1.3 * alone.sweeps
    assert error(SOLID @ first.x, b) < 1e-10
