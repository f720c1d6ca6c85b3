"""Square systems that need not square κ: dominant ones, symmetric indefinite ones, and those with many null vectors."""

import itertools

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import cg, spsolve

import kacz
from benchmarks import simulation_systems as systems
from kacz._base.blas import LONG_SUM, add_multiple, dot
from kacz._orth.square.dominant import Dominance
from kacz._rows.sparse import SparseRows
from kacz._sweeps.bicgstab import BiCGStab

from ..helpers import DTYPES, data_file, default_rtol, error, grid, lstsq, methods, norm, normal, solve, stages
from ..prices import ldl_at_once, no_lu


def dominance(matrix):
    found = Dominance(SparseRows(sparse.csr_array(np.array(matrix, float))))
    return found.is_proof, found.is_strict, found.is_near


@pytest.mark.parametrize("transposed", [False, True])
def test_dominance_is_a_proof_only_with_a_path_to_a_strict_line(transposed):
    def look(matrix):
        return dominance(np.transpose(matrix) if transposed else matrix)

    assert look([[3, -2, 0], [-9, 11, -1], [0, -2, 3]])[:2] == (True, True)
    assert look([[2, -1, 0], [-1, 2, -1], [0, -1, 1]])[:2] == (True, False)
    assert look([[1, -1, 0], [0, 1, -1], [0, -0.5, 1]])[:2] == (True, True)  # every walk soon leaks out
    drift = np.eye(9) - 0.99 * np.eye(9, k=1) - 0.01 * np.eye(9, k=-1)
    drift[-1, -2] = -1
    assert look(drift) == (False, False, True)  # a drift away from the strict line makes the path faint
    assert look([[1, -1, 0], [-1, 1, 0], [0, -0.5, 1]]) == (False, False, False)
    assert look([[1, -1, -1e-20], [-1, 1, 0], [0, -0.5, 1]]) == (False, False, False)
    assert look([[1, -1.1, 0], [-1.1, 1, 0.1], [0, 1.1, 1]]) == (False, False, True)


@given(st.integers(1, 12), st.sampled_from([np.float64, np.complex128]), st.integers(0, 1000))
def test_bicgstab_ends_within_about_n_steps(n, dtype, seed):
    matrix, sides = 3 * np.eye(n) + normal(seed, (n, n), dtype) / n**0.5, normal(seed + 1, (3, n), dtype)
    sides[1] = 0
    sweeper = BiCGStab(lambda v: v @ matrix.T, sides, np.random.default_rng(seed))
    for _ in range(n + 4):
        sweeper.step()
    assert error(sweeper.v.T, np.linalg.solve(matrix, sides.T)) < 1e-9


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("peclet", [0.05, 1.2])
def test_convection_takes_a_third_of_the_sweeps_on_m_itself(peclet, dtype):
    matrix = (kacz.gallery.convection_diffusion(14, peclet=peclet) * normal(0, (), dtype)).astype(dtype)
    b = normal(1, (matrix.shape[0], 2), dtype)
    result = solve(matrix, b)
    assert (stages(result), result.status) == (["BiCGStab with SSOR"], kacz.Status.SOLVED)
    assert error(result, spsolve(matrix.astype(complex).tocsc(), b.astype(complex))) < 100 * default_rtol(dtype)
    assert 3 * result.sweeps < solve(matrix, b, orthogonalize=False).sweeps


@no_lu()
def test_strong_convection_stays_with_kaczmarz():
    assert methods(solve(kacz.gallery.convection_diffusion(10, peclet=5), np.ones(1000))) == ["Kaczmarz"]


@pytest.mark.parametrize("make", [systems.absorption, systems.pagerank])
def test_markov_chains(make):
    matrix, b = make(1500)
    result = solve(matrix, b)
    assert methods(result)[-1] == "BiCGStab"
    assert error(result, np.linalg.solve(matrix.toarray(), b)) < 1e-8
    assert Dominance(SparseRows(matrix)).is_proof  # which spares the probe


