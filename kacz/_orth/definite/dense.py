"""Pivoted Cholesky on a dense semidefinite matrix, of which only the roots' rows are read."""

import math
from dataclasses import replace

import numpy as np

from ..._base.blas import transposed_copy
from ..._base.options import Options
from ..._base.types import Array
from ..._base.work_log import has_room
from ..._rows.dense import DenseRows
from ..costs import given_products_cost
from ..dense.gram_schmidt import ONE_BLOCK, error_probes
from ..dense.pivoted_cholesky import PivotedCholesky, ToUnitLength
from ..dense.pool import OUTLIERS_WENT
from ..factor import Diagonal, Factor
from ..memory import definite_budget, memory_budget
from ..single import SingleRule
from ..square.null_vectors import MOST_PROBED
from ..working import Outlook, Progress
from .nystrom import NuggetNystrom, Nystrom
from .structure import Definite, as_definite
from .whole import WholeCholesky, whole_stakes
from .working import DefiniteRows

_MOST_ERROR = 0.1  # of a pivot's square; nothing has been squared here, so pivots count down to rounding level
_SURELY_INDEPENDENT = 1e-4
_NEGATIVE = 100  # times its error: a remaining square that no semidefinite matrix has
_WIDEST_BLOCK = 384
_BLOCK_COPIES = 4
_FIRST_ROUND = 6  # sweeps, in cost
_STILL_FALLING = 1.5  # measured: above this, κ is still 5 or more
_LEAST_FOR_SINGLE = 1e-5
_SINGLE_STEPS = 20  # for the copy, the probe and the sweeps after it
_NUGGET = 5  # the set-up of that preconditioner, in products of the factor with its own square
_DEAR_ROUND = 0.35
_UNEXAMINED = 20  # sweeps that read all rows; orth that costs fewer is done without an estimate


class _GivenProducts:
    def __init__(self, definite: Definite, live: Array) -> None:
        self._definite, self._ids, self.members = definite, live.copy(), definite.rows.team

    def _scaled(self, block: Array, rows: Array, columns: Array) -> Array:
        block *= self._definite.scale[rows, None]
        block *= self._definite.sign * self._definite.scale[columns]
        return block

    def _taken_at(self, rows: Array, columns: Array) -> Array:
        places = np.searchsorted(self._taken_ids, rows)
        found = self._taken.take(columns, axis=1)
        return found if np.array_equal(places, np.arange(len(found))) else found[places]

    def among(self, slots: Array) -> Array:
        ids = self._ids[slots]
        self._taken_ids = np.sort(ids)
        self._taken = self._definite.rows.fetched(self._taken_ids)
        return self._scaled(self._taken_at(ids, ids), ids, ids).T

    def move(self, slots: Array, sources: Array) -> None:
        self._ids[slots] = self._ids[sources]

    def with_roots(self, start: int, stop: int) -> Array:
        roots, others = self._ids[start:stop], self._ids[stop:]
        found = self._scaled(transposed_copy(self._taken_at(roots, others)), others, roots)
        del self._taken
        return np.conjugate(found, out=found) if found.dtype.kind == "c" else found


class _BySlot(Factor):
    """The factor as row operations on all of M's rows. Its zero rows come last."""

    def __init__(self, cholesky: PivotedCholesky, ids: Array, scale: Array) -> None:
        self._unit, self._ids, self._scale = ToUnitLength(cholesky), ids, scale
        self.live = np.pad(self._unit.scale > 0, (0, len(scale) - len(ids)))
        self._gained = cholesky.gained

    @property
    def log_det(self) -> float:
        return Diagonal(self._scale).log_det - self._gained

    def solve(self, residuals: Array) -> Array:
        found = np.zeros_like(residuals)
        found[:, : len(self._ids)] = self._unit.solve((residuals * self._scale).take(self._ids, axis=1))
        return found

    def solve_adjoint(self, vectors: Array) -> Array:
        found = np.zeros_like(vectors)
        found[:, self._ids] = self._unit.solve_adjoint(vectors[:, : len(self._ids)])
        return found * self._scale


