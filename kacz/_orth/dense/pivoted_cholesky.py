"""Randomly pivoted Cholesky factorization G = CCᴴ of dense inner products, a block of roots at a time.

Only the columns of G that belong to roots are ever asked for, so stopping early costs nothing extra.

Reference: Chen, Epperly, Tropp and Webber (2022).
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from ..._base.blas import ADJOINT, TRANSPOSE, blas, combine_conjugates, gram, lapack, product, solve_lower, squares
from ..._base.types import Array, epsilon
from ..._rows.team import Team
from ..factor import Factor

_MARGIN = 4  # on the errors of candidates, since the other roots of their block add to them
_FAIR_PIVOT = 1e-3  # of the typical remaining square: a block in storage order may have none below this
_LEAST_PIVOT = 1e-6  # of a sampled block's first, so that the next block can choose again among all rows


class Products(Protocol):
    """The inner products of unit rows. A row's slot is its place in the order of the roots, as far as that is known."""

    members: Team  # who divide the work on each block of C, and all keep the result

    def among(self, slots: Array) -> Array:
        """The upper triangle of the transpose of G for these rows, in Fortran order."""

    def move(self, slots: Array, sources: Array) -> None:
        """The rows in the slots `sources` go to `slots`."""

    def with_roots(self, start: int, stop: int) -> Array:
        """G[stop:, start:stop], C-contiguous, for roots that were in the last call of `among`."""


class _Block(NamedTuple):
    start: int
    stop: int
    lower: Array
    coefficients: Array  # of all later slots


