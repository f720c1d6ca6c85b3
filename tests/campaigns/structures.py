"""The matrices that people bring. Each maker takes a generator and a real dtype."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Structure:
    matrix: np.ndarray
    weights: np.ndarray | None = None  # heavy or light rows, which are folded into the matrix or passed as weights
    ideal: np.ndarray | None = None  # the matrix without its columns' rounding errors, where those decide the answer


def _is_single(dtype):
    return np.finfo(dtype).bits == 32


def _height(rng):
    return int(rng.choice([16, 24, 40, 70]))


def natural_column(rng, m, dtype):
    """Timestamps, populations, prices, years, rates, concentrations or capacitances."""
    spread = rng.random(m)
    return [
        1.7e18 + 1e17 * spread,
        1.7e15 + 1e14 * spread,
        1.7e9 + 3e8 * spread,
        np.round(10 ** (5 + 2.5 * spread)),
        np.round(3e5 * (1 + spread), -3),
        np.floor((1900 if _is_single(dtype) else 2010) + (120 if _is_single(dtype) else 15) * spread),
        0.05 * spread,
        1e-9 * spread,
        1e-15 * (1 + spread),
    ][rng.integers(9)]


def one_hot(rng, dtype):
    m, columns = _height(rng), []
    for _ in range(rng.integers(1, 3)):
        levels = int(rng.integers(2, 5))
        columns += list(np.eye(levels)[rng.permutation(m) % levels].T)
    columns += [np.ones(m)] + [natural_column(rng, m, dtype) for _ in range(rng.integers(4))]
    return Structure(np.column_stack(columns)[:, rng.permutation(len(columns))])


def natural_units(rng, dtype):
    m = _height(rng)
    columns = [np.ones(m)] + [natural_column(rng, m, dtype) for _ in range(rng.integers(1, 6))]
    if rng.random() < 0.4:  # a total beside its parts, all whole numbers, so that the dependence is exact
        parts = rng.integers(10**6, size=(2, m)) * 2.0 ** rng.integers(40)
        columns += [*parts, parts.sum(axis=0)]
    return Structure(np.column_stack(columns))


def polynomial(rng, dtype):
    m, terms = _height(rng), rng.integers(2, 5 if _is_single(dtype) else 11)
    points = np.sort(rng.uniform(rng.choice([-1, 0, 0.3]), 1, m)) * 10.0 ** rng.integers(-2, 4)
    return Structure(points[:, None] ** np.arange(terms))


def harmonic(rng, dtype):
    period = int(rng.choice([4, 6, 12]))
    t = np.arange(period * rng.integers(3, 7))
    waves = [wave(2 * np.pi * k * t / period) for k in range(1, period // 2 + 1) for wave in (np.cos, np.sin)]
    extra = [1e3 * rng.random(len(t))] if rng.random() < 0.3 else []
    matrix = np.column_stack([np.ones(len(t)), *extra, *waves])
    ideal = matrix.copy()
    ideal[:, -1] = 0  # the sine at the Nyquist frequency
    return Structure(matrix, ideal=ideal)


def cancelled_column(rng, dtype):
    m = _height(rng) + 30
    data = rng.standard_normal((m, 3)).astype(dtype)
    offset, copy = dtype(rng.uniform(3, 12)), rng.integers(2)
    formed = (data[:, 0] + offset) - offset if copy else (data[:, 0] + offset) - data[:, 0] - offset
    if not copy and np.count_nonzero(formed) == 1:  # a single entry always counts as data
        return Structure(np.c_[np.ones(m), data, formed])
    return Structure(np.c_[np.ones(m), data, formed], ideal=np.c_[np.ones(m), data, copy * data[:, 0]])


def _differences(n, order):
    return np.diff(np.eye(n), order, axis=0)


def _penalty(rng, dtype):
    return 2.0 ** rng.integers(10, 40 if _is_single(dtype) else 70)


def penalty_boundary(rng, dtype):
    n = int(rng.integers(5, 14 if _is_single(dtype) else 30))
    matrix, weights = _differences(n + 2, 2)[:, 1:-1], np.ones(n)
    for end in (0, n - 1):
        weights[end] = _penalty(rng, dtype)
        matrix[end] /= weights[end]
        matrix[end, end] = 1
    return Structure(matrix, weights)


def constraint_rows(rng, dtype):
    m, d = _height(rng), int(rng.integers(3, 10))
    constraints = rng.integers(-1, 2, (rng.integers(1, 3), d)).astype(float)
    constraints[0] = 1
    data = rng.standard_normal((m if rng.random() < 0.8 else d - len(constraints), d))
    weights = np.r_[np.ones(len(data)), np.full(len(constraints), _penalty(rng, dtype))]
    order = rng.permutation(len(weights))
    return Structure(np.vstack([data, constraints])[order], weights[order])


def wide_weights(rng, dtype):
    d = int(rng.integers(2, 12))
    m = d + int(rng.choice([-1, 0, 1, 5, 40]))
    matrix = rng.standard_normal((m, d)) if rng.random() < 0.6 else one_hot(rng, dtype).matrix
    return Structure(matrix, 2.0 ** rng.integers(-20, 21, len(matrix)))


def graph(rng, dtype):
    n = int(rng.integers(4, 20))
    edges = [(i, rng.integers(i)) for i in range(1, n) if rng.random() < 0.9] + [(0, 1)]
    edges += [tuple(rng.choice(n, 2, replace=False)) for _ in range(rng.integers(n))]
    incidence = np.array([np.eye(n)[i] - np.eye(n)[j] for i, j in edges])
    strengths = 2.0 ** rng.integers(rng.choice([1, 6]), size=len(edges))
    return Structure(incidence.T * strengths @ incidence if rng.random() < 0.6 else incidence * strengths[:, None])


def smoother(rng, dtype):
    n = int(rng.integers(8, 26))
    steps, strength = _differences(n, rng.integers(1, 4)), 2.0 ** rng.integers(8 if _is_single(dtype) else 30)
    if rng.random() < 0.5:
        return Structure(np.eye(n) + strength * steps.T @ steps)
    return Structure(np.vstack([np.eye(n), steps]), np.r_[np.ones(n), np.full(len(steps), strength)])


def exponentials(rng, dtype):
    rates = np.geomspace(0.1, 10, rng.integers(2, 14))
    return Structure(np.exp(-np.outer(np.linspace(0, 5, _height(rng)), rates)))


def duplicates(rng, dtype):
    m, d = (int(size) for size in rng.integers(2, 14, 2))
    matrix = rng.standard_normal((m, d))[rng.integers(m, size=m + 8)][:, rng.integers(d, size=d + 2)]
    return Structure(matrix * 2.0 ** (rng.integers(-1, 2, d + 2) * rng.choice([1, 10, 30])))


MAKERS = (
    one_hot, natural_units, polynomial, harmonic, cancelled_column, penalty_boundary, constraint_rows, wide_weights,
    graph, smoother, exponentials, duplicates,
)  # fmt: skip
