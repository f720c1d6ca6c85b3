"""Paths, against dense solves of each value and scikit-learn's."""

from unittest import mock

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import sparse
from sklearn.linear_model import lasso_path

import kacz

from ..helpers import STORAGES, differences, error, normal, system

DAMPS = np.array([0.3, 0, 1e-7, 10, 1e-3])


def by_lapack(matrix, b, penalty, damp):
    inverse = np.linalg.pinv(np.vstack([matrix, damp * penalty]), rcond=1e-14)[:, : len(b)]
    return inverse @ b, np.trace(matrix @ inverse).real


@pytest.mark.parametrize("storage", ["dense", "sparse", "source"])
@pytest.mark.parametrize("shape", [(60, 20), (15, 40)])
@pytest.mark.parametrize("kind", ["identity", "regular", "singular"])
@pytest.mark.parametrize("dtype", [float, complex])
def test_each_value_is_a_solve_of_its_own(storage, shape, kind, dtype):
    (matrix, b), eye, steps = system(shape, 1e4, dtype, noise=0.01), np.eye(shape[1]), differences(shape[1]).toarray()
    penalty, weights = (
        {"identity": eye, "regular": np.vstack([steps, eye / 9]), "singular": steps}[kind],
        np.arange(len(b)) % 4,
    )
    options = {} if kind == "identity" else {"penalty": sparse.csr_array(penalty), "damp": 1}
    solver = kacz.RandomizedKaczmarz(STORAGES[storage](matrix), adjoint=False, weights=weights, rng=0, **options)
    path, used = solver.path(b, damp=DAMPS), np.count_nonzero(weights)
    for k, damp in enumerate(DAMPS):
        x, edf = by_lapack(weights[:, None] * matrix, weights * b, penalty, damp)
        misfit = np.linalg.norm(weights * (b - matrix @ x))
        assert error(path.x[:, k], x) < 1e-7
        assert path.edf[k] == pytest.approx(edf, abs=1e-6)
        assert path.residual_norm[k] == pytest.approx(misfit, rel=1e-6, abs=1e-9)
        assert path.penalty_norm[k] == pytest.approx(np.linalg.norm(penalty @ x))
        assert used - edf < 1e-3 or path.gcv[k] == pytest.approx(used * (misfit / (used - edf)) ** 2, rel=1e-4)
    assert path.gcv[path.best] == path.gcv.min()


@pytest.mark.parametrize("shape", [(300, 30), (30, 300)])
@pytest.mark.parametrize("unit", [1, 1e120])
def test_few_unknowns_or_few_equations_need_no_solve(shape, unit):
    matrix, b = system(shape, 1e3, noise=0.1)
    with mock.patch.object(kacz.RandomizedKaczmarz, "solve", side_effect=AssertionError):
        path = kacz.RandomizedKaczmarz(unit * matrix.T).path(b, damp=unit * np.geomspace(1e-3, 1, 7))
    assert error(unit * path.x[:, 0], by_lapack(matrix, b, np.eye(shape[1]), 1e-3)[0]) < 1e-9


@pytest.mark.parametrize("shape", [(60, 20), (15, 40)])
def test_single_precision_stays_single(shape):
    (matrix, b), weights = system(shape, dtype=np.float32, noise=0.1), np.linspace(1, 2, shape[0])
    path = kacz.RandomizedKaczmarz(matrix, adjoint=False, weights=weights).path(b, damp=[0.1, 0])
    assert path.x.dtype == np.float32
    assert error(path.x[:, 0], by_lapack(weights[:, None] * matrix, weights * b, np.eye(shape[1]), 0.1)[0]) < 1e-5


def test_an_operator_gets_the_same_probes_for_all_values():
    matrix, b = system((400, 300), 100, noise=0.1)
    damps = np.geomspace(0.02, 0.5, 6)
    path = kacz.RandomizedKaczmarz(STORAGES["operator"](matrix), adjoint=False, rng=0).path(b, damp=damps)
    exact = [by_lapack(matrix, b, np.eye(300), damp) for damp in damps]
    assert error(path.x.T, [x for x, _ in exact]) < 1e-7
    errors = path.edf - [edf for _, edf in exact]
    assert (1e-3 < np.abs(errors).max() < 12, np.abs(np.diff(errors, 2)).max() < 2) == (True, True)


def test_cross_validation_finds_about_the_best_smoothing():
    t = np.linspace(0, 1, 3000)
    truth, damps = np.sin(12 * t), np.geomspace(10, 1e5, 17)
    solver = kacz.RandomizedKaczmarz(sparse.eye_array(3000), penalty=differences(3000, 2), damp=1, rng=0)
    path = solver.path(truth + 0.3 * normal(0, 3000), damp=damps)
    errors = np.linalg.norm(path.x.T - truth, axis=1)
    assert errors[path.best] < 1.25 * errors.min() < errors[[0, -1]].min()


@pytest.mark.parametrize("storage", ["dense", "sparse"])
def test_the_lasso_follows_scikit_learn(storage):
    matrix = normal(0, (60, 100))
    b = matrix[:, :5].sum(axis=1) + 0.1 * normal(1, 60)
    alphas, theirs, _ = lasso_path(matrix, b, alphas=np.geomspace(2, 0.02, 12), tol=1e-12, max_iter=10**5)
    path = kacz.RandomizedKaczmarz(STORAGES[storage](matrix), adjoint=False).path(b, l1=60 * alphas[::-1])
    assert error(path.x[:, ::-1], theirs) < 1e-5
    assert path.edf[::-1].tolist() == np.count_nonzero(theirs, axis=0).tolist()
    assert path.penalty_norm == pytest.approx(np.abs(path.x).sum(axis=0))


def test_total_variation_counts_its_pieces():
    steps = np.repeat([0.0, 3, 1], 20)
    solver = kacz.RandomizedKaczmarz(sparse.eye_array(60), penalty=differences(60), l1=1, rng=0)
    assert solver.path(steps, l1=[1, 1000]).edf.tolist() == [3, 1]


def test_the_picture_marks_the_best_value():
    matrix, b = system((50, 10), 100, noise=0.3)
    path = kacz.RandomizedKaczmarz(matrix, adjoint=False).path(b, damp=np.geomspace(1e-3, 1, 9))
    curve, validation = kacz.plot.path(path, Figure().subplots(1, 2))
    assert np.array_equal(curve.lines[0].get_xdata(), path.residual_norm)
    assert validation.lines[1].get_xdata()[0] == path.values[path.best]
    assert f"{path.values[path.best]:.3g}" in repr(path)


@pytest.mark.parametrize(
    ("b", "values", "words"),
    [
        (np.ones(2), {}, "either damp or l1"),
        (np.ones(2), {"damp": [1], "l1": [1]}, "either damp or l1"),
        (np.ones(2), {"damp": []}, "at least one"),
        (np.ones(2), {"l1": [-1]}, "negative"),
        (np.ones(2), {"damp": [np.nan]}, "NaN"),
        (np.ones((2, 2)), {"damp": [1]}, "one right-hand side"),
    ],
)
def test_bad_input_is_named(b, values, words):
    with pytest.raises(ValueError, match=words):
        kacz.RandomizedKaczmarz(np.eye(2)).path(b, **values)
