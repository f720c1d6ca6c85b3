"""The normal equations on the short side T of a matrix that is a graph: M if it is tall, and otherwise Mᴴ.

The graph's columns give a Laplacian, which is a definite system like any other, with its own sweeps and factor. The
border columns are orthogonalized against the graph's by solves with it, and then against each other.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.linalg

from .._base.blas import TRANSPOSE, inner, norms, product, reciprocal
from .._base.types import Array, epsilon
from .._orth.definite.structure import Definite
from .._orth.factor import Wrapper
from .._orth.memory import factor_budget
from .._orth.sampled.forest import dependent_columns
from .._orth.sampled.incidence import as_incidence
from .._orth.square.null_vectors import NullVectors
from .._rows.equilibration import by_diagonal
from .._rows.sparse import SparseRows, scale_rows, with_values
from .consistent.kaczmarz import Interleaving
from .stopping_test import WeightedNorm, quotient
from .structures import square_form
from .system import Once, System
from .task import Point, SweepLimit, Task
from .ticks import Sweeps, translated, unseen

_COUPLING = 1e-2  # that a border column keeps with the graph's; a correction leaves the square of this
_MOST_PASSES = 8
_BATCH_ENTRIES = 2**17  # of the columns that are solved for at once, which then stay in cache
_MOST_GROWTH = 3e4  # of a border column as it is orthogonalized: its inner products then keep some five digits
_LEAST_NEW = 1e-4  # of a null vector, beside the earlier ones, or it would be mostly their errors

Enough: TypeAlias = Callable[[Array, Array], Array]
"""The length of the unit columns' residual that suffices, given a correction y and the square of ‖Ty‖."""


def fixed(length: Array | float) -> Enough:
    return lambda _, fit: length + 0 * fit


def real_parts(vectors: Array) -> Array:
    """The Laplacian is real, so it takes real and imaginary parts as right-hand sides of their own."""
    return np.vstack([vectors.real, vectors.imag], dtype=float) if vectors.dtype.kind == "c" else vectors.astype(float)


def from_parts(parts: Array, like: Array) -> Array:
    joined = parts[: len(like)] + 1j * parts[len(like) :] if like.dtype.kind == "c" else parts
    return joined.astype(like.dtype, copy=False)


class InRealParts(Wrapper):
    """For complex vectors, where `base` is real."""

    def solve(self, residuals: Array) -> Array:
        return from_parts(self.base.solve(real_parts(residuals)), residuals)

    def solve_adjoint(self, vectors: Array) -> Array:
        return from_parts(self.base.solve_adjoint(real_parts(vectors)), vectors)


class _Border(NamedTuple):
    """Orthonormal combinations of the border columns, less their parts along the graph's; and TᴴT times those."""

    vectors: Array
    images: Array


incidence_of = Once(lambda system: as_incidence(system.rows) if system.rows.storage.is_sparse else None)


