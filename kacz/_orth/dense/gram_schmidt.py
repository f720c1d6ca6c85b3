"""Pivoted block Gram–Schmidt: pick roots, orthonormalize them, and project them out of every unfinished row.

The blocks drift from mutual orthogonality by κ·ε, but projecting x on them in reverse order is backward stable all the
same, so nothing is orthogonalized twice.

Reference: Björck and Paige (1992).
"""

import copy
from dataclasses import dataclass

import numpy as np

from ..._base.blas import (
    ADJOINT,
    TRANSPOSE,
    combine_conjugates,
    is_nonzero,
    norms,
    product,
    reciprocal,
    solve_lower,
    squares,
    subtract_product,
)
from ..._base.types import Array, DType, epsilon
from ..._rows.team import SOLO, Team
from .cholesky_qr import DEPENDENT, amplification, orthonormalize

SHORT_ROW_ERROR = 30.0
ONE_BLOCK = 64  # so few rows are orthogonalized sooner than their κ is estimated
_PROBES = 8
_LONG_SUM = 16  # an inner product of n terms of one sign errs by about √n over this, in units of ε
_MERGED_BLOCK = 128


@dataclass
class _Block:
    roots: Array
    held: Array  # which of the roots this process holds
    basis: Array  # their orthonormal rows
    lower: Array
    noise: Array
    targets: Array  # this process's rows that were orthogonalized against these roots
    coefficients: Array


