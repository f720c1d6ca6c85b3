"""Sparse matrices from differential equations and images."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.checks import count, number


def convection_diffusion(n: int, *, dimension: int = 3, peclet: float = 5.0) -> Any:
    """−Δu + v·∇u by central differences on n points along each axis, as a CSR array with n^dimension rows.

    `peclet` is the cell Péclet number vh/2 along every axis. Above 1 the matrix is not diagonally dominant.
    """
    from scipy import sparse

    n, peclet = count("n", n, 1), number("peclet", peclet)
    line = sparse.diags_array([-1 - peclet, 2.0, -1 + peclet], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    matrix = line
    for _ in range(count("dimension", dimension, 1) - 1):
        matrix = sparse.kronsum(matrix, line, format="csr")
    matrix.eliminate_zeros()
    return sparse.csr_array(matrix)


def gradient(shape: int | Sequence[int]) -> Any:
    """The differences between neighbours along each axis in turn, as a CSR array, for an image flattened by rows.

    As `penalty` it smooths with `damp`, and gives (anisotropic) total variation with `l1`.
    """
    from scipy import sparse

    sizes = [count("shape", size, 1) for size in (shape if isinstance(shape, Sequence | np.ndarray) else [shape])]
    if not 1 <= len(sizes) <= 3:
        raise ValueError(f"shape must have 1 to 3 dimensions, not {len(sizes)}")
    places, parts = sparse.eye_array(math.prod(sizes), format="csr"), []
    for axis in range(len(sizes)):
        lines = np.arange(places.shape[0]).reshape(sizes)
        parts.append(places[np.delete(lines, 0, axis).ravel()] - places[np.delete(lines, -1, axis).ravel()])
    return sparse.vstack(parts, format="csr")