@given(st.integers(2, 12), st.integers(0, 10**6))
def test_a_chain_that_leaks_quickly_is_far_from_singular(n, seed):
    rng = np.random.default_rng(seed)
    links = 10 ** rng.uniform(-6, 0, (n, n + 1)) * (rng.random((n, n + 1)) < 0.3) * (1 - np.eye(n, n + 1))
    links[:, -1] += ~links.any(axis=1)
    matrix = np.eye(n) - (links / links.sum(axis=1, keepdims=True))[:, :n]
    assert not dominance(matrix)[1] or np.linalg.cond(matrix) < 1e10


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("length", [0, 5, LONG_SUM, 2 * LONG_SUM + 3])
def test_vector_operations_in_stretches_match_whole_ones(length, dtype):
    a, b = normal(0, (2, length), dtype)
    assert dot(a, b) == pytest.approx(np.vdot(a.astype(complex), b), abs=10 * length * float(np.finfo(dtype).eps))
    expected = a - 0.5 * b
    add_multiple(a, -0.5, b)
    assert np.array_equal(a, expected)


@pytest.mark.parametrize("flaw", [0.0, 0.2])
def test_a_singular_matrix_that_is_nearly_dominant_gets_the_least_norm(flaw):
    links = abs(kacz.gallery.convection_diffusion(12, dimension=2, peclet=0.4).toarray()) * (1 - np.eye(144))
    links[0, 20] = -flaw
    matrix = np.diag(links.sum(axis=1)) - links
    b = matrix @ normal(0, 144)
    result = solve(sparse.csr_array(matrix), b)
    assert ("BiCGStab" in methods(result)) == bool(flaw)
    assert error(result, lstsq(matrix, b)) < 1e-7


@no_lu()
def test_a_breakdown_falls_back_on_kaczmarz(monkeypatch):
    monkeypatch.setattr("kacz._sweeps.bicgstab._iterations", lambda *_: iter([np.nan]))
    matrix = kacz.gallery.convection_diffusion(8, peclet=0.3)
    result = solve(matrix, np.ones(512))
    assert (methods(result)[0], methods(result)[-1]) == ("BiCGStab", "Kaczmarz")
    assert error(result, spsolve(matrix.tocsc(), np.ones(512))) < 1e-8


def test_sweeps_give_way_to_a_factor_over_many_solves():
    matrix = kacz.gallery.convection_diffusion(20, dimension=2, peclet=0.9)
    solver = kacz.RandomizedKaczmarz(matrix, adjoint=False, rng=0)
    results = [solver.solve(normal(seed, 400)) for seed in range(60)]
    assert methods(results[0]) == ["BiCGStab"]
    assert stages(results[-1]) == ["Kaczmarz with supernodal LU"]


SYMMETRIC = {
    "Stokes": lambda: systems.stokes(16),
    "Helmholtz": lambda: systems.helmholtz(70, 2),
    "Helmholtz with absorption": lambda: systems.helmholtz(70, 2, 0.01),
    "interior point": lambda: systems.interior_point_step(50),
}


@pytest.mark.parametrize("name", SYMMETRIC)
@no_lu()
def test_symmetric_systems_take_ldl(name):
    matrix, b = SYMMETRIC[name]()
    solver = kacz.RandomizedKaczmarz(matrix, adjoint=False, rng=0)
    first, second = solver.solve(b), solver.solve(b)
    assert "supernodal LDL" in stages(first)[-1]
    assert (first.status, first.rank, first.phi, second.orth_steps) == (kacz.Status.SOLVED, len(b), 0, 0)
    assert error(first, spsolve(matrix.tocsc(), b.astype(matrix.dtype))) < 1e-7
    assert 2 * first.orth_steps < solve(matrix, b, assume_a="gen").orth_steps


@pytest.mark.parametrize("name", ["bratu3d", "maxwell_Lshape4"])
@pytest.mark.slow
def test_public_saddle_points(name):
    matrix = sparse.load_npz(data_file(f"hard/{name}.npz"))
    x = normal(0, matrix.shape[0])
    result = solve(matrix, matrix @ x)
    assert "supernodal LDL" in stages(result)[-1]
    assert error(result, x) < 1e-6


