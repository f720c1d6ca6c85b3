"""Dense working rows under pivoted Cholesky on their inner products, at two thirds of the flops or fewer.

That squares κ. Where the pivots lose their digits, or are on course to, Gram–Schmidt starts afresh.
"""

import math
from typing import Any

import numpy as np

from ..._base.blas import gaussian, is_nonzero, norms, reciprocal
from ..._base.types import Array, epsilon
from ..._rows.base import Rows
from ..._sweeps.cgls import LinearMap
from ..costs import block_cost
from ..orthogonalized import Orthogonalized
from ..working import Outlook, Progress, Remainder, Working
from .block import BlockRows
from .gram_schmidt import block_size, error_probes, inherited_errors
from .pivoted_cholesky import PivotedCholesky, ToUnitLength
from .pool import OUTLIERS_WENT, draw_pool, pool_size, round_roots
from .row_products import CopiedRows, RowsInPlace

FEWEST_ROOTS = 128  # below this the calls cost more than the flops that are saved
_MOST_ERROR = 2e-2  # of a pivot's square; each cycle of refinement then gains a digit or more
_WIDEST_BLOCK = 512
_IN_PLACE = 1 / 10  # of the rows: up to so many roots, copying the others costs more than it saves
_EVIDENCE = 1 / 17  # of the roots, after which their decay is trusted for the rest
_DEAR_LOOK = 2e6  # entries, from which the ten passes of a look at κ count
_STEEP = 4.0  # times the decay of a flat spectrum, which shows a κ of e⁴ or more
_STEADY = 0.6
_STEEPENING = 1.35  # measured: on a geometric spectrum the first roots decay more slowly than the rest
_ENDGAME = 2.0  # the log of what the errors grow by besides, as the last roots leave pivoting no choice
_PROBES = 4
_SPANNED = 4.0  # rounding errors, which is well below what marks a single row as dependent
_SQUARED = 1e6  # rounding errors of a pivot's square, from which one projection on the roots leaves too much
_DOUBTFUL = 1e-3  # a pivot's share of error; the square of a dependent row can be fifty times its expected error
_PROJECTIONS = 4  # in each cycle on a tall matrix, since those cost far less than a pass over all rows


class _Roots:
    """The orthonormal rows Q = C⁻¹·(the pivot rows), which are never formed. `rows` go by slot."""

    def __init__(self, cholesky: PivotedCholesky, rows: CopiedRows | RowsInPlace, rng: np.random.Generator) -> None:
        self._cholesky, self._rows, self._rng = cholesky, rows, rng

    def along(self, x: Array) -> Array:
        """Qx."""
        return self._cholesky.substitute(np.ascontiguousarray(self._rows.leading(self._cholesky.rank).apply(x)))

    def combine(self, coordinates: Array) -> Array:
        """Qᴴc."""
        return self._rows.leading(self._cholesky.rank).adjoint(self._cholesky.substitute_adjoint(coordinates.copy()))

    def are_independent(self) -> bool:
        """A dependent row can pass for a root by the errors of its products, but then its row of Q is short."""
        doubtful = self._cholesky.errors[: self._cholesky.rank] > _DOUBTFUL
        if not doubtful.any():
            return True
        signs = (self._rng.choice([-1, 1], (_PROBES, len(doubtful))) * doubtful).astype(self._rows.dtype)
        return bool(np.abs(self.along(self.combine(signs)) - signs).max() < 0.5)

    def span(self, slots: Array) -> bool:
        """Whether these rows depend on the roots to rounding. A few mixtures tell, without forming their remainders."""
        dtype = self._rows.dtype
        growth = np.sqrt(np.maximum(self._cholesky.errors[slots] / epsilon(dtype), 1) * len(slots))
        weights = np.zeros((_PROBES, self._rows.shape[0]), dtype)
        weights[:, slots] = gaussian(self._rng, (_PROBES, len(slots)), dtype) / growth
        mixed = self._rows.adjoint(weights)
        for _ in range(_PROJECTIONS):
            mixed -= self.combine(self.along(mixed))
            if norms(mixed).max() <= _SPANNED * epsilon(dtype):
                return True
        return False


