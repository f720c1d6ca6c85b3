"""Classic hard cases."""

import numpy as np

from .._base.checks import count, number
from .._base.types import Array


def hilbert(n: int) -> Array:
    """1/(i + j + 1), whose κ grows like e^(3.5n)."""
    index = np.arange(count("n", n))
    return 1 / (index[:, None] + index + 1)


def kahan(n: int, angle: float = 1.2) -> Array:
    """Kahan's triangular matrix, which is far nearer to singular than its pivots show."""
    n, angle = count("n", n), number("angle", angle, 0.0, np.pi, above=True)
    return np.sin(angle) ** np.arange(n)[:, None] * (np.eye(n) - np.cos(angle) * np.triu(np.ones((n, n)), 1))


def lauchli(n: int, size: float = 1e-8) -> Array:
    """A row of ones above size·I. For size below √ε its Gram matrix rounds to a singular one."""
    return np.vstack([np.ones(count("n", n)), number("size", size) * np.eye(n)])


def vandermonde(points: int, terms: int) -> Array:
    """The monomials 1, t, t², … at equally spaced points of [0, 1]."""
    return np.vander(np.linspace(0, 1, count("points", points)), count("terms", terms), increasing=True)


def shaw(n: int) -> tuple[Array, Array]:
    """Shaw's severely ill-posed model of one-dimensional image restoration, and a smooth solution: (M, x)."""
    step = np.pi / count("n", n, 1)
    angles = (np.arange(n) + 0.5) * step - np.pi / 2
    sines, cosines = np.sin(angles), np.cos(angles)
    matrix = step * ((cosines[:, None] + cosines) * np.sinc(sines[:, None] + sines)) ** 2
    return matrix, 2 * np.exp(-6 * (angles - 0.8) ** 2) + np.exp(-2 * (angles + 0.5) ** 2)