def test_ldl_counts_the_fall_of_phi():
    matrix, b = systems.helmholtz(20, 2)
    with ldl_at_once():
        history = solve(matrix, b).history
    assert history.phi[0] == pytest.approx(kacz.potential(matrix.toarray()), rel=1e-8)


@given(st.integers(2, 150), st.sampled_from(["real", "Hermitian", "complex symmetric"]), st.integers(0, 1000))
def test_ldl_on_a_zero_diagonal(half, kind, seed):
    rng, dtype = np.random.default_rng(seed), float if kind == "real" else complex
    block = 3 * np.eye(half) + normal(rng, (half, half), dtype) * (rng.random((half, half)) < 0.2) / half**0.5
    mirror = block.T if kind == "complex symmetric" else block.conj().T
    matrix, b = np.block([[0 * block, block], [mirror, 0 * block]]), normal(rng, 2 * half, dtype)
    with ldl_at_once():
        result = solve(sparse.csr_array(matrix), b, rng=seed)
    assert result.converged
    assert error(result, np.linalg.solve(matrix, b)) < 1e-8


@pytest.mark.parametrize("noise", [0, 1])
def test_an_enclosed_flow_gets_the_pressure_of_least_norm(noise):
    steps = kacz.gallery.gradient((12, 12))
    matrix = sparse.block_array([[grid(steps.shape[0], 1), steps], [steps.T, None]], format="csr")
    b = matrix @ normal(0, matrix.shape[0]) + noise * normal(1, matrix.shape[0])
    with ldl_at_once():
        result = solve(matrix, b)
    assert "supernodal LDL" in stages(result)[-1]
    assert (result.converged, result.rank) == (True, len(b) - 1)
    assert error(result, lstsq(matrix, b)) < 1e-7


@pytest.mark.parametrize("viscosity", [1e3, 1e21])
def test_an_enclosed_flow_in_physical_units(viscosity):
    steps = kacz.gallery.gradient((12, 12))
    edges, nodes = steps.shape
    b = np.r_[normal(0, edges), np.zeros(nodes)]
    even, matrix = (sparse.block_array([[nu * grid(edges, 1), steps], [steps.T, None]]) for nu in (1, viscosity))
    with ldl_at_once():
        result = solve(matrix.tocsr(), b)
    assert (result.converged, result.rank) == (True, len(b) - 1)
    assert error(result.x * np.r_[np.full(edges, viscosity), np.ones(nodes)], lstsq(even, b)) < 1e-7


def test_bicgstab_sits_out_a_plateau_on_a_large_mesh(monkeypatch):
    steps, real_step = itertools.count(), BiCGStab.step
    monkeypatch.setattr(BiCGStab, "step", lambda self: next(steps) > 64 and real_step(self))
    matrix = kacz.gallery.convection_diffusion(48, peclet=0.3)
    result = solve(matrix, matrix @ np.ones(matrix.shape[0]), memory=0)
    assert stages(result) == ["BiCGStab with SSOR"]
    assert error(result, np.ones(matrix.shape[0])) < 1e-8


def test_an_ldl_that_does_not_fit_leaves_it_to_the_others():
    matrix, b = systems.helmholtz(70, 2)
    result = solve(matrix, b, memory=10**6)
    assert (result.converged, "LDL" in "".join(stages(result))) == (True, False)
    assert norm(b - matrix @ result.x) <= 1e-10


@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
def test_curl_curl_takes_about_the_steps_of_cg(dtype):
    matrix, b = systems.curl_curl(10)
    steps, b = [], b * normal(0, (), dtype)
    expected = cg(matrix, b, rtol=1e-10, callback=steps.append)[0]
    result = solve(matrix, b)
    assert (methods(result), result.orth_steps) == (["conjugate gradients"], 0)
    assert result.sweeps < 1.6 * len(steps)
    assert error(result, expected) < 1e-8


def test_curl_curl_with_a_source_that_has_divergence():
    matrix, b = systems.curl_curl(6)
    b = b + normal(0, len(b))
    result = solve(matrix, b)
    assert result.status is kacz.Status.LEAST_SQUARES
    assert error(result, scipy.linalg.pinvh(matrix.toarray()) @ b) < 1e-8
