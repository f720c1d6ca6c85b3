"""Sequences of systems on one pattern. Each is a function of a `Solve`, which it calls once a step."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from kacz import gallery

Solve: TypeAlias = Callable[..., Any]
"""x from a matrix and b, and perhaps `weights` or `damp`."""
Loop: TypeAlias = Callable[[Solve], Any]

STEPS = 20


def heat_step(side: int) -> Any:
    steps = gallery.gradient((side, side))
    return sparse.csr_array(sparse.eye_array(side * side) + steps.T @ steps)


def newton(side: int, peclet: float = 0.0) -> Loop:
    """−Δu + u³ = f on a square, with some drift if asked. The load rises in four stages of five steps."""
    linear, load = gallery.convection_diffusion(side, dimension=2, peclet=peclet), np.full(side * side, 1.0 / side**2)

    def run(solve: Solve) -> Any:
        u = np.zeros(side * side)
        for step in range(STEPS):
            jacobian = sparse.csr_array(linear + sparse.diags_array(3 * u**2 / side**2))
            u = u + solve(jacobian, 40 * 2 ** (step // 5) * load - linear @ u - u**3 / side**2)
        return u

    return run


def _surface_fit(side: int) -> tuple[Any, Any]:
    """Scattered heights, interpolated bilinearly from a grid, above second differences that smooth it."""
    rng, count = np.random.default_rng(0), side * side
    places = rng.uniform(0, side - 1, (2, count))
    cells, shares = places.astype(int), places % 1
    corners = [(i, j) for i in (0, 1) for j in (0, 1)]
    columns = [(cells[0] + i) * side + cells[1] + j for i, j in corners]
    values = [abs(1 - i - shares[0]) * abs(1 - j - shares[1]) for i, j in corners]
    sampling = sparse.csr_array((np.ravel(values), (np.tile(np.arange(count), 4), np.ravel(columns))), (count, count))
    bend, same = gallery.gradient(side - 1) @ gallery.gradient(side), sparse.eye_array(side)
    matrix = sparse.vstack([sampling, 5 * sparse.kron(bend, same), 5 * sparse.kron(same, bend)], format="csr")
    heights = np.prod(np.sin(8 * places / side), axis=0) + 0.05 * rng.standard_cauchy(count)
    return matrix, np.pad(heights, (0, matrix.shape[0] - count))


def reweighted_fit(side: int) -> Loop:
    """Huber's robust fit of such a surface, by iteratively reweighted least squares."""
    matrix, b = _surface_fit(side)

    def run(solve: Solve) -> Any:
        weights = np.ones(len(b))
        for _ in range(STEPS):
            x = solve(matrix, b, weights=weights)
            weights = np.maximum(np.abs(b - matrix @ x) / 0.1, 1) ** -0.5
        return x

    return run


def ridge_path(side: int) -> Loop:
    matrix, b = _surface_fit(side)
    return lambda solve: [solve(matrix, b, damp=damp) for damp in np.geomspace(1e-3, 1e-1, STEPS)][-1]
