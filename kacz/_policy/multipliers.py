"""Running a route with heavy rows under weights that do no harm, and b shifted until they pull as hard as before.

That is the method of multipliers (Van Loan, 1985). It stalls where heavy rows conflict, with the bounds or not.
"""

from dataclasses import replace

import numpy as np

from .._base.blas import norms, reciprocal
from .._base.types import Array
from .._methods.evidence import Restated
from .._methods.stopping import Contraction
from .._methods.task import Point
from .._methods.ticks import Sweeps, translated
from .._rows.base import usual
from .._rows.views import Scaled
from .conditions import rows_are_even
from .executor import Action, Case, reformulation
from .judge.stiffness import Stiffness, Weighing
from .judge.verdict import Verdict

_LIGHTENED = 1500  # times the usual row: heavier ones would cost digits, and lighter ones more rounds
_SLOWEST = 0.2  # the share of its error that a round may leave
_GROUNDS = "x is the minimizer under lighter weights, with b shifted so that its gradient is the same"


def _lightened(case: Case) -> tuple[Case, Array]:
    """And the factors on the rows: powers of two, which are exact."""
    system, task, lengths = case.system, case.task, case.system.scales.row_weights
    excess = np.maximum(lengths / (_LIGHTENED * usual(lengths)), 0.5)
    factors = reciprocal(np.ldexp(1.0, np.frexp(excess)[1]), system.rows.dtype)
    b = task.b * factors
    task = replace(task, b=b, size=np.where(b.any(axis=1), norms(b), task.size), rtol=0.0, atol=0 * task.atol)
    return case.on(system.derived(Scaled(system.rows, factors)), task).but(facts={}), factors


@reformulation
def by_multipliers(action: Action, case: Case) -> Sweeps[Verdict]:
    inner, factors = _lightened(case)
    lighter, plain = inner.system, inner.task
    if not rows_are_even(inner) and Stiffness(lighter, plain).by_count() > case.fact(Weighing).most:
        return Verdict.open(case.x)
    shift, contraction = 0 * plain.b, Contraction(_SLOWEST)
    while True:
        found = yield from translated(action(inner))
        more = (1 - factors**2) * lighter.rows.residual(plain.b, found.x) - factors**2 * shift
        point, shift = Point.at(case.system.rows, case.task.b, found.x), shift + more
        verdict = case.weighed(Restated(point, found.is_settled, _GROUNDS, more * reciprocal(factors, more.dtype)))
        if not contraction.goes_on(norms(more), found.is_settled & ~verdict.is_settled):
            return verdict._replace(rank=found.rank)
        inner = inner.on(lighter, replace(plain, b=plain.b + shift), found.x)
