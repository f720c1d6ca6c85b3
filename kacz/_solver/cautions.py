"""The warnings at the end of a solve."""

import numpy as np

from .._base.blas import norms
from .._base.result import Result, Status, warn_caller
from .._base.types import Array
from .._boundary.units import Units
from .._methods.stopping_test import are_met, outlying_rows
from .._methods.system import System
from .._methods.task import Task
from .._policy.judge.judge import Ruling
from .._rows.roundoff import lone_entries

_HUGE = 300  # an x that meets a roundoff row is far beyond this multiple of ‖b‖/‖M‖
_SWAMPED = 0.25  # of ‖b‖
_LISTED = 5
_TO_KEEP = {"row": "give it a larger weight", "column": "pass rcond=0, or rescale it"}


def _named(line: str, numbers: Array, equation: str) -> str:
    listed = ", ".join(map(str, numbers[:_LISTED].tolist())) + ", ..." * (len(numbers) > _LISTED)
    return f"{line}{'s' * (len(numbers) > 1)} {listed} of {'A' if equation == 'Ax = b' else 'Aᴴ'}"


def _rows_behind_huge_x(system: System, task: Task, x: Array) -> Array:
    if not any(norms(x) * norms(system.rows.rough_norms[None]) > _HUGE * task.size) or not system.scales.has_tiny_rows:
        return np.zeros(0, int)
    suspects = np.union1d(system.scales.roundoff_rows, lone_entries(system.rows, system.rounding.column_norms))
    far = outlying_rows(system, task.b, suspects)
    return far[are_met(system, task, x, far)]


def _is_swamped(system: System, task: Task, ruling: Ruling) -> bool:
    """Whether a large residual is mostly the rounding error of x, so that a smaller x might leave less.

    Heavy rows have such errors too, but only those, and from a modest x. With independent rows there is no other x,
    so only huge unknowns count, and a residual near ‖b‖.
    """
    rows, rounding, height = system.rows, system.rounding.of_product, system.rows.shape[0]
    has_choice = ruling.status is Status.LEAST_SQUARES or (ruling.rank or height) < height
    if ruling.status not in (Status.PRECISION_LIMIT, Status.LEAST_SQUARES):
        return False
    least = np.maximum((system.epsilon**0.25 if has_choice else _SWAMPED) * task.size, ruling.norm / 2)
    if not any((ruling.norm > least) & (rounding * norms(ruling.x) > least / (norms(rows.rough_norms[None]) or 1))):
        return False
    bounds, sizes = rounding * rows.term_sizes(ruling.x), np.abs(ruling.x)
    errors = np.minimum(np.abs(rows.residual(task.b, ruling.x)), bounds)
    is_in_many_rows = np.quantile(bounds, 0.75, axis=1, method="lower") > system.epsilon**0.5 * task.size / height**0.5
    has_huge_unknowns = system.epsilon**0.25 * sizes.max(axis=1) > np.quantile(sizes, 0.25, axis=1, method="lower")
    has_huge_unknowns |= (ruling.rank == height) & (system.epsilon**2 * ruling.norm > task.size)  # all may be
    return any((norms(errors) > least) & ((is_in_many_rows & has_choice) | has_huge_unknowns))


def warn_of_doubts(system: System, units: Units, task: Task, ruling: Ruling, equation: str) -> None:
    rows, columns = ruling.left_out
    for line, numbers in (("row", units.callers_equations(rows) if len(rows) else rows), ("column", columns)):
        if len(numbers):
            warn_caller(
                f"x leaves out {_named(line, numbers, equation)}, at the rounding level of the other {line}s, and so "
                f"is the solution for a lower rank. If that is data, {_TO_KEEP[line]}. "
                f"If it is rounding error, set it to zero or pass an rcond",
                np.exceptions.RankWarning,
            )
    if len(met := _rows_behind_huge_x(system, task, ruling.x)):
        warn_caller(
            f"x is huge because it meets {_named('row', units.callers_equations(met), equation)}, at the rounding "
            "level of the other equations: if that is rounding error, give it a weight of zero or set rcond"
        )
    elif _is_swamped(system, task, ruling):
        warn_caller(
            "x is so large that its rounding errors are most of the residual, and a smaller x may fit better. "
            "The columns are all but dependent: unless their entries are exact, set rcond or damp"
        )


def warn_if_unfinished(result: Result, task: Task, orthogonalize: bool) -> None:
    if result.converged and task.troubles:
        warn_caller("; ".join(dict.fromkeys(task.troubles)))
    if result.status not in (Status.SWEEP_LIMIT, Status.STAGNATED) or task.fixed:
        return
    remedies = ["raise maxiter" if result.status is Status.SWEEP_LIMIT else "add damp", "loosen rtol"]
    if task.noise is not None and result.status is Status.SWEEP_LIMIT:
        remedies = ["noise gave no clear stop in that many sweeps, so raise maxiter"]
    remedies.append("state the noise" if orthogonalize else "try orthogonalize=True")
    denials = " and ".join(result._notes.denials()) if result._notes else ""
    warn_caller(
        f"{result.equation} did not converge ({result.status} after {result.sweeps} sweeps, residual norm "
        f"{np.max(result.residual_norm):.2e}): {'; '.join(dict.fromkeys(task.troubles)) or ', or '.join(remedies)}. "
        + f"The limit on memory ruled out {denials}. " * bool(denials)
        + "The result's explain() says what was tried"
    )
