"""Rows of very different lengths: penalties, constraints by weight, faint rows and rows of rounding error."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import kacz

from .. import exact
from ..helpers import DTYPES, STORAGES, eps, error, lstsq, norm, normal, solve, stages, system, with_warnings


def pinned_line(n, penalty):
    """u'' = 0 with u = 1 and 2 at the ends."""
    matrix, b = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1), np.zeros(n)
    matrix[0, 0] = matrix[-1, -1] = penalty
    b[[0, -1]] = penalty, 2 * penalty
    return matrix, b


def constrained(m, d, weight, target, dtype=float):
    """A regression whose coefficients sum to `target`, and its solution with that as an exact constraint."""
    data, y, ones = normal(0, (m, d), dtype), normal(1, m, dtype), np.ones((1, d), dtype)
    wide = data.astype(np.promote_types(dtype, float))
    conditions = np.block([[wide.conj().T @ wide, ones.T], [ones, np.zeros((1, 1))]])
    x = np.linalg.solve(conditions, np.r_[wide.conj().T @ y, target])[:d]
    return np.vstack([data, weight * ones]), np.append(y, dtype(weight * target)), x


@pytest.mark.parametrize("options", [{}, {"rtol": 0}, {"bounds": (0, None)}, {"damp": 1e-9}, {"noise": 1e-12}])
@pytest.mark.parametrize("penalty", [1e12, 1e30])
@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.slow
def test_boundary_values_by_penalty(storage, penalty, options):
    matrix, b = pinned_line(90, penalty)
    result = solve(STORAGES[storage](matrix), b, **options)
    assert result.converged
    assert error(result, np.linspace(1, 2, 90)) < 1e-6


def test_penalties_in_single_precision_do_not_make_the_other_rows_dependent():
    matrix, b = pinned_line(400, 1e12)
    assert error(solve(matrix.astype(np.float32), b.astype(np.float32)), np.linspace(1, 2, 400)) < 1e-2


@pytest.mark.parametrize("options", [{}, {"accelerate": False}, {"selection": "uniform"}])
def test_sweeps_alone_also_see_the_light_rows(options):
    result = solve(*pinned_line(8, 1e14), orthogonalize=False, **options)
    assert result.status is kacz.Status.SOLVED
    assert error(result, np.linspace(1, 2, 8)) < 1e-8


def test_the_sweep_limit_is_not_called_solved_for_the_heavy_rows_alone():
    with pytest.warns(kacz.ConvergenceWarning):
        assert not solve(*pinned_line(90, 1e14), orthogonalize=False, maxiter=3).converged


def test_atol_and_noise_speak_of_the_residual_as_given():
    matrix, b = pinned_line(90, 1e12)
    for options in ({"atol": 10}, {"noise": 10}):
        result = solve(sparse.csr_array(matrix), b, orthogonalize=False, **options)
        assert result.status is kacz.Status.SOLVED
        assert 1e-3 < result.residual_norm <= 10.2


@pytest.mark.parametrize("target", [0, 1])
@pytest.mark.parametrize("weight", [1e9, 1e13, 1e18])
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(("storage", "m"), [("dense", 12), ("dense", 900), ("sparse", 900), ("operator", 50)])
@pytest.mark.slow
def test_a_constraint_by_weight(storage, m, dtype, weight, target):
    matrix, b, expected = constrained(m, 7, weight, target, dtype)
    result = solve(STORAGES[storage](matrix), b)
    assert result.converged
    assert error(result, expected) < 100 * eps(dtype)


@pytest.mark.parametrize("weight", [1e5, 1e12, 1e20])
def test_fractions_that_are_not_negative_and_sum_to_one(weight):
    matrix, b, _ = constrained(40, 12, weight, 1)
    expected = exact.least_squares(matrix, b, bounds=(np.zeros(12), np.full(12, np.inf)), start=np.zeros(12)).x
    assert 0 < np.count_nonzero(expected) < 12
    assert error(solve(matrix, b, bounds=(0, None)), expected) < 1e-12


@pytest.mark.parametrize("storage", ["dense", "sparse"])
@pytest.mark.parametrize("target", [0, 1])
@pytest.mark.parametrize("weight", [1e12, 1e18, 1e24])
@pytest.mark.parametrize("unit", [1, 1e17])
def test_a_constraint_on_dummies_beside_timestamps(unit, weight, target, storage):
    group, times = np.arange(40) % 3, unit * (17 + np.random.default_rng(0).random(40))
    matrix = np.vstack([np.c_[np.ones(40), np.eye(3)[group], times], [0, weight, weight, weight, 0]])
    b = np.r_[group + times / unit + 0.1 * normal(1, 40), weight * target]
    np.testing.assert_allclose(solve(STORAGES[storage](matrix), b).x, exact.least_squares(matrix, b).x, rtol=1e-9)


@pytest.mark.parametrize(("unit", "weight"), [(1e11, 7000.3), (4e6, 12000.3), (3e11, 2e6)])
def test_a_hidden_constraint_in_single_precision(unit, weight):
    group, times = np.arange(400) % 2, unit * (1.7 + np.random.default_rng(0).random(400))
    matrix = np.vstack([np.c_[np.ones(400), np.eye(2)[group], times], [0, weight, weight, 0]]).astype(np.float32)
    b = np.r_[group + times / unit + 0.1 * normal(1, 400), weight].astype(np.float32)
    expected = exact.least_squares(matrix.astype(float), b.astype(float)).x
    assert error(solve(matrix, b).x * [1, 1, 1, unit], expected * [1, 1, 1, unit]) < 1e-3


@pytest.mark.parametrize("width", [0.01, 0.1])
def test_columns_that_decay_are_not_taken_for_heavy_rows(width):
    points = np.linspace(0, 1, 120)
    matrix = np.c_[np.exp(-(((points[:, None] - points[::15]) / width) ** 2)), 1e9 * (1 + points)]
    assert stages(solve(matrix, normal(0, 120)))[-1] == "iterative refinement with dense QR"


def transient(m, dtype=float):
    """A large decay that is over after a few samples, on a faint drift."""
    times = np.linspace(0, 1, m)
    return np.c_[np.exp(-times * 200), 1e-5 * normal(0, (m, 2), dtype)].astype(dtype)


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
@pytest.mark.parametrize("m", [8, 12, 30])
def test_a_fast_decay_is_fitted_for_each_right_hand_side(m, dtype, storage):
    matrix = transient(m, dtype)
    b = matrix @ np.array([[1, 1e-6, 1e6, 0], [2, 1, 1, 1], [-1, 1, 0, 1]]) + 1e-8 * normal(1, (m, 4), dtype)
    result, lengths = solve(STORAGES[storage](matrix), b), np.linalg.norm(matrix, axis=0)
    assert result.rank == 3
    for x, expected in zip(result.x.T, lstsq(matrix / lengths, b).T, strict=True):
        assert error(x * lengths, expected) < 1e-9


@pytest.mark.parametrize("options", [{"damp": 1e-7}, {"bounds": (0, None)}, {"bounds": (-3, 3), "damp": 1e-7}])
def test_a_fast_decay_with_bounds_or_damping(options):
    matrix = transient(8)
    b = matrix @ [0.7, 2, 1] + 1e-8 * normal(1, 8)
    expected = exact.least_squares(np.vstack([matrix, options.get("damp", 0) * np.eye(3)]), np.r_[b, 0, 0, 0]).x
    assert error(solve(matrix, b, **options), expected) < 1e-9


@pytest.mark.parametrize("seed", range(4))
def test_overlapping_peaks_on_a_faint_baseline(seed):
    times, centres = np.linspace(0, 1, 1500)[:, None], 0.3 * np.random.default_rng(seed).random(24)
    matrix = np.c_[np.exp(-(((times - centres) / 0.03) ** 2)), 1e-7 * np.cos(np.pi * times * np.arange(12))]
    b, unit = matrix @ normal(seed, 36) + 0.01 * normal(9, 1500), matrix / np.linalg.norm(matrix, axis=0)
    least = norm(b - unit @ np.linalg.lstsq(unit, b, rcond=1e-15)[0])
    assert solve(matrix, b).residual_norm < (1 + 1e-6) * least


@pytest.mark.parametrize("seed", range(4))
def test_a_wide_source_of_step_responses(seed):
    lags = np.linspace(0, 1, 20)[:, None] - np.linspace(0, 1, 49)
    matrix = np.c_[np.exp(-500 * np.abs(lags)) * (lags >= 0), 3 * normal(seed, (20, 11))]
    assert error(solve(STORAGES["source"](matrix), b := normal(9, 20)), lstsq(matrix, b)) < 1e-9


def test_a_heavy_row_does_not_hide_what_a_decay_fits():
    matrix = np.vstack([transient(8)[:, :2], [0, 1e18]])
    b = matrix @ [1.5, 0.9] + 1e-8 * normal(1, 9)
    assert error(solve(matrix, b), exact.least_squares(matrix, b).x) < 1e-9


@pytest.mark.parametrize("rate", [8, 30])
def test_an_x_whose_rounding_errors_are_the_residual_warns(rate):
    order = [0, 1, 2, 3, 4, 0]
    matrix = 1.1 * np.c_[np.exp(-rate * np.arange(5.0)), np.eye(5, 4)] @ np.tril(np.ones((5, 5)))
    matrix, b = matrix[order], normal(0, 5)[order]
    with pytest.warns(kacz.ConvergenceWarning, match="x is so large"):
        result = solve(matrix, b)
    assert result.residual_norm > 1e-4 * norm(b)
    assert norm(solve(matrix, b, rcond=1e-8).x) < 100


@given(st.integers(2, 8), st.integers(-1, 12), st.integers(0, 1000))
def test_weights_over_twelve_decades(d, extra, seed):
    matrix, b = normal(seed, (d + extra, d)), normal(seed + 1, d + extra)
    weights = 10 ** np.random.default_rng(seed).uniform(-6, 6, len(b))
    assert error(solve(matrix, b, weights=weights), exact.least_squares(matrix, b, weights).x) < 1e-9


def test_light_rows_out_of_reach_are_not_called_converged():
    matrix, b, expected = constrained(50, 7, 1e18, 1)
    assert error(solve(matrix, b, memory=0), expected) < 1e-8
    with pytest.warns(kacz.ConvergenceWarning):  # two constraints in conflict cannot be made lighter
        assert not solve(np.vstack([matrix, matrix[-1]]), np.append(b, 0), memory=0).converged


@pytest.mark.parametrize("storage", ["dense", "sparse"])
def test_faint_noisy_rows_take_no_dearer_method(storage):
    matrix = normal(0, (3000, 40)) * np.where(np.arange(3000) % 4, 1, 1e-9)[:, None]
    b = matrix.sum(axis=1) + 0.01 * normal(1, 3000)
    result = solve(STORAGES[storage](matrix), b)
    assert error(result, lstsq(matrix, b)) < 1e-10
    assert stages(result)[-1] == "iterative refinement with dense QR"


def test_a_loose_rtol_does_not_chase_the_noise_in_faint_rays():
    matrix, x = kacz.gallery.parallel_beam(32, 60)
    faint = sparse.diags_array(np.where(np.arange(matrix.shape[0]) % 50, 1, 1e-9)) @ matrix
    result = solve(faint, faint @ x + 0.01 * np.std(matrix @ x) * normal(0, matrix.shape[0]), rtol=0.03)
    assert (result.status, result.sweeps < 10) == (kacz.Status.SOLVED, True)


@pytest.mark.parametrize("adjoint", [False, True])
def test_a_huge_x_that_rests_on_a_row_of_rounding_error_warns(adjoint):
    matrix = np.diag([1, 2, 1e-17, 1])
    with pytest.warns(kacz.ConvergenceWarning, match="row 2 of A"):
        assert error(solve(matrix, np.ones(4), adjoint=adjoint), 1 / matrix.diagonal()) < 1e-15
    assert error(solve(matrix, matrix.diagonal()), np.ones(4)) < 1e-15  # a short equation that is sound
    assert error(solve(matrix, np.ones(4), rcond=1e-14), [1, 0.5, 0, 1]) < 1e-15


@pytest.mark.parametrize("shape", [(20, 20), (12, 20), (60, 20)])
def test_a_row_of_rounding_error_does_not_spoil_the_others(shape):
    matrix, b = system(shape)
    matrix[5] = 1e-18 * normal(3, shape[1])
    result, said = with_warnings(solve, matrix, b)
    assert result.converged
    assert [each.category for each in said] == [np.exceptions.RankWarning] * (result.rank < min(shape))
    assert all("row 5 of A" in str(each.message) for each in said)
    assert norm(b - matrix @ result.x) <= (1 + 1e-8) * norm(b - matrix @ lstsq(matrix, b))
