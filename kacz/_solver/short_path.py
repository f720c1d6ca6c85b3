"""What the caller sees of a solve on the short path. Its few sweeps are all taken before the first is shown."""

import math
from collections.abc import Generator

import numpy as np

from .._base.result import History, Result, StageRecord, State, Status
from .._base.threads import blas_threads
from .._boundary.units import Units
from .._methods.report import Reason
from .._methods.system import System
from .._methods.task import Task
from .._orth.estimate import kappa_from_potential
from .._orth.working import Working
from .._policy.direct import solve_directly
from .._policy.judge.judge import GROUNDS, Judge
from .._policy.trace import Entry
from .notes import notes_on
from .run import INTERRUPTIONS, Sight


def follow_short_path(
    system: System, units: Units, task: Task, equation: str, watched: bool
) -> Generator[Sight, bool | None, Result | None]:
    """As `Run.follow`, or None if the solve needs a route."""
    with blas_threads(system.options.threads), system.log:
        if (found := solve_directly(system, task)) is None:
            return None
    factor, cause, point, ticks, status = found
    rank = system.rows.shape[0]
    steps, measured = system.log.steps - system.log.earlier_steps, [tick.norm for tick in ticks]
    norms_seen, reason = units.callers_norms(task, np.array(measured)), Reason.TOLERANCE.value
    for sweeps, tick in enumerate(ticks[1:], 1):
        state = State(units.callers_x(task, tick.x()), norms_seen[sweeps], sweeps, steps, 0.0, 1.0) if watched else None
        if (yield Sight(state, norms_seen[sweeps].max)):
            status = Judge(system, task).on_interruption(tick, Status.CALLBACK).status
            reason = INTERRUPTIONS[Status.CALLBACK]
            break
    units.check_range(task, x := tick.x())
    phi, kappa, done = np.zeros(sweeps + 1), np.ones(sweeps + 1), np.full(sweeps + 1, steps)
    if steps and isinstance(factor, Working):  # it was made for this solve
        phi[0], kappa[0], done[0] = factor.progress.gained, kappa_from_potential(factor.progress.gained, rank), 0
    history = History(np.arange(sweeps + 1), done, norms_seen[: sweeps + 1], phi, kappa)
    reason = Reason.REFINED.value if status is Status.PRECISION_LIMIT else reason
    stage = StageRecord(f"Kaczmarz with {factor.name}", reason, sweeps, steps)
    system.log.peak_bytes = factor.nbytes  # which may be borrowed
    entry = Entry("", cause, seconds=system.log.seconds - sum(system.log.set_up.values()), tools=[factor])
    notes = notes_on(system, task, [entry], point.norm if tick.norm is None else tick.norm, rank, GROUNDS[status])
    return Result(
        units.callers_x(task, x), norms_seen[sweeps], sweeps, steps, 0.0, 1.0, status, math.inf, history, equation,
        stage.name, rank=rank, stages=(stage,), _notes=notes,
    )  # fmt: skip
