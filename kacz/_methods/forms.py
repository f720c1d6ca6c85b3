"""The systems that are derived from another: damped, transposed, in other units, or without its singletons."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._base.options import Selection
from .._base.types import Array
from .._orth.memory import factor_budget
from .._orth.singletons import Singletons, find_singletons
from .._orth.sparse.costs import can_gather
from .._rows.base import Rows
from .._rows.equilibration import Equilibration
from .._rows.shared_columns import SharedColumns
from .._rows.sparse import SparseRows
from .._rows.views import Scaled, WithSlack, adjoint_of, scale_columns, sparse_part, with_penalty
from .scales import Scales
from .system import Once, System


@Once
def slack_form(system: System) -> System:
    """[M, damp·I]."""
    return system.derived(WithSlack(system.rows, system.options.damp))


@Once
def _stacked(system: System) -> System:
    options, order = system.options, system.options.selection.order
    rows = with_penalty(system.rows, options.damp, None if system.penalty is None else system.penalty.rows)
    if system.penalty is not None:  # with any L but the identity, these are rows like any others
        options = replace(options, damp=0.0)
    if order is not None:
        order = np.concatenate([order, np.arange(system.rows.shape[0], rows.shape[0])])
        options = replace(options, selection=replace(options.selection, order=order))
    return system.derived(rows, options)


def stacked_form(system: System) -> System:
    """[M; damp·L], or M itself if there is no damping."""
    return _stacked(system) if system.options.damp else system


def consistent_form(system: System) -> System:
    """The one that sweeps on the rows take."""
    return slack_form(system) if system.options.damp and system.penalty is None else stacked_form(system)


@Once
def _gathered(system: System) -> System:
    return system.derived(SparseRows(system.rows.gathered_csr()))


def gathered_form(system: System) -> System:
    """Sparse rows that a team shares, gathered on each member if they fit. Otherwise the system itself."""
    rows, options = system.rows, system.options
    gathers = rows.is_shared and options.orthogonalize and rows.storage.is_sparse and can_gather(rows, options)
    return _gathered(system) if gathers else system


@Once
def transposed_form(system: System) -> System:
    """Mᴴ with rows of about unit length. Its null space holds the part of b that no x can fit."""
    rows, options, scale = system.rows, system.options, system.rounding.exact_column_scale
    sums_products = rows.is_shared and rows.storage.is_sparse and system.is_tall
    columns = SharedColumns(rows, scale) if sums_products else Scaled(adjoint_of(gathered_form(system).rows), scale)
    if options.selection.order is not None or "greedy" in options.selection.rule:
        options = replace(options, selection=Selection("cyclic"))  # those rules are for rows, held in memory
    form = system.derived(columns, options)
    form.may_fall_back = False
    return form


def _equilibrated(system: System, units: Equilibration) -> System:
    assert units.column_scale is not None
    form = system.derived(scale_columns(system.rows, units.column_scale, units.row_lengths))
    form.scales = Scales(form.rows, form.options, form.rounding, Equilibration(units.row_lengths), system.scales)
    return form


@Once
def equilibrated_form(system: System) -> System | None:
    """M·diag(column_scale). With independent columns it has the same solution, in other units."""
    units = system.scales.equilibration
    return None if units.column_scale is None else _equilibrated(system, units)


def in_units(system: System, units: Equilibration) -> System:
    """The same rows, where those are taken for their equilibration."""
    form = system.derived(system.rows)
    form.scales = Scales(form.rows, form.options, form.rounding, units)
    return form


@Once
def filled_lines(system: System) -> tuple[Array, Array]:
    """Marks the rows and the columns of a sparse matrix that are not empty."""
    matrix, columns = system.rows.csr(), np.zeros(system.rows.shape[1], bool)
    columns[matrix.indices if matrix.data.all() else matrix.indices[matrix.data != 0]] = True
    return system.rows.norms > 0, columns


_filled = Once(lambda system: system.derived(sparse_part(system.rows, *filled_lines(system))))


def filled_form(system: System) -> System:
    """Without the empty rows and columns of a sparse matrix, unless an option counts on them."""
    rows, options = system.rows, system.options
    if system.has_row_orth:  # orth on the whole has come with added equations
        return system
    may_shrink = rows.storage.is_sparse and not (rows.is_shared or system.penalty) and options.leaves_the_method_open
    return _filled(system) if may_shrink and not all(marks.all() for marks in filled_lines(system)) else system


@Once
def singletons(system: System) -> Singletons | None:
    if system.has_row_orth:  # orth on the whole has come with added equations
        return None
    return find_singletons(system.rows, factor_budget(system.rows, system.options))


@Once
def presolved_form(system: System) -> System:
    found = singletons(system)
    assert found is not None
    rest = system.derived(found.rest)
    rest.hold(found)
    return rest


def keyed_form(system: System, key: object, rows: Callable[[], Rows]) -> System:
    """A plain system on these rows, which keeps its orth for as long as it is asked for by the same key."""
    if system.memo.get("key") != key:
        system.discard("keyed")
        system.memo |= {"key": key, "keyed": system.derived(rows(), replace(system.options, damp=0.0, l1=0.0))}
    return system.memo["keyed"]
