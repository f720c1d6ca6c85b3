"""What later work gets from the factor at hand: transposed solves, error estimates and many right-hand sides."""

import cProfile
import pstats
from contextlib import nullcontext

import numpy as np
import pytest
from scipy import sparse

import kacz

from ..helpers import DTYPES, default_rtol, error, grid, lstsq, methods, normal, system
from ..prices import sparse_factors_at_once


@pytest.fixture
def results(monkeypatch):
    """Of all solves."""
    found, solve = [], kacz.RandomizedKaczmarz.solve

    def noted(*arguments, **options):
        found.append(solve(*arguments, **options))
        return found[-1]

    monkeypatch.setattr(kacz.RandomizedKaczmarz, "solve", noted)
    return found


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    ("shape", "rank", "damp"),
    [((30, 30), None, 0), ((90, 90), None, 0), ((200, 70), None, 0), ((70, 200), None, 0), ((120, 80), 50, 0),
     ((200, 70), None, 0.1), ((70, 200), None, 0.1)],
)  # fmt: skip
def test_a_transposed_solve_takes_no_orth(results, shape, rank, damp, storage, dtype):
    matrix = system(shape, 30, dtype, rank=rank)[0]
    exact = lstsq(np.vstack([matrix, damp * np.eye(shape[1], dtype=dtype)]), np.eye(sum(shape), shape[0]))
    u, v = normal(0, (shape[0], 40), dtype), normal(1, shape[1], dtype)
    with nullcontext() if storage is np.asarray or rank else sparse_factors_at_once():
        inverse = kacz.linalg.pinv(storage(matrix), damp=damp, rng=0)
        inverse @ u
        adjoint, transposed = inverse.H @ v, inverse.T @ v
    assert [result.orth_steps > 0 for result in results] == [True, False, False]
    assert max(error(adjoint, exact.conj().T @ v), error(transposed, exact.T @ v)) < 100 * default_rtol(dtype)


@pytest.mark.parametrize("units", [1e-200, 1.0, 1e200])
def test_the_forward_solve_takes_the_factor_of_an_earlier_transposed_one(results, units):
    matrix = system(90, 1e4)[0] * np.logspace(0, 5, 90)
    inverse, b = kacz.linalg.pinv(units * matrix, rng=0), normal(0, 90)
    inverse.T @ b
    assert error(units * (inverse @ b), np.linalg.solve(matrix, b)) < 1e-9
    assert [result.orth_steps > 0 for result in results] == [True, False]


@pytest.mark.parametrize("shape", [(40, 40), (150, 150), (80, 200), (300, 80)])
def test_an_error_estimate_takes_no_orth(monkeypatch, shape):
    matrix, b = system(shape, 1e6, noise=1e-3)
    solver = kacz.RandomizedKaczmarz(matrix, adjoint=False, rng=0)
    result = solver.solve(b)
    for maker in (
        "dense.gram_schmidt.BlockGramSchmidt",
        "dense.householder.HouseholderRows",
        "columns.basis.ColumnBasis",
    ):
        monkeypatch.setattr(f"kacz._orth.{maker}.__init__", None)
    found, kappa = solver.error_estimate(result)
    assert error(result, lstsq(matrix, b)) < 10 * found < 1e-3
    assert 3e5 < kappa < 3e6


def test_after_a_fit_the_next_one_goes_straight_to_its_factor():
    matrix, b = system((400, 60), 1e3, noise=0.1)
    solver = kacz.RandomizedKaczmarz(matrix, adjoint=False, rng=0)
    assert methods(solver.solve(b)) == ["Kaczmarz", "iterative refinement"]
    for side, status in ((b[::-1], kacz.Status.LEAST_SQUARES), (matrix[:, 0], kacz.Status.SOLVED)):
        result = solver.solve(side)
        assert (methods(result), result.status) == (["iterative refinement"], status)
        assert error(result, lstsq(matrix, side)) < 1e-10


def _calls(function):
    with cProfile.Profile() as profile:
        function()
    return pstats.Stats(profile).total_calls


def test_many_right_hand_sides_take_no_more_calls_than_a_few():
    """The columns of a kernel span many decades, so each needs a look at its smallest equations."""
    points = np.linspace(0, 30, 150)
    kernel = np.exp(-((points[:, None] - np.linspace(0, 30, 600)) ** 2))
    matrix = np.exp(-((points[:, None] - points) ** 2)) + 1e-3 * np.eye(150)
    solver = kacz.RandomizedKaczmarz(matrix, adjoint=False, rng=0)
    assert error(solver.solve(kernel), np.linalg.solve(matrix, kernel)) < 1e-9
    few, many = (_calls(lambda sides=sides: solver.solve(sides)) for sides in (kernel[:, ::30], kernel))
    assert many < 1.5 * few


def test_the_budget_counts_every_right_hand_side():
    matrix = (grid(40) + 0.3 * sparse.eye_array(1600)).tocsr()
    one, many = (kacz.solve(matrix, normal(0, (1600, count)), rng=0) for count in (1, 200))
    assert (one.orth_steps > 0, many.orth_steps > 0) == (False, True)
    assert many.sweeps < one.sweeps