class BlockGramSchmidt:
    """Unit rows, numbered as they are admitted, and the record of the operations on them.

    Each row ends as a root, or is retired as dependent. Random probes go through the same operations as the rows and
    show how far rounding errors have grown, which is the scale against which a remainder counts as zero.
    """

    def __init__(self, width: int, dtype: DType, rng: np.random.Generator, team: Team = SOLO) -> None:
        self.width, self.dtype = width, dtype
        self._rng, self._team = rng, team
        self._blocks: list[_Block] = []
        self.lengths = np.zeros(0)  # of the unfinished rows' remainders; 0 once a row is a root or retired
        self._noise = np.zeros((_PROBES, 0), dtype)
        self.unfinished = np.zeros((0, width), dtype)  # this process's share; finished rows stay just before it
        self.unfinished_ids = np.zeros(0, int)
        self._measured = np.zeros(0)
        self._root_gain = 0.0
        self.rank = 0
        self.steps = self._row_bytes = 0

    @property
    def nbytes(self) -> int:
        return self._row_bytes + sum(block.lower.nbytes + block.coefficients.nbytes for block in self._blocks)

    @property
    def pending(self) -> Array:
        return np.flatnonzero(self.lengths)

    @property
    def roots(self) -> Array:
        return np.concatenate([np.zeros(0, int), *(block.roots for block in self._blocks)])

    @property
    def gained(self) -> float:
        """The fall of Φ so far: −Σ log s over all steps, leaving out dependent rows."""
        return self._root_gain - float(np.log(self.lengths[self.pending]).sum())

    def snapshot(self) -> "BlockGramSchmidt":
        """Once finished: the same arrays, in a record that rows admitted later do not enter."""
        frozen = copy.copy(self)
        frozen._blocks = [copy.copy(block) for block in self._blocks]
        return frozen

    def error_growth(self, ids: Array) -> Array:
        return amplification(self._noise[:, ids])

    def relative_error(self) -> float:
        """The Frobenius norm of the rounding errors in the unfinished rows, once those are scaled to unit length."""
        growth = self.error_growth(self.unfinished_ids) / self.lengths[self.unfinished_ids]
        return epsilon(self.dtype) * float(self._team.sum(np.array([(growth**2).sum()]))[0]) ** 0.5

    def admit(self, rows: Array, held: Array | None = None, errors: Array | None = None) -> None:
        """Take over unit (or zero) rows once none is unfinished, and project the earlier roots out of them.

        In a team, `held` marks which of the new rows are the ones given here. `errors` is each row's own error in
        units of ε, if that is above 1.
        """
        held = np.ones(len(rows), bool) if held is None else held
        ids = len(self.lengths) + np.flatnonzero(held)
        self._noise = np.hstack([self._noise, error_probes(len(held), errors, self.dtype, self._rng)])
        self.lengths = np.concatenate([self.lengths, np.zeros(len(held))])
        self.unfinished, self.unfinished_ids, self._row_bytes = rows, ids, self._row_bytes + rows.nbytes
        self._catch_up()
        self.steps += self.rank * len(held)
        self._settle(self._measure())

    def _catch_up(self) -> None:
        """Project the earlier roots out of the rows just admitted."""
        rows, ids = self.unfinished, self.unfinished_ids
        bases = [self._whole(block.basis, block.held) for block in self._blocks]
        found = [np.zeros((len(rows), len(block.roots)), self.dtype) for block in self._blocks]
        for _ in range(2):  # twice, so that new roots are orthogonal enough to share a block with old ones
            for number, basis in enumerate(bases):
                found[number] += self._eliminate(basis)
        for block, coefficients in zip(self._blocks, found, strict=True):
            self._noise[:, ids] -= product(block.noise, coefficients, TRANSPOSE)
            block.targets = np.concatenate([block.targets, ids])
            block.coefficients = np.vstack([block.coefficients, coefficients])

    def advance(self, size: int, ordered: bool = False, grades: Array | None = None) -> None:
        """One block of at most `size` roots: sampled by remaining norm and pivoted, or the next in order.

        `grades` are the rows' lengths before they were normalized, if the remainders are to be compared at those.
        """
        pending = self.pending
        candidates = pending[:size]
        # Of two equal remainders, the one that is a larger part of its row has the smaller error, and goes first.
        priority = None if grades is None else grades * self.lengths**0.25
        if not ordered and size < len(pending):
            keys = 2 * np.log(self.lengths[pending]) + self._rng.gumbel(size=len(pending))
            keys += 0 if priority is None else 2 * np.log(priority[pending])
            candidates = pending[np.sort(np.argpartition(keys, -size)[-size:])]
        weights = None if priority is None else priority[candidates] / priority[candidates].max()
        slots = np.full(len(self.lengths), -1)
        slots[self.unfinished_ids] = np.arange(len(self.unfinished_ids))
        slots = slots[candidates]
        held = slots >= 0
        noise = self._whole(self._noise[:, candidates[held]].T, held).T
        in_place = ordered and np.array_equal(slots, np.arange(len(slots)))  # then the roots stay where they are
        rows = self.unfinished[: len(slots)] if in_place else self._whole(self.unfinished[slots[held]], held)
        panel = orthonormalize(rows, noise, self.width - self.rank, ordered, weights)

        held = held[panel.chosen]
        basis = self._remove(slots[panel.chosen][held])
        basis[:] = panel.basis if held.all() else panel.basis[held]
        count = len(panel.chosen)
        self.rank += count
        self.steps += count * (count - 1) // 2 + count * (len(pending) - count)
        self._root_gain -= float(np.log(panel.lower.diagonal().real).sum())

        targets = self.unfinished_ids.copy()
        coefficients = self._eliminate(panel.basis)
        self._blocks.append(
            _Block(candidates[panel.chosen], held, basis, panel.lower, panel.noise, targets, coefficients)
        )
        if count == len(pending):
            self.lengths = np.zeros(len(self.lengths))
            return
        self._noise[:, targets] -= product(panel.noise, coefficients, TRANSPOSE)
        remaining = self.lengths[targets] ** 2 - squares(coefficients)
        cancelled = (remaining < epsilon(self.dtype) ** 0.25 * self._measured**2).any()
        self._settle(self._measure() if cancelled or self.rank == self.width else np.sqrt(remaining))

    def finish(self, size: int, ordered: bool = False, grades: Array | None = None) -> None:
        while self.lengths.any():
            self.advance(size, ordered, grades)

    def _whole(self, part: Array, held: Array) -> Array:
        return self._team.assemble(part, held, len(held))

    def _eliminate(self, basis: Array) -> Array:
        coefficients = np.ascontiguousarray(product(basis, self.unfinished, ADJOINT).conj().T)  # the faster shape
        if self.rank < self.width:
            subtract_product(self.unfinished, coefficients, basis)
        return coefficients

    def _measure(self) -> Array:
        self._measured = np.sqrt(squares(self.unfinished)) if self.rank < self.width else np.zeros(len(self.unfinished))
        return self._measured

    def _remove(self, slots: Array) -> Array:
        """Take rows out of the unfinished ones, and return the storage that this frees at their front."""
        count = len(slots)
        if count < len(self.unfinished):
            self._clear_front(slots)
        freed, self.unfinished = self.unfinished[:count], self.unfinished[count:]
        self.unfinished_ids, self._measured = self.unfinished_ids[count:], self._measured[count:]
        return freed

    def _clear_front(self, slots: Array) -> None:
        """Overwrite the rows in `slots` with the others that stand at the front."""
        count = len(slots)
        staying = np.ones(count, bool)
        staying[slots[slots < count]] = False
        holes, movers = slots[slots >= count], np.flatnonzero(staying)
        for array in (self.unfinished, self.unfinished_ids, self._measured):
            array[holes] = array[movers]

    def _settle(self, lengths: Array) -> None:
        """Record the remainders' lengths, and retire the rows that are down to rounding error."""
        least = max(1.0, self.width**0.5 / _LONG_SUM)
        growth = np.maximum(self.error_growth(self.unfinished_ids), least)
        dependent = lengths <= DEPENDENT * epsilon(self.dtype) * growth
        self.lengths = np.zeros(len(self.lengths))
        self.lengths[self.unfinished_ids] = np.where(dependent, 0, lengths)
        self.lengths = self._team.sum(self.lengths)
        if dependent.any():
            self._remove(np.flatnonzero(dependent))

    def forget_dependent(self) -> Array:
        """Once finished, drop all record of the dependent rows and renumber the rest. Returns their old numbers."""
        kept = np.sort(self.roots)
        if len(kept) < len(self.lengths):
            numbers = np.full(len(self.lengths), -1)
            numbers[kept] = np.arange(len(kept))
            for block in self._blocks:
                stays = numbers[block.targets] >= 0
                block.roots, block.targets = numbers[block.roots], numbers[block.targets][stays]
                block.coefficients = block.coefficients[stays]
            self.lengths, self._noise = self.lengths[kept], self._noise[:, kept]
        return kept

    def merge_last_blocks(self) -> None:
        """Join the last two blocks if they are small, so that rows admitted one by one still end up in few blocks."""
        if len(self._blocks) < 2 or sum(len(block.roots) for block in self._blocks[-2:]) > _MERGED_BLOCK:
            return
        old, new = self._blocks[-2:]
        if np.abs(product(new.basis, old.basis, ADJOINT)).max() > 8 * epsilon(self.dtype):
            return
        order = np.argsort(old.targets)
        coupling = old.coefficients[order[np.searchsorted(old.targets, new.roots, sorter=order)]]
        lower = np.block([[old.lower, np.zeros(coupling.shape[::-1], self.dtype)], [coupling, new.lower]])
        roots, basis = np.concatenate([old.roots, new.roots]), np.vstack([old.basis, new.basis])
        noise, no_targets = np.hstack([old.noise, new.noise]), np.zeros((0, len(roots)), self.dtype)
        self._blocks[-2:] = [_Block(roots, np.ones(len(roots), bool), basis, lower, noise, roots[:0], no_targets)]

    def reduce(self, rhs: Array) -> list[Array]:
        """Do to `rhs`, in place, what was done to the rows. Returns the right-hand side of each block of roots."""
        reduced = []
        for block in self._blocks:
            given = rhs.take(block.roots, axis=1)
            given = given if self._team.size == 1 else self._team.sum(given * block.held)
            reduced.append(solve_lower(block.lower, given))
            if len(block.targets):
                rhs[:, block.targets] -= product(reduced[-1], block.coefficients, TRANSPOSE)
        return reduced

    def project(self, reduced: list[Array] | None, x: Array) -> Array:
        """One block Kaczmarz sweep over the roots, last block first. None stands for zero right-hand sides."""
        for number in reversed(range(len(self._blocks))):
            block = self._blocks[number]
            if reduced is not None and self._team.size == 1 and not is_nonzero(x):
                x = combine_conjugates(reduced[number], block.basis)
                continue
            excess = product(x, block.basis, TRANSPOSE)
            if reduced is not None:
                excess -= reduced[number][:, block.held]
            x = x - self._team.sum(combine_conjugates(excess, block.basis))
        return x

    def solve(self, rhs: Array) -> Array:
        """The least-norm solution of the roots' equations. Overwrites rhs."""
        return self.project(self.reduce(rhs), np.zeros((len(rhs), self.width), self.dtype))

    def with_coordinates(self, coordinates: Array) -> Array:
        """The shortest x whose products with the roots' orthonormal rows are as given."""
        ends = np.cumsum([len(block.roots) for block in self._blocks], dtype=int)
        return self.project(
            np.split(coordinates, ends[:-1], axis=1), np.zeros((len(coordinates), self.width), self.dtype)
        )

    def project_adjoint(self, x: Array) -> tuple[list[Array], Array]:
        reduced = []
        for block in self._blocks:
            along = product(x, block.basis, TRANSPOSE)
            reduced.append(self._team.assemble_entries(along, block.held, len(block.held)))
            x = x - self._team.sum(combine_conjugates(along, block.basis))
        return reduced, x

    def reduce_adjoint(self, reduced: list[Array], rhs: Array) -> Array:
        for block, given in zip(self._blocks[::-1], reduced[::-1], strict=True):
            carried = self._team.sum(combine_conjugates(rhs[:, block.targets], block.coefficients))
            rhs[:, block.roots] = solve_lower(block.lower, given - carried, adjoint=True)
        return rhs

    def basis(self) -> Array:
        """The roots' orthonormal rows, in the order of `roots`."""
        bases = [block.basis for block in self._blocks]
        return bases[0] if len(bases) == 1 else np.vstack([np.zeros((0, self.width), self.dtype), *bases])

    @property
    def pivots(self) -> Array:
        """The length of each root's remainder, in the order of `roots`."""
        return np.concatenate([np.zeros(0), *(block.lower.diagonal().real for block in self._blocks)])

    def lower(self) -> Array:
        """L, such that this process's rows are L·basis plus their remainders."""
        lower = np.zeros((len(self.lengths), self.rank), self.dtype)
        start = 0
        for block in self._blocks:
            columns = slice(start, start := start + len(block.roots))
            lower[block.roots[block.held], columns] = block.lower[block.held]
            lower[block.targets, columns] = block.coefficients
        return lower


