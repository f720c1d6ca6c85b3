"""min ‖Mx − b‖ by GCR, preconditioned by the orth of an earlier matrix.

That orth says nothing of the rank of M. So probes go along with the right-hand sides, which can be solved only if M has
full rank: a random b where the rows are to be independent, and Mz for a random z where the columns are.

Reference: Eisenstat, Elman and Schultz (1983).
"""

import itertools
import math

import numpy as np

from .._base.blas import gaussian, inner, norms, reciprocal
from .._base.types import Array
from .consistent.null_probe import VANISHED
from .evidence import DenseFit, Evidence, Fit, Residual
from .ledger import OldOrth
from .report import Accepts, Reason, Report
from .stopping import Contraction
from .system import System
from .task import Point, Task
from .ticks import Sweeps, standing

_GAINING = 0.8  # a step that is longer than this share of the last has met rounding error
_PATIENCE = 1.5  # times the steps allowed, if their rate keeps promising


def _dots(a: Array, b: Array) -> Array:
    return (inner(a, b) + 1j * inner(1j * a, b) if a.dtype.kind == "c" else inner(a, b)).astype(a.dtype)[:, None]


class _GCR:
    """Minimizes the residual times `scale`. Each step starts from the true one, and so refines the earlier steps."""

    def __init__(self, system: System, old: OldOrth, b: Array, x: Array, scale: Array | float) -> None:
        self._rows, self._old, self._b, self._scale = system.rows, old, b, scale
        self.point = Point.at(system.rows, b, x)
        self._steps: list[tuple[Array, Array]] = []  # with their images, which are orthonormal

    @np.errstate(all="ignore")
    def step(self) -> Array:
        """Returns the change in x."""
        direction, left = self._old.correct(self._rows, self.point.residual), self.point.residual * self._scale
        image = self._rows.apply(direction) * self._scale
        for earlier, earlier_image in self._steps:
            overlap = _dots(earlier_image, image)
            direction, image = direction - overlap * earlier, image - overlap * earlier_image
        unit = reciprocal(norms(image), image.dtype)[:, None]
        self._steps.append((unit * direction, unit * image))
        change = sum(_dots(image, left) * direction for direction, image in self._steps)
        self.point = Point.at(self._rows, self._b, self.point.x + change)
        return np.asarray(change)

    def keep_first(self, count: int) -> None:
        self._b, self.point = self._b[:count], Point(*(part[:count] for part in self.point))
        self._steps = [(direction[:count], image[:count]) for direction, image in self._steps]


class _Probes:
    """A dependent line escapes one with the chance that is left of it. Single precision takes three coarse ones."""

    def __init__(self, system: System, is_needed: bool) -> None:
        rows, count = system.rows, 1 if system.epsilon < 1e-10 else 3
        self._system, self.enough = system, VANISHED ** (1 / count)
        z = self._z = gaussian(system.rng, (count * is_needed, min(rows.shape)), rows.dtype)
        self.b = rows.apply(z * system.rounding.column_scale) if system.is_tall else z * rows.norms
        self.first = float(norms(z).max(initial=1.0))

    def missed(self, x: Array, residual: Array) -> float:
        system = self._system
        left = self._z - x * system.rounding.column_norms if system.is_tall else residual * system.rows.unit_scale()
        return float(norms(left).max(initial=0.0))


def _evidence(system: System, task: Task, point: Point, change: Array) -> Evidence:
    if not system.is_tall:
        return Residual(point, is_solvable=True)
    fit = Fit(point, norms(system.rows.apply(change)), system.rows.adjoint(point.residual))
    return DenseFit(fit, task.x0, system.rows.shape[1], False)


def solve_by_recycling(system: System, task: Task, old: OldOrth, accepts: Accepts, most_steps: float) -> Sweeps[Report]:
    """Until x is accurate to rtol, as it would be under orth of its own, or the rate asks for over `most_steps`."""
    rows, count, is_tall = system.rows, len(task.b), system.is_tall
    if not (rows.norms.all() or is_tall):
        return Report(task.x0, Reason.CHANGED)
    probes, scale = _Probes(system, is_tall or not system.dominance.is_proof), 1.0 if is_tall else rows.unit_scale()
    b, x = np.vstack([task.b, probes.b], dtype=rows.dtype), np.pad(task.x0, ((0, len(probes.b)), (0, 0)))
    solve, contraction = _GCR(system, old, b, x, scale), Contraction(_GAINING)
    first = np.maximum(norms(solve.point.residual[:count] * scale), system.epsilon * norms(task.b * scale)) + 1e-300
    largest = (solve.point.norm + norms(b) + 1) / system.epsilon
    digits = -math.log10(system.epsilon if is_tall else max(task.rtol, system.epsilon))
    last = np.zeros(count)
    for taken in itertools.count(1):
        task.limit.check()
        change = solve.step()[:count]
        if not (solve.point.norm < largest[: len(solve.point.norm)]).all():
            break
        point = Point(*(part[:count] for part in solve.point))
        yield standing(point.x, point.norm)
        moved, missed = norms(change), 0.0
        if len(solve.point.x) > count:
            missed = probes.missed(solve.point.x[count:], solve.point.residual[count:])
        if missed <= probes.enough:
            solve.keep_first(count)
        is_rough = moved > task.rtol * (size := norms(point.x))
        if is_tall:  # a fit goes on until its next step would be rounding error
            is_rough |= moved * moved > system.epsilon * size * last
        last = moved
        is_gaining = contraction.goes_on(moved, is_rough)
        is_at_floor = is_tall or system.rounding.at_floor(point.norm, point.x, task.size)[is_rough].all()
        if missed <= probes.enough and not is_gaining and is_at_floor:
            evidence = _evidence(system, task, point, change)
            if accepts(evidence).all():
                return Report(point.x, Reason.REFINED, evidence, point.norm, min(rows.shape))
        fall = max(missed / probes.first, 0.0 if is_tall else (norms(point.residual * scale) / first).max())
        gained = -math.log10(max(fall, 1e-300))
        if not (gained * most_steps >= digits * taken and taken < _PATIENCE * most_steps):
            break
    return Report(task.x0, Reason.CHANGED)
