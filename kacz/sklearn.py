"""kacz as a regressor of scikit-learn. It needs the extra kacz[sklearn]."""

from typing import Any as _Any

import numpy as _np
from scipy import sparse as _sparse

from ._base import checks as _checks
from ._base import extras as _extras
from ._solver import solve as _solve

_base, _validation = (_extras.require(f"sklearn.{name}", "sklearn") for name in ("base", "utils.validation"))

__all__ = ["Regressor"]
_FREE = 2.0**16  # times the other columns: the intercept's share in a least norm is the inverse square of this


class Regressor(_base.RegressorMixin, _base.BaseEstimator):  # type: ignore[name-defined]
    """Minimizes ‖y − Xw‖²/(2n) + alpha·l1_ratio·‖w‖₁ + alpha·(1 − l1_ratio)·‖w‖²/2, as `ElasticNet` does.

    A sparse X stays sparse, and of several minimizers w is the shortest. `fit` sets `coef_` and `intercept_`.
    """

    def __init__(
        self, alpha: float = 0, l1_ratio: float = 0, fit_intercept: bool = True, positive: bool = False
    ) -> None:
        self.alpha, self.l1_ratio, self.fit_intercept, self.positive = alpha, l1_ratio, fit_intercept, positive

    def __sklearn_tags__(self) -> _Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.target_tags.multi_output = True
        return tags

    def fit(self, X: _Any, y: _Any, sample_weight: _Any = None) -> "Regressor":
        """A `sample_weight` counts its row that many times."""
        alpha, ratio = _checks.number("alpha", self.alpha), _checks.number("l1_ratio", self.l1_ratio, 0, 1 + 1e-15)
        X, y = _validation.validate_data(
            self, X, y, accept_sparse="csr", dtype=float, y_numeric=True, multi_output=True
        )
        counts = _validation._check_sample_weight(sample_weight, X, dtype=float)
        if (counts < 0).any() or not counts.any():
            raise ValueError("sample_weight must not be negative, and the weights must not all be zero")
        total, width, centred = counts.sum(), X.shape[1], _checks.flag("fit_intercept", self.fit_intercept)
        x_mean, y_mean = (centred * (each.T @ counts) / total for each in (X, y))
        lower = _np.full(width, 0.0 if _checks.flag("positive", self.positive) else -_np.inf)
        options: dict[str, _Any] = {"damp": (total * alpha * max(1 - ratio, 0)) ** 0.5, "l1": total * alpha * ratio}
        if not _sparse.issparse(X):
            X = X - x_mean
        elif centred:  # which would fill X, so the intercept is one more unknown
            ones = _np.full((len(counts), 1), (_np.abs(X.data).max(initial=0.0) or 1.0) * (1.0 if alpha else _FREE))
            X, lower = _sparse.hstack([X, ones], format="csr"), _np.append(lower, -_np.inf)
            options["penalty"] = _sparse.eye_array(width, width + 1)
        weights = None if sample_weight is None else _np.sqrt(counts)
        result = _solve(X, y - y_mean, adjoint=False, weights=weights, bounds=(lower, None), rng=0, **options)
        self.coef_ = result.x[:width].T
        self.intercept_ = y_mean - self.coef_ @ x_mean
        return self

    def predict(self, X: _Any) -> _Any:
        _validation.check_is_fitted(self)
        return _validation.validate_data(self, X, accept_sparse="csr", reset=False) @ self.coef_.T + self.intercept_
