"""Complete orth of full rank as a fixed linear map, which later work on its system leaves as it is."""

import copy

import numpy as np

from .._base.types import Array
from .._orth.columns.basis import Basis
from .._orth.sparse.nested import NestedRows
from .._rows.base import Rows
from .ledger import OldOrth
from .short_side import has_stars
from .system import System


class Inverse:
    """The least-norm solution of Mx = r, from working rows whose unknowns are those of M over `scale`."""

    def __init__(self, holder: System, scale: Array | None = None) -> None:
        self._working = copy.copy(holder.conditioner.working)
        self.conditioner, self._scale = holder.conditioner, scale

    def __call__(self, residual: Array) -> Array:
        working = self._working
        zeros = np.zeros((len(residual), working.system.shape[1]), residual.dtype)
        x = working.lift(working.reduce(residual)[0], zeros)
        return x if self._scale is None else x * self._scale

    def as_old_orth(self) -> OldOrth:
        """Wide rows get the inverse of the old inner products, since the old row space is not theirs."""
        inverse = copy.copy(self)
        working = inverse._working = copy.copy(self._working)
        del inverse.conditioner

        def correct(rows: Rows, residual: Array) -> Array:
            x = inverse(residual)
            if rows.shape[0] == rows.shape[1]:
                return x
            return rows.adjoint(working.solve_adjoint(x))

        return OldOrth(correct, working.nbytes)


def _is_inverted(system: System | None) -> bool:
    return system is not None and system.has_conditioner and system.conditioner.working.rank is not None


def inverse_of(system: System) -> Inverse | None:
    """If some form of the system has one at hand."""
    for holder in (system.known_symmetric, system):
        if holder is not None and _is_inverted(holder):
            return Inverse(holder)
    if _is_inverted(system.known_equilibrated) and not (system.is_tall or len(system.stray_columns)):
        return Inverse(system.equilibrated, system.equilibration.column_scale)
    return None


def _by_columns(basis: Basis, nbytes: int) -> OldOrth:
    return OldOrth(lambda rows, residual: basis.solve(basis.solve_adjoint(rows.adjoint(residual))), nbytes)


def old_orth_of(system: System) -> OldOrth | None:
    if not system.rows.storage.in_memory:
        return None
    if not system.is_tall:
        inverse = inverse_of(system)
        return None if inverse is None else inverse.as_old_orth()
    if system.has_basis and system.basis.rank == system.rows.shape[1]:
        return _by_columns(system.basis, system.basis.nbytes)
    if has_stars(system) and isinstance(working := system.transposed.conditioner.working, NestedRows):
        basis = working.known_basis
        return _by_columns(basis, working.nbytes) if basis and basis.rank == system.rows.shape[1] else None
    return None
