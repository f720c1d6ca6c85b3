"""Orth without a copy of the rows, for operators and for matrices on disk.

The roots are combinations of rows, drawn through the adjoint product, and their stars are applied on the fly.
"""

import math
from typing import Any

import numpy as np

from .._blas import TRANSPOSE, combine_conjugates, norms, product, squares
from .._rows.base import Rows
from .._rows.dense import DenseRows
from .._rows.operator import gaussian
from .._rows.sketch import Sketch
from .._types import Array, epsilon
from .costs import block_cost, sweep_cost
from .factor import BlockFactor, factor_rows
from .working import Working, row_scale

_FIRST_ROUND = 64


def _no_rows(system: Rows) -> Rows:
    return DenseRows(np.zeros((0, system.shape[1]), system.dtype))


class _Deflated(Rows):
    """The rows of M less their components along the factor's roots."""

    kind = "operator"

    def __init__(self, system: Rows, factor: BlockFactor) -> None:
        self._system, self.factor = system, factor
        self.shape, self.dtype, self.block_bytes = system.shape, system.dtype, system.block_bytes
        self.entries = system.entries + 2 * factor.rank * factor.width

    def apply(self, x: Array) -> Array:
        return self._system.apply(self.factor.project(None, x))

    def adjoint(self, y: Array) -> Array:
        return self.factor.project_adjoint(self._system.adjoint(y))[1]


