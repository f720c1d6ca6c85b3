"""Running a stage or a route with the columns in other units, where that leaves the answer as it is."""

from dataclasses import replace
from typing import TypeVar

from .._methods.forms import equilibrated_form, in_units
from .._methods.report import Rank, Reason
from .._methods.structures import dominance
from .._methods.system import KeptFactor, Once, System
from .._methods.ticks import Sweeps, translated, unproven
from .._orth.factor import Rescaled
from .._rows.base import spread
from .._rows.equilibration import EVEN_BITS
from . import stages
from .executor import Action, Case, reformulation
from .judge import rank
from .judge.verdict import Verdict

T = TypeVar("T")
_PROBE = "only a unique solution is the same in any units"


def _has_independent_columns(case: Case, found: int | None) -> Sweeps[bool]:
    system = case.system
    if found is None and not (_PROBE in system.memo or dominance(system).is_strict):
        if Reason.NO_NULL_SPACE not in (yield from stages.null_probe(case.but(cause=_PROBE))).reasons:
            return False
        system.memo[_PROBE] = True  # later solves need none
    return found in (None, system.rows.shape[1])


@reformulation
def in_equilibrated_columns(action: Action, case: Case) -> Sweeps[Verdict]:
    """Its solution stands only if it is unique. Otherwise it is not the nearest to x0, and is thrown away."""
    system, task = case.system, case.task
    form, scale = equilibrated_form(system), system.scales.equilibration.column_scale
    assert form is not None
    assert scale is not None
    inner = case.on(form, replace(task, x0=task.x0 / scale), case.x / scale)

    def in_callers_units(sweeps: Sweeps[T]) -> Sweeps[T]:
        return unproven(translated(sweeps, lambda x: x * scale, keeps_norm=True))

    verdict = yield from in_callers_units(action(inner))
    probing = _has_independent_columns(inner.but(x=verdict.x), verdict.known_rank)
    if not (verdict.is_settled.all() and (yield from in_callers_units(probing))):
        system.discard(equilibrated_form)
        return Verdict.open(case.x, *verdict.reasons)._replace(rank=Rank(), spent=verdict.spent)
    kept = verdict.factor and KeptFactor(Rescaled(verdict.factor.factor, scale), verdict.factor.rank, system)
    return rank.of_unique_solution(system, task, verdict._replace(x=verdict.x * scale, factor=kept))


@Once
def _thorough_form(system: System) -> System:
    return in_units(system, system.scales.equilibrate(is_thorough=True))


def _has_other_units(system: System, has_failed: bool) -> bool:
    """Than the sweeps have had so far."""
    (_, before, were_tried), found = system.scales.equilibration, _thorough_form(system).scales.equilibration
    if (scale := found.column_scale) is None or not (has_failed or found.hides_columns):
        return False
    is_new = before is None or spread(scale.astype(float) / before) > 2**EVEN_BITS
    return (is_new or (has_failed and not were_tried)) and equilibrated_form(_thorough_form(system)) is not None


def rebalancing(action: Action, in_new_units: Action) -> Action:
    """Rows that seem dependent may be so only in units that a quick equilibration has missed, as on a large mesh."""

    def twice(case: Case) -> Sweeps[Verdict]:
        verdict, system = (yield from action(case)), case.system
        has_failed = not verdict.is_settled.all()
        seem_dependent = verdict.known_rank != system.rows.shape[0] and (has_failed or system.has_orth)
        is_plain = case.task.noise is None and system.options.leaves_the_method_open
        is_square = system.rows.shape[0] == system.rows.shape[1]
        if not (is_square and seem_dependent and is_plain and _has_other_units(system, has_failed)):
            return verdict
        other = case.on(_thorough_form(system), case.task).but(cause="a thorough equilibration found other units")
        later = yield from in_equilibrated_columns(in_new_units)(other)
        return later if later.is_settled.all() else verdict

    return twice
