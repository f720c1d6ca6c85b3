"""Running a route on what is left once the rows with a single entry have fixed their unknowns."""

from dataclasses import replace

import numpy as np

from .._base.blas import norms
from .._base.result import Status
from .._base.types import Array
from .._methods.evidence import Residual, Restated
from .._methods.forms import presolved_form, singletons
from .._methods.report import Rank, Reason
from .._methods.stopping_test import StoppingTest
from .._methods.system import KeptFactor
from .._methods.task import Point
from .._methods.ticks import Sweeps, standing, translated
from .._orth.singletons import Presolved, Singletons
from .executor import Action, Case, reformulation
from .judge.judge import GROUNDS
from .judge.verdict import Grade, Verdict

_MARGINS = 0.5, 0.02  # on the tolerance, in two tries, since the rows left have other lengths than they had


def _on_rest(action: Action, case: Case, found: Singletons, start: Array, margin: float) -> Sweeps[Verdict]:
    """The rest meets rtol by its own right-hand side, and as much more as the whole system needs."""
    system, task, rest = case.system, case.task, presolved_form(case.system)
    fixed, sides = start.copy(), np.zeros_like(task.b)
    fixed[:, found.free] = 0
    sides[:, found.kept] = system.rows.residual(task.b, fixed)[:, found.kept]
    needed = float(StoppingTest(system, task).shortfall(Point(fixed, sides, norms(sides))).min())
    b, x0, x = sides.take(found.kept, axis=1), task.x0.take(found.free, axis=1), start.take(found.free, axis=1)
    size = norms(b) if b.any(axis=1).all() else np.where(b.any(axis=1), norms(b), norms(rest.rows.apply(x0)))
    inner = replace(task, b=b, x0=x0 if margin == _MARGINS[0] else x, size=size, rtol=min(task.rtol, margin * needed))

    def whole(x: Array) -> Array:
        filled = fixed.copy()
        filled[:, found.free] = x
        return filled

    has_all_rows = len(found.kept) + len(found.roots) == system.rows.shape[0]
    sweeps = action(case.on(rest, inner, x).but(given=rest, cause=""))
    verdict = yield from translated(sweeps, whole, keeps_norm=has_all_rows)
    value, left_out, *flags = verdict.rank or Rank()
    rank = Rank(None if value is None else value + len(found.fixed), found.free[left_out], *flags)
    kept = verdict.factor
    kept = kept if has_all_rows and kept and kept.rank in (None, len(found.kept)) else None
    kept = kept and KeptFactor(Presolved(kept.factor, found), kept.rank and rank.value, system)
    return verdict._replace(x=whole(verdict.x), rank=rank, factor=kept)


def _judged(case: Case, found: Singletons, inner: Verdict) -> Verdict:
    """A least-squares fit of the rest stands only if the fixed unknowns are in no other equation."""
    system, task = case.system, case.task
    point, is_fit = Point.at(system.rows, task.b, inner.x), inner.grades == Grade.LEAST_SQUARES
    verdict = case.weighed(Residual(point, inner.known_rank == system.rows.shape[0]))
    if is_fit.any() and not found.steps:
        fit = case.weighed(
            Restated(point, is_fit, inner.grounds.get(Grade.LEAST_SQUARES, GROUNDS[Status.LEAST_SQUARES]))
        )
        verdict = fit._replace(grades=np.minimum(fit.grades, verdict.grades))
    is_inconsistent = Reason.INCONSISTENT in inner.reasons or (is_fit & ~verdict.is_settled).any()
    verdict = verdict.reopened(~inner.is_settled, Reason.UNCONFIRMED)
    return verdict._replace(reasons=(Reason.INCONSISTENT,) * bool(is_inconsistent)).after(inner)


@reformulation
def without_singletons(action: Action, case: Case) -> Sweeps[Verdict]:
    """Where all equations can be met, that changes neither the solutions nor which of them is nearest to x0."""
    system, task, found = case.system, case.task, singletons(case.system)
    assert found is not None
    task.limit.check()
    case.trace.begin("presolve", case.cause)
    rest, x = presolved_form(system), case.x.copy()
    x[:, found.fixed] = found.values(task.b)
    misfit = system.rows.residual(task.b, x)
    misfit[:, found.kept] = 0
    verdict = case.weighed(Residual(Point(x, misfit, norms(misfit))))
    agree = verdict.is_settled
    case.trace.end(Reason.REDUCED if agree.any() else Reason.CONTRADICTION, has_settled=True)
    if agree.any() and not len(found.kept):
        verdict, case.trace.kappa = verdict._replace(rank=Rank(len(found.fixed))), 1.0
        yield standing(x, verdict.norm)
    for margin in _MARGINS if agree.any() and rest.rows.shape[0] else ():
        inner = yield from _on_rest(action, case, found, x, margin)
        verdict, x = _judged(case, found, inner), inner.x
        if not (agree & ~verdict.is_settled & (inner.grades == Grade.SOLVED)).any():
            break
    if verdict.is_settled.all():
        return verdict
    x = np.where(verdict.is_settled[:, None], verdict.x, case.x)
    reasons = (Reason.INCONSISTENT,) if found.steps and not agree.all() else verdict.reasons
    return verdict._replace(x=x, norm=None, reasons=reasons, rank=Rank(), factor=None)