class ImplicitRows(Working):
    """k roots take O(k(m + d)) memory: their combinations, and their orthonormal rows."""

    name = "implicit orth"
    pays = True

    def __init__(self, system: Rows, rng: np.random.Generator, memory: int) -> None:
        super().__init__(system, rng)
        self._most = min(min(system.shape) + 16, memory // (4 * sum(system.shape) * system.dtype.itemsize))
        self._can_finish = self._most >= min(system.shape)
        self.exhausted = self._most < 1
        self._clear()

    def _clear(self) -> None:
        self.factor = BlockFactor(self.system.shape[1], self.system.dtype, self._rng)
        self._combinations = np.zeros((0, self.system.shape[0]), self.system.dtype)
        self._unit = self.scale
        self._root_scale = self.noise = 0.0
        self.rows = self.system

    @property
    def pivots(self) -> Array:
        return self.factor.pivots

    def _round_size(self) -> int:
        rank = self.factor.rank
        room = min(self.system.shape) + 16 - rank if self._can_finish else self._most - len(self._combinations)
        return min(max(_FIRST_ROUND, rank), room)

    def _sample(self, count: int) -> Array:
        return self.rows.apply(gaussian(self._rng, (count, self.system.shape[1]), self.system.dtype)) * self._unit

    def add_roots(self, images: Array) -> None:
        """Take as roots the combinations of scaled rows that the rows of `images` span."""
        system, factor = self.system, self.factor
        combinations = factor_rows(images, self._rng)[0].basis().conj()
        roots = system.adjoint(combinations.conj() * self._unit).conj()
        # One scale for all: a combination that is short by cancellation still has the error of the longest.
        self._root_scale = self._root_scale or 1 / float(norms(roots).max(initial=0.0) or 1.0)
        roots *= self._root_scale
        rank = factor.rank
        factor.admit(roots)
        factor.finish(128)
        self._combinations = np.vstack([self._combinations, combinations])
        self.steps += (factor.rank - rank) * system.shape[0]
        self.rows = _Deflated(system, factor)
        self.noise = 12 * epsilon(system.dtype) * float(norms((system.norms * self._unit)[None])[0])

    def advance(self) -> None:
        system, factor, rank = self.system, self.factor, self.factor.rank
        images = self._sample(self._round_size())  # they lean to the largest singular values, which so go first
        energy = squares(images).mean()
        self.add_roots(images)
        remaining = squares(self._sample(4)).mean()
        if factor.rank in (rank, min(system.shape)) or remaining <= (2 * self.noise) ** 2:
            self.rows, self.scale, self.exhausted = _no_rows(system), self.scale[:0], True
            return
        flat_share = (factor.rank - rank) / (min(system.shape) - rank)
        self.pays = 1 - remaining / energy > min(0.5, max(0.1, 6 * flat_share))
        self.exhausted = not self._can_finish and (not self.pays or self._round_size() < 1)
        if self.exhausted and not self.pays and rank == 0:
            self._clear()  # no outliers: these roots would only slow every sweep

    def spectrum(self) -> Array:
        rank = self.factor.rank
        values = super().spectrum()[: min(self.system.shape) - rank]
        if len(values):
            values /= np.sqrt(np.mean(values**2))  # implicit stars shorten the rows, and nothing renormalizes them
        return np.concatenate([values, np.ones(rank)])

    def _cost(self, roots: int) -> float:
        height, width = self.system.shape
        stars = 8 * roots * self.factor.rank * width
        return (
            sweep_cost(self.system, roots) + block_cost(roots, height, roots) + block_cost(roots, width, roots) + stars
        )

    def round_cost(self) -> float:
        return self._cost(self._round_size())

    def finish_cost(self) -> float:
        return self._cost(min(self.system.shape) - self.factor.rank) if self._can_finish else math.inf

    def reduce(self, residual: Array) -> tuple[Any, Array]:
        on_roots = self.factor.solve(product(residual * self._unit, self._combinations, TRANSPOSE) * self._root_scale)
        return on_roots, residual[:, :0] if self.complete else self.system.residual(residual, on_roots)

    def lift(self, carry: Any, v: Array) -> Array:
        return carry if self.complete else carry + self.factor.project(None, v)

    def lift_adjoint(self, x: Array) -> tuple[Any, Array]:
        return x, self.factor.project_adjoint(x)[1]

    def reduce_adjoint(self, carry: Any, rhs: Array) -> Array:
        reduced, _ = self.factor.project_adjoint(carry if self.complete else carry - self.system.adjoint(rhs))
        weights = self.factor.reduce_adjoint(reduced, np.zeros((len(rhs), len(self._combinations)), rhs.dtype))
        combined = combine_conjugates(weights * self._root_scale, self._combinations) * self._unit
        return combined if self.complete else combined + rhs

    def _unknown_space(self) -> tuple[Array, int]:
        start, dimension = super()._unknown_space()
        return self.factor.project(None, start), dimension - self.factor.rank

    def _equation_space(self) -> tuple[Array, int]:
        start, dimension = super()._equation_space()
        for _ in range(2):
            start -= combine_conjugates(product(start, self._combinations, TRANSPOSE), self._combinations)
        return start, dimension - self.factor.rank


def sketch_height(width: int) -> int:
    return width + width // 4 + 64


class SketchedRows(Working):
    """A tall system on disk. Combinations of all its rows span them, so one pass replaces the search for a subset."""

    name = "block orth of sketched rows"
    exhausted = False

    def __init__(self, system: Rows, rng: np.random.Generator) -> None:
        super().__init__(system, rng)
        self._sketch = Sketch(sketch_height(system.shape[1]), rng)

    @property
    def pivots(self) -> Array | None:
        return self.factor.pivots if self.exhausted else None

    def finish_cost(self) -> float:
        return 0.0  # any estimate would take more passes than finishing does

    def advance(self) -> None:
        self._unit = row_scale(self.system)
        combinations = self._sketch.of_rows(self.system, self._unit).astype(self.system.dtype, copy=False)
        self.factor, self._root_scale = factor_rows(combinations, self._rng, math.inf)
        self.rows, self.scale, self.exhausted = _no_rows(self.system), self.scale[:0], True
        self.steps, self.gained = self.factor.steps, self.factor.gained

    def reduce(self, residual: Array) -> tuple[Any, Array]:
        if not self.exhausted:  # the caller's kappa held without any orth
            return None, residual
        return self.factor.reduce(self._sketch.of_vectors(residual * self._unit) * self._root_scale), residual[:, :0]

    def lift(self, carry: Any, v: Array) -> Array:
        return self.factor.project(carry, v) if self.exhausted else v

    def lift_adjoint(self, x: Array) -> tuple[Any, Array]:
        return self.factor.project_adjoint(x) if self.exhausted else (None, x)

    def reduce_adjoint(self, carry: Any, rhs: Array) -> Array:
        if not self.exhausted:
            return rhs
        weights = self.factor.reduce_adjoint(carry, np.zeros((len(rhs), self._sketch.height), rhs.dtype))
        return self._sketch.adjoint(weights * self._root_scale, len(self._unit)) * self._unit
