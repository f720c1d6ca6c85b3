"""Standard errors, against NIST's certified values, statsmodels and the SVD."""

import re
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import sparse
from scipy.sparse.linalg import lsmr, lsqr

import kacz
from kacz._policy import stages
from kacz._policy.budget import trials

from ..helpers import STORAGES, data_file, dummies, error, normal, system


def inference(matrix, b, solve=None, weights=None, options=None, **errors):
    solver = kacz.RandomizedKaczmarz(matrix, adjoint=False, rng=0, weights=weights, **options or {})
    return solver.inference(solver.solve(b, **solve or {}), **errors)


def panel(workers=200):
    """An intercept, a covariate, one that the firms absorb, and two sets of dummies."""
    rng = np.random.default_rng(0)
    worker, firm = np.repeat(np.arange(workers), 6), rng.integers(workers // 10, size=6 * workers)
    numbers = np.c_[np.ones(len(firm)), rng.standard_normal(len(firm)), np.cos(firm)]
    b = numbers[:, 1] * (2 + rng.standard_normal(len(firm))) + np.sin(worker)
    return sparse.hstack([numbers, dummies(worker), dummies(firm)], format="csr"), b, firm


@pytest.mark.parametrize("name", ["Norris", "Longley", "Wampler4", "Filip"])
def test_nist_deviations_have_the_digits_of_the_coefficients(name):
    lines = data_file(f"nist/{name}.dat").read_text().splitlines()
    x, deviations = np.array([line.split()[1:] for line in lines[30:60] if re.match(r"\s*B\d", line)], float).T
    data = np.loadtxt(lines[60:])
    matrix = np.c_[np.ones(len(data)), data[:, 1:]] if name == "Longley" else data[:, 1:] ** np.arange(len(x))
    solver = kacz.RandomizedKaczmarz(matrix, adjoint=False, rng=0)
    result = solver.solve(data[:, 0], rtol=0)
    assert np.abs(solver.inference(result).stderr() / deviations - 1).max() < 10 * np.abs(result.x / x - 1).max()


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("kind", ["nonrobust", "HC1", "cluster"])
@pytest.mark.parametrize("width", [5, 60])
def test_the_three_kinds_of_statsmodels(storage, kind, width):
    (matrix, b), rng = system((300, width), noise=0.5), np.random.default_rng(0)
    weights, groups = rng.uniform(0.5, 2, 300), rng.integers(12, size=300)
    theirs = sm.WLS(b, matrix, weights**2).fit(cov_type=kind, cov_kwds={"groups": groups} if kind == "cluster" else {})
    errors = {"nonrobust": {}, "HC1": {"robust": True}, "cluster": {"clusters": groups.astype(str)}}[kind]
    info = inference(STORAGES[storage](matrix), b, weights=weights, **errors)
    assert error(info.stderr(), theirs.bse) < 1e-9
    assert error(info.covariance([3, 1]), theirs.cov_params()[np.ix_([3, 1], [3, 1])]) < 1e-9
    assert (info.df_resid, info.sigma**2) == pytest.approx((theirs.df_resid, theirs.scale))
    assert error(info.leverages(), (np.linalg.qr(weights[:, None] * matrix)[0] ** 2).sum(axis=1)) < 1e-9


@pytest.mark.parametrize("options", [{}, {"orthogonalize": False}])
def test_only_what_the_data_determine_has_an_error(options):
    matrix, b, firm = panel()
    info, kept = inference(matrix, b, options=options, clusters=firm), [1, *range(3, matrix.shape[1] - 1)]
    theirs = sm.OLS(b, matrix[:, kept].toarray()).fit(cov_type="cluster", cov_kwds={"groups": firm})
    assert (np.flatnonzero(info.estimable).tolist(), info.df_resid) == ([1], theirs.df_resid)
    assert info.stderr(1) == pytest.approx(theirs.bse[0], rel=1e-8)
    assert np.isnan(info.stderr()).sum() == matrix.shape[1] - 1
    assert np.isnan(info.covariance([0, 1])).tolist() == [[True, True], [True, False]]
    assert error(info.leverages(), theirs.get_influence().hat_matrix_diag) < 1e-9


def test_a_heavy_row_acts_as_a_constraint():
    matrix, b = system((40, 4), noise=0.3)
    matrix[0], b[0] = [1, -1, 0, 0], 0
    info = inference(matrix, b, weights=np.r_[1e14, np.ones(39)], sigma=1.0)
    merged = np.c_[matrix[1:, :2].sum(axis=1), matrix[1:, 2:]]
    assert error(info.stderr()[1:], np.linalg.norm(np.linalg.pinv(merged), axis=1)) < 1e-9
    assert error(info.leverages(), np.r_[1, (np.linalg.qr(merged)[0] ** 2).sum(axis=1)]) < 1e-9


def test_unknowns_are_picked_by_number_label_or_mask_and_clusters_are_aligned():
    matrix, b = system((30, 3), noise=0.3)
    frame, groups = pd.DataFrame(matrix, columns=["a", "b", "c"]), pd.Series(np.arange(30) // 7)
    info, all_three = inference(frame, b, clusters=groups[::-1]), inference(matrix, b, clusters=groups.values).stderr()
    assert info.stderr("b") == info.stderr(1) == info.stderr(-2) == pytest.approx(all_three[1])
    for which in (["a", "c"], [0, "c"], [True, False, True], slice(0, 3, 2)):
        assert info.stderr(which) == pytest.approx(all_three[::2])
    for which in ("d", 3, [True]):
        with pytest.raises(ValueError, match="which"):
            info.stderr(which)


def test_single_precision_and_the_other_convention():
    matrix, b = system((80, 6), dtype=np.complex64, noise=0.3)
    solver = kacz.RandomizedKaczmarz(matrix.conj().T, rng=0)
    expected = np.linalg.inv(matrix.conj().T.astype(complex) @ matrix)
    assert error(solver.inference(solver.solve(b), sigma=1).covariance(), expected) < 1e-4


@pytest.mark.parametrize("storage", ["dense", "sparse", "source"])
@pytest.mark.parametrize("options", [{}, {"damp": 1e-4}])
def test_single_precision_with_weights_and_uneven_columns(storage, options):
    (matrix, b), weights = system((200, 50), dtype=np.float32, noise=0.3), np.linspace(1, 2, 200)
    matrix *= np.geomspace(1, 1e4, 50, dtype=np.float32)
    info = inference(STORAGES[storage](matrix), b, weights=weights, options=options, sigma=1)
    inverse = np.linalg.pinv(np.vstack([weights[:, None] * matrix, options.get("damp", 0) * np.eye(50)]))
    assert info.stderr() == pytest.approx(np.linalg.norm(inverse, axis=1), rel=1e-4)
    assert error(info.leverages(), np.diag(weights[:, None] * matrix @ inverse[:, :200])) < 1e-4


@pytest.mark.parametrize("damp", [0, 0.5])
def test_lsqr_gives_the_variances(damp):
    matrix, b = system((40, 5), noise=0.1)
    expected = np.linalg.inv(matrix.T @ matrix + damp**2 * np.eye(5)).diagonal()
    assert error(kacz.linalg.lsqr(matrix, b, damp, calc_var=True)[-1], expected) < 1e-10
    assert error(lsqr(matrix, b, damp, calc_var=True, iter_lim=5)[-1], expected) < 1e-6


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"solve": {"bounds": (0, None)}}, "bounds"),
        ({"solve": {"noise": 0.5}}, "noise"),
        ({"options": {"l1": 0.1}}, "l1"),
        ({"weights": np.arange(20) < 4}, "no residual degrees of freedom"),
        ({"clusters": np.zeros(20)}, "two different labels"),
        ({"clusters": np.zeros(19)}, "one label for each equation"),
        ({"clusters": np.r_[np.nan, np.arange(19)]}, "missing"),
        ({"clusters": [None, *"abcdefghijklmnopqrs"]}, "missing"),
        ({"robust": True, "sigma": 1}, "sigma cannot be combined"),
        ({"sigma": -1}, "sigma"),
    ],
)
def test_what_has_no_standard_errors_is_refused(arguments, words):
    with pytest.raises(ValueError, match=words):
        inference(*system((20, 4), noise=0.1), **arguments)


