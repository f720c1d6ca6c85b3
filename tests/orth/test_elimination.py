"""Gaussian elimination with running errors, and the factor that it gives."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kacz._orth.columns.elimination import eliminate
from kacz._orth.columns.pivoted_lu import PivotedLU

from .. import exact
from ..helpers import DTYPES, eps, error, norm, normal

SIZES, SEEDS = st.integers(1, 25), st.integers(0, 1000)


def of_rank(seed, shape, rank, dtype=np.float64):
    return normal(seed, (shape[0], rank), dtype) @ normal(seed + 1, (rank, shape[1]), dtype)


def whole_factor(matrix):
    pivots = eliminate(matrix, matrix.dtype)
    return PivotedLU(pivots, len(pivots.values))


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", [(230, 210), (400, 30), (30, 400)])
def test_the_factors_give_the_matrix_back_and_are_well_conditioned(shape, dtype):
    matrix = normal(0, shape, dtype)
    lower, values, upper, rows, columns, errors = eliminate(matrix, matrix.dtype)
    assert error(lower * values @ upper, matrix) < 100 * eps(dtype)
    assert np.allclose(np.triu(lower[rows]), np.eye(min(shape)), atol=1e-12)
    assert np.allclose(np.tril(upper[:, columns]), np.eye(min(shape)), atol=1e-12)
    assert max(np.linalg.cond(lower), np.linalg.cond(upper)) < 2000
    assert errors.max() < 1e5 * eps(dtype)


@given(SIZES, SIZES, st.integers(1, 6), st.sampled_from([np.float64, np.complex128]), SEEDS)
def test_the_rank_does_not_depend_on_the_units(m, d, rank, dtype, seed):
    rows, columns = (10 ** np.random.default_rng([seed, k]).uniform(-15, 15, n) for k, n in enumerate((m, d)))
    matrix = rows[:, None] * of_rank(seed, (m, d), rank, dtype) * columns
    assert len(eliminate(matrix, matrix.dtype).values) == min(m, d, rank)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("size", [1, 10, 100])
def test_noise_behind_a_gap_is_no_rank(size, dtype):
    matrix = of_rank(0, (150, 120), 5, dtype)
    matrix *= 1 + size * eps(dtype) * np.random.default_rng(2).uniform(-1, 1, matrix.shape)
    assert len(eliminate(matrix, matrix.dtype).values) == 5


def test_a_tiny_pivot_with_all_its_digits_is_data():
    pivots = eliminate(np.array([[1, 1, 0], [1, 1, 1e-200], [2, 2, 0]]), np.dtype(float))
    assert np.abs(pivots.values).tolist() == [2, 1e-200]
    assert pivots.errors.max() < 1e-14


def test_the_errors_are_those_that_changes_in_the_last_digit_cause():
    matrix = 1 / (1 + np.add.outer(np.arange(9), np.arange(9)))
    found = eliminate(matrix, matrix.dtype)
    last = np.ix_(found.rows, found.columns)
    changed = (matrix * (1 + 1e3 * eps(float) * normal(seed, (9, 9))) for seed in range(30))
    pivots = [1 / np.linalg.inv(each[last])[-1, -1] for each in changed]
    assert 0.1 < found.errors[-1] / (np.std(pivots) / abs(found.values[-1]) / 1e3) < 10


def test_a_smooth_kernel_ends_at_its_numerical_rank():
    matrix = np.exp(-((np.subtract.outer(*[np.linspace(0, 1, 500)] * 2) / 0.05) ** 2))
    values = np.linalg.svd(matrix, compute_uv=False)
    rank = len(eliminate(matrix, matrix.dtype).values)
    assert np.count_nonzero(values > 1e-12 * values[0]) <= rank <= np.count_nonzero(values > 1e-15 * values[0]) + 5


def test_a_zero_matrix_has_no_pivots():
    assert whole_factor(np.zeros((3, 2))).solve(np.ones((1, 3))).tolist() == [[0, 0]]


@given(SIZES, SIZES, st.integers(1, 6), st.sampled_from([np.float64, np.complex128]), SEEDS)
def test_the_factor_is_the_pseudoinverse_and_has_its_adjoint(m, d, rank, dtype, seed):
    matrix = of_rank(seed, (m, d), rank, dtype)
    factor, inverse = whole_factor(matrix), np.linalg.pinv(matrix, rcond=1e-11)
    allowed = 1e-12 * norm(inverse) * norm(matrix)
    assert error(factor.solve(np.eye(m, dtype=dtype)).T, inverse) < allowed
    assert error(factor.solve_adjoint(np.eye(d, dtype=dtype)).T, inverse.conj().T) < allowed


@given(st.integers(2, 6), st.integers(1, 10), SEEDS)
def test_heavy_rows_cost_no_digits(d, extra, seed):
    matrix, b = normal(seed, (d + extra, d)), normal(seed + 1, d + extra)
    weights = 2.0 ** np.random.default_rng(seed).integers(-100, 100, len(b))
    found = whole_factor(matrix * weights[:, None]).solve((b * weights)[None])[0]
    assert error(found, exact.least_squares(matrix, b, weights).x) < 1e-9
