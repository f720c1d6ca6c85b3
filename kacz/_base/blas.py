"""Row-major products and norms.

Every product goes through SciPy's BLAS, which can update in place. NumPy's wheel has a thread pool of its own, and
alternating between the two makes each wait for the other's spinning threads.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from .types import Array, DType, double_dtype, real_dtype

PLAIN, TRANSPOSE, ADJOINT = 0, 1, 2
LONG_SUM = 2**13  # more terms than this lose digits in single precision, above all if they have one sign
_STRETCH = 2**10
_FEW = 3
_CACHED_BYTES = 2**23


@cache
def blas(name: str, dtype: DType) -> Any:
    return get_blas_funcs(name, dtype=dtype)


@cache
def lapack(name: str, dtype: DType) -> Any:
    return get_lapack_funcs(name, dtype=dtype)


def is_nonzero(array: Array) -> bool:
    """As `any`, which takes several times as long to begin, and reads a float array to its end."""
    return bool(array.size and (array.item(0) or np.count_nonzero(array)))


def product(a: Array, b: Array, form: int = PLAIN) -> Array:
    """a·b, a·bᵀ or a·bᴴ."""
    if a.size == 0 or b.size == 0:
        return np.zeros((len(a), b.shape[1 if form == PLAIN else 0]), b.dtype)
    if len(a) == 1:
        return blas("gemv", b.dtype)(1.0, b.T, a[0], trans=form)[None]
    if len(a) <= _FEW and b.nbytes > _CACHED_BYTES // 8 and b.flags.c_contiguous:
        return _vector_by_vector(a, b, form)
    return blas("gemm", b.dtype)(1.0, b.T, a.T, trans_a=form).T


def _vector_by_vector(a: Array, b: Array, form: int) -> Array:
    """Over strips of b that stay in cache. A matrix product would first copy all of b."""
    found, multiply = np.zeros((len(a), b.shape[1 if form == PLAIN else 0]), b.dtype), blas("gemv", b.dtype)
    height = max(16, _CACHED_BYTES // b[0].nbytes)
    for start in range(0, len(b), height):
        span = slice(start, start + height)
        for vector, image in zip(a, found, strict=True):
            if form == PLAIN:
                image += multiply(1.0, b[span].T, vector[span])
            else:
                image[span] = multiply(1.0, b[span].T, vector, trans=form)
    return found


def long_product(a: Array, b: Array, form: int = PLAIN) -> Array:
    """As `product`, but in single precision a long sum goes in short stretches, which are added up in double."""
    length, wide = a.shape[1], double_dtype(b.dtype)
    if length <= LONG_SUM or b.dtype == wide:
        return product(a, b, form)
    total = np.zeros((len(a), b.shape[1 if form == PLAIN else 0]), wide)
    for start in range(0, length, _STRETCH):
        span = slice(start, start + _STRETCH)
        if form == PLAIN:
            total += product(a[:, span], b[span])
        elif len(a) == 1 and form == TRANSPOSE:  # SciPy's BLAS would copy this slice; short dots read it in place
            total += np.vecdot(a[:, span].conj(), b[:, span])
        else:
            total += product(a[:, span], b[:, span], form)
    return total.astype(b.dtype)


def combine_conjugates(a: Array, b: Array) -> Array:
    """a·conj(b), without a copy of b."""
    return product(a.conj(), b).conj()


def subtract_product(target: Array, a: Array, b: Array) -> None:
    """target -= a·b in place; target is C-contiguous."""
    if target.size and a.size:
        blas("gemm", b.dtype)(-1.0, b.T, a.T, beta=1.0, c=target.T, overwrite_c=True)


def gram(rows: Array) -> Array:
    """The upper triangle of conj(rows)·rowsᵀ, whose Cholesky factor U gives rows = Uᵀ·(orthonormal rows)."""
    if rows.size == 0:
        return np.zeros((len(rows),) * 2, rows.dtype, order="F")
    update = blas("herk" if rows.dtype.kind == "c" else "syrk", rows.dtype)
    if rows.strides[1] > rows.strides[0]:
        return update(1.0, np.asfortranarray(rows)).conj()
    return update(1.0, rows.T, trans=ADJOINT)


def solve_lower(lower: Array, vectors: Array, adjoint: bool = False) -> Array:
    """L⁻¹v, or L⁻ᴴv, for each row v of `vectors`."""
    if len(vectors) == 1 and vectors.size:  # twice as fast
        side = vectors[0].conj() if adjoint else vectors[0]
        found = blas("trsv", lower.dtype)(lower.T, side, trans=PLAIN if adjoint else TRANSPOSE)[None]
        return found.conj() if adjoint else found
    solve = blas("trsm", lower.dtype)
    if adjoint:
        return solve(1.0, lower.T, vectors.conj().T).T.conj()
    return solve(1.0, lower.T, vectors.T, trans_a=TRANSPOSE).T


def _suits_numpy_dot(rows: Array) -> bool:
    """A long dot would wake NumPy's own BLAS threads, and in single precision it would lose digits."""
    return rows.shape[1] <= LONG_SUM and rows.strides[1] == rows.itemsize


