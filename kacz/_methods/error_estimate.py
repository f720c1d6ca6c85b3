"""How far x is from the exact minimizer, and κ, from solves with a few more right-hand sides.

The residual is solved for, which shows what the tolerance left. Rounding could hide as much as its own errors in the
residual and the gradient, so random vectors of their size are solved for too (Kenney, Laub and Reese, 1998).
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.blas import gaussian, norms, reciprocal
from .._base.checks import conflict
from .._base.options import Options
from .._base.types import Array, DType, double_dtype
from .._sweeps.cgls import CGLS
from .damped import padded
from .route import route
from .system import System
from .task import Task, within

_PROBES = 2
_POWER_STEPS = 12


class ErrorEstimate(NamedTuple):
    """What `RandomizedKaczmarz.error_estimate` returns. Both are inf if the further solves did not converge.

    Attributes
    ----------
    error : float, or ndarray of shape (k,)
        About ‖x − x*‖/‖x*‖.
    kappa : float
        About the largest singular value over the smallest that x rests on.
    """

    error: Any
    kappa: float


class _UnfinishedError(Exception):
    pass


def _unit(vectors: Array, dtype: DType) -> Array:
    return (vectors * reciprocal(norms(vectors), np.dtype(float))[:, None]).astype(dtype)


def _solver(system: System, maxiter: int) -> Callable[[Array], Array]:
    """b ↦ M⁺b, in double precision, since two solves in a row could leave the range of single."""

    def solve(b: Array) -> Array:
        size, rtol = norms(b), system.epsilon**0.6
        unit, zeros = _unit(b, system.rows.dtype), np.zeros((len(b), system.rows.shape[1]), system.rows.dtype)
        task = Task(unit, zeros, norms(unit), rtol, np.zeros(len(b)), maxiter=maxiter)
        sweeps = within(maxiter, route(system, task))
        try:
            while True:
                next(sweeps)
        except StopIteration as stop:
            if stop.value is None or not (stop.value.finished.all() or system.has_basis):  # which has done all it can
                raise _UnfinishedError from None
            return stop.value.x * size[:, None]

    return solve


def _plain(system: System) -> System:
    """The same least-squares problem without damping, and under the default methods."""
    options = system.options
    if not (options.damp or options.row_settings):
        return system
    plain = Options(options.orthogonalize, threads=options.threads, memory=options.memory)
    return system.kept("plain", lambda: system.with_penalty.rows, plain)


def _largest(system: System, start: Array) -> float:
    sweeper = CGLS(system.rows.apply, system.rows.adjoint, system.rows.apply(start))
    for _ in range(_POWER_STEPS):
        sweeper.step()
    return sweeper.largest


def _estimate(system: System, task: Task, x: Array) -> ErrorEstimate:
    rows, rng, count = system.rows, np.random.default_rng(0), len(x)
    (height, width), real, unit = rows.shape, x.real.dtype, system.epsilon
    solve, residual = _solver(system, max(task.maxiter, 10_000)), rows.residual(task.b, x)
    terms = np.hypot(np.abs(rows.apply(x * gaussian(rng, x.shape, x.dtype))), np.abs(task.b))
    noise = np.vstack([unit * terms * gaussian(rng, task.b.shape, x.dtype) for _ in range(_PROBES)])
    found = solve(np.vstack([residual, noise, gaussian(rng, (_PROBES, height), x.dtype)]))
    correction, hidden, weakest = np.split(found, [count, (1 + _PROBES) * count])

    is_full_rank = system.log.rank == width
    slopes = (
        unit
        * (system.rounding.column_norms / math.sqrt(height)).astype(real)
        * gaussian(rng, (_PROBES, width), x.dtype)
    )
    moved = (x - task.x0) * (not is_full_rank)
    sides = np.vstack([_unit(weakest, x.dtype), slopes, moved])
    if system.has_basis:  # a rough inverse of MᴴM is at hand
        basis = system.basis if system.options.rcond is None else system.cut_basis
        inverse = basis.unknowns(basis.coordinates(sides.astype(double_dtype(x.dtype))))
        back, stray = rows.apply(_unit(inverse, x.dtype)) * norms(inverse)[:, None], basis.null_part(moved)
    else:
        back = _solver(system.adjoint, max(task.maxiter, 10_000))(sides)
        stray = moved - rows.adjoint(_unit(back[-count:], x.dtype)) * norms(back[-count:])[:, None]
    again = solve(back[: 2 * _PROBES])
    smallest = norms(rows.apply(_unit(again[:_PROBES], x.dtype)))

    error = norms(correction) + norms(hidden).reshape(_PROBES, count).max(axis=0)
    error += norms(again[_PROBES:]).max() * norms(residual) + norms(stray) + unit * norms(back[-count:] * rows.norms)
    length = norms(x + correction)
    relative = np.divide(error, length, out=np.where(error > 0, np.inf, 0.0), where=length > 0)
    kappa = _largest(system, gaussian(rng, (1, width), x.dtype)) / smallest.min() if smallest.all() else math.inf
    return ErrorEstimate(relative + unit * (length > 0), max(float(kappa), 1.0))


def estimate_error(system: System, task: Task, x: Array) -> ErrorEstimate:
    options = system.options
    others = {"bounds": task.box, "l1": options.l1, "noise": task.noise is not None}
    others |= {"selection='quantile'": options.selection.rule == "quantile"}
    others |= {"an approximate adjoint": not system.rows.has_adjoint}
    for name in (name for name, is_given in others.items() if is_given):
        raise conflict("error_estimate", name, "it measures the distance to a least-squares solution")
    if not (x.size and task.b.size):
        return ErrorEstimate(np.zeros(len(x)), 1.0)
    plain = _plain(system)
    start = 0 * task.x0 if options.damp and system.penalty is None else task.x0
    try:
        return _estimate(plain, replace(padded(task, plain), x0=start), x)
    except _UnfinishedError:
        return ErrorEstimate(np.full(len(x), np.inf), math.inf)
