"""The bounds of Detherage and Shah, "A Kaczmarz-Inspired Method for Orthogonalization".

Throughout, `phi` is Φ of n independent unit vectors (see `kacz.potential`), and a step is `kacz.orth` on a uniformly
random pair. `phi` and `steps` may be arrays.

Examples
--------
>>> from kacz import theory
>>> [round(float(bound), 3) for bound in theory.kappa_bounds(1.0, n=10)]
[1.105, 5.246]
>>> theory.sufficient_steps(5.0, n=10, eps=0.1, delta=0.05)
40865
"""

import math as _math
import typing as _typing

import numpy as _np
from numpy.typing import ArrayLike as _ArrayLike

from ._base import checks as _checks
from ._boundary import inputs as _inputs
from ._orth.paper import potential as _potential

__all__ = [
    "coherence_bound",
    "distance_bound",
    "expectation_bound",
    "hitting_time_bound",
    "kappa_bounds",
    "log_kappa_bounds",
    "one_step",
    "sufficient_steps",
    "tail_bound",
]

_Values = _typing.Any  # a number for numbers, and an array for arrays
_RATE = -_math.expm1(-2)  # 1 − e^(−2x) ≥ x·(1 − e⁻²) on [0, 1]


def _non_negative(name: str, values: _ArrayLike) -> _Values:
    array = _inputs.as_array(name, values)
    if array.dtype.kind == "c" or not (array >= 0).all():
        raise ValueError(f"{name} must be real and at least 0")
    return array.astype(float)


def _pairs_scale(n: int) -> int:
    return (_checks.count("n", n, 2) - 1) ** 2


def log_kappa_bounds(phi: _ArrayLike, n: int) -> tuple[_Values, _Values]:
    """Φ/n ≤ log κ ≤ log(e^Φ + √(e^(2Φ) − 1)).

    The upper bound is attained, and is below both of the paper's forms, log 2 + Φ and √(2Φ) + Φ^1.5/4.
    """
    phi = _non_negative("phi", phi)
    return phi / _checks.count("n", n, 1), _np.vectorize(_potential.log_kappa_bound, otypes=[float])(phi)[()]


def kappa_bounds(phi: _ArrayLike, n: int) -> tuple[_Values, _Values]:
    """e^(Φ/n) ≤ κ ≤ e^Φ + √(e^(2Φ) − 1). These overflow to inf where `log_kappa_bounds` does not."""
    lower, upper = log_kappa_bounds(phi, n)
    with _np.errstate(over="ignore"):
        return _np.exp(lower), _np.exp(upper)


def distance_bound(phi: _ArrayLike) -> _Values:
    """√(2Φ) ≥ ‖A − B‖_F for some orthonormal basis B of the span of A."""
    return _np.sqrt(2 * _non_negative("phi", phi))


def coherence_bound(phi: _ArrayLike, n: int) -> _Values:
    """(1 − e^(−2Φ))/(n − 1)² ≤ the mean of |⟨aᵢ, aⱼ⟩|² over all pairs."""
    return -_np.expm1(-2 * _non_negative("phi", phi)) / _pairs_scale(n)


def one_step(phi: _ArrayLike, n: int, edges: int = 1) -> _Values:
    """f(Φ) = Φ − (1 − e^(−2Φ))/(2(n − 1)²) ≥ E Φ after one step.

    For a batch of `edges` steps that read the old vectors, the fall is that many times as large.
    """
    if _checks.count("edges", edges) >= _checks.count("n", n, 2):
        raise ValueError(f"a batch on n = {n} vectors has at most {n - 1} edges, not {edges}")
    return _non_negative("phi", phi) - edges * coherence_bound(phi, n) / 2


def expectation_bound(phi: _ArrayLike, n: int, steps: _ArrayLike) -> _Values:
    """Φ·exp(−t/((n − 1)²(2Φ + 1))) ≥ E Φ(Aₜ) after t = `steps` steps."""
    phi = _non_negative("phi", phi)
    return phi * _np.exp(-_non_negative("steps", steps) / (_pairs_scale(n) * (2 * phi + 1)))


def hitting_time_bound(phi: float, n: int, beta: float) -> float:
    """A bound on the expected number of steps until Φ < beta: the smaller of the paper's two, where both apply."""
    phi, beta, scale = _checks.number("phi", phi), _checks.number("beta", beta, above=True), 2 * _pairs_scale(n)
    if phi < beta:
        return 0.0
    crude = scale * phi / -_math.expm1(-2 * beta)
    if beta >= 1 or phi == beta:
        return crude
    descents = _math.ceil(_math.log(min(phi, 1) / beta))
    return min(crude, scale / _RATE * (_math.e * descents + (phi if phi > 1 else 0)))


def _tail_period(phi: _Values, n: int, log_beta: float) -> _Values:
    """The number of steps over which the tail bound falls by a factor e."""
    return 2 * _math.e / _RATE * _pairs_scale(n) * (phi + _math.e * _math.ceil(-log_beta))


def tail_bound(phi: _ArrayLike, n: int, steps: _ArrayLike, beta: float) -> _Values:
    """exp(−⌊(1 − e⁻²)/(2e) · t/((n − 1)²(Φ + e⌈log(1/β)⌉))⌋) ≥ Pr(Φ(Aₜ) ≥ β), for β < 1."""
    period = _tail_period(_non_negative("phi", phi), n, _math.log(_checks.number("beta", beta, 0.0, 1.0, above=True)))
    return _np.exp(-_np.floor(_non_negative("steps", steps) / period))


def sufficient_steps(phi: float, n: int, eps: float, delta: float) -> int:
    """The steps after which, with probability at least 1 − delta, Φ < (eps/4)².

    Then κ ≤ 1 + eps and det|A| ≥ 1 − eps. The paper's last corollary gives this count, but prints the event that it
    excludes as Φ ≥ 1 + ε, which cannot be meant: this follows from its tail bound instead.
    """
    eps, delta = (_checks.number(name, value, 0.0, 1.0, above=True) for name, value in (("eps", eps), ("delta", delta)))
    period = _tail_period(_checks.number("phi", phi), n, 2 * _math.log(eps / 4))
    return _math.ceil(period * _math.ceil(-_math.log(delta)))