@np.errstate(over="ignore", invalid="ignore")
def squares(rows: Array) -> Array:
    """Squared row norms in double precision, for entries that are known to be of moderate size."""
    if _suits_numpy_dot(rows):
        return np.vecdot(rows, rows).real.astype(np.float64, copy=False)
    return inner(rows, rows)


def norms(rows: Array) -> Array:
    """Row norms in double precision, safe from overflow and underflow; not finite where a row is not."""
    if len(rows) == 1 and rows.size and real_dtype(rows.dtype).itemsize == 8:
        return np.array([blas("nrm2", rows.dtype)(rows[0])])
    summed = squares(rows)
    result = np.sqrt(summed)
    smallest = 1e-25 if real_dtype(rows.dtype).itemsize == 4 else 1e-280
    if summed.size and not (summed.min() > smallest and summed.max() < np.inf):
        doubtful = np.flatnonzero(~((summed > smallest) & (summed < np.inf)))
        height = max(1, 2**18 // max(1, rows.shape[1]))
        for start in range(0, len(doubtful), height):
            some = doubtful[start : start + height]
            sizes = np.abs(rows[some]).astype(np.float64, copy=False)
            peak = sizes.max(axis=1, initial=0.0)
            with np.errstate(over="ignore", invalid="ignore"):
                result[some] = peak * np.sqrt(squares(sizes / np.where(peak > 0, peak, 1.0)[:, None]))
    return result


def _short_dots(a: Array, b: Array) -> Array:
    """aᴴb row by row, in stretches too short to wake BLAS's threads, which would wait for any core that is busy."""
    whole, shape = a.shape[1] - a.shape[1] % LONG_SUM, (len(a), a.shape[1] // LONG_SUM, LONG_SUM)
    parts = np.vecdot(a[:, :whole].reshape(shape), b[:, :whole].reshape(shape))
    return parts.sum(axis=1, dtype=double_dtype(parts.dtype)) + np.vecdot(a[:, whole:], b[:, whole:])


def inner(a: Array, b: Array) -> Array:
    """The real part of each row-by-row inner product, in double precision."""
    if a.dtype == np.float64 and _suits_numpy_dot(a):
        return np.vecdot(a, b)
    if a.dtype == b.dtype == np.float64 and a.strides[1] == b.strides[1] == 8:
        return _short_dots(a, b)
    if a.dtype.kind == "c":
        return inner(a.real, b.real) + inner(a.imag, b.imag)
    return np.einsum("ij,ij->i", a, b, dtype=np.float64)


def dot(a: Array, b: Array) -> complex:
    return _short_dots(a[None], b[None]).item()


def add_multiple(target: Array, weight: complex, vector: Array) -> None:
    """target += weight·vector in place, in short stretches too; target is contiguous."""
    add, vector = blas("axpy", target.dtype), np.ascontiguousarray(vector, target.dtype)
    for start in range(0, len(target), LONG_SUM):
        add(vector, target, min(LONG_SUM, len(target) - start), weight, start, 1, start, 1)


def reciprocal(lengths: Array, dtype: DType) -> Array:
    """1/lengths in the precision of dtype, and 0 where that would overflow: such a row counts as zero."""
    real = real_dtype(dtype)
    usable = lengths > np.finfo(real).tiny * 4
    if np.count_nonzero(usable) == len(usable):
        return np.divide(1.0, lengths).astype(real, copy=False)
    return np.divide(1.0, lengths, out=np.zeros(len(lengths)), where=usable).astype(real, copy=False)


def unit_length(vectors: Array, dtype: DType) -> Array:
    return (vectors * reciprocal(norms(vectors), np.dtype(float))[:, None]).astype(dtype)


def ratios(numerators: Array, denominators: Array, dtype: DType) -> Array:
    """A column of step lengths in the precision of dtype, 0 where the denominator vanishes."""
    quotient = np.divide(numerators, denominators, out=np.zeros(len(numerators)), where=denominators > 0)
    return quotient.astype(real_dtype(dtype), copy=False)[:, None]


def transposed_copy(array: Array, dtype: DType | None = None) -> Array:
    """A C-contiguous copy of array.T, made in strips that stay in cache."""
    result = np.empty(array.shape[::-1], dtype or array.dtype)
    for start in range(0, len(array), 128):
        result[:, start : start + 128] = array[start : start + 128].T
    return result


def gaussian(rng: np.random.Generator, shape: tuple[int, int], dtype: DType) -> Array:
    """Independent normal entries of unit variance."""
    if dtype.kind == "c":
        return (rng.standard_normal((shape[0], 2 * shape[1])).view(np.complex128) / np.sqrt(2)).astype(dtype)
    return rng.standard_normal(shape, dtype=dtype)
