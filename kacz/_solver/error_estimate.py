"""How far x is from the exact minimizer, and κ, from solves with a few more right-hand sides.

The residual is solved for, which shows what the tolerance left. Rounding could hide as much as its own errors in the
residual and the gradient, so random vectors of their size are solved for too (Kenney, Laub and Reese, 1998).
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.blas import gaussian, norms, unit_length
from .._base.types import Array, double_dtype
from .._methods.system import System
from .._methods.task import Task
from .._sweeps.cgls import CGLS
from .further_solves import PseudoInverse, UnfinishedError, adjoint_form, plain_form, require_least_squares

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


def _largest(system: System, start: Array) -> float:
    sweeper = CGLS(system.rows.apply, system.rows.adjoint, system.rows.apply(start))
    for _ in range(_POWER_STEPS):
        sweeper.step()
    return sweeper.largest


def _doubt(system: System, residual: Array, terms: Array, is_full_rank: bool) -> Array:
    """How far x would move if the roundoff lines were data. `terms` are the sizes of those in each equation."""
    rows, columns, doubt = system.scales.roundoff_rows, system.scales.roundoff_columns, np.zeros(len(residual))
    if system.options.rcond is not None:
        return doubt
    if len(columns):
        lengths = system.rounding.column_norms[columns]
        pull = np.abs(system.rows.adjoint(residual)[:, columns]) / lengths + system.epsilon * norms(terms)[:, None]
        doubt += norms(pull / lengths)
    return doubt if is_full_rank or not len(rows) else doubt + norms(residual[:, rows] / system.rows.norms[rows])


def _estimate(system: System, task: Task, x: Array) -> ErrorEstimate:
    rows, rng, count = system.rows, np.random.default_rng(0), len(x)
    (height, width), real, unit = rows.shape, x.real.dtype, system.epsilon
    solve, residual = PseudoInverse(system, task.maxiter), rows.residual(task.b, x)
    terms = np.hypot(np.abs(rows.apply(x * gaussian(rng, x.shape, x.dtype))), np.abs(task.b))
    noise = np.vstack([unit * terms * gaussian(rng, task.b.shape, x.dtype) for _ in range(_PROBES)])
    found = solve(np.vstack([residual, noise, gaussian(rng, (_PROBES, height), x.dtype)]))
    correction, hidden, weakest = np.split(found, [count, (1 + _PROBES) * count])

    is_full_rank = solve.rank == width
    gradients = (
        unit
        * (system.rounding.column_norms / math.sqrt(height)).astype(real)
        * gaussian(rng, (_PROBES, width), x.dtype)
    )
    moved = (x - task.x0) * (not is_full_rank)
    sides = np.vstack([unit_length(weakest, x.dtype), gradients, moved])
    if system.has_basis:  # a rough inverse of MᴴM is at hand
        basis = system.basis if system.options.rcond is None else system.cut_basis
        inverse = basis.solve(basis.solve_adjoint(sides.astype(double_dtype(x.dtype))))
        back, null_part = rows.apply(unit_length(inverse, x.dtype)) * norms(inverse)[:, None], basis.null_part(moved)
    else:
        back = PseudoInverse(adjoint_form(system), task.maxiter)(sides)
        null_part = moved - rows.adjoint(unit_length(back[-count:], x.dtype)) * norms(back[-count:])[:, None]
    again = solve(back[: 2 * _PROBES])
    smallest = norms(rows.apply(unit_length(again[:_PROBES], x.dtype)))

    error = norms(correction) + norms(hidden).reshape(_PROBES, count).max(axis=0)
    error += norms(again[_PROBES:]).max() * norms(residual)
    error += norms(null_part) + unit * norms(back[-count:] * rows.norms)
    error += _doubt(system, residual, terms, is_full_rank)
    length = norms(x + correction)
    relative = np.divide(error, length, out=np.where(error > 0, np.inf, 0.0), where=length > 0)
    kappa = _largest(system, gaussian(rng, (1, width), x.dtype)) / smallest.min() if smallest.all() else math.inf
    return ErrorEstimate(relative + unit * (length > 0), max(float(kappa), 1.0))


def estimate_error(system: System, task: Task, x: Array) -> ErrorEstimate:
    options = system.options
    require_least_squares(
        system.rows, options, task, "error_estimate", "it measures the distance to a least-squares solution"
    )
    if not (x.size and task.b.size):
        return ErrorEstimate(np.zeros(len(x)), 1.0)
    plain = plain_form(system)
    start = 0 * task.x0 if options.damp and system.penalty is None else task.x0
    try:
        return _estimate(plain, replace(task.padded(plain.rows.shape[0]), x0=start), x)
    except UnfinishedError:
        return ErrorEstimate(np.full(len(x), np.inf), math.inf)
    finally:
        system.release_temporaries()
