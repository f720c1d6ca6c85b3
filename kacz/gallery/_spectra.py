"""Random dense matrices with a chosen structure."""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._base.blas import gaussian
from .._base.checks import count, generator, number
from .._base.types import Array, Seed
from .._boundary.inputs import finite_array, working_dtype


def _shape(shape: int | tuple[int, int]) -> tuple[int, int]:
    height, width = shape if isinstance(shape, tuple | list) else (shape, shape)
    return count("shape", height), count("shape", width)


def _normal(shape: tuple[int, int], dtype: DTypeLike, rng: np.random.Generator) -> Array:
    return gaussian(rng, shape, np.promote_types(working_dtype("dtype", dtype), np.float64))


def _haar(shape: tuple[int, int], dtype: DTypeLike, rng: np.random.Generator) -> Array:
    basis, upper = np.linalg.qr(_normal(shape, dtype, rng))
    return basis * np.sign(upper.diagonal().real)


def with_spectrum(
    shape: int | tuple[int, int], singular_values: ArrayLike, *, dtype: DTypeLike = np.float64, rng: Seed = None
) -> Array:
    """UΣVᴴ with uniformly random singular vectors. Fewer than min(shape) values make it rank deficient."""
    (height, width), values, random = _shape(shape), finite_array("singular_values", singular_values), generator(rng)
    if values.ndim != 1 or len(values) > min(height, width) or values.dtype.kind == "c" or (values < 0).any():
        raise ValueError(f"singular_values must be at most {min(height, width)} non-negative numbers")
    left, right = (_haar((size, len(values)), dtype, random) for size in (height, width))
    return ((left * values) @ right.conj().T).astype(dtype, copy=False)


def conditioned(
    shape: int | tuple[int, int],
    kappa: float,
    *,
    rank: int | None = None,
    dtype: DTypeLike = np.float64,
    rng: Seed = None,
) -> Array:
    """Singular values that fall geometrically from 1 to 1/kappa, and `rank` of them."""
    size = min(_shape(shape)) if rank is None else count("rank", rank)
    return with_spectrum(shape, np.geomspace(1, 1 / number("kappa", kappa, 1.0), size), dtype=dtype, rng=rng)


def outliers(
    shape: int | tuple[int, int], large: int, kappa: float = 1e6, *, dtype: DTypeLike = np.float64, rng: Seed = None
) -> Array:
    """`large` singular values that fall geometrically from kappa to 2, and the rest spread evenly over [1, 2]."""
    head = np.geomspace(number("kappa", kappa, 2.0), 2, count("large", large))
    values = np.concatenate([head, np.linspace(2, 1, max(0, min(_shape(shape)) - len(head)))])
    return with_spectrum(shape, values, dtype=dtype, rng=rng)


def coherent(
    shape: int | tuple[int, int], coherence: float = 0.99, *, dtype: DTypeLike = np.float64, rng: Seed = None
) -> Array:
    """Unit rows that share one direction, so that the inner product of any two is about `coherence`."""
    (height, width), share, random = _shape(shape), number("coherence", coherence, 0.0, 1.0), generator(rng)
    rows = _normal((height + 1, width), dtype, random)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    rows = np.sqrt(share) * rows[0] + np.sqrt(1 - share) * rows[1:]
    return (rows / np.linalg.norm(rows, axis=1, keepdims=True)).astype(dtype, copy=False)


def gaussian_kernel(n: int, *, dimension: int = 8, width: float = 3.0, shift: float = 1e-3, rng: Seed = None) -> Array:
    """exp(−‖pᵢ − pⱼ‖²/(2·width²)) + shift·I, for n standard normal points."""
    points = generator(rng).standard_normal((count("n", n), count("dimension", dimension, 1)))
    lengths = (points**2).sum(axis=1)
    distances = np.maximum(lengths[:, None] + lengths - 2 * points @ points.T, 0)
    return np.exp(distances / (-2 * number("width", width, above=True) ** 2)) + number("shift", shift) * np.eye(n)
