"""Running a stage or a route with the columns in other units, where that leaves the answer as it is."""

from dataclasses import replace
from typing import TypeVar

from .._methods.forms import equilibrated_form
from .._methods.report import Rank, Reason
from .._methods.structures import dominance
from .._methods.system import KeptFactor
from .._methods.ticks import Sweeps, translated, unproven
from .._orth.factor import Rescaled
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
