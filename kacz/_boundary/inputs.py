"""The one boundary: convention, storage type, dtype, shape and finiteness."""

import sys
from typing import Any

import numpy as np

from .._base.types import Array, DType
from .._rows.base import Rows
from .._rows.dense import DenseRows
from .._rows.masks import MaskError, unmasked
from .._rows.operator import OperatorRows
from .._rows.products import Products
from .._rows.sparse import SparseRows
from .._rows.stored import RowSource, StoredRows
from .._rows.views import adjoint_of
from .foreign import unwrapped

_BLAS_TYPES = frozenset(map(np.dtype, "fdFD"))


def working_dtype(name: str, dtype: Any) -> DType:
    """The BLAS type that holds values of this dtype."""
    dtype = np.dtype(dtype)
    if dtype.kind in "biu":
        return np.dtype(np.float64)
    if dtype.kind not in "fc":
        raise TypeError(f"{name} must hold numbers, not {dtype}")
    if dtype.itemsize > (16 if dtype.kind == "c" else 8):
        raise TypeError(f"{name} has dtype {dtype}, wider than double precision: convert it with astype first")
    return np.promote_types(dtype.newbyteorder("="), np.float32)


def _is_sparse(value: Any) -> bool:
    sparse = sys.modules.get("scipy.sparse")  # whoever holds a sparse matrix has imported it
    return sparse is not None and sparse.issparse(value)


def as_array(name: str, value: Any) -> Array:
    """A numeric array in a BLAS dtype, which may share memory with `value`."""
    if type(value) is np.ndarray and value.dtype in _BLAS_TYPES:
        return value
    value = unwrapped(name, value)
    try:
        array = unmasked(name, value.toarray() if _is_sparse(value) else value)
        if array.dtype == object and array.ndim and not any(isinstance(item, str | None) for item in array.flat):
            array = array.astype(complex if any(isinstance(item, complex) for item in array.flat) else float)
    except MaskError:
        raise
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    return array.astype(working_dtype(name, array.dtype), copy=False)


def finite_array(name: str, value: Any) -> Array:
    array = as_array(name, value)
    if not np.isfinite(array).all():
        place = [int(index) for index in np.argwhere(~np.isfinite(array))[0]]
        raise ValueError(f"{name} contains NaN or inf, first at {name}{place}")
    return array


def _check_matrix_shape(name: str, shape: Any) -> None:
    if len(shape) != 2:
        raise ValueError(f"{name} must be a matrix (2-D), but its shape is {tuple(shape)}")


def finite_matrix(name: str, value: Any) -> Array:
    array = finite_array(name, value)
    _check_matrix_shape(name, array.shape)
    return array


def _sparse_rows(name: str, matrix: Any, adjoint: bool, keeps_zeros: bool = False) -> Rows:
    from scipy import sparse

    dtype = working_dtype(name, matrix.dtype)
    if matrix.format in ("csr", "csc", "bsr"):  # compiled loops trust the indices
        try:
            matrix = type(matrix)((matrix.data, matrix.indices, matrix.indptr), shape=matrix.shape)
            matrix.check_format(full_check=True)
        except ValueError as error:
            raise ValueError(f"{name} is not a valid sparse matrix: {error}") from None
    if matrix.dtype != dtype:  # before duplicates are summed, which could overflow an integer type
        matrix = matrix.tocoo(copy=True)
        matrix.data = matrix.data.astype(dtype)
    rows = sparse.csr_array(matrix.T.conj(copy=False) if adjoint else matrix)
    # To the compiled loops a strided or a read-only array is of another type.
    is_plain = all(each.flags.carray for each in (rows.data, rows.indices, rows.indptr))
    if not (is_plain and rows.has_canonical_format and (keeps_zeros or rows.data.all())):
        rows = rows.copy()
        rows.sum_duplicates()
        if not keeps_zeros:
            rows.eliminate_zeros()
    return SparseRows(rows)