def test_several_right_hand_sides_are_refused():
    with pytest.raises(ValueError, match="one right-hand side"):
        inference(normal(0, (9, 2)), normal(1, (9, 2)))


def test_a_factor_that_does_not_fit_says_so():
    matrix = sparse.random_array((3000, 600), density=0.01, rng=0, format="csr")
    with pytest.raises(MemoryError, match="needs"):
        inference(matrix, normal(0, 3000), options={"memory": 10**5}).leverages()


def test_a_fit_on_a_graph_lends_its_laplacian_to_the_standard_errors():
    rng = np.random.default_rng(0)
    sets = [dummies(rng.integers(levels, size=30_000)) for levels in (1500, 900, 40, 30)]
    matrix, b = sparse.hstack([normal(1, (30_000, 2)), *sets], format="csr"), normal(2, 30_000)
    solver = kacz.RandomizedKaczmarz(matrix, adjoint=False, rng=0)
    with mock.patch.object(trials, "_CHEAP_GRAPH", 1e9):
        info = solver.inference(solver.solve(b))
    with mock.patch.object(stages, "solve_by_kaczmarz", side_effect=AssertionError):
        found = info.stderr(0)
    rest = matrix[:, [0]].toarray()[:, 0]
    rest -= matrix[:, 1:] @ lsmr(matrix[:, 1:], rest, atol=1e-13, btol=1e-13)[0]
    assert found == pytest.approx(info.sigma / np.linalg.norm(rest), rel=1e-8)
    assert "graph Laplacian" in solver.solve(normal(3, 30_000)).stages[0].name
