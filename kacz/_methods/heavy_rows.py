"""Getting a minimizer right although a few heavy rows would drown the others, by the cheapest way that does."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._base.blas import gaussian, norms
from .._base.result import Status
from .._base.types import Array, epsilon
from .._orth.columns.weighted_qr import weighted_qr_bytes
from .._orth.costs import memory_budget
from .bounded import is_solved_in_double
from .goal import Goal
from .stiff import evened, solve_heaviest_first
from .stiffness import Stiffness
from .system import Minimizer, System, blinding, harmless
from .task import Outcome, Point, Sweeps, Task, Tick, finish_with, relay, unseen

_MARGIN = 30  # by which constraints must still outweigh every other row


def _under_lighter_weights(minimize: Minimizer, system: System, task: Task, x: Array) -> Sweeps[Outcome]:
    """A start, with no row so heavy that `minimize` would miss the usual ones."""
    lengths, most = system.rows.norms, blinding(system) * system.rows.usual_length
    lighter, lighter_task, _ = evened(system, task, np.maximum(lengths / most, 0.5))
    found = yield from unseen(minimize(lighter, replace(lighter_task, rtol=0.0), x), x)
    return Outcome.unfinished(found.x)


def _try_lighter_constraints(minimize: Minimizer, system: System, task: Task, x: Array) -> Sweeps[Outcome]:
    """Heavy rows that are met all but exactly under a lighter weight give the same x under their own."""
    lengths, most = system.rows.norms, system.epsilon**-0.4 * system.rows.usual_length
    heavy = lengths > most / _MARGIN
    if lengths.max() <= most or not (lengths[heavy] > most).all():  # no gap sets them apart as constraints
        return Outcome.unfinished(x)
    lighter, lighter_task, _ = evened(system, task, np.where(heavy, lengths / most, 0.5))
    if Stiffness(lighter, lighter_task).by_count() > blinding(system):
        return Outcome.unfinished(x)
    found = yield from relay(minimize(lighter, replace(lighter_task, rtol=0.0), x), lambda tick: Tick(tick.x))
    point = Point.at(system.rows, task.b, found.x)
    probes = gaussian(system.rng, (4, len(x[0])), x.dtype)
    terms = np.array([norms(system.rows.apply(probes * each).T) for each in found.x]) + np.abs(task.b)
    if task.box is None:  # a bound could hold a heavy term at zero, and leave the row's light terms to count
        terms = np.maximum(terms, lengths * np.median(np.abs(found.x), axis=1)[:, None])
    are_met = (np.abs(point.residual) <= system.epsilon**0.6 * terms)[:, heavy].all(axis=1)
    outcome = Goal(system, task).of_minimizer(point, found.finished & are_met)
    return outcome if are_met.all() else Outcome.unfinished(x)


def minding_heavy_rows(minimize: Minimizer, system: System, task: Task, x: Array) -> Sweeps[Outcome]:
    """`minimize`, where it can see the light rows. Otherwise a dearer method, and if none fits, no claim."""
    options, rows = system.options, system.rows
    is_harmless = options.rcond is not None or not system.is_uneven(harmless(system))
    if is_harmless or (not system.is_uneven(epsilon(np.dtype(float)) ** -0.25) and is_solved_in_double(system, task)):
        return (yield from minimize(system, task, x))
    stiffness = Stiffness(system, task)
    may_orth = system.can_orth_columns and (task.noise is None or task.box is None)
    fits = may_orth and weighted_qr_bytes(rows) <= memory_budget(rows, options)
    needs_basis = system.has_basis or (may_orth and not rows.storage.products_are_cheap)
    expected = 0.0 if needs_basis else stiffness.by_count()
    measured = needs_basis or (may_orth and expected > harmless(system))
    expected = stiffness.by_leverage() if measured else expected

    directly = partial(solve_heaviest_first, system, stiffness.lengths)

    def as_usual(task: Task, x: Array) -> Sweeps[Outcome]:
        outcome, found = (yield from minimize(system, task, x)), expected
        if not measured and (system.has_basis or expected > harmless(system)):
            again = Stiffness(system, task)
            found = again.by_leverage() if system.has_basis else again.by_count(outcome.x)
        if fits and found > harmless(system):
            return (yield from directly(task, outcome.x))
        if found > blinding(system):
            outcome.statuses = [status if status is Status.SOLVED else Status.STAGNATED for status in outcome.statuses]
        return outcome

    if expected <= harmless(system):
        return (yield from as_usual(task, x))
    start = Outcome.unfinished(x)
    if fits and task.box is not None:  # each face is dear there, so it is to start near the last
        start = yield from finish_with(partial(_under_lighter_weights, minimize, system), task, start)
    if not fits and task.noise is None and expected > blinding(system):
        start = yield from finish_with(partial(_try_lighter_constraints, minimize, system), task, start)
    return (yield from finish_with(directly if fits else as_usual, task, start))
