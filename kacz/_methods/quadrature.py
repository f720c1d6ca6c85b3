"""tr log W for the definite map W that orth has left, by stochastic Lanczos quadrature.

Conjugate gradients on Wv = z, for random signs z, give a Gauss rule for zᴴ·log(W)·z. The rule errs high, by at most
‖r‖²·log κ(W) for their residual r. The same rule for the square of the logarithm bounds the variance.

Reference: Bai, Fahey and Golub (1996); Ubaru, Chen and Saad (2017).
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._orth.definite.working import DefiniteRows
from .._sweeps.cg import CG
from .._sweeps.ritz import lanczos_matrix

_LOG_KAPPA = 36  # beyond it W is singular to working precision
_NULL_SHOWN = 1e-3  # of a residual. The part of z along a null vector is this small with about this probability.
_MOST_STEPS = 3000
_FEW = 3  # probes err low in the variance just when they do in the mean, so each counts as a little less than one


class NotDefiniteError(Exception):
    pass


class NullVectorError(NotDefiniteError):
    """It may be one only in the units at hand."""


class Sample(NamedTuple):
    value: float
    variance: float
    bias: float  # at most


def _gauss_rule(sweeper: CG, k: int, n: int, residual: float) -> Sample:
    nodes, vectors = scipy.linalg.eigh_tridiagonal(*lanczos_matrix(*sweeper.coefficients(k)), check_finite=False)
    logs, weights = np.log(np.maximum(nodes, nodes[-1] * math.exp(-_LOG_KAPPA))), vectors[0] ** 2
    mean = float(weights @ logs)
    squares = n * float(weights @ (logs - mean) ** 2) + residual**2  # which is all that a single step has seen of it
    return Sample(n * mean, 2 * squares, _LOG_KAPPA * residual**2)


class Quadrature:
    """`rough` are the samples that are under way."""

    def __init__(self, working: DefiniteRows, rng: np.random.Generator) -> None:
        self._working, self._rng, self._size = working, rng, working.system.shape[0]
        self.samples: list[Sample] = []
        self.rough: list[Sample] = []
        self.steps = 0  # that a sample takes

    def probe(self, count: int, bias: float) -> Iterator[int]:
        """Yields its steps so far at every look. The first probe goes on until a null vector would have shown."""
        n, is_first, next_look = self._size, not self.samples, 2
        sweeper = self._working.sweeper(self._rng.choice([-1.0, 1.0], (count, n)).astype(self._working.system.dtype))
        least, wanted = np.full(count, math.sqrt(n)), math.sqrt(bias / _LOG_KAPPA)
        for step in range(1, _MOST_STEPS + 1):
            sweeper.step()
            if sweeper.has_met_null_vector:
                raise NotDefiniteError if sweeper.is_indefinite else NullVectorError
            self.steps = step if least.max() > wanted else self.steps
            least = np.minimum(least, sweeper.progress() * math.sqrt(n))  # the rules only get better
            if sweeper.spent or least.max() <= (min(wanted, _NULL_SHOWN) if is_first else wanted):
                break
            if is_first and step == next_look:
                self.rough, next_look = [_gauss_rule(sweeper, 0, n, least[0])], step + 1 + step // 2
                yield step
        self.samples += [_gauss_rule(sweeper, k, n, least[k]) for k in range(count)]

    @property
    def mean(self) -> Sample:
        """The variance of each sample is about its own value, so the spread of those comes on top."""
        samples = np.array(self.samples or self.rough)
        value, variance, bias = samples.mean(axis=0).tolist()
        return Sample(value, variance + 2 * float(samples[:, 0].var()) / self._size, bias)

    @property
    def error(self) -> float:
        """The truth is within three of these."""
        count, (_, variance, bias) = len(self.samples), self.mean
        return math.sqrt(variance / count) * (1 + _FEW / count) + bias / 3

    def probes_for(self, error: float) -> float:
        """For that much from sampling."""
        return self.mean.variance / error**2 + 2 * _FEW
