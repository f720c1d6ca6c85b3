"""The augmented system, the space of the data, and empty rows and columns."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import splu

import kacz
from benchmarks import lu_systems as systems

from .. import exact
from ..helpers import DTYPES, STORAGES, default_rtol, differences, error, gradients, grid, lstsq, normal, solve, stages
from ..prices import augmented_at_once

AUGMENTED, DATA_SPACE = "refinement on the augmented system", "GCR with Cholesky in the space of the data"


def by_splu(matrix, b):
    both = sparse.block_array([[1e-3 * sparse.eye_array(len(b)), matrix], [matrix.conj().T, None]], format="csc")
    lu, side = splu(both), np.pad(b, (0, matrix.shape[1]))
    found = lu.solve(side)
    for _ in range(4):
        found += lu.solve(side - both @ found)
    return found[len(b) :]


@given(st.integers(0, 1000), st.sampled_from([4, 12, 30]))
def test_the_augmented_system_is_right_under_any_weights(seed, decades):
    rng = np.random.default_rng(seed)
    matrix = np.vstack([np.eye(8), np.round(3 * normal(rng, (14, 8))) * (rng.random((14, 8)) < 0.4)])
    weights, b = 2.0 ** np.round(3.3 * decades * rng.random(22)), normal(rng, 22)
    with augmented_at_once():
        result = solve(sparse.csr_array(matrix), b, weights=weights)
    assert stages(result)[0].startswith(AUGMENTED)
    assert error(result, exact.least_squares(matrix, b, weights).x) < 1e-11


@pytest.mark.parametrize("phase", [1, 0.6 + 0.8j])
@pytest.mark.parametrize(
    "make",
    [
        lambda: systems.pose_graph(2000),
        lambda: systems.state_estimate(kacz.gallery.convection_diffusion(70, dimension=2, peclet=0.5), 1e10),
    ],
)
def test_stiff_fits_need_no_dense_copy(make, phase):
    b = normal(0, (matrix := phase * make()).shape[0], matrix.dtype)
    solver = kacz.RandomizedKaczmarz(matrix, adjoint=False, rng=0, memory=2**26)
    first, second = solver.solve(b), solver.solve(b)
    assert all(name.startswith(AUGMENTED) for name in stages(first) + stages(second))
    assert (first.status, first.rank, second.orth_steps) == (kacz.Status.LEAST_SQUARES, matrix.shape[1], 0)
    assert error(first, by_splu(matrix, b)) < 1e-7
    assert error(solver.with_matrix(2 * matrix).solve(b), first.x / 2) < 1e-7


@pytest.mark.slow
def test_a_long_pose_graph_whose_residual_vanishes_between_its_loops():
    b = normal(0, (matrix := systems.pose_graph(20_000)).shape[0])
    result = solve(matrix, b)
    assert result.converged
    assert error(result, by_splu(matrix, b)) < 1e-5


@pytest.mark.parametrize("phase", [1, 0.6 + 0.8j])
def test_the_last_step_of_gauss_newton_has_nothing_left_to_fit(phase):
    b = normal(0, (matrix := phase * systems.pose_graph(5000)).shape[0], matrix.dtype)
    solver, x = kacz.RandomizedKaczmarz(matrix, adjoint=False, rng=0), by_splu(matrix, b)
    estimate = solver.error_estimate(first := solver.solve(b))
    assert error(first, x) / 10 < estimate.error < 0.1
    last = solver.solve(b - matrix @ x)
    assert last.status is kacz.Status.LEAST_SQUARES
    assert all(name.startswith(AUGMENTED) for name in stages(last))
    assert np.linalg.norm(last.x) < 1e-7 * np.linalg.norm(x)


def test_even_rows_with_a_kappa_beyond_the_normal_equations():
    bends = differences(1504, 4)[:, 1:-3]
    matrix = sparse.vstack([bends, bends[::7]], format="csr")
    result = solve(matrix, b := normal(0, matrix.shape[0]))
    assert stages(result)[-1].startswith(AUGMENTED)
    assert error(result, by_splu(matrix, b)) < 1e-5


def test_dependent_columns_go_on_to_the_least_norm():
    matrix, b = sparse.csr_array(grid(7)[:, [*range(40), 3]]), normal(0, 49)
    with augmented_at_once():
        result = solve(matrix, b)
    assert (result.rank, "singular" in result.stages[0].reason) == (40, True)
    assert error(result, lstsq(matrix.toarray(), b)) < 1e-10


@pytest.mark.parametrize("storage", ["dense", "sparse"])
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("has_null_space", [False, True])
def test_few_equations_are_solved_in_the_space_of_the_data(storage, dtype, has_null_space):
    matrix, penalty = systems.gravity(10, 40)
    matrix = (matrix * (1 + 1j * np.arange(500) / 500 if np.dtype(dtype).kind == "c" else 1)).astype(dtype)
    penalty, b = penalty[:-500] if has_null_space else penalty, normal(0, 40, dtype)
    result = solve(STORAGES[storage](matrix), b, damp=0.02, penalty=penalty)
    expected = lstsq(np.vstack([matrix, 0.02 * penalty.toarray()]), np.pad(b, (0, penalty.shape[0])))
    assert (result.converged, stages(result)[-1]) == (True, DATA_SPACE)
    assert error(result, expected) < 10 * default_rtol(dtype)


def test_a_null_vector_of_both_the_data_and_the_penalty_is_left_out():
    matrix, penalty, b = normal(0, (20, 400)), gradients(20), normal(1, 20)
    matrix -= matrix.mean(axis=1, keepdims=True)
    result = solve(matrix, b, damp=0.5, penalty=penalty)
    assert stages(result)[0] == DATA_SPACE != stages(result)[-1]
    assert error(result, lstsq(np.vstack([matrix, 0.5 * penalty.toarray()]), np.pad(b, (0, penalty.shape[0])))) < 1e-9


@pytest.mark.parametrize("damp", [0, 0.1])
@pytest.mark.parametrize("make", [lambda: grid(12), lambda: gradients(30) @ grid(30), lambda: gradients(50).T])
def test_empty_lines_change_neither_the_route_nor_the_answer(make, damp):
    (height, width), rng = (matrix := sparse.csr_array(make())).shape, np.random.default_rng(0)
    rows, columns = np.sort(rng.choice(2 * height, height, False)), np.sort(rng.choice(5 * width, width, False))
    entries, b, x0 = matrix.tocoo(), normal(1, 2 * height), normal(2, 5 * width)
    padded = sparse.csr_array((entries.data, (rows[entries.row], columns[entries.col])), (2 * height, 5 * width))
    plain, result = solve(matrix, b[rows], x0=x0[columns], damp=damp), solve(padded, b, x0=x0, damp=damp)
    assert (stages(result), result.rank, result.status) == (stages(plain), plain.rank, kacz.Status.LEAST_SQUARES)
    assert np.array_equal(np.delete(result.x, columns), np.delete(x0, columns) * (not damp))
    assert error(result.x[columns], plain.x) < 1e-9
    assert result.residual_norm == pytest.approx(np.linalg.norm(b - padded @ result.x))
