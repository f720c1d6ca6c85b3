"""The structures under which a square matrix is solved as it stands. Each gives a form of the system, or None.

A structure is trusted until its method has failed. The system then discards it.
"""

from .._orth.definite.structure import as_definite
from .._orth.lu.matching import match
from .._orth.lu.working import General, is_banded
from .._orth.square.dominant import Dominance, Dominant, dominant_units
from .._orth.square.signed import as_symmetric
from .._orth.square.working import Square
from .._rows.equilibration import Equilibration, by_diagonal, by_scale
from .._rows.views import scale_columns
from .forms import equilibrated_form, in_units
from .system import Once, System


def square_form(system: System, square: Square, units: Equilibration) -> System:
    form = in_units(system, units)
    form.square = square
    return form


@Once
def definite_form(system: System) -> System | None:
    options = system.options
    is_ruled_out = options.assume_a == "gen" or options.general_settings
    if is_ruled_out or (found := as_definite(system.rows, options.assume_a == "pos")) is None:
        return None
    return square_form(system, found, by_diagonal(system.rows, found.scale))


dominance = Once(lambda system: Dominance(system.rows))
has_band = Once(lambda system: is_banded(system.rows))
_symmetry = Once(lambda system: as_symmetric(system.rows))


@Once
def dominant_form(system: System) -> System | None:
    found = dominance(system)
    if not found.is_proof and (not found.has_diagonal or _symmetry(system) is not None):
        return None
    units = None
    if not (found.is_proof or found.is_near or found.is_level) and (scale := dominant_units(system.rows)) is not None:
        units = by_scale(system.rows, scale)
        found = Dominance(scale_columns(system.rows, scale, units.row_lengths))
    if not (found.is_proof or found.is_near) and (equilibrated := equilibrated_form(system)):
        found, units = dominance(equilibrated), None
    if not (found.is_proof or found.is_near):
        return None
    square = Dominant(system.rows, found, units := units or system.scales.equilibration)
    return None if square.is_refuted else square_form(system, square, units)


@Once
def indefinite_form(system: System) -> System | None:
    found = _symmetry(system)
    return None if found is None else square_form(system, found, by_diagonal(system.rows, found.scale))


@Once
def lu_form(system: System) -> System | None:
    if (matching := match(system.rows.csr())) is None:
        return None
    return square_form(system, General(system.rows, matching, system.precision), by_scale(system.rows, matching.scale))


def is_known_hermitian(system: System) -> bool:
    """To rounding, and without examining the matrix."""
    forms = (each.known(system) for each in (definite_form, indefinite_form))
    return any(form and form.square and form.square.is_hermitian and form.square.is_exact for form in forms)
