"""Dense working rows under the block schedule."""

from typing import Any

import numpy as np

from ..._base.blas import gaussian, reciprocal
from ..._base.types import Array
from ..._rows.base import Rows
from ..._rows.dense import DenseRows
from ..._rows.shared import shared
from ..._sweeps.cgls import LinearMap
from ..costs import block_cost
from ..working import Outlook, Progress, Remainder, Working
from .gram_schmidt import ONE_BLOCK, BlockGramSchmidt, block_size, inherited_errors
from .pool import OUTLIERS_WENT, draw_pool, pool_size, round_roots, unit_rows


class BlockRows(Working):
    """Of a tall system only a pool of rows is orthogonalized, and others are brought in if it does not span them."""

    def __init__(self, system: Rows, rng: np.random.Generator) -> None:
        super().__init__(system, rng)
        self.factor = BlockGramSchmidt(system.shape[1], system.dtype, rng, system.team)
        self.members = np.zeros(0, int)  # the equation behind each row of the factor
        self._member_scale = reciprocal(np.zeros(0), system.dtype)
        self._outside = system.norms > 0
        self._pays = True
        self._size = block_size(min(system.shape))

    @property
    def name(self) -> str:
        return "partial " * (not self.is_complete) + "block Gram–Schmidt"

    @property
    def nbytes(self) -> int:
        return self.factor.nbytes

    def _admit(self, ids: Array) -> None:
        """Give the equations `ids`, which ascend, to the factor."""
        system = self.system
        rows, scale = unit_rows(system, ids)
        self.factor.admit(rows, system.holds(ids), inherited_errors(system.norms[ids], system.usual_length))
        self.members = np.concatenate([self.members, ids])
        self._member_scale = np.concatenate([self._member_scale, scale])
        self._outside[ids] = False

    @classmethod
    def resumed(cls, system: Rows, rng: np.random.Generator, factor: BlockGramSchmidt, members: Array) -> "BlockRows":
        """Working rows from a finished factor of the equations `members`, which span all the others."""
        working = cls(system, rng)
        working.factor, working.members = factor.snapshot(), members
        working._member_scale = reciprocal(system.norms[members], system.dtype)
        working._outside[:] = False
        working._publish()
        return working

    def _round_roots(self) -> int:
        return round_roots(self.system.shape, self.factor.rank)

    def advance(self, goal: int | None = None) -> None:
        """`goal` is the rank at which the round ends, if not the usual one."""
        if len(self.members) == 0:
            self._admit(draw_pool(self.system, self._rng))
        factor, before = self.factor, self.progress.gained
        goal = factor.rank + self._round_roots() if goal is None else goal
        while factor.rank < goal and factor.lengths.any():
            # Wider blocks are faster once no early stop is near, but each member of a team repeats the work on roots.
            size = self._size * 3 // 2 if factor.rank >= 2 * self._size and not self.system.is_shared else self._size
            factor.advance(size + 32 if len(factor.pending) <= size + 32 else size)
        self._publish()
        self._pays = self.progress.gained - before > OUTLIERS_WENT * len(factor.pending)
        while self.is_complete and self._bring_in_unspanned():
            pass

    def _publish(self) -> None:
        """Make the factor's unfinished rows the working rows."""
        factor, team = self.factor, self.system.team
        self._pending, self._held = team.concatenate(factor.unfinished_ids)
        rows = shared(DenseRows(factor.unfinished), self._held, len(self._pending), team)
        noise = factor.relative_error() if len(self._pending) else 0.0
        scale = reciprocal(factor.lengths[self._pending], factor.dtype)
        self.left = Remainder(rows, scale, noise, self.members[self._pending])
        self.progress = Progress(factor.steps, factor.gained, factor.pivots, factor.rank == self.system.shape[0])

    def span_all(self) -> None:
        """Finish, and go on until the roots span every row."""
        while not self.is_complete:
            self.advance()
        while self.factor.rank < self.factor.width and self._outside.any():
            self._absorb(np.flatnonzero(self._outside)[: self.factor.width + 256])

    def _absorb(self, ids: Array) -> None:
        self._admit(ids)
        self.factor.finish(self._size + 8)
        self._publish()

    def _bring_in_unspanned(self) -> bool:
        """By adaptive sampling along a random null vector of the roots. The furthest rows may all be alike."""
        rank, width = self.factor.rank, self.factor.width
        outside = np.flatnonzero(self._outside)
        if rank == width or len(outside) == 0:
            return False
        null = self.factor.project(None, gaussian(self._rng, (1, width), self.factor.dtype))
        distances = np.abs(self.system.apply(null)[0, outside]) / self.system.norms[outside]
        turns = np.argsort(-distances / np.sqrt(self._rng.exponential(size=len(outside))))
        self._absorb(np.sort(outside[turns[: 4 * (width - rank) + 32]]))
        return self.factor.rank > rank

    def root_components(self) -> Array | None:
        """For each root, the component along it that each scaled working row has lost. None unless roots are few."""
        if 4 * self.factor.rank > min(self.left.rows.shape):
            return None
        return np.ascontiguousarray(self.system.team.sum(self.factor.lower())[self._pending].T) * self.left.scale

    def spectrum(self) -> Array:
        return np.concatenate([super().spectrum(), np.ones(self.factor.rank)])

    def _cost(self, roots: int) -> float:
        count = len(self.factor.pending) if len(self.members) else pool_size(self.system.shape)
        return block_cost(count, self.factor.width, min(roots, count, self.factor.width - self.factor.rank))

    def outlook(self) -> Outlook | None:
        if self.is_complete:
            return None
        finish = 0.0 if min(self.system.shape) <= ONE_BLOCK else self._cost(self.factor.width)
        return Outlook(self._cost(max(self._size, self._round_roots())), finish, self._pays)

    def reduce(self, residual: Array) -> tuple[Any, Array]:
        if self.left.sources is None:
            return None, residual
        rhs = residual.take(self.members, axis=1) * self._member_scale
        reduced = self.factor.reduce(rhs)
        if not len(self._pending):
            return reduced, rhs[:, :0]
        own = rhs.take(self._pending[self._held], axis=1)
        return reduced, self.system.team.assemble_entries(own, self._held, len(self._pending))

    def lift(self, carry: Any, v: Array) -> Array:
        return self.factor.project(carry, v)

    def correct_adjoint(self, x: Array, rest: LinearMap) -> Array:
        if self.left.sources is None:
            return rest(x)
        reduced, v = self.factor.project_adjoint(x)
        pooled = np.zeros((len(x), len(self.members)), x.dtype)
        pooled[:, self._pending] = rest(v)
        residual = np.zeros((len(x), self.system.shape[0]), x.dtype)
        residual[:, self.members] = self.factor.reduce_adjoint(reduced, pooled) * self._member_scale
        return residual

    def _unknown_space(self) -> tuple[Array, int]:
        start, dimension = super()._unknown_space()
        dimension -= self.factor.rank
        return self.factor.project(None, start) if dimension < self.left.rows.shape[0] else start, dimension
