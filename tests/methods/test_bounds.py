"""Bounded fits by the active set, against nnls, BVLS and the conditions of optimality."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import lsq_linear, nnls

import kacz
from benchmarks import simulation_systems
from kacz._kernels import active_set as kernels
from kacz._methods.bounded import active_set

from .. import exact
from ..helpers import STORAGES, data_file, error, lstsq, methods, norm, normal, peak_memory, solve, stages, system
from ..prices import interior_point_at_once


def by_nnls(matrix, sides):
    return np.column_stack([nnls(matrix, b, maxiter=10**5)[0] for b in sides.T])


def by_bvls(matrix, b, lower, upper):
    return lsq_linear(matrix, b, (lower, upper), method="bvls", tol=1e-14).x


def mixtures(matrix, count, noise=0.01):
    rng = np.random.default_rng(0)
    sides = matrix @ (
        rng.random((matrix.shape[1], count)) * (rng.random((matrix.shape[1], count)) < 4 / matrix.shape[1])
    )
    return sides + noise * sides.std() * normal(rng, sides.shape)


@given(k=st.integers(1, 8), place=st.integers(0, 7), digits=st.integers(0, 13), seed=st.integers(0, 1000))
def test_the_basis_stays_orthonormal_as_columns_enter_and_leave(k, place, digits, seed):
    columns, place = np.ascontiguousarray(system((k, 9), 10.0**digits, seed=seed)[0]), place % k
    basis, triangle, members, along = np.zeros((k, 9)), np.zeros((k, k)), np.arange(k), normal(seed, k)
    for c in range(k):
        kernels._append(columns[c], basis, triangle, c)
    vector = along @ basis
    kernels._remove(place, k, basis, triangle, members, along, np.zeros((2, k)))
    assert members[:-1].tolist() == [c for c in range(k) if c != place]
    assert norm(basis @ basis.T - np.eye(k)) < 1e-14
    assert norm(np.tril(triangle)[:-1] @ basis - columns[members[:-1]]) < 1e-14
    assert norm(along @ basis - vector) < 1e-14


@given(
    shape=st.sampled_from([(8, 8), (40, 6), (14, 10), (300, 25)]),
    storage=st.sampled_from(list(STORAGES)),
    damp=st.sampled_from([0, 0.1]),
    is_warm=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_general_boxes_with_damping_weights_and_starts(shape, storage, damp, is_warm, seed):
    rng, (matrix, b), width = np.random.default_rng(seed), system(shape, 100, noise=0.3, seed=seed), shape[1]
    lower, upper = rng.choice([-np.inf, -0.5, 0, 0.1], width), rng.choice([0.2, 1, np.inf], width)
    weights, x0 = rng.uniform(0.2, 2, len(b)), normal(rng, width) if is_warm else None
    result = solve(STORAGES[storage](matrix), b, bounds=(lower, upper), weights=weights, damp=damp, x0=x0)
    stacked = np.vstack([weights[:, None] * matrix, damp * np.eye(width)])
    right = by_bvls(stacked, np.append(weights * b, np.zeros(width)), lower, upper)
    assert (result.converged, stages(result)) == (True, ["active set"])
    assert error(result, right) < 1e-10
    assert np.array_equal(result.x == lower, np.abs(right - lower) < 1e-12)


def test_real_unknowns_of_a_complex_system():
    matrix, b = system((30, 20), 100, complex)
    right = nnls(np.vstack([matrix.real, matrix.imag]), np.append(b.real, b.imag))[0]
    assert error(solve(matrix, b, bounds=(0, None), real=True), right) < 1e-12


@pytest.mark.parametrize("shape", [(100, 50), (200, 100), (30, 100)])
def test_decaying_exponentials(shape):
    matrix = np.exp(-np.linspace(0.01, 1, shape[0])[:, None] / np.geomspace(0.005, 3, shape[1]))
    sides = (matrix[:, 16] + 2 * matrix[:, 33])[:, None] + 1e-3 * normal(0, (shape[0], 25))
    result = solve(matrix, sides, bounds=(0, None))
    assert result.status is kacz.Status.LEAST_SQUARES
    assert error(result, by_nnls(matrix, sides)) < 1e-6


def test_mixtures_of_measured_spectra():
    library = np.load(data_file("imaging/usgs_1995.npz"))["A"].astype(float)
    sides = mixtures(library, 12)
    result = solve(library, sides, bounds=(0, None))
    assert result.converged
    assert error(result, by_nnls(library, sides)) < 1e-8


def test_a_wide_system_with_kappa_near_the_precision():
    matrix, b = system((40, 90), 1e15, noise=1e-3)
    result = solve(matrix, b, bounds=(-1, 1))
    assert result.converged
    assert result.residual_norm <= norm(b - matrix @ by_bvls(matrix, b, -1, 1)) * (1 + 1e-10)


def test_opposite_columns_do_not_blow_x_up():
    matrix = normal(0, (30, 6))
    matrix = np.hstack([matrix, -matrix @ np.triu(np.ones((6, 6))) / 3])
    result, b = solve(matrix, normal(1, 30), bounds=(0, None)), normal(1, 30)
    assert result.residual_norm == pytest.approx(norm(b - matrix @ lstsq(matrix, b)))
    assert norm(result.x) < 100


@pytest.mark.parametrize(("shape", "rank"), [((15, 40), None), ((60, 20), 12)])
def test_bounds_that_do_not_bind_leave_the_least_norm_solution(shape, rank):
    matrix, b = system(shape, 1e4, rank=rank, noise=1e-6)
    assert error(solve(matrix, b, bounds=(-100, 100)), lstsq(matrix, b)) < 1e-8


def test_any_number_of_threads_and_calls_gives_the_same_x(monkeypatch):
    matrix = np.random.default_rng(0).random((60, 90))
    sides = mixtures(matrix, 101)
    whole = solve(matrix, sides, bounds=(0, None), threads=1)
    monkeypatch.setattr(active_set, "_CHUNK", 3e4)
    in_pieces = solve(matrix, sides, bounds=(0, None), threads=3)
    assert in_pieces.sweeps > 50 * whole.sweeps
    assert np.array_equal(in_pieces.x, whole.x)
    assert error(whole, by_nnls(matrix, sides)) < 1e-10


def test_a_callback_sees_feasible_points_and_can_stop_the_solve(monkeypatch):
    monkeypatch.setattr(active_set, "_CHUNK", 2e4)
    matrix, b = system((60, 50), 100, noise=0.1)
    states = []
    result = solve(matrix, b, bounds=(0, 0.8), callback=lambda state: states.append(state) or len(states) == 4)
    assert result.status is kacz.Status.CALLBACK
    assert all(state.x.min() >= 0 and state.x.max() <= 0.8 for state in states)
    assert (np.diff([state.residual_norm for state in states]) < 0).all()


def test_a_solver_reduces_a_tall_system_once():
    matrix = np.random.default_rng(0).random((500, 40))
    solver, sides = kacz.RandomizedKaczmarz(matrix, adjoint=False), mixtures(matrix, 30)
    first, again = solver.solve(sides, bounds=(0, None)), solver.solve(sides, bounds=(0, None))
    warm = solver.solve(sides, bounds=(0, None), x0=first.x)
    assert warm.orth_steps <= again.orth_steps == first.orth_steps - 40 * 39 // 2
    assert error(warm, by_nnls(matrix, sides)) < 1e-10


def test_rows_that_do_not_fit_are_reduced_as_they_pass():
    matrix, b = system((30000, 20), 1e8, noise=1e-3)
    source = STORAGES["source"](matrix)
    result, peak = peak_memory(lambda: solve(source, b, bounds=(0, None), memory=2**20))
    assert stages(result) == ["active set"]
    assert error(result, nnls(matrix, b)[0]) < 1e-7
    assert peak < 0.6 * matrix.nbytes


@pytest.mark.parametrize("kappa", [2, 1e6])
@pytest.mark.slow
def test_sweeps_hand_a_large_system_over(kappa):
    matrix, b = system((1500, 1100), kappa, noise=0.1)
    result = solve(matrix, b, bounds=(-0.5, None))
    slopes = (b - matrix @ result.x) @ matrix
    assert result.converged
    assert "GPCG" in stages(result)
    assert max(np.abs(slopes[result.x > -0.5]).max(), slopes.max()) < 1e-13 * norm(b)


def test_a_large_sparse_system_keeps_to_sweeps():
    matrix = sparse.random_array((30000, 8000), density=5e-4, rng=0, format="csr")
    b = normal(0, 30000)
    result = solve(matrix, b, bounds=(0, None))
    assert (result.converged, stages(result)[-1], result.orth_steps) == (True, "GPCG", 0)
    assert (matrix.T @ (b - matrix @ result.x)).max() < 1e-10


@pytest.mark.parametrize("weight", [1e3, 1e6, 1e12])
def test_shares_that_add_up_to_one_by_a_heavy_row(weight):
    matrix = np.random.default_rng(0).random((40, 15))
    b = mixtures(matrix, 1)[:, 0]
    x = solve(np.vstack([matrix, np.full(15, weight)]), np.append(b, weight), bounds=(0, None)).x
    slopes = (b - matrix @ x) @ matrix
    assert abs(x.sum() - 1) < 1e3 / weight**2 + 1e-14
    assert np.ptp(slopes[x > 0]) < 1e-8
    assert slopes.max() == slopes[x > 0].max()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("weight", [1e5, 1e9, 1e15])
def test_a_heavy_row_is_met_by_multipliers(weight, dtype):
    library = np.random.default_rng(0).random((40, 15))
    matrix, b = (
        np.pad(each, ((0, 1), (0, 0)), constant_values=weight).astype(dtype)
        for each in (library, mixtures(library, 20))
    )
    result, bounds = solve(matrix, b, bounds=(0, None)), (np.zeros(15), np.full(15, np.inf))
    assert (result.converged, stages(result)[-1]) == (True, "active set")
    for x, side in zip(result.x.T[:3], b.T, strict=False):
        expected = exact.least_squares(matrix.astype(float), side.astype(float), bounds=bounds, start=np.ones(15)).x
        assert error(x, expected) < 1e3 * np.finfo(dtype).eps


def test_bounds_that_never_bind_cost_no_sweep():
    matrix, b = simulation_systems.smoother(3000, 5)
    free, result = solve(matrix, b), solve(matrix, b, bounds=(0, None))
    assert (result.status, result.sweeps) == (free.status, free.sweeps)
    assert np.array_equal(result.x, free.x)


@pytest.mark.parametrize("problem", ["smoother", "obstacle"])
def test_large_sparse_fits_take_a_few_dozen_factors(problem):
    matrix, b, lower = (
        simulation_systems.obstacle(60) if problem == "obstacle" else (*simulation_systems.smoother(3000, 0), 0)
    )
    result = solve(matrix, b, bounds=(lower, None))
    (steps,) = (stage.sweeps for stage in result.stages if stage.name.startswith("interior point"))
    assert (result.status, steps < 30) == (kacz.Status.LEAST_SQUARES, True)
    slopes, is_held = matrix.T @ (b - matrix @ result.x) / abs(matrix).max() ** 2, result.x == lower
    assert (result.x >= lower).all()
    assert is_held.sum() > 100
    assert max(slopes[is_held].max(), np.abs(slopes[~is_held]).max()) < 1e-12


@given(st.integers(0, 1000))
def test_interior_point_agrees_with_bvls(seed):
    rng = np.random.default_rng(seed)
    matrix = np.vstack([np.eye(40), 20 * np.diff(np.eye(40), 2, axis=0)]) * 10 ** rng.uniform(-1, 1, 40)
    b, lower = normal(rng, (78, 2)), rng.choice([-np.inf, -0.01, 0], 40)
    upper = rng.choice([0.01, np.inf], 40)
    with interior_point_at_once():
        result = solve(sparse.csr_array(matrix), b, bounds=(lower, upper))
    expected = np.column_stack([lsq_linear(matrix, side, (lower, upper), "bvls", tol=1e-14).x for side in b.T])
    assert (result.converged, "interior point" in methods(result)) == (True, True)
    assert error(result, expected) < 1e-8
