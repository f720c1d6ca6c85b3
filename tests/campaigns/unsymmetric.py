"""Sparse square systems without symmetry: regular, nearly singular or singular, in any units, and mostly by LU at once.

The referee is that of the simulations: the SVD before any change of units.
"""

from contextlib import nullcontext

import numpy as np
from scipy import sparse

import kacz

from ..helpers import default_rtol, eps, grid, normal, with_warnings
from ..prices import lu_at_once
from .simulations import ALLOWED, Case, has_default_method, referee  # noqa: F401


def scattered(rng, n, dtype):
    """Its diagonal is mostly zero, and equal entries cancel."""
    entries = np.round(2 * normal(rng, (n, n), dtype)) * (rng.random((n, n)) < rng.uniform(1, 5) / n)
    return entries + np.eye(n)[rng.permutation(n)] * rng.choice([1, 5])


def flow(rng, n, dtype):
    body = kacz.gallery.convection_diffusion(int(n**0.5), dimension=2, peclet=2.0 ** rng.integers(-1, 9)).toarray()
    ties = kacz.gallery.gradient(len(body)).toarray()[:: rng.integers(2, 5)]
    return np.block([[body, ties.T], [ties, np.zeros((len(ties),) * 2)]]) if rng.random() < 0.7 else body


def banded(rng, n, dtype):
    below, above = rng.integers(4, size=2)
    return np.triu(np.tril(np.round(4 * normal(rng, (n, n), dtype)), above), -below) + rng.choice([0, 9]) * np.eye(n)


def cycle(rng, n, dtype):
    """A Markov chain at a discount that may be 1."""
    steps = sum(np.roll(np.eye(n), rng.integers(1, 4), axis=1) / 4 for _ in range(4))
    return np.eye(n) - (1 - rng.choice([0, 2.0**-6, 2.0**-20])) * steps


def decay(rng, n, dtype):
    """One step of a chain whose rates span many decades."""
    rates = (np.eye(n, k=1) + (rng.random((n, n)) < 1 / n) / 8) * 2.0 ** rng.integers(-10, 8, n)
    return rates - np.diag(rates.sum(axis=0)) - (-8 + 9j if np.dtype(dtype).kind == "c" else 3) * np.eye(n)


def coupled_fields(rng, n, dtype):
    field = grid(int((n / 2) ** 0.5)).toarray()
    same, bend = np.eye(len(field)), np.diag(rng.integers(-3, 2, len(field)))
    return np.block([[same, 8 * field], [bend - field, same]])


MAKERS = (scattered, flow, banded, cycle, decay, coupled_fields)


def draw(seed):
    rng, maker = np.random.default_rng([seed, 14]), MAKERS[seed % len(MAKERS)]
    dtype = (np.float64, np.float64, np.complex128, np.float32, np.complex64)[rng.integers(5)]
    even = maker(rng, int(rng.choice([9, 30, 70, 150])), dtype).astype(dtype)
    n, lines = len(even), even if rng.random() < 0.5 else even.T
    dependent = rng.choice([0, 0, 0, 1, 1, 3])
    is_nearly = dependent == 1 and rng.random() < 0.5 and np.linalg.cond(even) < 1e4  # else there may be no clear gap
    for _ in range(dependent):
        own, first, second = rng.choice(n, 3, replace=False)
        lines[own] = lines[first] - 2 * lines[second] + is_nearly * eps(dtype) ** 0.5 * lines[own]
    case = Case(maker.__name__, even, dtype, rng.random() < 0.8)
    if rng.random() < 0.4 and np.linalg.cond(even) < eps(dtype) ** -0.6:
        shares = rng.random((2, n)) if rng.random() < 0.5 else np.tile(np.arange(n) < n // 2, (2, 1))
        case.rows, case.columns = 2.0 ** np.round(
            shares * rng.uniform(-1, 1, (2, 1)) * (40 if eps(dtype) < 1e-9 else 12)
        )
    count = int(rng.choice([1, 1, 1, 7]))
    side = even @ normal(rng, (n, count), dtype) + rng.choice([0, 0, 1]) * normal(rng, (n, count), dtype)
    case.b = np.reshape(case.rows, (-1, 1)) * side
    case.options = {"x0": (normal(rng, n, dtype) / case.columns).astype(dtype)} if rng.random() < 0.15 else {}
    case.options |= {"rtol": rng.choice([0, 100 * default_rtol(dtype)])} if rng.random() < 0.3 else {}
    return case


def run(case):
    matrix, b = sparse.csr_array(case.matrix.astype(case.dtype)), case.b.astype(case.dtype)
    with lu_at_once() if case.is_forced else nullcontext():
        return with_warnings(kacz.solve, matrix, b, adjoint=False, rng=0, **case.options)[0]
