"""Sparse matrices from differential equations."""

from typing import Any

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
