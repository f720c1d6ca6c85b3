"""Intel MKL's PARDISO through `pypardiso`, which installs on x86-64 alone and takes real matrices."""

import os
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

_GENERAL, _DEFINITE, _SYMMETRIC = 11, 2, -2
_ALL_PHASES, _FACTOR_AND_SOLVE, _SOLVE = 13, 23, 33


def kind_of(matrix: Any) -> int | None:
    """The quickest matrix type that fits, as its user would know it. None if PARDISO cannot be had for this matrix."""
    os.environ.setdefault("KMP_BLOCKTIME", "50")  # its threads must have stopped spinning before the next contender
    try:
        from pypardiso.pardiso_wrapper import PyPardisoError
    except ImportError:
        return None
    if matrix.dtype.kind == "c":
        return None
    if abs(matrix - matrix.T).max() > 1e-14 * abs(matrix).max():
        return _GENERAL
    try:
        with Pardiso(_DEFINITE) as solver:
            solver.solve(stored(matrix, _DEFINITE), np.ones(matrix.shape[0]))
    except PyPardisoError:
        return _SYMMETRIC
    return _DEFINITE


def stored(matrix: Any, kind: int) -> Any:
    """A symmetric matrix is given as its upper triangle, with every diagonal entry present."""
    if kind != _GENERAL:
        upper, places = sparse.triu(matrix, format="coo"), np.arange(matrix.shape[0])
        coordinates = np.r_[upper.row, places], np.r_[upper.col, places]
        matrix = sparse.coo_array((np.r_[upper.data, 0 * places], coordinates), matrix.shape)
    matrix = sparse.csr_array(matrix, dtype=float)
    matrix.sum_duplicates()
    return matrix


@cache
def _loaded(kind: int) -> Any:
    """The wrapper takes half a second to find MKL, which is no part of a solve."""
    import pypardiso

    return pypardiso.PyPardisoSolver(mtype=kind)


class Pardiso:
    """It orders only the first matrix, and factors only one that it has not just seen."""

    def __init__(self, kind: int) -> None:
        self._solver, self._last = _loaded(kind), None

    def __enter__(self) -> "Pardiso":
        return self

    def __exit__(self, *_: object) -> None:
        self._solver.free_memory(everything=True)

    def solve(self, matrix: Any, b: Any) -> Any:
        is_alike = self._last is not None and (
            self._last is matrix or np.array_equal(self._last.indices, matrix.indices)
        )
        self._solver.set_phase(_SOLVE if self._last is matrix else _FACTOR_AND_SOLVE if is_alike else _ALL_PHASES)
        self._last = matrix
        return self._solver._call_pardiso(matrix, np.asarray(b, float))