def error_probes(count: int, errors: Array | None, dtype: DType, rng: np.random.Generator) -> Array:
    noise = rng.standard_normal((_PROBES, count)).astype(dtype)
    if errors is not None:
        noise *= errors
    return noise


def block_size(count: int) -> int:
    """Large enough for fast products, yet small enough to stop early."""
    return count if count <= ONE_BLOCK else min(128, max(32, count // 64 * 8))


def inherited_errors(lengths: Array, longest: float, most: float = SHORT_ROW_ERROR) -> Array:
    """A short row may be short by cancellation, and carry the error of the long ones: up to `most` times its own."""
    return np.minimum(longest / np.maximum(lengths, 1e-18 * longest + 1e-300), most)


def factor_rows(rows: Array, rng: np.random.Generator, most_error: float = 1.0) -> tuple[BlockGramSchmidt, Array]:
    """The finished factor of `rows`, which it normalizes in place, and the scale that it gave each.

    `most_error` is that of `inherited_errors`.
    """
    lengths = norms(rows)
    scale = reciprocal(lengths, rows.dtype)
    rows *= scale[:, None]
    factor = BlockGramSchmidt(rows.shape[1], rows.dtype, rng)
    factor.admit(rows, errors=inherited_errors(lengths, lengths.max(initial=0.0), most_error))
    factor.finish(block_size(min(rows.shape)) + 8)
    return factor, scale
