"""Cheap estimates of Φ and κ, by Lanczos quadrature of Φ = −½ tr log(WWᴴ). Both tend to err low."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.blas import inner, lapack
from .._base.types import Array, epsilon
from .paper.potential import exp_or_inf

_MOST_STEPS = 300


class Estimate(NamedTuple):
    phi: float
    kappa: float


class Probe(NamedTuple):
    """The Gram matrix of the unit working rows, a random vector in its range, and the rank that it should have."""

    gram: Callable[[Array], Array]
    start: Array
    rank: int


def kappa_from_potential(phi: float, count: int) -> float:
    """κ of `count` unit rows with this Φ, if their singular values are spread geometrically.

    Then 2Φ/count = log(sinh(t)/t) with t = log κ. The result is never below the certain bound e^(Φ/count).
    """
    level = 2 * phi / max(count, 1)
    if not 1e-6 < level < math.inf:
        return 1.0 + math.sqrt(6 * max(level, 0.0))
    t = math.sqrt(6 * level) + level
    for _ in range(4):
        t -= (t + math.log(-math.expm1(-2 * t) / (2 * t)) - level) / (1 / math.tanh(t) - 1 / t)
    return exp_or_inf(t)


def _quadrature(diagonal: list[float], couplings: list[float], rank: int, rounding: float) -> tuple[float, float]:
    """Φ from the Gauss rule of the Lanczos matrix, and κ between its outer nodes."""
    nodes, vectors, _ = lapack("stev", np.dtype(float))(diagonal, couplings or [0.0])
    weights = vectors[0] ** 2
    real = weights > 1e-6 / rank  # lighter nodes grow from rounding errors outside the range
    nodes, weights = np.maximum(nodes[real], rounding * nodes[-1]), weights[real]
    # Unit rows have mean eigenvalue 1. Dividing by the measured mean cancels most of the probe's sampling error.
    phi = -0.5 * rank * float((weights * np.log(nodes / (weights * nodes).sum())).sum())
    return max(phi, 0.0), math.sqrt(nodes[-1] / nodes[0])


def estimate(probe: Probe, limit: float) -> Estimate:
    """Take Lanczos steps until they show on which side of `limit` κ lies.

    While the lowest node is still falling, κ is extrapolated from Φ. Once it settles, the nodes give κ themselves.
    """
    rounding = epsilon(probe.start.dtype)
    length = math.sqrt(inner(probe.start, probe.start)[0])
    if probe.rank <= 1 or length == 0:
        return Estimate(0.0, 1.0)
    vector, previous = probe.start / length, 0 * probe.start
    diagonal: list[float] = []
    couplings: list[float] = []
    coupling, last_span = 0.0, 1.0
    most = min(probe.rank, int(min(_MOST_STEPS, 6 + limit)))
    for step in range(1, most + 1):
        image = probe.gram(vector) - coupling * previous
        diagonal.append(float(inner(vector, image)[0]))
        if not diagonal[0] > 0:
            return Estimate(0.0, 1.0)
        image -= diagonal[-1] * vector
        coupling = math.sqrt(inner(image, image)[0])
        exact = step == probe.rank or coupling <= 10 * rounding * max(diagonal)
        if exact or step == most or (step >= 3 and step % 2):  # on small systems the rule costs more than a step
            phi, span = _quadrature(diagonal, couplings, probe.rank, rounding)
            settled = exact or (step >= 7 and (span / last_span - 1) * step < 0.4)
            kappa = span if settled else max(span, kappa_from_potential(phi, probe.rank))
            if settled or kappa > limit or kappa < min(limit / 3, step):  # a few steps resolve a small κ
                break
            last_span = span
        couplings.append(coupling)
        vector, previous = image / coupling, vector
    return Estimate(phi, kappa)
