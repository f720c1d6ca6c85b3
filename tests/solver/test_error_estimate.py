"""The estimates of the error in x and of κ."""

import pickle

import numpy as np
import pytest

import kacz
from kacz import gallery

from ..helpers import DTYPES, STORAGES, eps, error, lstsq, normal, system


def solver_for(matrix, **options):
    return kacz.RandomizedKaczmarz(matrix, adjoint=False, rng=0, **options)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize(("shape", "rank"), [(40, None), ((90, 30), None), ((30, 90), None), (40, 20)])
def test_kappa_is_that_of_the_callers_matrix(shape, rank, storage, dtype):
    matrix, b = system(shape, 300, dtype, rank, noise=0.01)
    solver = solver_for(STORAGES[storage](1e20 * matrix))
    found = solver.error_estimate(solver.solve(b))
    assert 150 < found.kappa < 310
    assert eps(dtype) <= found.error < 1e3 * eps(dtype) ** 0.6


def test_it_sees_the_error_that_a_small_residual_hides():
    matrix, x = gallery.outliers(900, 20, rng=0), normal(0, 900)
    solver = solver_for(matrix)
    loose, tight = solver.solve(matrix @ x, rtol=1e-8), solver.solve(matrix @ x, rtol=0)
    assert solver.error_estimate(loose).error == pytest.approx(error(loose, x), rel=0.2)
    assert error(tight, x) / 10 < solver.error_estimate(tight).error < 100 * error(tight, x)


@pytest.mark.parametrize("options", [{"damp": 0.01}, {"selection": "cyclic"}, {"weights": np.linspace(1, 9, 60)}])
def test_an_unfinished_solve_of_several_right_hand_sides(options):
    matrix, b = system((60, 20), 100)[0], normal(0, (60, 2)) * [1, 1e30]
    solver, weights = solver_for(matrix, orthogonalize=False, **options), options.get("weights", np.ones(60))[:, None]
    result, stacked = (
        solver.solve(b, rtol=0, maxiter=4),
        np.vstack([weights * matrix, options.get("damp", 0) * np.eye(20)]),
    )
    right = lstsq(stacked, np.vstack([weights * b, np.zeros((20, 2))]))
    errors, kappa = solver.error_estimate(result)
    assert errors == pytest.approx([error(result.x[:, k], right[:, k]) for k in range(2)], rel=0.05)
    assert kappa == pytest.approx(np.linalg.cond(stacked), rel=0.4)


def test_a_definite_matrix():
    matrix = gallery.convection_diffusion(12, dimension=2, peclet=0)
    solver = solver_for(matrix)
    result = solver.solve(matrix @ np.ones(144), rtol=1e-4)
    found = solver.error_estimate(result)
    assert found.error == pytest.approx(error(result, np.ones(144)), rel=0.05)
    assert found.kappa == pytest.approx(np.linalg.cond(matrix.toarray()), rel=0.4)


def test_a_result_from_elsewhere_needs_its_b():
    matrix, b = system(10)
    solver = solver_for(matrix)
    stored = pickle.loads(pickle.dumps(result := solver.solve(b)))
    with pytest.raises(ValueError, match="give its b"):
        solver.error_estimate(stored)
    assert solver.error_estimate(stored, b).kappa == pytest.approx(solver.error_estimate(result).kappa)
    with pytest.raises(ValueError, match="bounds"):
        solver.error_estimate(solver.solve(b, bounds=(0, 1)))
