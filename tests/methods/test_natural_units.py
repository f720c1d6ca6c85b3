"""Columns in their own units, columns of rounding error, and long sums in single precision."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.exceptions import RankWarning

import kacz

from .. import exact
from ..helpers import DTYPES, STORAGES, eps, error, lstsq, norm, normal, solve, system, with_warnings

every_storage = pytest.mark.parametrize("storage", STORAGES)


def dummy_trap(column, dtype=float):
    m = len(column)
    group, spread = np.arange(m) % 3, (column - column.min()) / np.ptp(column)
    matrix = np.c_[np.ones(m), np.eye(3)[group], column].astype(dtype)
    return matrix, (2.0 * group + spread + 0.01 * normal(0, m)).astype(dtype)


def harmonics(m, dtype=float):
    t = np.arange(m)
    waves = [wave(2 * np.pi * k * t / 12) for k in range(1, 7) for wave in (np.cos, np.sin)]
    return np.column_stack([np.ones(m), *waves]).astype(dtype), (3 + np.sin(2 * np.pi * t / 12)).astype(dtype)


def unit_free_error(matrix, x, reference):
    lengths = np.linalg.norm(matrix.astype(np.promote_types(matrix.dtype, float)), axis=0)
    return error(np.asarray(x) * lengths, reference * lengths)


@every_storage
@pytest.mark.parametrize("m", [12, 900])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("start", "span"), [(1.7e18, 1e17), (1e6, 8e6), (1e-15, 1e-15)])
def test_a_dummy_trap_gets_the_least_norm_minimizer_in_any_units(start, span, dtype, m, storage):
    matrix, b = dummy_trap(start + span * np.random.default_rng(0).random(m), dtype)
    # The only null vector is known, so the answer follows from the one without the intercept.
    lengths, null = np.linalg.norm(matrix[:, 1:].astype(float), axis=0), np.array([1, -1, -1, -1, 0]) / 2
    basic = np.r_[0, np.linalg.lstsq(matrix[:, 1:] / lengths, b.astype(float))[0] / lengths]
    expected = basic - null * (null @ basic)
    result = solve(STORAGES[storage](matrix), b)
    assert (result.status, result.rank) == (kacz.Status.LEAST_SQUARES, 4)
    assert unit_free_error(matrix, result, expected) < 300 * eps(dtype)


@given(st.lists(st.integers(-45, 45), min_size=7, max_size=7), st.sampled_from(DTYPES), st.integers(0, 1000))
def test_fitted_values_do_not_depend_on_the_units(exponents, dtype, seed):
    matrix = normal(seed, (60, 4), dtype)[:, [0, 1, 2, 3, 0, 0, 2]]
    b = matrix[:, :4].sum(axis=1) + 0.01 * normal(seed + 1, 60, dtype)
    scaled = matrix * (2.0 ** np.array(exponents)).astype(matrix.real.dtype)
    result = solve(scaled, b)
    assert (result.converged, result.rank) == (True, 4)
    assert error(scaled @ result.x, matrix[:, :4] @ lstsq(matrix[:, :4], b)) < 100 * eps(dtype)


@pytest.mark.parametrize(("dtype", "start", "longest"), [(np.float64, 2.0**60, 2.0**20), (np.float32, 2.0**22, 2.0**8)])
def test_a_duration_beside_its_start_and_end(dtype, start, longest):
    rng, step = np.random.default_rng(0), 2 * start * eps(dtype)
    begin, duration = (step * np.round(size * rng.random(200) / step) for size in (start / 8, longest))
    matrix = np.c_[np.ones(200), start + begin, start + begin + duration, duration].astype(dtype)
    b = (duration / longest + 0.01 * normal(1, 200)).astype(dtype)
    result = solve(matrix, b)
    assert result.converged
    assert norm(b - matrix.astype(float) @ result.x) < 1.001 * norm(exact.least_squares(matrix, b).residual)


def test_dummies_without_effect_are_still_data():
    matrix, b = dummy_trap(1.7e18 + 1e17 * np.random.default_rng(0).random(40))[0], normal(1, 40)
    assert unit_free_error(matrix, solve(matrix, b), exact.least_squares(matrix, b).x) < 1e-12


@pytest.mark.parametrize("options", [{}, {"orthogonalize": False}, {"memory": 0}])
@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("m", [64, 2000])
@every_storage
def test_a_sine_at_the_nyquist_frequency_gets_no_coefficient(storage, m, noise, options):
    matrix, b = harmonics(m)
    b += noise * normal(0, m)
    result, said = with_warnings(solve, STORAGES[storage](matrix), b, **options)
    assert result.converged
    assert error(result, np.r_[lstsq(matrix[:, :-1], b), 0]) < 1e-9
    assert result.rank in (12, None)
    if noise or result.rank:  # sweeps that meet the tolerance have left nothing out on purpose
        assert [(each.category, "column 12 of A" in str(each.message)) for each in said] == [(RankWarning, True)]


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("kind", ["centred constant", "cancellation"])
def test_other_columns_of_rounding_error(kind, dtype):
    data = normal(0, (300, 3), dtype)
    formed = (data[:, 0] + 50) - 50 if kind == "cancellation" else np.full(300, 3 * eps(dtype), dtype)
    ideal = np.c_[data, data[:, 0] * (kind == "cancellation")]
    b = data.sum(axis=1) + 0.1 * normal(1, 300, dtype)
    result, said = with_warnings(solve, np.c_[data, formed], b)
    assert result.rank == 3
    assert len(said) == (kind == "centred constant")  # the other is dependent at unit length too
    assert error(result, lstsq(ideal, b)) < 100 * eps(dtype)


def test_rounding_error_goes_while_an_intercept_beside_timestamps_stays():
    matrix, b = harmonics(240)
    matrix, b = np.c_[1.7e18 + 2.6e15 * np.arange(240), matrix], b + 0.01 * np.arange(240) + 0.1 * normal(0, 240)
    with pytest.warns(RankWarning, match="column 13 of A"):
        result = solve(matrix, b)
    assert result.rank == 13
    assert unit_free_error(matrix, result, np.r_[exact.least_squares(matrix[:, :-1], b).x, 0]) < 1e-11
    assert abs(result.x[-1]) < 1e-9


@every_storage
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", [(40, 40), (25, 60), (90, 30), (1500, 20)])
@pytest.mark.parametrize("rcond", [0, 0.003, 0.2])
@pytest.mark.slow
def test_rcond_cuts_as_lstsq_does(rcond, shape, dtype, storage):
    matrix, b = system(shape, 1e3, dtype, noise=0.01)
    weights, wide = np.linspace(1, 3, len(b)), np.promote_types(dtype, float)
    expected, _, rank, _ = np.linalg.lstsq(weights[:, None] * matrix.astype(wide), weights * b, rcond=rcond or 1e-300)
    result = solve(STORAGES[storage](matrix), b, rcond=rcond, weights=weights)
    assert (result.converged, result.rank) == (True, rank)
    assert error(result, expected) < 3e3 * eps(dtype)


def test_rcond_overrides_the_judgement_of_small_columns():
    matrix, b = harmonics(64)
    assert solve(matrix, b + 0.1 * normal(0, 64), rcond=0).rank == 13
    matrix, b = dummy_trap(1.7e18 + 1e17 * np.random.default_rng(0).random(40))
    assert solve(matrix, b, rcond=1e-14).rank == 1


@pytest.mark.parametrize(
    "options",
    [
        {"orthogonalize": False}, {"damp": 1}, {"bounds": (0, 1)}, {"noise": 1}, {"memory": 10}, {"kappa": 3},
        {"selection": "cyclic"}, {"schedule": "star"},
    ],
)  # fmt: skip
def test_rcond_is_refused_where_it_cannot_be_honoured(options):
    with pytest.raises(ValueError, match=f"rcond cannot be combined with {next(iter(options))}"):
        solve(*system(10), rcond=1e-3, **options)


@pytest.mark.parametrize(("shape", "rank"), [(50, 50), (50, 20), ((400, 30), 12), ((20, 70), 20), ((20, 70), 7)])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_the_rank_is_reported_where_orth_finds_it(shape, rank, noise):
    matrix, b = system(shape, 10, rank=rank, noise=noise)
    result = solve(matrix, b)
    assert pickle.loads(pickle.dumps(result)).rank == rank
    assert (f"{rank} for" in repr(result)) == (rank < matrix.shape[1])
    for options in ({"orthogonalize": False}, {"damp": 0.1}, {"bounds": (-1, 1)}):
        assert solve(matrix, b, **options).rank is None


def test_rows_that_are_parallel_only_by_their_units_give_the_equilibrated_rank():
    matrix = dummy_trap(1.7e18 + 1e17 * np.random.default_rng(0).random(40))[0]
    assert solve(matrix, matrix[:, -1]).rank == 4


@pytest.mark.parametrize("storage", ["dense", "fortran", "sparse", "source"])
@pytest.mark.slow
def test_a_long_regression_in_single_precision(storage):
    m, rng = 500_000, np.random.default_rng(0)
    matrix = np.c_[np.ones(m), rng.integers(2015, 2025, m), normal(1, m)].astype(np.float32)
    b = (matrix @ [100, 0.5, 2] + normal(2, m)).astype(np.float32)
    expected = np.linalg.lstsq(matrix.astype(float), b.astype(float))[0]
    result = solve(STORAGES.get(storage, np.asfortranarray)(matrix), b)
    assert (result.status, result.rank) == (kacz.Status.LEAST_SQUARES, 3)
    assert unit_free_error(matrix, result, expected) < 1e-4
    assert result.residual_norm == pytest.approx(norm(b - matrix @ expected), rel=1e-6)


@pytest.mark.parametrize("options", [{}, {"orthogonalize": False}, {"selection": "uniform"}, {"bounds": (-3, 3)}])
@pytest.mark.parametrize("storage", ["dense", "sparse"])
@pytest.mark.parametrize("maxiter", [1, 2, 7, 40])
@pytest.mark.filterwarnings("ignore::kacz.ConvergenceWarning")
def test_a_solve_that_is_cut_short_returns_its_best_point(maxiter, storage, options):
    matrix, b = system((80, 70), 1e7, noise=0.3)
    seen = []
    result = solve(STORAGES[storage](matrix), b, maxiter=maxiter, callback=seen.append, **options)
    least = min(norm(b), *(norm(b - matrix @ state.x) for state in seen))
    assert norm(b - matrix @ result.x) <= least * (1 + 1e-8)
    assert result.residual_norm == pytest.approx(norm(b - matrix @ result.x), rel=1e-8)


def test_a_least_norm_that_would_cancel_gives_way_to_that_of_unit_columns():
    rng = np.random.default_rng(0)
    begin, duration = 2.0**50 + np.round(2.0**47 * rng.random(200)), np.round(256 * rng.random(200))
    matrix, b = np.c_[np.ones(200), begin, begin + duration, duration], duration / 256 + 1e-6 * normal(1, 200)
    result = solve(matrix, b)
    assert (result.status, result.rank) == (kacz.Status.LEAST_SQUARES, 3)
    assert norm(b - matrix @ result.x) < 1.001 * norm(exact.least_squares(matrix, b).residual)