class PivotedCholesky:
    """`noise` holds random probes of the rows' errors in units of ε, and goes through the same operations as they do.

    A pivot's square errs by ε times that of its probes. A row can be a root while that share is below `most_error`.
    """

    def __init__(self, products: Products, noise: Array, most_error: float, rng: np.random.Generator) -> None:
        self.products, self.noise, self._most_error, self._rng = products, noise, most_error, rng
        self.dtype, count = noise.dtype, noise.shape[1]
        self.order = np.arange(count)  # the row in each slot
        self.squares = np.ones(count)  # of the roots' pivots, and of what the other rows have left
        self.rank = self.steps = 0
        self.decay = np.zeros(0)  # for each root, the log of the factor by which it shrank the remaining squares
        self._blocks: list[_Block] = []
        self._order_is_fair = True

    @property
    def entries(self) -> int:
        return sum(block.lower.size + block.coefficients.size for block in self._blocks)

    @property
    def nbytes(self) -> int:
        return self.entries * self.dtype.itemsize

    @property
    def errors(self) -> Array:
        """Those of the squares: relative for the roots, and absolute for the other rows."""
        return epsilon(self.dtype) * squares(self.noise.T) / len(self.noise)

    @property
    def eligible(self) -> Array:
        """The slots of the rows that can still become roots."""
        return self.rank + np.flatnonzero((self._most_error * self.squares > _MARGIN * self.errors)[self.rank :])

    @property
    def gained(self) -> float:
        """The fall of Φ so far, leaving out the rows that have lost their digits."""
        return -0.5 * float(np.log(self.squares[: self.rank]).sum() + np.log(self.squares[self.eligible]).sum())

    def advance(self, size: int, most: int) -> int:
        """One block of up to `most` roots, from `size` rows sampled by their remaining squares. Returns how many."""
        slots = self.eligible
        if size < len(slots):
            keys = np.log(self.squares[slots]) + self._rng.gumbel(size=len(slots))
            slots = slots[np.sort(np.argpartition(keys, -size)[-size:])]
        if len(slots) == 0:
            return 0
        square = self._remaining(slots)
        tolerance = _LEAST_PIVOT * max(square.diagonal().real.max(), 0)
        upper, chosen, count, _ = lapack("pstrf", self.dtype)(square, tol=tolerance, overwrite_a=True)
        count = min(count, most) if tolerance else 0
        return self._accept(slots[chosen[:count] - 1], upper[:count, :count]) or self._set_aside(slots[chosen[0] - 1])

    def advance_in_order(self, size: int) -> int:
        """As `advance` with the next rows as they stand, which moves none. Returns 0 unless they are fair roots."""
        slots, left = self.eligible, self.squares[self.rank :]
        if not (self._order_is_fair and 0 < size <= len(slots) and slots[size - 1] == self.rank + size - 1):
            return 0
        upper, failed = lapack("potrf", self.dtype)(self._remaining(slots[:size]), overwrite_a=True)
        typical = float(np.square(left).sum() / np.abs(left).sum())
        # The last rows have no others to be passed over for.
        least = 0.0 if size == len(left) else _FAIR_PIVOT * typical
        self._order_is_fair = not failed and upper.diagonal().real.min() ** 2 > least
        return self._accept(slots[:size], upper) if self._order_is_fair else 0

    def _set_aside(self, slot: int) -> int:
        """The best candidate had no digits after all."""
        self.squares[slot] = min(self.squares[slot], 0.0)
        return 0

    def _remaining(self, slots: Array) -> Array:
        square = self.products.among(slots)
        for block in self._blocks:
            square -= gram(block.coefficients[span_of(slots - block.stop)])
        return square

    def _accept(self, slots: Array, upper: Array) -> int:
        """Make roots of as many of the leading `slots` as keep their digits, and eliminate them."""
        if len(slots) == 0:
            return 0
        noise = solve_lower(np.ascontiguousarray(upper.T), self.noise[:, slots])
        is_accurate = epsilon(self.dtype) * squares(noise.T) / len(noise) < self._most_error
        count = int(np.argmin(np.append(is_accurate, False)))
        if count == 0:
            return 0
        start, stop, lower = self.rank, self.rank + count, np.tril(upper[:count, :count].T)
        self._bring_forward(slots[:count])
        coefficients = self._coefficients(start, stop, lower)
        self.noise[:, start:stop] = noise[:, :count]
        self.noise[:, stop:] -= product(noise[:, :count], coefficients, TRANSPOSE)
        self._note_squares(start, stop, lower, coefficients)
        self._blocks.append(_Block(start, stop, lower, coefficients))
        self.rank, self.steps = stop, self.steps + count * (count - 1) // 2 + count * len(coefficients)
        return count

    def _bring_forward(self, roots: Array) -> None:
        front = np.arange(self.rank, self.rank + len(roots))
        slots = np.concatenate([front, roots[roots > front[-1]]])
        sources = np.concatenate([roots, np.setdiff1d(front, roots)])
        slots, sources = slots[slots != sources], sources[slots != sources]
        if len(slots):
            self.products.move(slots, sources)
            for array in (self.order, self.squares, self.noise.T):
                array[slots] = array[sources]
            for block in self._blocks:
                block.coefficients[slots - block.stop] = block.coefficients[sources - block.stop]

    def _coefficients(self, start: int, stop: int, lower: Array) -> Array:
        if stop == len(self.order):
            return np.zeros((0, stop - start), self.dtype)
        team, later, multiply = self.products.members, len(self.order) - stop, blas("gemm", self.dtype)
        own = np.arange(later * team.rank // team.size, later * (team.rank + 1) // team.size)
        found = self.products.with_roots(start, stop)[span := span_of(own) if len(own) else own].T
        for block in self._blocks if len(own) else ():
            roots, others = np.split(block.coefficients[start - block.stop :], [stop - start])
            multiply(-1.0, roots.T, others[span].T, beta=1.0, c=found, trans_a=ADJOINT, overwrite_c=True)
        if len(own):
            found = blas("trsm", self.dtype)(1.0, lower.T, found, trans_a=ADJOINT, overwrite_b=True)
        return team.assemble(found.T, own, later)

    def _note_squares(self, start: int, stop: int, lower: Array, coefficients: Array) -> None:
        """The decay is measured on the rows outside the block, since pivoting has sorted those within."""
        before, pivots = float(np.maximum(self.squares[stop:], 0).sum()), lower.diagonal().real.astype(float)
        self.squares[start:stop] = pivots**2
        self.squares[stop:] -= squares(coefficients)
        sums = np.maximum(before - np.cumsum(np.append(0, squares(coefficients.T))), math.ulp(before))
        self.decay = np.append(self.decay, -np.diff(np.log(sums)))

    def coefficients_of(self, slots: slice) -> Array:
        """Some rows of C."""
        first, last, _ = slots.indices(len(self.order))
        found = np.zeros((last - first, self.rank), self.dtype)
        for start, stop, lower, coefficients in self._blocks:
            for offset, part in ((start, lower), (stop, coefficients)):
                part = part[max(first - offset, 0) : max(last - offset, 0)]
                found[max(offset - first, 0) :][: len(part), start:stop] = part
        return found

    def combinations(self, weights: Array) -> Array:
        """Cw for each row w."""
        found = np.zeros((len(weights), len(self.order)), self.dtype)
        for start, stop, lower, coefficients in self._blocks:
            found[:, start:stop] += product(weights[:, start:stop], lower, TRANSPOSE)
            found[:, stop:] += product(weights[:, start:stop], coefficients, TRANSPOSE)
        return found

    def overlaps(self, vectors: Array) -> Array:
        """Cᴴv for each row v."""
        return np.hstack(
            [
                combine_conjugates(vectors[:, start:stop], lower) + combine_conjugates(vectors[:, stop:], coefficients)
                for start, stop, lower, coefficients in self._blocks
            ]
        )

    def substitute(self, vectors: Array) -> Array:
        """C⁻¹v in place, for each row v of values for the first slots, of which there are at least `rank`."""
        for start, stop, lower, coefficients in self._blocks:
            vectors[:, start:stop] = roots = solve_lower(lower, vectors[:, start:stop])
            vectors[:, stop:] -= product(roots, coefficients[: vectors.shape[1] - stop], TRANSPOSE)
        return vectors

    def substitute_adjoint(self, vectors: Array) -> Array:
        for start, stop, lower, coefficients in reversed(self._blocks):
            carried = combine_conjugates(vectors[:, stop:], coefficients[: vectors.shape[1] - stop])
            vectors[:, start:stop] = solve_lower(lower, vectors[:, start:stop] - carried, adjoint=True)
        return vectors


class ToUnitLength(Factor):
    """The factor so far, as row operations by slot that leave each row at unit length, or out if it has no digits."""

    def __init__(self, cholesky: PivotedCholesky) -> None:
        self._cholesky, eligible = cholesky, cholesky.eligible
        self.scale = np.zeros(len(cholesky.order), np.finfo(cholesky.dtype).dtype)
        self.scale[: cholesky.rank], self.scale[eligible] = 1, cholesky.squares[eligible] ** -0.5

    def solve(self, residuals: Array) -> Array:
        return self._cholesky.substitute(residuals.copy()) * self.scale

    def solve_adjoint(self, vectors: Array) -> Array:
        return self._cholesky.substitute_adjoint(vectors * self.scale)


def span_of(slots: Array) -> Array | slice:
    """Ascending slots as a slice if they are adjacent, which spares a copy."""
    return slice(slots[0], slots[-1] + 1) if slots[-1] - slots[0] < len(slots) else slots