def _is_stored(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return isinstance(value, np.memmap) and value.filename is not None
    has_array_face = all(hasattr(value, name) for name in ("shape", "dtype", "__getitem__"))
    return (
        has_array_face
        and isinstance(value.dtype, np.dtype)
        and (hasattr(value, "chunks") or not hasattr(value, "__array__"))
    )


def _storage(name: str, matrix: Any, adjoint: bool, memory: int | None, is_hermitian: bool, check: bool) -> Rows:
    matrix = unwrapped(name, matrix)
    if hasattr(matrix, "shape"):
        _check_matrix_shape(name, matrix.shape)
    if _is_sparse(matrix):
        return _sparse_rows(name, matrix, adjoint)
    if isinstance(matrix, RowSource):
        source = StoredRows(matrix, False, working_dtype(name, matrix.dtype), memory, name)
        return adjoint_of(source) if adjoint else source
    if hasattr(matrix, "matvec") and hasattr(matrix, "shape"):
        products = Products(matrix, adjoint, working_dtype(name, getattr(matrix, "dtype", None)), name)
        products.examine(is_hermitian, check)
        return OperatorRows(products, products.dtype)
    if _is_stored(matrix):
        return StoredRows(matrix, adjoint, working_dtype(name, matrix.dtype), memory, name)
    array = as_array(name, matrix)
    _check_matrix_shape(name, array.shape)
    return DenseRows(array, flipped=adjoint, conjugated=adjoint)


def as_rows(
    name: str, matrix: Any, adjoint: bool, memory: int | None = None, is_hermitian: bool = False,
    check_adjoint: bool = True,
) -> Rows:  # fmt: skip
    """The rows of M, which is `matrix` or its adjoint."""
    rows = matrix if isinstance(matrix, Rows) else _storage(name, matrix, adjoint, memory, is_hermitian, check_adjoint)
    if not np.isfinite(rows.rough_norms).all():  # they are needed anyway, so this check costs no pass of its own
        line = f"{'column' if adjoint else 'row'} {np.flatnonzero(~np.isfinite(rows.rough_norms))[0]}"
        raise ValueError(f"{name} contains NaN or inf, or values whose norm overflows, first in {line}")
    return rows


def check_square(rows: Rows, instead: str = "") -> Rows:
    if not rows.shape[0] == rows.shape[1] > 0:
        raise ValueError(f"M must be square and not empty, but its shape is {rows.shape}{instead}")
    return rows


def as_square(matrix: Any, memory: int | None) -> Rows:
    """One whose entries are at hand. Stored zeros stay, as places at which the caller may want the inverse."""
    if hasattr(matrix, "matvec") and not isinstance(matrix, RowSource):
        raise TypeError("M is an operator, and a factor needs its entries: kacz.linalg.pinv does without them")
    is_sparse = _is_sparse(matrix) and matrix.ndim == 2
    rows = as_rows("M", _sparse_rows("M", matrix, False, keeps_zeros=True) if is_sparse else matrix, False, memory)
    return check_square(rows, ": kacz.linalg.pinv takes any shape")


def as_penalty(penalty: Any, rows: Rows) -> Rows:
    """L multiplies x as it stands, whatever the convention for A."""
    found = as_rows("penalty", penalty, adjoint=False)
    if found.shape[1] != rows.shape[1]:
        raise ValueError(
            f"penalty must have a column for each of the {rows.shape[1]} unknowns, not shape {found.shape}"
        )
    if rows.is_shared and not found.storage.hands_out_rows:
        raise TypeError("under MPI, penalty must be a matrix and not an operator")
    return found


def as_right_side(b: Any, shape: tuple[int, int], adjoint: bool) -> Array:
    """b, of shape (m,) or (m, k)."""
    array = finite_array("b", b)
    if array.ndim not in (1, 2):
        raise ValueError(f"b must have shape (m,) or (m, k), not {array.shape}")
    if len(array) != shape[0]:
        message = f"b has {len(array)} rows, but {equation(adjoint)} has {shape[0]} equations"
        if len(array) == shape[1]:
            message += f". That length fits {equation(not adjoint)}: did you mean adjoint={not adjoint}?"
        elif array.ndim == 2 and array.shape[1] == shape[0]:
            message += ". Right-hand sides are columns: did you mean b.T?"
        raise ValueError(message)
    return array


def as_start(x0: Any, unknowns: int, b: Array) -> Array:
    """x0 with one row for each right-hand side."""
    columns = b.shape[1] if b.ndim == 2 else 1
    array = finite_array("x0", x0)
    if array.shape not in ((unknowns,), (unknowns, columns)):
        raise ValueError(f"x0 must have shape {(unknowns, *b.shape[1:])}, one row for each unknown, not {array.shape}")
    return np.broadcast_to(array.T, (columns, unknowns))


def as_weights(weights: Any, equations: int) -> Array:
    array = finite_array("weights", weights)
    if array.shape != (equations,):
        raise ValueError(f"weights must have shape ({equations},), one for each equation, not {array.shape}")
    if array.dtype.kind == "c" or (array < 0).any():
        raise ValueError("weights must be real and not negative")
    return array.astype(np.float64)


def as_bounds(bounds: Any, unknowns: int) -> tuple[Array, Array] | None:
    """(lower, upper) for every unknown, or None if nothing is bounded."""
    try:
        lower, upper = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
    except (TypeError, ValueError):
        raise ValueError("bounds must be a pair (lower, upper), each None, a number or one for each unknown") from None
    limits = []
    for limit, default in ((lower, -np.inf), (upper, np.inf)):
        array = as_array("bounds", default if limit is None else limit)
        if array.shape not in ((), (1,), (unknowns,)):
            raise ValueError(f"bounds must be numbers or have shape ({unknowns},), not {array.shape}")
        if array.dtype.kind == "c" or np.isnan(array).any() or (array == -default).any():
            raise ValueError("bounds must be real and not NaN, with no lower one of inf and no upper one of -inf")
        limits.append(np.broadcast_to(array.astype(np.float64), (unknowns,)))
    if (limits[0] > limits[1]).any():
        raise ValueError(f"bounds are crossed: lower > upper for unknown {np.argmax(limits[0] > limits[1])}")
    return (limits[0], limits[1]) if np.isfinite(limits).any() else None


def equation(adjoint: bool) -> str:
    return "Aᴴx = b" if adjoint else "Ax = b"
