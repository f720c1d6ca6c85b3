"""Cheap estimates of Φ and κ, by Lanczos quadrature of Φ = −½ tr log(WWᴴ). Both tend to err low."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._base.blas import ADJOINT, inner, lapack, product
from .._base.types import Array, epsilon
from .._rows.division import WHOLE, Division
from .paper.potential import exp_or_inf

_MOST_STEPS = 300
_MOST_THOROUGH_STEPS = 5000
_REORTHOGONALIZED = 2**21  # entries of the Lanczos vectors, up to which they are kept


class Estimate(NamedTuple):
    phi: float
    kappa: float
    span: float = 1.0  # between the outer nodes: a certain lower bound on κ
    largest: float = 1.0  # singular value
    settled: bool = True  # else κ is extrapolated from Φ


class Probe(NamedTuple):
    """The Gram matrix of the unit working rows, a random vector in its range, and the rank that it should have."""

    gram: Callable[[Array], Array]
    start: Array
    rank: int
    division: Division = WHOLE  # under which `gram` takes and gives a member's own part of a vector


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


def _quadrature(diagonal: list[float], couplings: list[float], rank: int, rounding: float) -> Estimate:
    """Φ from the Gauss rule of the Lanczos matrix, and κ between its outer nodes."""
    if len(diagonal) > 64:
        nodes, vectors = scipy.linalg.eigh_tridiagonal(diagonal, couplings, check_finite=False)
    else:
        nodes, vectors, _ = lapack("stev", np.dtype(float))(diagonal, couplings or [0.0])
    weights = vectors[0] ** 2
    real = weights > 1e-6 / rank  # lighter nodes grow from rounding errors outside the range
    nodes, weights = np.maximum(nodes[real], rounding * nodes[-1]), weights[real]
    # Unit rows have mean eigenvalue 1. Dividing by the measured mean cancels most of the probe's sampling error.
    phi = -0.5 * rank * float((weights * np.log(nodes / (weights * nodes).sum())).sum())
    span = math.sqrt(nodes[-1] / nodes[0])
    return Estimate(max(phi, 0.0), span, span, math.sqrt(nodes[-1]))


def _lanczos(probe: Probe, keep: bool) -> Iterator[tuple[list[float], list[float], bool]]:
    """The Lanczos matrix after each step, and whether it is exact. With `keep` the vectors stay orthogonal."""
    rounding, length = epsilon(probe.start.dtype), math.sqrt(inner(probe.start, probe.start)[0])
    division, coupling = probe.division, 0.0
    previous = 0 * (vector := division.own(probe.start) / length)
    diagonal: list[float] = []
    couplings: list[float] = []
    kept = np.empty((probe.rank * keep, vector.shape[1]), vector.dtype)
    while True:
        image = probe.gram(vector) - coupling * previous
        diagonal.append(float(division.inner((vector, image))[0][0]))
        image -= diagonal[-1] * vector
        if keep:
            kept[len(couplings)] = vector
            image -= product(division.team.sum(product(image, kept[: len(diagonal)], ADJOINT)), kept[: len(diagonal)])
        coupling = math.sqrt(division.inner((image, image))[0][0])
        yield diagonal, couplings, len(diagonal) == probe.rank or coupling <= 10 * rounding * max(diagonal)
        couplings.append(coupling)
        vector, previous = image / coupling, vector


def estimate(probe: Probe, limit: float, thorough: bool = False, most: int = _MOST_THOROUGH_STEPS) -> Estimate:
    """Take Lanczos steps until they show on which side of `limit` κ lies.

    While the lowest node is still falling, κ is extrapolated from Φ. Once it settles, the nodes give κ themselves.
    A `thorough` estimate goes on until a lone small singular value would have shown, which takes some multiple of κ
    steps, since the start holds only 1/√rank of it.
    """
    if probe.rank <= 1 or not probe.start.any():
        return Estimate(0.0, 1.0)
    most = min(most, _MOST_THOROUGH_STEPS) if thorough else int(min(_MOST_STEPS, 6 + limit))
    steps_to_show, last_span, next_look = 0.5 * math.log(20 * math.sqrt(probe.rank)), 1.0, 3
    keep = thorough and probe.rank * probe.start.size <= _REORTHOGONALIZED
    for step, (diagonal, couplings, exact) in enumerate(_lanczos(probe, keep), 1):
        if not diagonal[0] > 0:
            return Estimate(0.0, 1.0)
        if not (exact or step in (most, next_look)):  # on small systems the rule costs more than a step
            continue
        found, next_look = _quadrature(diagonal, couplings, probe.rank, epsilon(probe.start.dtype)), step + 2
        span, spread_out = found.span, max(found.span, kappa_from_potential(found.phi, probe.rank))
        if thorough:
            settled, next_look = exact or step >= steps_to_show * span, step + max(2, step // 4)
            decided = span > limit
        else:
            settled = exact or (step >= 7 and (span / last_span - 1) * step < 0.4)
            decided = spread_out > limit or spread_out < min(limit / 1.5, step)  # a few steps resolve a small κ
        if settled or decided or step == most:
            break
        last_span = span
    return found if settled else found._replace(kappa=spread_out, settled=False)
