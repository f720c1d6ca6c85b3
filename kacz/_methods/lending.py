"""Handing the factor of one system to another: that of a changed matrix, or of the adjoint."""

from typing import TypeAlias

import numpy as np

from .._orth.factor import Adjoint, Damped, Rescaled, Seminormal
from .._orth.lu.augmented import Augmented
from .forms import consistent_form, filled_form, stacked_form
from .laplacian import incidence_of, laplacian_of
from .system import KeptFactor, System

Loan: TypeAlias = tuple[tuple[int, int], KeptFactor]
"""A factor, and the shape of the form that it is for."""


def _forms(system: System) -> list[System]:
    system = filled_form(system)
    return [stacked_form(system), consistent_form(system)] if system.options.damp else [system]


def lend(system: System, loans: list[Loan]) -> None:
    for form in _forms(system) if loans else ():
        form.borrowed = dict(loans).get(form.rows.shape)


def for_changed_matrix(system: System) -> list[Loan]:
    """Factors of full rank. A system that has made none hands on those that it has borrowed."""
    loans = []
    for form in _forms(system):
        shape, factor = form.rows.shape, form.own.factor if form.own and form.own.rank == min(form.rows.shape) else None
        if isinstance(factor, Seminormal | Augmented):
            factor = factor.base if form.is_tall and isinstance(factor, Seminormal) else None
        if factor and (form.is_tall or factor.is_complete):
            loans.append((shape, KeptFactor(factor, None, is_outdated=True)))
    return loans or [(form.rows.shape, form.borrowed) for form in _forms(system) if form.borrowed]


def lend_adjoint(system: System, adjoint: System, unit: float = 1.0) -> None:
    """`adjoint` has the rows of Mᴴ divided by `unit`. A graph has the same Laplacian for both."""
    loans = []
    for form in _forms(system):
        (height, width), kept = form.rows.shape, form.own or form.borrowed
        if kept and (height == width or not kept.is_outdated):
            factor = kept.factor if unit == 1 else Rescaled(kept.factor, np.array(unit, form.rows.dtype).real)
            loans.append(((width, height), kept._replace(factor=Adjoint(factor), form=None)))
    lend(adjoint, loans)
    if unit == 1 and system.rows.row_factors is None and laplacian_of.known(system := filled_form(system)):
        adjoint = filled_form(adjoint)
        adjoint.memo |= {each: each(system) for each in (incidence_of, laplacian_of)}


def for_stacked_rows(system: System) -> list[Loan]:
    """For [M; damp·L] as a plain system."""
    system = filled_form(system)
    tall, wide = stacked_form(system), consistent_form(system)
    if tall.own or not wide.own:
        return [(tall.rows.shape, tall.own._replace(form=None))] if tall.own else []
    factor = Damped(wide.own.factor, system.rows, system.options.damp)
    return [(tall.rows.shape, KeptFactor(factor, factor.rank))]
