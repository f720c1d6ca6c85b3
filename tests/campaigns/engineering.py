"""Small systems as engineers assemble them, in SI units. Each maker returns M and b, with the sizes of its blocks."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist
from scipy.special import xlogy


@dataclass
class Assembled:
    """M = diag(rows)·even·diag(columns) and b = rows·side, where `even` and `side` are in natural units."""

    even: np.ndarray
    side: np.ndarray
    rows: np.ndarray
    columns: np.ndarray


def _decades(rng, low, high):
    return 10 ** rng.uniform(low, high)


def _blocks(*pairs):
    return np.concatenate([np.full(count, float(value)) for count, value in pairs])


def _bar(rng, n):
    """The stiffness of a free chain of springs."""
    steps = np.diff(np.eye(n), axis=0)
    return steps.T * rng.choice([np.ones(n - 1), rng.integers(1, 5, n - 1)]) @ steps


def _sheet(rng):
    n = int(rng.integers(3, 7))
    return np.kron(_bar(rng, n), np.eye(n)) + np.kron(np.eye(n), _bar(rng, n))


def _body(rng):
    return _bar(rng, int(rng.integers(8, 60))) if rng.random() < 0.6 else _sheet(rng)


def boundary_rows(rng):
    """Prescribed values replace their rows of the stiffness matrix."""
    even = _body(rng)
    n = len(even)
    fixed = np.isin(np.arange(n), rng.choice([0, n - 1, 1, n // 2], rng.integers(1, 5)))
    even[fixed] = np.eye(n)[fixed]
    side = 1e-3 * np.where(fixed, rng.uniform(0.5, 2, n), rng.choice([0, 1e-6, 1e-2]) * rng.standard_normal(n))
    return Assembled(even, side, np.where(fixed, 1.0, _decades(rng, 5, 20)), np.ones(n))


def multipliers(rng):
    """A stiff body held by constraints, with a Lagrange multiplier for each."""
    body, count, stiffness = _body(rng), int(rng.integers(1, 5)), _decades(rng, 5, 18)
    n = len(body)
    ties = np.eye(n)[rng.choice(n, count, replace=False)]
    ties = ties + rng.integers(2) * 0.4 / n * rng.random((count, n))
    even = np.block([[body, ties.T], [ties, np.zeros((count, count))]])
    side = np.r_[rng.choice([0, 1e-2]) * rng.standard_normal(n), rng.uniform(0.5, 2, count)]
    return Assembled(even, side, _blocks((n, stiffness), (count, 1)), _blocks((n, 1), (count, 1 / stiffness)))


def stokes(rng):
    """Velocities and pressures of a viscous flow, such as that of the mantle."""
    n, viscosity, cell = int(rng.integers(10, 40)), _decades(rng, -5, 21), _decades(rng, -6, 4)
    divergence = np.diff(np.eye(n), axis=0)[::2]
    count = len(divergence)
    even = np.block([[_bar(rng, n) + 0.1 * np.eye(n), divergence.T], [divergence, np.zeros((count, count))]])
    rows, columns = _blocks((n, viscosity), (count, cell)), _blocks((n, 1), (count, cell / viscosity))
    return Assembled(even, np.r_[rng.standard_normal(n), np.zeros(count)], rows, columns)


def interior_point(rng):
    """The barrier terms of a late step are tiny for the basic unknowns, and huge for the others."""
    n, gap = int(rng.integers(8, 40)), _decades(rng, -10, -2)
    m = n // 2
    constraints = rng.standard_normal((m, n)) * (rng.random((m, n)) < 0.3) + 3 * np.eye(m, n)
    barrier = np.where(np.arange(n) < m, gap, 1 / gap) * 10 ** rng.uniform(-1, 1, n)
    matrix = np.block([[np.diag(barrier), constraints.T], [constraints, -gap * rng.integers(2) * np.eye(m)]])
    units = np.r_[np.sqrt(np.maximum(barrier, 1)), np.ones(m)]
    return Assembled(matrix / units / units[:, None], rng.standard_normal(n + m), units, units)


def free_body(rng):
    """Bodies without supports, each under a balanced load."""
    bodies = [_body(rng) for _ in range(rng.integers(1, 3))]
    even = block_diag(*bodies)
    rows = _blocks(*((len(body), 2.0 ** rng.integers(10, 45)) for body in bodies))
    side = even @ rng.integers(-9, 10, len(even))
    return Assembled(even, side, rows, np.ones(len(even)))


def spline(rng):
    """A thin-plate spline or a kriging system with a linear tail, in map coordinates."""
    side = int(rng.integers(3, 7))
    unit = (np.indices((side, side)).reshape(2, -1).T + 0.5 * rng.random((side**2, 2))) / side
    n, extent, distances = len(unit), _decades(rng, 1, 6), cdist(unit, unit)
    is_spline = rng.random() < 0.5
    kernel = xlogy(distances**2, distances) if is_spline else np.exp(-3 * distances)
    size = extent**2 if is_spline else _decades(rng, -18, 12)
    tail = np.column_stack([np.ones(n), unit + rng.choice([0, 10, 200])])
    lengths = np.abs(tail).max(axis=0)
    even = np.block([[kernel, tail / lengths], [(tail / lengths).T, np.zeros((3, 3))]])
    lengths *= [1, extent, extent]
    values = np.r_[np.sin(4 * unit[:, 0]) + unit[:, 1] ** 2, 0, 0, 0]
    return Assembled(even, values, np.r_[np.ones(n), lengths / size], np.r_[np.full(n, size), lengths])


def coupled_fields(rng):
    """Two or three fields on one mesh, coupled both ways, one way or not at all."""
    n, count = int(rng.integers(4, 25)), int(rng.integers(2, 4))
    coupling = 0.3 * rng.uniform(0.5, 1, (count, count)) * (1 - np.eye(count))
    coupling = rng.choice([coupling, coupling, np.triu(coupling), 0 * coupling])
    even = np.kron(np.eye(count), _bar(rng, n) + np.eye(n)) + np.kron(coupling, np.eye(n))
    rows, columns = (np.repeat(10 ** rng.uniform(-10, 10, count), n) for _ in range(2))
    return Assembled(even, even @ rng.uniform(1, 2, n * count), rows, columns)


def interface(rng):
    """Two domains in their own units, which meet in a few nodes."""
    even = _body(rng)
    n = len(even)
    even[0, 0] += 1
    rows, columns = (np.where(np.arange(n) < n // 2, 1, _decades(rng, -18, 18)) for _ in range(2))
    return Assembled(even, even @ rng.uniform(1, 2, n), rows, columns)


def hidden_constraint(rng):
    """A heavy constraint on some columns, in a matrix of any shape whose rows are all timestamps."""
    d = int(rng.integers(4, 12))
    m = int(rng.choice([d - 2, d - 1, 3 * d, 60]))
    data = np.c_[rng.standard_normal((m, d - 1)) * (rng.random((m, d - 1)) < 0.9), 1 + rng.random(m)]
    even = np.vstack([data, np.arange(d) < rng.integers(2, d)])
    side = even @ rng.uniform(1, 2, d) + rng.choice([0, 0.1]) * rng.standard_normal(m + 1)
    return Assembled(
        even, side, _blocks((m, 1), (1, _decades(rng, 8, 20))), _blocks((d - 1, 1), (1, _decades(rng, 9, 18)))
    )


MAKERS = (
    boundary_rows, multipliers, stokes, interior_point, free_body, spline, coupled_fields, interface, hidden_constraint,
)  # fmt: skip