class DefiniteBlocks(DefiniteRows):
    def __init__(
        self, definite: Definite, rng: np.random.Generator, options: Options, single: SingleRule | None = None
    ) -> None:
        super().__init__(definite, rng)
        self._goes_by_cost, memory = options.kappa is None, definite_budget(definite.rows, options)
        self._live = np.flatnonzero(definite.scale)
        count, dtype = len(self._live), self.system.dtype
        noise = error_probes(count, None, dtype, rng)
        self._cholesky = PivotedCholesky(_GivenProducts(definite, self._live), noise, _MOST_ERROR, rng)
        room = memory / (count * dtype.itemsize)  # in rows of M
        self._size = int(max(1, min(_WIDEST_BLOCK, max(64, count // 10), room / (5 * _BLOCK_COPIES))))
        room -= _BLOCK_COPIES * self._size
        fits_whole = 2 * room >= count + self._size
        self._most = count if fits_whole else int(max(room, 0) / (1 + 3 * max(room, 0) / count))  # with `Nystrom`
        self._pays, self._memory = True, memory
        self._whole_bytes = (count / 2 + (_BLOCK_COPIES + 0.5) * min(_WIDEST_BLOCK, count)) * count * dtype.itemsize
        is_at_hand = self.system.storage.is_dense_array and count == self.system.shape[0]
        self._single = single if is_at_hand and count * count * dtype.itemsize <= memory else None
        self._whole: WholeCholesky | None = None

    @property
    def whole(self) -> WholeCholesky | None:
        return self._whole

    @property
    def name(self) -> str:
        if self._whole:
            return self._whole.name
        if self.keeps_to_range:
            return "a Nyström preconditioner"
        return "partial " * bool(len(self._cholesky.eligible)) + "pivoted Cholesky"

    @property
    def nbytes(self) -> int:
        return self._cholesky.nbytes + (self._whole.nbytes if self._whole else 0)

    def _round_roots(self) -> int:
        first = math.sqrt(_FIRST_ROUND * self._products.sweep_cost() / len(self._live))
        first *= not self.definite.is_promised  # then far fewer roots may do
        roots, room = max(self._size, 2 * self._cholesky.rank, int(first)), self._most - self._cholesky.rank
        is_most_of_the_work = self._goes_by_cost and 2 * (self._cholesky.rank + roots) > len(self._live)
        return room if is_most_of_the_work or 3 * roots > 2 * room else roots

    def outlook(self) -> Outlook | None:
        cholesky, count = self._cholesky, len(self._live)
        if self.is_refuted or self._whole or cholesky.rank >= self._most or not len(cholesky.eligible):
            return None
        rest = given_products_cost(count, cholesky.rank, self._most - cholesky.rank)
        if count <= ONE_BLOCK or (
            self.system.storage.passes_are_dear and rest < _UNEXAMINED * self._products.sweep_cost()
        ):
            return Outlook(math.inf, 0.0, False)
        finish = min(rest if self._most == count else math.inf, self._single_cost())
        roots = self._round_roots()
        nugget = _NUGGET * count * (cholesky.rank + roots) ** 2 * self.definite.is_promised * self.definite.is_even
        return Outlook(given_products_cost(count, cholesky.rank, roots) + nugget, finish, self._pays)

    def _single_cost(self) -> float:
        """Of a whole factor in single precision. The remaining squares bound the least eigenvalue from above."""
        stakes, left = whole_stakes(self.definite), self._cholesky.squares[self._cholesky.rank :]
        is_worth_it = self._single and left.min() > _LEAST_FOR_SINGLE and self._single(stakes)
        return stakes.flops / 2 + _SINGLE_STEPS * stakes.step if is_worth_it else math.inf

    def _finishes_in_single(self) -> bool:
        """In place of a round that would cost a good share of that. The roots so far are kept in case it fails."""
        count, rank, roots = len(self._live), self._cholesky.rank, self._round_roots()
        round_cost = given_products_cost(count, rank, roots) + count * (rank + roots) ** 2  # with `Nystrom`
        if not (self._single and rank and round_cost > _DEAR_ROUND * self._single_cost()):
            return False
        whole, rule, self._single = WholeCholesky(self.definite), self._single, None
        if whole.try_single(count, self.system.dtype, rule(whole.stakes)):
            self._whole, self.keeps_to_range = whole, False
            self._take_up(whole, self.definite.scale > 0, count * count // 2, is_complete=True)
            self.definite.null.is_whole, self.progress = True, Progress(count * (count - 1) // 2, whole.gained)
        return whole.is_single

    def _add_roots(self, roots: int) -> None:
        cholesky, count = self._cholesky, len(self._live)
        goal = cholesky.rank + roots
        while cholesky.rank < goal and len(cholesky.eligible) and not self.definite.is_refuted:
            size = min(self._size, self._most - cholesky.rank)
            # Sampling pays while the sweeps may finish. On the way to the end, only accurate pivots matter.
            if not (goal == count and cholesky.advance_in_order(min(size, count - cholesky.rank))):
                cholesky.advance(size, size)
            is_negative = (cholesky.squares < -_NEGATIVE * cholesky.errors)[cholesky.rank :].any()
            self.definite.is_refuted = bool(is_negative) or count - cholesky.rank - len(cholesky.eligible) > MOST_PROBED

    def _has_outliers_left(self) -> bool:
        """Then the latest roots still shrank the remaining squares, and a look at κ would be wasted."""
        cholesky = self._cholesky
        return bool(cholesky.decay[-self._size // 8 :].mean() * (len(self._live) - cholesky.rank) > _STILL_FALLING)

    def advance(self) -> None:
        cholesky, count, before = self._cholesky, len(self._live), self.progress.gained
        while not self._finishes_in_single():
            self._add_roots(self._round_roots())
            if not (self._goes_by_cost and self.outlook() and self._has_outliers_left()):
                break
        if self._whole:
            return
        ids, scale = self._live[cholesky.order], self.definite.scale
        # Its set-up grows as the cube of the roots, and pays only while they are few.
        self.keeps_to_range = self.definite.is_even and 3 * cholesky.rank <= count and Nystrom.has_digits(cholesky)
        self.keeps_to_range &= not self.definite.is_refuted
        if self.keeps_to_range:
            has_room_for_copies = 4 * cholesky.nbytes <= self._memory
            kind = NuggetNystrom if self.definite.is_promised and has_room_for_copies else Nystrom
            self._take_up(kind(cholesky, ids, scale), scale > 0, 2 * cholesky.entries, is_complete=False)
        else:
            operations = _BySlot(cholesky, ids, scale)
            self._take_up(operations, operations.live, cholesky.entries, is_complete=not len(cholesky.eligible))
        self.definite.null.is_whole |= bool(cholesky.rank == count and cholesky.errors.max() < _SURELY_INDEPENDENT)
        self.progress = Progress(cholesky.steps, cholesky.gained)
        if cholesky.rank >= self._most and len(cholesky.eligible):
            has_room("a whole pivoted Cholesky factor", self._whole_bytes, self._memory)
        self._pays = cholesky.gained - before > OUTLIERS_WENT * len(cholesky.eligible)


def on_dense_copy(working: DefiniteRows, rng: np.random.Generator, options: Options) -> DefiniteRows:
    """Of an operator, whose diagonal is not known until it has been read whole."""
    definite, whole = working.definite, DenseRows(working.system.gathered())
    if (found := as_definite(whole, is_assumed=True)) is None:
        definite.is_refuted = True
        return working
    memory = memory_budget(definite.rows, options) - whole.entries * whole.dtype.itemsize
    definite.rows, definite.scale = found.rows, found.scale
    return DefiniteBlocks(definite, rng, replace(options, memory=memory, kappa=None))
