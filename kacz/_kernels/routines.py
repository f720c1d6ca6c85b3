"""Calling SciPy's BLAS and LAPACK from compiled loops."""

import ctypes
from functools import cache
from typing import Any

import numpy as np
import scipy
from llvmlite import ir
from numba import types
from numba.extending import get_cython_function_address, intrinsic

from .._base.types import Array, DType

GEMM, TRSM, POTRF, TPQRT, PLAIN, ADJOINT, TRANSPOSE, LOWER, RIGHT, ONE, ZERO, MINUS_ONE = range(12)
_inlined: Any = intrinsic  # its first argument is not the caller's, which mypy cannot know
_LETTERS = ctypes.create_string_buffer(b"NCTLR")
_PREFIXES = {"f": "s", "d": "d", "F": "c", "D": "z"}
_SCALARS = {prefix: np.array([1, 0, -1], code) for code, prefix in _PREFIXES.items()}


@cache
def blas_integer() -> DType:
    """The type that those routines read through their pointers. From version 1.18, SciPy can be built with 64 bits."""
    built = scipy.show_config(mode="dicts").get("Build Dependencies", {}).get("blas", {})
    return np.dtype(np.int64 if built.get("cython blas ilp64") else np.int32)


@cache
def addresses(dtype: DType) -> Array:
    """Of SciPy's routines and of their constant arguments. As data, they leave the compiled code fit for a cache."""
    prefix = _PREFIXES[dtype.char]
    routines = [("blas", "gemm"), ("blas", "trsm"), ("lapack", "potrf"), ("lapack", "tpqrt")]
    found = [get_cython_function_address(f"scipy.linalg.cython_{kind}", prefix + name) for kind, name in routines]
    found += [ctypes.addressof(_LETTERS) + k for k in range(5)]
    return np.array(found + [_SCALARS[prefix].ctypes.data + k * dtype.itemsize for k in range(3)], np.int64)


@_inlined
def call(_: Any, routine: Any, arguments: Any) -> Any:
    """Call the Fortran routine at an address, with a tuple of addresses."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        passed = [builder.inttoptr(builder.extract_value(given[1], k), pointer) for k in range(len(arguments))]
        function = ir.FunctionType(ir.VoidType(), [pointer] * len(passed))
        builder.call(builder.inttoptr(given[0], function.as_pointer()), passed)

    return types.void(routine, arguments), generate


@_inlined
def at(_: Any, array: Any, index: Any) -> Any:
    """The address of array[index]."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        data = context.make_array(array)(context, builder, given[0]).data
        return builder.ptrtoint(builder.gep(data, [given[1]]), ir.IntType(64))

    return types.int64(array, types.int64), generate
