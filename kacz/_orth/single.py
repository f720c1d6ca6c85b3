"""Orth in single precision, under sweeps in double.

Such a factor takes half the time and half the memory. It leaves working rows with κ near 1 + ε·κ(M) for the ε of single
precision, so while κ(M) is below about 1e7, iterative refinement wins back all digits in a few more steps.

Reference: Langou, Langou, Luszczek, Kurzak, Buttari and Dongarra (2006); LAPACK's dsgesv.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from .._base.blas import gaussian, norms, unit_length
from .._base.types import Array, DType, double_dtype, single_dtype
from .factor import Factor

IN_SINGLE = " in single precision"
_FLOOR = 1e-14
VANISHED = 1e-5  # a null vector's part in a probe is this small with about this probability


def in_precision(dtype: DType, solve: Callable[[Array], Array], vectors: Array) -> Array:
    """A linear map that takes only that dtype. The vectors' own lengths may be beyond the range of single precision."""
    if vectors.dtype == dtype:
        return solve(vectors)
    return solve(unit_length(vectors, dtype)) * norms(vectors)[:, None]


class Stakes(NamedTuple):
    """Operation counts."""

    flops: float  # of the factor in double precision, of which single precision saves half
    step: float  # of one step of refinement with it in single precision
    has_room: bool = True  # for it in double precision


SingleRule: TypeAlias = Callable[[Stakes], float]
"""The share of the error that a step of refinement may leave, or 0 if single precision is not worth a try."""


class EitherPrecision(Factor):
    """A factor that can be made in either precision, of a square `matrix` with entries of at most about one."""

    is_single, has_floor = False, True
    stakes: Stakes

    @abstractmethod
    def compute(self, dtype: DType) -> bool:
        """The whole factor afresh. Returns False at a pivot that it cannot take."""

    @abstractmethod
    def error_after_step(self, error: Array) -> Array:
        """Of iterative refinement."""

    def _floor(self, dtype: DType) -> float:
        """Added to all entries, it keeps fill from decaying into subnormal numbers, on which some processors crawl."""
        return _FLOOR * (self.has_floor and dtype != double_dtype(dtype))

    @property
    def precision_words(self) -> str:
        return IN_SINGLE * self.is_single

    def try_single(self, size: int, dtype: DType, slowest: float) -> bool:
        self._double = double_dtype(dtype)
        self.is_single = bool(slowest) and self.compute(single_dtype(dtype)) and self._contracts(size, slowest)
        return self.is_single

    @np.errstate(all="ignore")
    def _contracts(self, size: int, slowest: float) -> bool:
        """Whether refinement takes a random error to zero that quickly, which a null vector would prevent."""
        length = norms(error := gaussian(np.random.default_rng(0), (1, size), self._double))[0]
        while length >= VANISHED:
            before, length = length, norms(error := self.error_after_step(error))[0]
            if not length < slowest * before:
                return False
        return True

    @property
    def may_be_redone(self) -> bool:
        return self.is_single and self.stakes.has_room

    def to_double(self) -> None:
        self.is_single = not self.compute(self._double)