class ProductRows(Working):
    """If its digits run out, `base` is the `BlockRows` that has taken over."""

    is_of_normal_equations = True

    def __init__(self, system: Rows, rng: np.random.Generator) -> None:
        super().__init__(system, rng)
        self._count = min(pool_size(system.shape), int(np.count_nonzero(system.norms)))
        self._total, self._size = min(self._count, system.shape[1]), block_size(min(system.shape))
        self._is_tall = pool_size(system.shape) < system.shape[0]
        self._cholesky: PivotedCholesky | None = None
        self._successor: Working | None = None
        self._pays, self._projections = True, 1

    @property
    def base(self) -> Working:
        return self._successor or self

    @property
    def name(self) -> str:
        return "partial " * (not self.is_complete) + "pivoted Cholesky"

    @property
    def nbytes(self) -> int:
        return 0 if self._cholesky is None else self._rows.nbytes + self._cholesky.nbytes

    @property
    def _rank(self) -> int:
        return 0 if self._cholesky is None else self._cholesky.rank

    def _start(self) -> PivotedCholesky:
        system, rng = self.system, self._rng
        self._pool = draw_pool(system, rng)
        self._scale = reciprocal(system.norms[self._pool], system.dtype)
        if self._is_tall or not RowsInPlace.suits(system):
            self._rows: CopiedRows | RowsInPlace = CopiedRows.of(system, self._pool, np.arange(self._count))
        else:
            self._rows = RowsInPlace(system, self._pool)
        errors = inherited_errors(system.norms[self._pool], system.usual_length)
        return PivotedCholesky(self._rows, error_probes(self._count, errors, system.dtype, rng), _MOST_ERROR, rng)

    @property
    def _roots(self) -> _Roots:
        assert self._cholesky is not None
        return _Roots(self._cholesky, self._rows, self._rng)

    def advance(self) -> None:
        cholesky = self._cholesky = self._cholesky or self._start()
        before, start, goal = self.progress.gained, cholesky.rank, 0
        while cholesky.rank >= goal:
            start, goal = cholesky.rank, min(self._total, cholesky.rank + round_roots(self.system.shape, cholesky.rank))
            while cholesky.rank < goal and self._has_digits_ahead(cholesky) and self._add_block(cholesky, goal):
                pass
            if cholesky.rank == self._total or not self._is_plainly_unfinished(cholesky, start):
                break
        weak = np.setdiff1d(np.arange(cholesky.rank, self._count), cholesky.eligible)
        is_spanned = cholesky.rank == self._total or len(weak) == 0 or self._roots.span(weak)
        is_finished = cholesky.rank == self._total or (is_spanned and len(cholesky.eligible) == 0)
        may_lack_rows = self._is_tall and cholesky.rank < self._total  # and only explicit ones can be joined by others
        if is_finished and not may_lack_rows and self._roots.are_independent():
            self._finish(cholesky)
        elif is_finished or cholesky.rank < goal or not is_spanned:
            del self._rows
            self._cholesky, self.left = None, Remainder.nothing(self.system)  # frees the copy of the rows first
            self._successor = afresh = BlockRows(self.system, self._rng)
            afresh.advance(goal)
        else:
            self._publish(cholesky)
            self._pays = cholesky.gained - before > OUTLIERS_WENT * len(cholesky.eligible)

    def _add_block(self, cholesky: PivotedCholesky, goal: int) -> int:
        """The first blocks are sampled, for a good early stop, and so is the last of a pool that has rows to spare."""
        size, room, has_spare_rows = self._size, self._total - cholesky.rank, self._count > self._total
        if isinstance(self._rows, RowsInPlace) and max(cholesky.rank + size // 2, size) > _IN_PLACE * self._count:
            self._rows = cholesky.products = CopiedRows.of(self.system, self._pool, cholesky.order)
        if cholesky.rank >= 2 * size or self._is_tall:
            wide = min(_WIDEST_BLOCK, max(size, self._total // 5), max(size, goal - cholesky.rank))
            wide = min(wide, room - size // 2) if has_spare_rows else room if room < wide + 32 else wide
            if added := cholesky.advance_in_order(wide):
                return added
        left = self._count - cholesky.rank
        if room <= size + 32 and left < 4 * size:
            return cholesky.advance(left, room)
        # Steep pivots cut the first block short. The next only fills it up, since every sweep pays for each root.
        return cholesky.advance(size, min(room, size - cholesky.rank if cholesky.rank < size // 2 else size))

    def _latest_decay(self, cholesky: PivotedCholesky) -> float:
        """For each root, beyond that of a flat spectrum in as many dimensions as are left."""
        return float(cholesky.decay[-self._size // 4 :].mean()) - 1 / (self.system.shape[1] - cholesky.rank)

    def _has_digits_ahead(self, cholesky: PivotedCholesky) -> bool:
        eligible = cholesky.eligible
        if not (_EVIDENCE * self._total <= cholesky.rank <= self._total / 4 and len(eligible)):
            return True
        margin = math.log(_MOST_ERROR * np.median(cholesky.squares[eligible] / cholesky.errors[eligible]))
        return margin > _STEEPENING * self._latest_decay(cholesky) * (self._total - cholesky.rank) + _ENDGAME

    def _is_plainly_unfinished(self, cholesky: PivotedCholesky, start: int) -> bool:
        """Whether the remaining squares fell steeply to the end of the round, which makes a look at κ needless."""
        if self.system.entries < _DEAR_LOOK or cholesky.rank == start or cholesky.rank == self.system.shape[1]:
            return False
        latest = self._latest_decay(cholesky)
        return latest * (self._total - cholesky.rank) > _STEEP and latest > _STEADY * cholesky.decay[start:].mean()

    def _finish(self, cholesky: PivotedCholesky) -> None:
        self._operations, self.left = ToUnitLength(cholesky), Remainder.nothing(self.system)
        pivots = np.sqrt(cholesky.squares[: cholesky.rank])
        is_independent = cholesky.rank == self.system.shape[0]
        self.progress = Progress(cholesky.steps, -float(np.log(pivots).sum()), pivots, is_independent)
        if self._is_tall and cholesky.errors[: cholesky.rank].max() > _SQUARED * epsilon(cholesky.dtype):
            self._projections = _PROJECTIONS

    def _publish(self, cholesky: PivotedCholesky) -> None:
        """The roots are swept too, which makes up for their being orthonormal only to κ²ε."""
        self._operations = ToUnitLength(cholesky)
        rows = Orthogonalized(self._rows, self._operations, cholesky.dtype, self._rows.entries + cholesky.entries)
        scale, errors = self._operations.scale, cholesky.errors
        rows.norms = (scale > 0).astype(float)
        noise = math.sqrt(epsilon(cholesky.dtype) * float((errors * scale * scale).sum()))
        self.left = Remainder(rows, np.sign(scale), noise, self._pool[cholesky.order])
        self.progress = Progress(cholesky.steps, cholesky.gained)

    def root_components(self) -> Array | None:
        """As for explicit rows."""
        cholesky = self._cholesky
        if cholesky is None or 5 * cholesky.rank > self._total:
            return None
        combinations = np.zeros((cholesky.rank, self._count), cholesky.dtype)
        combinations[:, cholesky.rank :] = cholesky.coefficients_of(slice(cholesky.rank, None)).T
        return combinations * self._operations.scale

    def outlook(self) -> Outlook | None:
        """At the price of explicit rows, which may yet have to take over."""

        def cost(roots: int) -> float:
            rank = self._rank
            return block_cost(self._count - rank, self.system.shape[1], min(roots, self._total - rank))

        if self.is_complete:
            return None
        return Outlook(cost(max(self._size, round_roots(self.system.shape, self._rank))), cost(self._total), self._pays)

    def reduce(self, residual: Array) -> tuple[Any, Array]:
        if self._cholesky is None:
            return None, residual
        order = self._cholesky.order
        rhs = self._operations.solve(residual.take(self._pool[order], axis=1) * self._scale[order])
        return rhs[:, : self._rank].copy(), rhs[:, : self.left.rows.shape[0]]

    def lift(self, carry: Any, v: Array) -> Array:
        """The roots' equations are most of the true residual, so they are met at once."""
        for _ in range(0 if carry is None else self._projections):
            v = v + self._roots.combine(carry - self._roots.along(v) if is_nonzero(v) else carry)
        return v

    def spectrum(self) -> Array:
        return np.ones(self._rank) if self.is_complete else super().spectrum()

    def correct_adjoint(self, x: Array, rest: LinearMap) -> Array:
        if self._cholesky is None:
            return rest(x)
        order, rhs = self._cholesky.order, np.zeros((len(x), self._count), x.dtype)
        for turn in reversed(range(self._projections)):
            rhs[:, : self._rank] += (along := self._roots.along(x))
            x = x - self._roots.combine(along) if turn or not self.is_complete else x
        rhs[:, : self.left.rows.shape[0]] += rest(x)
        residual = np.zeros((len(x), self.system.shape[0]), x.dtype)
        residual[:, self._pool[order]] = self._operations.solve_adjoint(rhs) * self._scale[order]
        return residual
