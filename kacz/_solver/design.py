"""What the matrix S of a fit determines, whatever b is: its rank, its estimable unknowns, and the rows of S⁺.

Row j of S⁺ is the influence of each equation on unknown j. It is one solve with Sᴴ, and so has all the digits that a
solve has. Where many are wanted and κ allows it, the inverse of the normal equations stands in.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.linalg

from .._base.blas import gaussian, squares
from .._base.result import denial
from .._base.types import Array
from .._methods.factorizations import require_room
from .._methods.normal_inverse import NormalInverse
from .._methods.system import Once, System
from .._orth.memory import memory_budget
from .._rows.base import spread
from .._rows.equilibration import lengths_under
from .._rows.views import scale_columns
from .further_solves import PseudoInverse, adjoint_form, plain_form

_DIGITS = 0.7
_FAR = 0.45
_ABOVE_NOISE = 100
_MANY = 40  # unknowns, from which the normal equations are cheaper than a solve for each
_DEAR = 1000  # and from which those solves take so long that fewer digits will do
_ACCURATE, _FAIR = 1e-9, 1e-6
_BATCH_ENTRIES = 2**22


class Design:
    """Its unknowns are the caller's divided by `units`."""

    def __init__(self, system: System) -> None:
        self.units = np.ones(system.rows.shape[1])
        # The columns are the equations of Sᴴ. A short one would be lost in the rounding errors of long dependent ones.
        self._is_rescaled = (
            spread(system.rounding.column_norms) > system.epsilon**-_FAR and system.options.rcond is None
        )
        if self._is_rescaled:
            self.units = system.rounding.exact_column_scale
            even = scale_columns(system.rows, self.units, lengths_under(system.rows, self.units))
            system = system.separate(even, system.options)
        self._system, self.rows, self._scale = system, system.rows, system.rounding.column_scale
        self.known_rank = system.own.rank if system.own else None

    def note_rank(self, rank: int | None) -> None:
        """That of a fit, which in its own units may have left out columns as rounding error."""
        self.known_rank = self.known_rank if rank is None or self._is_rescaled else rank

    def _solver(self, system: System) -> PseudoInverse:
        return PseudoInverse(system, 10 * min(self.rows.shape), _DIGITS)

    def _null_part(self, x: Array) -> Array:
        solve = self._solver(self._system)
        found = x - solve(self.rows.apply(x.astype(self.rows.dtype)))
        self.known_rank = solve.rank if self.known_rank is None else self.known_rank
        return found

    @cached_property
    def estimable(self) -> Array:
        """No null vector touches them. A second projection of random ones shows what is only rounding error."""
        width, scale = self.rows.shape[1], self._scale
        if self.known_rank in (width, 0) or not scale.any():
            return np.full(width, self.known_rank == width)
        lengths = self._system.rounding.column_norms
        rough = self._null_part(gaussian(np.random.default_rng(0), (2, width), self.rows.dtype) * scale)
        null = self._null_part(rough)
        sizes, noise = (np.abs(each * lengths).max(axis=0) for each in (null, null - rough))
        floor = 10 * self._system.epsilon * max(1.0, sizes.max())
        return (sizes <= _ABOVE_NOISE * (noise + floor)) & (scale > 0)

    @cached_property
    def rank(self) -> int:
        """Where sweeps have done without it, orth is taken to the end."""
        if self.known_rank is None and (self.estimable.all() or not self._scale.any()):
            return int(self.estimable.sum())
        if self.known_rank is None:
            whole = self._system.separate(self.rows, replace(self._system.options, orthogonalize=True, kappa=1.0))
            (solve := self._solver(whole))(gaussian(np.random.default_rng(0), (1, self.rows.shape[0]), self.rows.dtype))
            if solve.rank is None:
                denied = [denial(name, size) for name, size in whole.log.denied.items()]
                raise MemoryError("the rank needs a factor, and memory rules out " + "; ".join(denied or ["any"]))
            self.known_rank = solve.rank
        return self.known_rank

    def influences(self, unknowns: Array) -> Iterator[Array]:
        """Those rows of S⁺, a batch at a time."""
        size, solve = max(1, _BATCH_ENTRIES // max(self.rows.shape)), self._solver(adjoint_form(self._system))
        for start in range(0, len(unknowns), size):
            some = unknowns[start : start + size]
            units = np.zeros((len(some), self.rows.shape[1]), self.rows.dtype)
            units[np.arange(len(some)), some] = 1
            yield solve(units).conj() * self.units[some, None]

    @cached_property
    def _normal_inverse(self) -> NormalInverse | None:
        rows, options = self.rows, self._system.options
        fits = rows.storage.is_sparse or 48 * rows.shape[1] ** 2 <= memory_budget(rows, options)
        if not (rows.storage.hands_out_rows and fits and self.rank and options.rcond is None):
            return None
        found = NormalInverse.of(rows, self._scale, self.rank, options)
        return found if found and found.error < (_FAIR if self.rank > _DEAR else _ACCURATE) else None

    @property
    def has_cheap_leverages(self) -> bool:
        return self.rank <= _DEAR or self._normal_inverse is not None

    def many_deviations(self, unknowns: Array) -> Array | None:
        """The lengths of those rows of S⁺, if there is a quicker way to them."""
        if len(unknowns) < _MANY or (inverse := self._normal_inverse) is None:
            return None
        return (inverse.deviations() * self.units)[unknowns]

    @cached_property
    def leverages(self) -> Array:
        """The diagonal of SS⁺."""
        if (inverse := self._normal_inverse) is not None:
            return inverse.leverages()
        (height, _), rank, dtype = self.rows.shape, self.rank, self.rows.dtype
        require_room(4 * height * rank * dtype.itemsize, self._system.options.memory)
        basis, solve = gaussian(np.random.default_rng(0), (rank, height), dtype), self._solver(self._system)
        for _ in range(2 * bool(rank)):  # random vectors project onto a basis of the range, which is then made exact
            images = self.rows.apply(solve(basis).astype(dtype))
            basis = np.ascontiguousarray(scipy.linalg.qr(images.T, mode="economic")[0].T)
        return squares(basis.T)


design_of = Once(lambda system: Design(plain_form(system)))
