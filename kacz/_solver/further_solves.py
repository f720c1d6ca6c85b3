"""Further solves with the matrix of a fit and with its adjoint, on the factor that the fit has left."""

import numpy as np

from .._base.blas import norms, unit_length
from .._base.checks import conflict
from .._base.options import Options
from .._base.types import Array
from .._methods.forms import stacked_form
from .._methods.lending import for_stacked_rows, lend, lend_adjoint
from .._methods.structures import is_known_hermitian
from .._methods.system import Once, System
from .._methods.task import Task
from .._methods.ticks import to_the_end, within
from .._policy.direct import solve_directly
from .._policy.executor import Case
from .._policy.routes import SOLVE
from .._rows.base import Rows
from .._rows.views import adjoint_of


class UnfinishedError(Exception):
    pass


class PseudoInverse:
    """b ↦ M⁺b, in double precision, since two solves in a row could leave the range of single."""

    def __init__(self, system: System, maxiter: int, digits: float = 0.6) -> None:
        """`digits` is the share of all that the residual is to have."""
        self._system, self._maxiter, self._rtol = system, max(maxiter, 10_000), system.epsilon**digits
        self.rank: int | None = None  # that the last solve found

    def __call__(self, b: Array) -> Array:
        system, size = self._system, norms(b)
        unit, zeros = unit_length(b, system.rows.dtype), np.zeros((len(b), system.rows.shape[1]), system.rows.dtype)
        task = Task(unit, zeros, norms(unit), self._rtol, np.zeros(len(b)), maxiter=self._maxiter)
        system.log.start_solve()
        if found := solve_directly(system, task):
            self.rank = system.rows.shape[0]
            return found.point.x * size[:, None]
        verdict = to_the_end(within(self._maxiter, SOLVE(Case.of(system, task))))
        if verdict is None or not (verdict.is_settled.all() or system.has_basis):  # which has done all it can
            raise UnfinishedError
        self.rank = verdict.known_rank
        system.keep(verdict.factor)
        return verdict.x * size[:, None]


@Once
def _stacked(system: System) -> System:
    options = system.options
    plain = Options(options.orthogonalize, threads=options.threads, memory=options.memory)
    form = system.derived(stacked_form(system).rows, plain)
    lend(form, for_stacked_rows(system))
    return form


def plain_form(system: System) -> System:
    """The same least-squares problem without damping, and under the default methods."""
    return _stacked(system) if system.options.damp or system.options.row_settings else system


_adjoint = Once(lambda system: system.separate(adjoint_of(system.rows), system.options))


def adjoint_form(system: System) -> System:
    if is_known_hermitian(system):
        return system
    if not (adjoint := _adjoint(system)).has_orth:
        lend_adjoint(system, adjoint)
    return adjoint


def require_least_squares(rows: Rows, options: Options, task: Task, caller: str, reason: str) -> None:
    others = {"bounds": task.box, "l1": options.l1, "noise": task.noise is not None}
    others |= {"selection='quantile'": options.selection.rule == "quantile"}
    others |= {"an approximate adjoint": not rows.has_adjoint}
    for name in (name for name, is_given in others.items() if is_given):
        raise conflict(caller, name, reason)
