"""The sparse factor of the short side of a sparse matrix: its columns if it is tall, and otherwise its rows."""

import numpy as np

from .._base.types import Array
from .._orth.sparse.basis import SparseBasis
from .._orth.sparse.null_space import NullSpace
from .._orth.sparse.working import SparseFactorRows
from .forms import gathered_form, transposed_form
from .system import System


def short_side(system: System) -> System:
    return transposed_form(system) if system.is_tall else gathered_form(system)


def has_sparse_factor(system: System) -> bool:
    """Whether it is complete, without beginning anything to find out."""
    if transposed_form.known(system) is None if system.is_tall else system.rows.is_shared:
        return False
    working = short_side(system).conditioner.working
    return isinstance(working, SparseFactorRows) and working.is_finished


def finish_sparse_factor(system: System) -> SparseFactorRows:
    conditioner = short_side(system).conditioner
    working = conditioner.working
    assert isinstance(working, SparseFactorRows)
    while working.outlook():
        conditioner.advance()
    return working


def _units(system: System) -> Array:
    return system.rounding.exact_column_scale.astype(float) if system.is_tall else np.ones(system.rows.shape[0])


def finished_basis(system: System) -> SparseBasis:
    """A basis of the row space of the short side."""
    system.log.note(basis := finish_sparse_factor(system).basis(_units(system)))
    return basis


def finished_spaces(system: System) -> tuple[SparseBasis, NullSpace | None]:
    """With the null space of its adjoint."""
    spaces = finish_sparse_factor(system).spaces(_units(system))
    system.log.note(spaces[0])
    return spaces