class Laplacian:
    def __init__(self, system: System) -> None:
        incidence = incidence_of(system)
        assert incidence is not None
        self._rng, self._incidence = system.rng, incidence
        self.short_side, self.units = SparseRows(self._incidence.matrix), self._incidence.units
        rows, options = self._incidence.laplacian(), system.options
        self._scale = reciprocal(np.sqrt(rows.team.sum(rows.csr().diagonal())), rows.dtype)
        self._definite = Definite(rows, self._scale, 1.0)
        memory = factor_budget(system.rows, options) - self._incidence.nbytes
        fill = options.fill and options.fill * system.rows.entries / max(rows.entries, 1)
        plain = system.derived(rows, replace(options, damp=0.0, memory=memory, fill=fill))
        self.system = system.memo["laplacian"] = square_form(plain, self._definite, by_diagonal(rows, self._scale))
        self._border: _Border | None = None
        self.border_width = len(self._incidence.border)
        self.is_usable = self._has_sure_parts()

    @property
    def is_ready(self) -> bool:
        return self._border is not None

    def _has_sure_parts(self) -> bool:
        """The Laplacian's null vectors must be those of the rows too, however light some of them are."""
        null, edges = self._definite.null, self._incidence.edges
        if not (null.is_whole and null.is_sure):
            return False
        probe = null.part_of(np.random.default_rng(0).uniform(1, 2, (1, len(self._scale))))[0]
        images, starts = edges @ probe, edges.indptr[:-1]
        firsts = starts[rows := np.flatnonzero(images)]
        allowed = 8 * epsilon(self._incidence.precision) * np.abs(edges.data[firsts] * probe[edges.indices[firsts]])
        return not self._incidence.team.any((np.abs(images[rows]) > allowed).any())

    @cached_property
    def _products(self) -> Array:
        return self._incidence.border_products()

    @cached_property
    def lengths(self) -> Array:
        """Of the columns of T."""
        lengths, border = reciprocal(self._scale, self._scale.dtype), self._incidence.border
        if len(border):
            lengths[border] = np.sqrt(self._products[np.arange(len(border)), border])
        return lengths

    @cached_property
    def inverse_lengths(self) -> Array:
        return reciprocal(self.lengths, self.lengths.dtype)

    def _times(self, vectors: Array) -> Array:
        border, products = self._incidence.border, self._products
        images = self._definite.rows.apply(vectors) + product(vectors[:, border], products.T, TRANSPOSE)
        images[:, border] = product(vectors, products.T)
        return images

    def _solve(self, rhs: Array, enough: Enough, limit: SweepLimit) -> Sweeps[Array]:
        """With the Laplacian."""
        rhs = self._definite.null.absorbed_from(rhs)
        task = Task(rhs, np.zeros_like(rhs), norms(rhs), 0.0, np.zeros(len(rhs)), limit=limit)
        metric = WeightedNorm(self.system, self._scale, task)

        def shortfall(point: Point) -> Array:
            return quotient(enough(point.x, inner(point.x, rhs + point.residual)), metric.norm(point))

        sweeps = Interleaving(self.system, task, shortfall, certain=False, metric=metric).run(refines=False)
        return (yield from translated(sweeps)).x

    def _orthogonalized(self, columns: Array, limit: SweepLimit) -> Sweeps[_Border | None]:
        """None if the inner products have too few digits for these columns."""
        vectors = np.zeros((len(columns), len(self._scale)))
        vectors[np.arange(len(columns)), columns] = 1 / self.lengths[columns]
        for _ in range(_MOST_PASSES if len(columns) else 0):
            images = self._times(vectors)
            squares, mix = scipy.linalg.eigh(product(vectors, images, TRANSPOSE))
            if not squares[0] > _MOST_GROWTH**-2:
                return None
            mix = np.ascontiguousarray(mix.T / np.sqrt(squares)[:, None])
            vectors, images = product(mix, vectors), product(mix, images)
            if norms(vectors * self.lengths).max() > _MOST_GROWTH:
                return None
            coupled = np.flatnonzero(norms(images * self._scale) > _COUPLING)
            if not len(coupled):
                return _Border(vectors, images)
            for some in np.array_split(coupled, min(len(coupled), 1 + images.size // _BATCH_ENTRIES)):
                vectors[some] -= yield from self._solve(images[some], fixed(_COUPLING / 3), limit)
        return None if len(columns) else _Border(vectors, vectors)

    def _null_space(self, vectors: Array) -> NullVectors | None:
        """In the caller's units, with these vectors besides the floating parts."""
        null, parts = NullVectors(self.lengths > 0, self.lengths.dtype), self._definite.null.parts
        if parts is not None:
            parts = with_values(parts, parts.data / self.units[parts.indices])
            null.take_parts(scale_rows(parts, 1 / SparseRows(parts).norms))
        return null if all(null.add(each[None] / self.units) > _LEAST_NEW for each in vectors) else None

    def prepare(self, limit: SweepLimit, shown: Array) -> Sweeps[bool]:
        """Find the null space, and orthogonalize the border columns. Returns whether both were clear."""
        if self._border is None and self.is_usable:
            border, lengths = self._incidence.border, self.lengths
            found = dependent_columns(self._incidence, lengths[border], self._rng)
            null = found and self._null_space(found[1])
            if found and null:
                sweeps = self._orthogonalized(np.delete(border, found[0]), limit)
                self.null, self._border = null, (yield from unseen(sweeps, shown, is_waiting=True))
            self.is_usable = self._border is not None
            vars(self).pop("_products", None)
            vars(self._incidence).pop("edges", None)
        return self.is_usable

    def solve(self, rhs: Array, enough: Enough, limit: SweepLimit) -> Sweeps[Array]:
        """A y with TᴴTy near the real `rhs`. The ticks are those of y."""
        assert self._border is not None
        vectors, images = self._border
        if not len(vectors):
            return (yield from self._solve(rhs, enough, limit))
        along = product(rhs, vectors, TRANSPOSE)

        def whole(y: Array) -> Array:
            return y + product(along - product(y, images, TRANSPOSE), vectors)

        rest = self._solve(rhs - product(along, images), lambda y, fit: enough(y, fit + inner(along, along)), limit)
        return whole((yield from translated(rest, whole)))


laplacian_of = Once(Laplacian)
