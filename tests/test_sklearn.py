"""`kacz.sklearn.Regressor`, against scikit-learn's own checks and estimators."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import ElasticNet, LinearRegression
from sklearn.utils.estimator_checks import parametrize_with_checks

from kacz.sklearn import Regressor

from .helpers import STORAGES, error, normal, peak_memory


@pytest.mark.slow
@parametrize_with_checks([Regressor(), Regressor(0.01, 0.5)])
def test_the_checks_of_scikit_learn(estimator, check):
    check(estimator)


@pytest.mark.parametrize("storage", ["dense", "sparse"])
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("positive", [True, False])
@pytest.mark.parametrize(("alpha", "l1_ratio"), [(0, 0), (0.2, 1e-9), (0.2, 0.5), (0.2, 1)])
def test_the_same_objective(storage, fit_intercept, positive, alpha, l1_ratio):
    X, counts, options = (
        2 + normal(0, (80, 9)),
        np.arange(80) % 3,
        {"fit_intercept": fit_intercept, "positive": positive},
    )
    y = 5 + X @ np.linspace(-1, 1, 9) + normal(1, 80)
    theirs = (
        ElasticNet(alpha, l1_ratio=l1_ratio, tol=1e-12, max_iter=10**5, **options)
        if alpha
        else LinearRegression(**options)
    )
    ours = Regressor(alpha, l1_ratio, **options).fit(STORAGES[storage](X), y, counts)
    assert error(ours.coef_, theirs.fit(X, y, counts).coef_) < 1e-5
    assert error(ours.predict(X), theirs.predict(X)) < 1e-5
    assert l1_ratio < 0.1 or np.array_equal(ours.coef_ == 0, theirs.coef_ == 0)


def test_sparse_input_stays_sparse():
    X = sparse.random_array((20_000, 2000), density=0.002, rng=0, format="csr")
    assert peak_memory(lambda: Regressor(1e-4).fit(X, normal(0, 20_000)))[1] < 20_000 * 2000
