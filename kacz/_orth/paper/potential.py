"""Exact Φ, and what it certifies about κ."""

import math

import numpy as np
import scipy.linalg

from ..._base.blas import norms, squares
from ..._base.types import Array, DType, epsilon


def exact_potential(rows: Array) -> float:
    """Φ of the normalized rows, in double precision."""
    count, width = rows.shape
    if count == 0:
        return 0.0
    unit = rows.astype(np.promote_types(rows.dtype, np.float64), order="C")
    lengths = norms(unit)
    if count > width or not lengths.all():
        return math.inf
    unit /= lengths[:, None]
    upper = scipy.linalg.qr(unit.T, mode="raw", overwrite_a=True, check_finite=False)[1]
    sines = np.abs(upper.diagonal())
    overlaps = squares(np.triu(upper, 1).T)
    with np.errstate(divide="ignore"):  # near orthogonality a sine rounds to 1, but the overlaps keep their digits
        logs = np.where(overlaps < 0.5, 0.5 * np.log1p(-np.minimum(overlaps, 0.5)), np.log(sines))
    return 0.0 - float(logs.sum())


def log_kappa_bound(phi: float) -> float:
    """log(e^Φ + √(e^(2Φ) − 1))."""
    return phi + math.log1p(math.sqrt(-math.expm1(-2 * phi)))


def exp_or_inf(value: float) -> float:
    return math.exp(value) if value < 709 else math.inf


def _rounding_margin(kappa: float, shape: tuple[int, ...], dtype: DType) -> float:
    """The relative room left for rows not quite of unit length, and for the error of the QR that gave Φ."""
    return (8 + math.sqrt(shape[1])) * epsilon(dtype) + sum(shape) * epsilon(np.dtype(float)) * kappa


def certified_kappa(phi: float, shape: tuple[int, ...], dtype: DType) -> float:
    """An upper bound on κ of unit rows from their exact Φ, or inf if rounding leaves none."""
    bound = exp_or_inf(log_kappa_bound(phi))
    margin = _rounding_margin(bound, shape, dtype)
    return bound * (1 + margin) if margin < 0.1 else math.inf


def orthonormal_potential(count: int, dtype: DType) -> float:
    """Φ of rows whose inner products are all down to rounding error."""
    return (count * epsilon(dtype)) ** 2


def target_potential(kappa: float | None, shape: tuple[int, ...], dtype: DType) -> float:
    """The largest Φ that certifies `kappa`. None, or a κ too near 1 to certify, asks for orthonormal rows."""
    floor = orthonormal_potential(shape[0], dtype)
    if kappa is None:
        return floor
    kappa = min(kappa, 0.05 / (max(sum(shape), 1) * epsilon(np.dtype(float))))
    excess = kappa / (1 + 2 * _rounding_margin(kappa, shape, dtype)) - 1
    return max(floor, math.log1p(excess * excess / (2 + 2 * excess))) if excess > 0 else floor
