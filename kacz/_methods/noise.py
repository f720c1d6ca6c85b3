"""Stopping early on noisy, ill-posed systems, where the first sweeps fit the signal and later ones the noise.

No orth is done here: each step would multiply the noise by 1/s, and bring it forward to the first sweep.

References: Morozov (1966) for the discrepancy principle; Hansen, Kilmer and Kjeldsen (2006) for the periodogram.
"""

import math

import numpy as np

from .._base.result import Status
from .._base.types import Array
from .._sweeps.averaged import AveragedSweeper
from .goal import Goal
from .system import System
from .task import Outcome, Point, Sweeps, Task, Tick, standing

_SAFETY = 1.02
_KOLMOGOROV = 1.36  # white noise leaves the band 1.36/√q around the diagonal with probability 5%


def whiteness(residual: Array) -> float:
    """How far the cumulative periodogram strays from that of white noise, in units of the Kolmogorov band."""
    power = np.abs(np.fft.fft(residual / np.abs(residual).max())) ** 2
    half = len(power) // 2
    cumulative = np.cumsum((power[1:] + power[:0:-1])[:half].astype(float))
    if not cumulative[-1] > 1e-12 * power[0]:
        return math.inf  # a constant
    return (
        float(np.abs(cumulative / cumulative[-1] - np.arange(1, half + 1) / half).max()) * math.sqrt(half) / _KOLMOGOROV
    )


class _Periodogram:
    """Stops at the first white residual, or at the whitest once sweeps have long stopped improving on it."""

    def __init__(self, system: System, task: Task) -> None:
        self._used = system.rows.norms > 0 if not task.interleaves_parts else slice(None)
        self._complex = task.interleaves_parts
        count = len(self._series(task.b))
        if count < 8 or (task.b.any() and whiteness(self._series(task.b)) <= 1):
            raise ValueError(
                "noise='auto' needs at least 8 equations, in an order along which the signal in b is smooth, "
                "but this b looks like white noise already: give the noise level as a number"
            )
        # A fit takes the lowest frequencies out of the noise too, which a long series shows as a slight colour.
        self._nearly_white = max(2.0, 0.15 * math.sqrt(count / 2) / _KOLMOGOROV)
        self._best: tuple[float, int, Point] | None = None

    def _series(self, residual: Array) -> Array:
        return residual[0, ::2] + 1j * residual[0, 1::2] if self._complex else residual[0, self._used]

    def verdict(self, point: Point, sweeps: int) -> Point | None:
        distance = whiteness(self._series(point.residual)) if self._series(point.residual).any() else math.inf
        if distance <= 1:
            return point
        if self._best is None or distance < self._best[0]:
            self._best = distance, sweeps, point
        least, when, whitest = self._best
        plateau = point.norm[0] > 0.5 * whitest.norm[0]  # noise-free data would keep falling
        return whitest if least <= self._nearly_white and plateau and sweeps >= when + max(5, when // 2) else None


def stop_at_noise(system: System, task: Task, sweeps: Sweeps[Outcome]) -> Sweeps[Outcome]:
    """Watch the true residual after each of the sweeps, for one right-hand side."""
    assert task.noise is not None
    periodogram = _Periodogram(system, task) if np.isnan(task.noise[0]) else None
    level, goal = _SAFETY * np.nan_to_num(task.noise[0]), Goal(system, task)
    system.log.enter("stopping by the " + ("residual's periodogram" if periodogram else "discrepancy principle"))
    point, count = Point.at(system.rows, task.b, task.x0), 0
    while point.norm[0] > level and not goal.is_met(point)[0]:
        if periodogram and (whitest := periodogram.verdict(point, count)) is not None:
            point = whitest
            break
        try:
            tick = next(sweeps)
        except StopIteration as stop:
            return stop.value
        point, count = Point.at(system.rows, task.b, tick.x()), count + 1
        yield standing(point.x, point.norm)
    return Outcome(point.x, [Status.SOLVED], point.norm)


def sweep_gently(system: System, task: Task) -> Sweeps[Outcome]:
    """Simultaneous sweeps in which each row counts by its squared length, so that faint rows count little."""
    system.log.enter("simultaneous sweeps without orth")
    rows = system.rows
    sweeper = AveragedSweeper(rows.apply, rows.adjoint, rows.residual(task.b, task.x0))
    while not sweeper.spent:
        sweeper.step()
        yield Tick(lambda: task.x0 + sweeper.v)
    return Outcome.unfinished(task.x0 + sweeper.v)
