"""A complete factor, with what probes have shown of it: whether M is nonsingular, and how large its errors are."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._base.blas import is_nonzero, norms
from .._base.threads import blas_threads, run_together, workers_allowed
from .._base.types import Array, DType, epsilon
from .._orth.factor import Factor
from .._orth.lu.regularity import regularity
from .._orth.regular import Equilibrated, Mirrored
from .._orth.square.signed import is_mirror_image
from .._rows.base import Rows, spread
from .._rows.views import adjoint_of
from .refinement import Look, backward_error, refine
from .task import Point, SweepLimit
from .ticks import to_the_end

_NOISE = 2  # rounding errors, which every entry is taken to have
_STABLE = 128  # rounding errors: the largest in any row, which LAPACK's own factors reach too
_REFINED = 8
_LEAST_BATCH, _BATCH_ENTRIES = 24, 2**20
_SAME_UNITS, _FAR_UNITS = 16, 2**26
_LOOKS_AT_X = 16  # after so many solves one look at M is the cheaper way to rule out a faint coupling


class CheckedFactor:
    """`rows` are M in double precision, and `factor` is in `precision`. `half` is of C, if ±M = CCᴴ."""

    def __init__(
        self, name: str, rows: Rows, factor: Equilibrated, precision: DType, seed: int, half: Factor | None = None
    ) -> None:
        self.name, self.rows, self.factor, self.half = name, rows, factor, half
        rng, noise = np.random.default_rng(seed), _NOISE * epsilon(precision)
        self.regularity = regularity(rows, factor, noise, precision, rng, factor.row_scale, factor.scale)
        self._probe = rng.uniform(1, 2, (1, rows.shape[0])) * rng.choice([-1, 1], rows.shape[0])
        self._worst: dict[bool, float] = {}
        self._is_mirror_image: bool | None = None
        self._looks_at_x = 0

    @property
    def is_definite(self) -> bool:
        """Cholesky makes the same errors in any units."""
        return self.half is not None

    @property
    def has_far_units(self) -> bool:
        """From the caller's, so that x may come in any units between, for which no probe can speak."""
        return max(spread(self.factor.scale), spread(np.abs(self.factor.row_scale))) > _FAR_UNITS

    @np.errstate(all="ignore")
    def error_in(self, units: Array | float, adjoint: bool = False) -> float:
        """The backward error of plain substitution, for an x whose entries have about the size of these units."""
        rows = adjoint_of(self.rows) if adjoint else self.rows
        b = rows.apply((self._probe * units).astype(rows.dtype))
        point = Point.at(rows, b, self.factor.solve_adjoint(b) if adjoint else self.factor.solve(b))
        return float(np.nan_to_num(backward_error(rows, b, point)[0], nan=np.inf))

    @cached_property
    def error(self) -> float:
        """In the factor's own units."""
        return self.error_in(self.factor.scale)

    @np.errstate(all="ignore")
    def error_in_inverse(self) -> float:
        """That in the diagonal of MM⁻¹, against its terms, which is the same in any units. M is sparse."""
        matrix = self.rows.csr()
        own = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        terms = np.nan_to_num(self.factor.inverse_at(matrix.indices, own), nan=0.0) * matrix.data
        sums, sizes = (np.add.reduceat(each, matrix.indptr[:-1]) for each in (terms, np.abs(terms)))
        return float(np.nan_to_num(np.abs(sums - 1) / sizes, nan=np.inf).max())

    def _worst_error(self, adjoint: bool) -> float:
        """In those and in the caller's."""
        scale = np.abs(self.factor.row_scale) if adjoint else self.factor.scale
        if self.has_far_units:
            return np.inf
        if self.is_definite:
            return self.error
        own = self.error_in(scale, True) if adjoint else self.error
        return max(own, self.error_in(1.0, adjoint)) if spread(scale) > _SAME_UNITS else own

    def solve(self, b: Array, adjoint: bool, precision: DType) -> Array:
        """With the backward error of that precision, by refinement if the factor needs it."""
        if adjoint not in self._worst:
            self._worst[adjoint] = self._worst_error(adjoint)
        return self._in_batches(lambda some: self._refined(some, adjoint, precision), b)

    def half_solve(self, b: Array, adjoint: bool, precision: DType) -> Array:
        assert self.half is not None
        return self._in_batches(self.half.solve_adjoint if adjoint else self.half.solve, b)

    def inverse_at(self, rows: Array, columns: Array, precision: DType) -> Array:
        """Entries outside the pattern of a sparse factor cost a solve each."""
        found, n = self.factor.inverse_at(rows, columns), self.rows.shape[0]
        missing = np.flatnonzero(np.isnan(found)) if self.rows.storage.is_sparse else rows[:0]
        for start in range(0, len(missing), size := 2 * _LEAST_BATCH):
            some = missing[start : start + size]
            units, own = np.zeros((len(some), n), self.rows.dtype), np.arange(len(some))
            units[own, columns[some]] = 1
            found[some] = self.solve(units, False, precision)[own, rows[some]]
        return found

    def _in_batches(self, solve: Callable[[Array], Array], b: Array) -> Array:
        """Most fronts are too small for BLAS's threads, so ours share the vectors, in batches that stay in cache."""
        if len(b) <= _LEAST_BATCH or not self.rows.storage.is_sparse:
            return solve(b)
        workers, x = workers_allowed(), np.empty(b.shape, b.dtype)
        size = max(_LEAST_BATCH, min(_BATCH_ENTRIES // b.shape[1], -(-len(b) // workers)))

        def in_turn(first: int) -> None:
            for start in range(first * size, len(b), workers * size):
                x[start : start + size] = solve(np.ascontiguousarray(b[start : start + size]))

        with blas_threads(1):
            run_together(in_turn, [(first,) for first in range(workers)])
        return x

    def _may_miss_a_coupling(self, x: Array, precision: DType) -> bool:
        """An entry that symmetry took for rounding error counts where it joins unknowns of far different sizes."""
        if not isinstance(mirrored := self.factor.base, Mirrored) or self._is_mirror_image:
            return False
        sizes, self._looks_at_x = np.abs(x) / self.factor.scale, self._looks_at_x + 1
        is_graded = is_nonzero(sizes.max(axis=1) > _FAR_UNITS * sizes.min(axis=1))
        if self._is_mirror_image is None and (is_graded or self._looks_at_x >= _LOOKS_AT_X):
            self._is_mirror_image = is_mirror_image(self.rows, mirrored.is_hermitian, _STABLE * epsilon(precision))
        return is_graded and not self._is_mirror_image

    def _refined(self, b: Array, adjoint: bool, precision: DType) -> Array:
        factor, solve = self.factor, self.factor.solve_adjoint if adjoint else self.factor.solve
        x = solve(b)
        if self._worst[adjoint] <= _STABLE * epsilon(precision) and not self._may_miss_a_coupling(x, precision):
            return x
        rows, b = adjoint_of(self.rows) if adjoint else self.rows, np.ascontiguousarray(b)
        row_scale = factor.scale if adjoint else factor.row_scale

        def look(x: Array) -> Look:
            """Where x has zeros, the error of some row stays large, and only the norm shows what a step gains."""
            point = Point.at(rows, b, x)
            errors = np.array([backward_error(rows, b, point), norms(point.residual * row_scale)])
            return Look(point, errors, errors[[0, 0]] > _REFINED * epsilon(precision), lambda: solve(point.residual))

        return to_the_end(refine(SweepLimit(), look, np.ascontiguousarray(x))).point.x
