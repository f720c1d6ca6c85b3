"""Smoothing, the lasso and total variation, against LAPACK, scikit-learn and a conic solver."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import aslinearoperator

import kacz
from kacz import gallery

from ..helpers import (
    DTYPES,
    STORAGES,
    differences,
    eps,
    error,
    lstsq,
    methods,
    norm,
    normal,
    solve,
    system,
    with_warnings,
)


def objective(matrix, b, x, penalty=None, l1=0.0, damp=0.0, weights=1.0, **_):
    values = x if penalty is None else penalty @ x
    return 0.5 * norm(weights * (matrix @ x - b)) ** 2 + 0.5 * damp**2 * norm(values) ** 2 + l1 * np.abs(values).sum()


def conic(matrix, b, penalty=None, l1=0.0, damp=0.0, weights=1.0, bounds=(None, None), real=False):
    import cvxpy

    x = cvxpy.Variable(matrix.shape[1], complex=np.iscomplexobj(b) and not real)
    values = x if penalty is None else penalty @ x
    cost = cvxpy.sum_squares(cvxpy.multiply(weights, matrix @ x - b)) + damp**2 * cvxpy.sum_squares(values)
    limits = [x >= bounds[0]] if bounds[0] is not None else []
    limits += [x <= bounds[1]] if bounds[1] is not None else []
    cvxpy.Problem(cvxpy.Minimize(0.5 * cost + l1 * cvxpy.norm1(values)), limits).solve("CLARABEL")
    return x.value


def assert_optimal(matrix, b, result, slack=3e-6, **options):
    best = objective(matrix, b, conic(matrix, b, **options), **options)
    assert result.converged
    assert objective(matrix, b, result.x, **options) <= best * (1 + slack)
    assert result.residual_norm == pytest.approx(norm(options.get("weights", 1) * (b - matrix @ result.x)), rel=slack)


@pytest.mark.parametrize("below", ["dense", "sparse", "operator"])
@pytest.mark.parametrize("above", STORAGES)
@pytest.mark.parametrize("shape", [(60, 25), (12, 25)])
def test_smoothing_is_the_stacked_least_squares_problem(shape, above, below):
    (matrix, b), penalty, weights = (
        system(shape, 100, noise=0.1),
        differences(25, 2).toarray(),
        np.linspace(1, 3, shape[0]),
    )
    result = solve(STORAGES[above](matrix), b, penalty=STORAGES[below](penalty), damp=0.3, weights=weights)
    expected = lstsq(np.vstack([weights[:, None] * matrix, 0.3 * penalty]), np.pad(weights * b, (0, 23)))
    assert error(result, expected) < 1e-8
    assert result.residual_norm == pytest.approx(norm(weights * (b - matrix @ expected)))


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("options", [{}, {"orthogonalize": False}, {"selection": "shuffled"}, {"schedule": "block"}])
def test_smoothing_ignores_the_convention_and_keeps_the_dtype(options, dtype):
    (matrix, b), penalty = system((30, 12), 10, dtype, noise=0.1), normal(3, (5, 12), dtype)
    result = kacz.solve(matrix.conj().T, b, penalty=penalty, damp=0.2, rng=0, **options)
    assert result.x.dtype == dtype
    assert error(result, lstsq(np.vstack([matrix, 0.2 * penalty]), np.pad(b, (0, 5)))) < eps(dtype) ** 0.45


def test_smoothing_within_bounds():
    (matrix, b), penalty = system((30, 20), 100, noise=0.1), differences(20).toarray()
    expected = lsq_linear(np.vstack([matrix, 0.1 * penalty]), np.pad(b, (0, 19)), (0, 0.5), "bvls").x
    assert error(solve(matrix, b, penalty=penalty, damp=0.1, bounds=(0, 0.5)), expected) < 1e-9


@pytest.mark.parametrize("damp", [0.0, 2.0])
@pytest.mark.parametrize("share", [0.5, 0.02])
@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("shape", [(120, 30), (30, 70)])
def test_lasso_and_elastic_net_have_the_zeros_of_scikit_learn(shape, storage, share, damp):
    from sklearn.linear_model import ElasticNet

    matrix, b = normal(0, shape), normal(1, shape[0])
    l1 = share * np.abs(matrix.T @ b).max()
    model = ElasticNet(
        (l1 + damp**2) / len(b), l1_ratio=l1 / (l1 + damp**2), fit_intercept=False, tol=1e-14, max_iter=10**6
    )
    expected, result = model.fit(matrix, b).coef_, solve(STORAGES[storage](matrix), b, l1=l1, damp=damp)
    assert result.status is kacz.Status.LEAST_SQUARES
    assert np.array_equal(result.x == 0, expected == 0)
    assert error(result, expected) < 1e-8


@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 12), st.floats(-6, 0.3), st.integers(-30, 30))
def test_a_lasso_meets_its_conditions_in_any_units(seed, height, width, share, exponent):
    units = 10 ** np.random.default_rng(seed).uniform(-2, 2, width) * 10.0**exponent
    matrix, b = normal(seed, (height, width)) * units, normal(seed + 1, height) * 10.0 ** (seed % 41 - 20)
    l1 = 10**share * np.abs(matrix.T @ b).max()
    x = solve(matrix, b, l1=l1).x
    slopes = matrix.T @ (b - matrix @ x) / l1
    assert np.abs(slopes).max() <= 1 + 1e-5
    assert np.allclose(slopes[x != 0], np.sign(x[x != 0]), atol=1e-5)


@pytest.mark.parametrize("storage", ["dense", "sparse", "operator"])
def test_a_diagonal_penalty_spares_the_intercept(storage):
    matrix, b = np.column_stack([np.ones(50), normal(0, (50, 9))]), 7 + normal(1, 50)
    penalty = np.diag(np.arange(10.0))
    result = solve(matrix, b, penalty=STORAGES[storage](penalty), l1=1.5)
    assert_optimal(matrix, b, result, 1e-9, penalty=penalty, l1=1.5)
    assert 0 < np.count_nonzero(result.x) < 8


@pytest.mark.parametrize("bounds", [(0, None), (None, 0), (-0.1, 0.2), (0.05, 1), (-1, -0.05), (0, 0)])
@pytest.mark.parametrize("penalty", [None, differences(20)], ids=["lasso", "variation"])
def test_bounds_hold_exactly(penalty, bounds):
    matrix, b = normal(0, (15, 20)), normal(1, 15)
    result = solve(matrix, b, penalty=penalty, l1=0.4, bounds=bounds)
    assert_optimal(matrix, b, result, penalty=penalty, l1=0.4, bounds=bounds)
    assert np.array_equal(result.x, np.clip(result.x, *bounds))


@pytest.mark.parametrize("below", ["dense", "sparse", "operator"])
@pytest.mark.parametrize("above", STORAGES)
def test_total_variation_in_every_storage(above, below):
    (matrix, image), penalty = gallery.parallel_beam(8, 5), gallery.gradient((8, 8))
    b, options = matrix @ image + 0.05 * normal(0, 40), {"l1": 0.05, "damp": 0.1, "weights": np.linspace(1, 2, 40)}
    result = solve(STORAGES[above](matrix.toarray()), b, penalty=STORAGES[below](penalty.toarray()), **options)
    assert_optimal(matrix, b, result, penalty=penalty, **options)


@pytest.mark.parametrize(("order", "l1"), [(1, 1e-3), (1, 1), (1, 1e4), (2, 30)])
def test_denoising_and_trend_filtering(order, l1):
    b = np.abs(np.linspace(-3, 5, 300)) + 0.3 * normal(0, 300)
    options = {"penalty": differences(300, order), "l1": l1}
    assert_optimal(sparse.eye_array(300), b, solve(sparse.eye_array(300), b, **options), **options)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize(
    "penalty", [None, differences(12), normal(4, (7, 12), complex)], ids=["none", "real", "complex"]
)
def test_complex_entries_are_penalized_by_their_modulus(penalty, real):
    matrix, b = normal(0, (20, 12), complex), normal(1, 20, complex)
    result = solve(matrix, b, penalty=penalty, l1=6.0, real=real)
    assert_optimal(matrix, b, result, penalty=penalty, l1=6.0, real=real)
    assert penalty is not None or 0 < np.count_nonzero(result.x) < 12


@pytest.mark.parametrize("penalty", [None, differences(20)], ids=["lasso", "variation"])
def test_single_precision_and_several_right_hand_sides(penalty):
    matrix, b = normal(0, (30, 20), np.float32), normal(1, (30, 4), np.float32) * np.float32([1, 300, 0.2, 0])
    x = solve(matrix, b, penalty=penalty, l1=1.0).x
    assert x.dtype == np.float32
    assert not x[:, 3].any()
    for k in range(3):
        best = objective(matrix, b[:, k], conic(matrix, b[:, k], penalty, 1.0), penalty, 1.0)
        assert objective(matrix, b[:, k], x[:, k], penalty, 1.0) <= best * (1 + 3e-4)


@pytest.mark.parametrize(("above", "side", "below"), [(1e40, 1e-30, 1e-50), (1e-8, 1e8, 1e3)])
def test_units_do_not_change_total_variation(above, side, below):
    matrix, b, penalty = normal(0, (15, 20)), normal(1, 15), differences(20)
    scaled = solve(above * matrix, side * b, penalty=below * penalty, l1=0.5 * above * side / below)
    assert error(scaled.x * above / side, conic(matrix, b, penalty, 0.5)) < 1e-5


@pytest.mark.parametrize("seed", range(6))
def test_no_tolerance_means_rounding_level(seed):
    matrix, b, options = normal(seed, (8, 5)), normal(seed + 1, 8), {"penalty": differences(5), "l1": 1.0}
    assert_optimal(matrix, b, solve(matrix, b, rtol=0, **options), 1e-12, **options)


def test_a_tight_tolerance_is_reached_and_a_loose_one_is_quicker():
    matrix, b, options = normal(0, (15, 20)), normal(1, 15), {"penalty": differences(20), "l1": 0.5}
    loose, tight = (solve(matrix, b, rtol=rtol, **options) for rtol in (1e-2, 1e-12))
    assert_optimal(matrix, b, tight, 1e-10, **options)
    assert_optimal(matrix, b, loose, 1e-2, **options)
    assert loose.sweeps < tight.sweeps


@pytest.mark.parametrize("penalty", [None, differences(20)], ids=["lasso", "variation"])
def test_a_solve_cut_short_is_not_converged(penalty):
    matrix, b, states = normal(0, (15, 20)), normal(1, 15), []
    with pytest.warns(kacz.ConvergenceWarning, match="sweep limit"):
        solve(matrix, b, penalty=penalty, l1=0.1, maxiter=3, orthogonalize=False, callback=states.append)
    assert [state.residual_norm for state in states] == pytest.approx([norm(b - matrix @ state.x) for state in states])


@pytest.mark.slow
def test_total_variation_recovers_the_phantom_from_few_views():
    matrix, image = gallery.parallel_beam(128, 30)
    noise = normal(0, matrix.shape[0])
    b = matrix @ image + 0.01 * norm(matrix @ image) / norm(noise) * noise
    result = solve(
        aslinearoperator(matrix), b, penalty=gallery.gradient((128, 128)), l1=0.3, bounds=(0, None), rtol=1e-4
    )
    assert result.converged
    assert error(result, image) < 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty": np.eye(3)}, "no effect by itself"),
        ({"penalty": np.eye(4), "damp": 1}, "a column for each of the 3 unknowns"),
        ({"penalty": np.full((3, 3), np.nan), "l1": 1}, "penalty contains NaN"),
        ({"l1": -1}, "l1 must be at least 0"),
        ({"l1": 1, "noise": "auto"}, "noise cannot be combined with l1"),
        ({"l1": 1, "selection": "cyclic"}, "l1 cannot be combined with selection"),
        ({"l1": 1, "rcond": 0.1}, "rcond cannot be combined with l1"),
        ({"l1": 1, "assume_a": "pos"}, "cannot be combined with l1"),
    ],
)
def test_what_makes_no_sense_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        solve(np.eye(3), np.ones(3), **options)


@pytest.mark.slow
def test_a_sparse_lasso_with_many_nonzeros_meets_its_conditions():
    matrix = sparse.random_array((2000, 4000), density=0.005, format="csr", rng=0)
    b = matrix @ (normal(0, 4000) > 2) + 0.1 * normal(1, 2000)
    result = solve(matrix, b, l1=0.1)
    slopes, signs = matrix.T @ (b - matrix @ result.x) / 0.1, np.sign(result.x)
    assert (result.converged, methods(result)[-1]) == (True, "coordinate descent")
    assert np.where(signs, np.abs(slopes - signs), np.abs(slopes) - 1).max() < 1e-6


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("options", [{}, {"damp": 0.5}, {"bounds": (0.01, 0.5)}, {"weights": np.linspace(0, 2, 300)}])
def test_coordinate_descent_by_itself(monkeypatch, options, dtype):
    monkeypatch.setattr("kacz._policy.budget.trials.lasso_ends_exactly", lambda *_: False)
    matrix = sparse.random_array((300, 200), density=0.03, format="lil", rng=0)
    matrix[:, 0], matrix[:, 1] = 1, 0
    b, penalty = matrix @ (normal(0, 200) > 1) + normal(1, 300), np.diag(np.r_[0, np.linspace(0.5, 2, 199)])
    options = options | {"penalty": penalty, "l1": 0.5}
    result = solve(matrix.astype(dtype), b.astype(dtype), x0=np.ones(200), **options)
    assert (result.converged, methods(result)) == (True, ["coordinate descent"])
    least = objective(matrix, b, conic(matrix.toarray(), b, **options), **options)
    assert objective(matrix, b, result.x, **options) <= (1 + 1e-7) * least


def test_a_sparse_lasso_that_is_too_slow_for_it_goes_on_to_the_others():
    matrix = sparse.csr_array(np.exp(-((np.arange(80)[:, None] - np.arange(80)) ** 2) / 50).round(6))
    b = matrix @ (normal(0, 80) > 1) + 1e-3 * normal(1, 80)
    result = solve(matrix, b, l1=1e-5)
    assert (result.converged, methods(result)) == (True, ["coordinate descent", "active set for the lasso"])
    assert error(result, solve(matrix.toarray(), b, l1=1e-5).x) < 1e-6


@pytest.mark.parametrize("stage", ["active set for the lasso", "ADMM"])
@pytest.mark.parametrize(("dtype", "centre", "mean"), [(np.float64, 1.7e9, 1e5), (np.float32, 2000, 100)])
def test_a_lasso_moves_a_large_mean_to_the_column_that_carries_it_cheaply(monkeypatch, dtype, centre, mean, stage):
    monkeypatch.setattr("kacz._policy.budget.trials._MOST_LASSO_COLUMNS", 16)
    if stage == "ADMM":
        monkeypatch.setattr("kacz._policy.budget.trials.fitting_columns", lambda system: 16)
    data = sparse.random_array((300, 400), density=0.02, rng=0)
    matrix = sparse.hstack([data, np.c_[np.ones(300), centre + normal(1, 300)]]).tocsr().astype(dtype)
    b = (mean + normal(2, 300)).astype(dtype)
    witness = np.r_[solve(data, normal(2, 300), l1=0.1).x, 0, mean / centre]
    result = with_warnings(solve, matrix, b, l1=0.1, maxiter=3000)[0]
    ours, bound = (objective(matrix.toarray().astype(float), b, x.astype(float), l1=0.1) for x in (result.x, witness))
    assert ours < 1.001 * bound if result.converged else stage == "ADMM"
