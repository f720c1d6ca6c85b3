"""Sweeps whose early iterates are good regularized solutions, and which get by with an approximate adjoint.

Rows and columns keep their lengths, since scaling up a barely touched one would amplify its noise.

References: Vinsome (1976) for the least residual along several directions; Beck and Teboulle (2009) for the bounds.
"""

import math
from collections import deque

import numpy as np

from .._base.blas import inner, norms, ratios
from .._base.types import Array, epsilon
from .._rows.base import Rows
from .._sweeps.cgls import CGLS
from .goal import Goal
from .system import System
from .task import Outcome, Point, Sweeps, Task, Tick

_DIRECTIONS = 8  # kept conjugate by hand, where the adjoint does not see to it
_LONGER = 1.3
_IDLE_SWEEPS = 10


def _tick(x: Array, residual: Array) -> Tick:
    return Tick(lambda: x, norms(residual), residual)


def _conjugate(rows: Rows, task: Task) -> Sweeps[Array]:
    sweeper = CGLS(rows.apply, rows.adjoint, rows.residual(task.b, task.x0))
    while not sweeper.spent:
        sweeper.step()
        yield _tick(task.x0 + sweeper.v, sweeper.residual)
    return task.x0 + sweeper.v


def _least_residual(rows: Rows, task: Task) -> Sweeps[Array]:
    """The adjoint only proposes directions. Steps are measured by M itself, so the residual cannot grow."""
    x, residual, idle = task.x0, rows.residual(task.b, task.x0), 0
    earlier: deque[tuple[Array, Array]] = deque(maxlen=_DIRECTIONS)
    while idle < _IDLE_SWEEPS:
        direction = rows.adjoint(residual)
        image = rows.apply(direction)
        least = math.sqrt(epsilon(x.dtype)) * norms(image)
        for old, old_image in earlier:
            overlap = inner(old_image, image).astype(x.dtype)[:, None]
            direction, image = direction - overlap * old, image - overlap * old_image
        inverse = ratios(1.0 * (norms(image) > least), norms(image), x.dtype)
        earlier.append((inverse * direction, inverse * image))
        step = inner(earlier[-1][1], residual).astype(x.dtype)[:, None]
        x, residual = x + step * earlier[-1][0], residual - step * earlier[-1][1]
        has_gained = np.abs(step[:, 0]) > epsilon(x.dtype) ** 0.5 * norms(residual) + epsilon(x.dtype) * task.size
        idle = 0 if has_gained.any() else idle + 1
        yield _tick(x, residual)
    return x


def _projected(rows: Rows, task: Task) -> Sweeps[Array]:
    """Clipped steps with momentum, for one right-hand side. A step that raises the residual is dropped with it."""
    point = last = Point.at(rows, task.b, task.x0)
    curvature, age, idle = 0.0, 0, 0
    while idle < _IDLE_SWEEPS:
        share = age / (age + 3)
        ahead, residual = (new + share * (new - old) for new, old in zip(point[:2], last[:2], strict=True))
        gradient = rows.adjoint(residual)
        if not gradient.any():
            break
        curvature = curvature or float(norms(rows.apply(gradient))[0] / norms(gradient)[0]) ** 2
        moved = Point.at(rows, task.b, task.clip(ahead + gradient / curvature))
        rounding = 16 * epsilon(rows.dtype) * task.size[0]
        bend = max(norms(moved.residual - residual)[0] - rounding, 0.0) / (norms(moved.x - ahead)[0] or 1.0)
        curvature = curvature if bend**2 <= _LONGER * curvature else float(bend) ** 2
        idle = 0 if moved.norm[0] < point.norm[0] - rounding else idle + 1
        point, last, age = (moved, point, age + 1) if moved.norm[0] <= point.norm[0] else (point, point, 0)
        yield _tick(point.x, point.residual)
    return point.x


def sweep_gently(system: System, task: Task) -> Sweeps[Outcome]:
    """With bounds, for one right-hand side. It claims no optimum."""
    rows = system.rows
    system.log.enter("simultaneous sweeps without orth" + (" and with an approximate adjoint" * (not rows.has_adjoint)))
    sweeps = _projected if task.box is not None else _conjugate if rows.has_adjoint else _least_residual
    return Outcome.unfinished((yield from sweeps(rows, task)))


def sweep_without_adjoint(system: System, task: Task) -> Sweeps[Outcome]:
    """For one right-hand side. Slopes are not known, so only a small residual counts as converged."""
    goal, sweeps = Goal(system, task), sweep_gently(system, task)
    while True:
        try:
            tick = next(sweeps)
        except StopIteration as stop:
            outcome = goal.of_row_method(Point.at(system.rows, task.b, stop.value.x))
            break
        yield tick
        is_near = tick.norm is not None and tick.norm[0] <= task.tolerance[0]
        if is_near and (outcome := goal.of_row_method(Point.at(system.rows, task.b, tick.x()))).finished.all():
            break
    if not outcome.finished.all():
        task.troubles.append(
            "the residual has stopped falling, and an approximate adjoint cannot show x to be the minimizer: "
            "state the noise, or loosen rtol"
        )
    return outcome
