"""Consistent dense systems, against LAPACK."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import kacz
from kacz import gallery

from ..helpers import DTYPES, default_rtol, eps, error, load, lstsq, methods, norm, normal, solve, system

REAL_MATRICES = [
    "square/west0479", "square/olm1000", "square/orsirr_1", "square/fs_183_1",
    "wide/lp_e226", "wide/lp_afiro", "complex/young1c", "complex/qc324",
]  # fmt: skip


def lapack_ratio(matrix, x, b):
    wide = np.promote_types(matrix.dtype, float)
    return norm(b - matrix.astype(wide) @ x) / (np.linalg.norm(matrix, 2) * norm(x) * eps(matrix.dtype))


@pytest.mark.parametrize("name", REAL_MATRICES)
def test_real_matrices_on_the_block_path(name):
    matrix = load(name).toarray()
    b = matrix @ normal(0, matrix.shape[1], matrix.dtype)
    result = solve(matrix, b)
    assert result.status is kacz.Status.SOLVED
    assert norm(b - matrix @ result.x) <= 1e-10 * norm(b)
    assert next(name for name in methods(result) if name != "presolve") == "Kaczmarz"


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("order", "CF")
def test_both_conventions(dtype, order):
    matrix, b = system(30, dtype=dtype)
    matrix = np.asarray(matrix, order=order)
    default, plain = kacz.solve(matrix, b, rng=0), kacz.solve(matrix, b, adjoint=False, rng=0)
    assert (default.equation, plain.equation) == ("Aᴴx = b", "Ax = b")
    assert error(default, np.linalg.solve(matrix.conj().T, b)) < 100 * eps(dtype)
    assert error(plain, np.linalg.solve(matrix, b)) < 100 * eps(dtype)
    assert default.x.dtype == plain.x.dtype == dtype


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(
    ("shape", "rank"), [(150, None), ((90, 200), None), ((600, 70), None), (150, 90), ((600, 130), 128)]
)
def test_least_norm_solution(dtype, shape, rank):
    matrix, b = system(shape, 30, dtype, rank)
    result = solve(matrix, b)
    assert result.converged
    assert error(result, lstsq(matrix, b)) < 30 * default_rtol(dtype)


@pytest.mark.parametrize("kappa", [1e3, 1e8, 1e12])
@pytest.mark.parametrize("random_b", [False, True])
def test_ill_conditioned_systems_reach_the_tolerance_or_the_precision_limit(kappa, random_b):
    matrix, b = system(300, kappa)
    b = normal(5, 300) if random_b else b
    result = solve(matrix, b)
    assert result.converged
    assert norm(b - matrix @ result.x) <= 1e-10 * norm(b) or lapack_ratio(matrix, result.x, b) < 30


@given(
    m=st.sampled_from([1, 2, 3, 5, 10, 50]),
    d=st.sampled_from([1, 2, 3, 5, 10, 50]),
    deficient=st.booleans(),
    dtype=st.sampled_from(DTYPES),
    exponent=st.sampled_from([-1, 0, 1]),
    seed=st.integers(0, 1000),
)
def test_lapack_ratios_at_extreme_scales(m, d, deficient, dtype, exponent, seed):
    matrix, b = system((m, d), 100, dtype, (min(m, d) + 1) // 2 if deficient else None, seed=seed)
    scale = 2.0 ** (exponent * (963 if eps(dtype) < 1e-10 else 100))
    result = solve(matrix * scale, b * scale, rtol=0)
    assert result.converged
    assert lapack_ratio(matrix, result.x, b) < 30
    assert error(result, lstsq(matrix, b)) < 30 * 100 * eps(dtype)


@pytest.mark.parametrize(("of_matrix", "of_b"), [(1e290, 1), (1e-290, 1), (1, 1e290), (1, 1e-290)])
def test_matrix_and_b_on_different_scales(of_matrix, of_b):
    matrix, b = system(20)
    assert error(solve(matrix * of_matrix, b * of_b).x * of_matrix / of_b, np.linalg.solve(matrix, b)) < 1e-13


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
def test_rows_on_wildly_different_scales(storage):
    matrix, b = system(40, 2)
    scales = np.geomspace(1e-200, 1e20, 40)
    swept = solve(
        storage(matrix * scales[:, None]), b * scales, orthogonalize=False, accelerate=False, rtol=0, maxiter=200
    )
    assert error(swept, np.linalg.solve(matrix, b)) < 1e-13
    assert error(solve(matrix * scales[:, None], b * scales), np.linalg.solve(matrix, b)) < 1e-13


def test_a_solution_out_of_range_is_an_error():
    with pytest.raises(ValueError, match="outside the range"):
        solve([[1e-290]], [1e290])


@pytest.mark.parametrize(
    "matrix",
    [gallery.hilbert(12), gallery.kahan(100), gallery.vandermonde(40, 18), gallery.coherent(200, 1 - 1e-10, rng=0)],
)
def test_classic_hard_cases(matrix):
    b = matrix @ normal(0, matrix.shape[1])
    result = solve(matrix, b, rtol=0)
    assert result.converged
    assert lapack_ratio(matrix, result.x, b) < 30


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("repeated", [0, 2])
def test_rare_rows_count_for_the_rank_though_b_does_not_need_them(dtype, repeated):
    matrix, x = normal(0, (600, 40), dtype), normal(1, 40, dtype)
    matrix[:, -3:], x[-3:] = 0, 0
    matrix[[5, 77, 300], [-1, -2, -3]] = 1
    matrix[:, :repeated] = matrix[:, [9]]
    assert solve(matrix, matrix @ x, kappa=1.0).rank == np.linalg.matrix_rank(matrix) == 40 - repeated


def test_the_levels_that_a_pool_of_dummies_lacks_come_in_together():
    matrix, x = np.eye(100)[np.random.default_rng(0).integers(100, size=25_000)], normal(1, 100)
    matrix[:, 0] = normal(2, len(matrix))
    result = solve(matrix, matrix @ x, kappa=1.0)
    assert (result.rank, error(result, x) < 1e-12) == (100, True)
    assert result.orth_steps < 100 * 500


def test_a_rare_row_of_a_tall_system_is_brought_in():
    matrix, x = normal(0, (5000, 40)), normal(1, 40)
    matrix[:, -3:] = 0
    matrix[[17, 2500, 4999], -3:] = np.eye(3)
    matrix[100:200] = 0
    result = solve(matrix, matrix @ x)
    assert error(result, x) < 1e-12
    assert methods(result) == ["Kaczmarz"]


def test_orth_stops_when_sweeping_is_cheaper():
    whole = 600 * 599 // 2
    cases = {
        "easy": gallery.conditioned(600, 2, rng=0),
        "outliers": gallery.outliers(600, 10, rng=0),
        "hard": gallery.conditioned(600, 1e8, rng=0),
    }
    share = {
        name: solve(matrix, matrix @ normal(0, 600), rtol=1e-12).orth_steps / whole for name, matrix in cases.items()
    }
    assert share["easy"] == 0
    assert 0 < share["outliers"] < 0.5
    assert share["hard"] > 0.9


def test_orth_resumes_when_the_estimate_was_too_hopeful():
    matrix = gallery.with_spectrum(800, np.concatenate([np.linspace(1.5, 1, 795), np.geomspace(1e-3, 1e-7, 5)]), rng=0)
    result = solve(matrix, normal(0, 800), rtol=1e-8)
    steps, sweeps = result.history.orth_steps, result.history.sweeps
    assert result.converged
    assert result.sweeps < 500
    assert steps[1] == steps[sweeps >= 10][0] < steps[-1]  # ten sweeps without orth, and then more of it


@pytest.mark.parametrize("kappa", [3, 10, 40, "auto"])
@pytest.mark.parametrize(
    "matrix",
    [
        gallery.outliers(400, 20, rng=0),
        gallery.conditioned((300, 500), 1e3, rng=0),
        gallery.conditioned(300, 2.5, rng=0),
    ],
)
def test_estimates_against_the_svd_of_the_working_rows(matrix, kappa):
    solver = kacz.RandomizedKaczmarz(matrix, adjoint=False, kappa=kappa, rng=0)
    result = solver.solve(matrix @ normal(0, matrix.shape[1]))
    values = np.sort(solver._working().spectrum())[::-1]
    true_kappa = values[0] / values[-1]
    assert true_kappa / 2 <= result.kappa_estimate <= 2 * true_kappa
    assert kappa == "auto" or true_kappa <= 2 * kappa
    assert true_kappa <= result.kappa_bound
    assert result.phi == pytest.approx(-np.log(values).sum(), rel=0.4, abs=1)


def test_history_of_phi_starts_at_the_potential_and_falls_to_zero():
    matrix, b = system(100, 1e8)
    result = solve(matrix, b, kappa=1)
    history = result.history
    assert history.phi[0] == pytest.approx(kacz.potential(matrix.T), rel=1e-6)
    assert (np.diff(history.phi) <= 0).all()
    assert (history.phi[-1], history.kappa_estimate[-1]) == (0, 1)
    assert history.residual_norm[0] == pytest.approx(norm(b))
    assert (history.residual_norm[-1], history.sweeps[-1]) == (result.residual_norm, result.sweeps)


def test_several_right_hand_sides_of_every_kind():
    matrix, b = system((300, 80), 1e4)
    sides = np.column_stack([b, 0 * b, 1e-200 * b, normal(3, 300)])
    result = solve(matrix, sides)
    assert result.status is kacz.Status.LEAST_SQUARES
    assert result.residual_norm.shape == (4,)
    assert not result.x[:, 1].any()
    for k in (0, 2, 3):
        assert error(result.x[:, k], lstsq(matrix, sides[:, k])) < 1e-9


@pytest.mark.parametrize("matrix", [gallery.conditioned(200, 1e6, rng=0), gallery.outliers(500, 10, rng=0)])
def test_a_second_solve_reuses_the_orth_work(matrix):
    solver = kacz.RandomizedKaczmarz(matrix, adjoint=False, rng=0)
    first_b, second_b = (matrix @ normal(seed, len(matrix)) for seed in (0, 1))
    first, second = solver.solve(first_b), solver.solve(second_b)
    assert first.orth_steps > 0 == second.orth_steps
    assert norm(second_b - matrix @ second.x) <= 1e-10 * norm(second_b)


def test_warm_start_gives_the_nearest_solution():
    matrix, b = system((40, 100), 1e3)
    x0 = normal(3, 100)
    assert error(solve(matrix, b, x0=x0), x0 + lstsq(matrix, b - matrix @ x0)) < 1e-11


def test_one_rng_gives_one_result():
    matrix = gallery.outliers(400, 10, rng=0)
    first, again, other = (solve(matrix, matrix[:, 0] + matrix[:, 1], rng=seed).x for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("adjoint", [False, True])
@pytest.mark.parametrize("shape", [(700, 700), (400, 1500), (8000, 200)])
@pytest.mark.slow
def test_extra_memory_is_at_most_twice_the_matrix(shape, adjoint):
    matrix, b = system(shape, 1e6)
    given_matrix = np.ascontiguousarray(matrix.T) if adjoint else matrix
    tracemalloc.start()
    solve(given_matrix, b, adjoint=adjoint)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2.1 * matrix.nbytes


@pytest.mark.parametrize("kappa", [1e16, 1e20, 1e30])
@pytest.mark.parametrize("shape", [300, (900, 200)])
def test_numerically_singular_systems_keep_a_moderate_solution(shape, kappa):
    matrix, b = system(shape, kappa)
    result = solve(matrix, b, rtol=0)
    assert result.converged
    assert lapack_ratio(matrix, result.x, b) < 30
    assert norm(result.x) < 10 * norm(lstsq(matrix, b))
