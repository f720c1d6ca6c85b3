"""Roots that are combinations of rows, drawn through the adjoint product. They are projected out on the fly."""

import math
from typing import Any

import numpy as np

from ..._base.blas import TRANSPOSE, combine_conjugates, gaussian, norms, product, squares
from ..._base.types import Array, epsilon
from ..._base.work_log import note_work_arrays
from ..._rows.base import Rows
from ..._rows.storage import OPERATOR
from ..._sweeps.cgls import LinearMap
from ..costs import block_cost
from ..dense.cholesky_qr import DEPENDENT
from ..dense.gram_schmidt import BlockGramSchmidt, factor_rows
from ..working import Outlook, Progress, Remainder, Working

_FIRST_ROUND = 64


class _Deflated(Rows):
    """The rows of M less their components along the factor's roots."""

    storage = OPERATOR

    def __init__(self, system: Rows, factor: BlockGramSchmidt) -> None:
        self._system, self.factor = system, factor
        self.shape, self.dtype, self.block_bytes = system.shape, system.dtype, system.block_bytes
        self.entries = system.entries + 2 * factor.rank * factor.width

    def apply(self, x: Array) -> Array:
        return self._system.apply(self.factor.project(None, x))

    def adjoint(self, y: Array) -> Array:
        return self.factor.project_adjoint(self._system.adjoint(y))[1]


class ImplicitRows(Working):
    """k roots take O(k(m + d)) memory: their combinations, and their orthonormal rows."""

    name = "randomized deflation"

    def __init__(self, system: Rows, rng: np.random.Generator, memory: int) -> None:
        super().__init__(system, rng)
        self._most = min(min(system.shape) + 16, memory // (4 * sum(system.shape) * system.dtype.itemsize))
        self._can_finish = self._most >= min(system.shape)
        self._pays, self._exhausted = True, self._most < 1
        self._unit = self.left.scale
        self._clear()

    @property
    def nbytes(self) -> int:
        return self.factor.nbytes + self._combinations.nbytes

    def _clear(self) -> None:
        self.factor = BlockGramSchmidt(self.system.shape[1], self.system.dtype, self._rng)
        self._combinations = np.zeros((0, self.system.shape[0]), self.system.dtype)
        self._root_scale = 0.0
        self.left = Remainder(self.system, self._unit)

    def _round_size(self) -> int:
        rank = self.factor.rank
        room = min(self.system.shape) + 16 - rank if self._can_finish else self._most - len(self._combinations)
        return min(max(_FIRST_ROUND, rank), room)

    def _sample(self, count: int) -> Array:
        return self.left.rows.apply(gaussian(self._rng, (count, self.system.shape[1]), self.system.dtype)) * self._unit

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
        note_work_arrays(images.nbytes + combinations.nbytes + self._combinations.nbytes)
        self.progress = Progress(self.progress.steps + (factor.rank - rank) * system.shape[0], pivots=factor.pivots)
        noise = DEPENDENT * epsilon(system.dtype) * float(norms((system.norms * self._unit)[None])[0])
        self.left = Remainder(_Deflated(system, factor), self._unit, noise)

    def advance(self) -> None:
        system, factor, rank = self.system, self.factor, self.factor.rank
        images = self._sample(self._round_size())  # they lean to the largest singular values, which so go first
        energy = squares(images).mean()
        self.add_roots(images)
        remaining = squares(self._sample(4)).mean()
        if factor.rank in (rank, min(system.shape)) or remaining <= (2 * self.left.noise) ** 2:
            self.left, self._exhausted = Remainder.nothing(system), True
            return
        flat_share = (factor.rank - rank) / (min(system.shape) - rank)
        self._pays = 1 - remaining / energy > min(0.5, max(0.1, 6 * flat_share))
        self._exhausted = not self._can_finish and (not self._pays or self._round_size() < 1)
        if self._exhausted and not self._pays and rank == 0:
            self._clear()  # no outliers: these roots would only slow every sweep

    def spectrum(self) -> Array:
        rank = self.factor.rank
        values = super().spectrum()[: min(self.system.shape) - rank]
        if len(values):
            values /= np.sqrt(np.mean(values**2))  # deflation shortens the rows, and nothing renormalizes them
        return np.concatenate([values, np.ones(rank)])

    def _cost(self, roots: int) -> float:
        height, width = self.system.shape
        against_earlier = 8 * roots * self.factor.rank * width
        blocks = block_cost(roots, height, roots) + block_cost(roots, width, roots)
        return self.system.sweep_cost(roots) + blocks + against_earlier

    def outlook(self) -> Outlook | None:
        finish = self._cost(min(self.system.shape) - self.factor.rank) if self._can_finish else math.inf
        return None if self._exhausted else Outlook(self._cost(self._round_size()), finish, self._pays)

    def reduce(self, residual: Array) -> tuple[Any, Array]:
        on_roots = self.factor.solve(product(residual * self._unit, self._combinations, TRANSPOSE) * self._root_scale)
        return on_roots, residual[:, :0] if self.is_complete else self.system.residual(residual, on_roots)

    def lift(self, carry: Any, v: Array) -> Array:
        return carry if self.is_complete else carry + self.factor.project(None, v)

    def correct_adjoint(self, x: Array, rest: LinearMap) -> Array:
        rhs = None if self.is_complete else rest(self.factor.project_adjoint(x)[1])
        reduced, _ = self.factor.project_adjoint(x if rhs is None else x - self.system.adjoint(rhs))
        weights = self.factor.reduce_adjoint(reduced, np.zeros((len(x), len(self._combinations)), x.dtype))
        combined = combine_conjugates(weights * self._root_scale, self._combinations) * self._unit
        return combined if rhs is None else combined + rhs

    def _unknown_space(self) -> tuple[Array, int]:
        start, dimension = super()._unknown_space()
        return self.factor.project(None, start), dimension - self.factor.rank

    def _equation_space(self) -> tuple[Array, int]:
        start, dimension = super()._equation_space()
        for _ in range(2):
            start -= combine_conjugates(product(start, self._combinations, TRANSPOSE), self._combinations)
        return start, dimension - self.factor.rank
