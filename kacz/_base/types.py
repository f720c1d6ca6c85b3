"""Type aliases, and the rounding unit of a dtype."""

import math
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
DType: TypeAlias = np.dtype[Any]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | np.random.BitGenerator | None


@cache
def epsilon(dtype: DType) -> float:
    return float(np.finfo(dtype).eps)


@cache
def real_dtype(dtype: DType) -> DType:
    return np.finfo(dtype).dtype


@cache
def double_dtype(dtype: DType) -> DType:
    return np.promote_types(dtype, np.float64)


def single_dtype(dtype: DType) -> DType:
    return np.dtype(np.complex64 if dtype.kind == "c" else np.float32)


def excess_bits(dtype: DType, *sizes: float) -> int:
    """By how many bits the product of `sizes` comes too near to overflow, to leave room for sums and growth."""
    return max(0, sum(math.frexp(size)[1] for size in sizes) - 3 * np.finfo(dtype).maxexp // 4)
