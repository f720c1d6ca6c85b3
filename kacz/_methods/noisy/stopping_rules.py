"""Stopping early on noisy, ill-posed systems, where the first sweeps fit the signal and later ones the noise.

Those sweeps get no orth: each step would multiply the noise by 1/s, and bring it forward to the first sweep.

References: Morozov (1966) for the discrepancy principle; Hansen, Kilmer and Kjeldsen (2006) for the periodogram.
"""

import math

import numpy as np

from ..._base.blas import norms
from ..._base.types import Array
from ..report import Reason, Report
from ..stopping_test import StoppingTest
from ..system import System
from ..task import Point, Task
from ..ticks import Sweeps, T
from .quasi_optimality import Stop, TurningPoint

_SAFETY = 1.02  # on the stated level, which the residual nears ever more slowly
_KOLMOGOROV = 1.36  # white noise leaves the band 1.36/√q around the diagonal with probability 5%
_SLOW_FALL = 0.8  # a residual that falls faster looks white only by chance
_NO_GAIN = 0.95  # a white residual that keeps this share of an earlier one is no better
_DRIFT = 0.25  # of the length of x at the turning point
_DOUBLINGS = 8  # of the sweeps, within which the level must look reachable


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
    def __init__(self, system: System, task: Task) -> None:
        self._used = system.rows.rough_norms > 0 if not task.interleaves_parts else slice(None)
        self._complex = task.interleaves_parts
        count = len(self._series(task.b))
        if count < 8 or (task.b.any() and whiteness(self._series(task.b)) <= 1):
            raise ValueError(
                "noise='auto' needs at least 8 equations, in an order along which the signal in b is smooth, "
                "but this b looks like white noise already: give the noise level as a number"
            )

    def _series(self, residual: Array) -> Array:
        return residual[0, ::2] + 1j * residual[0, 1::2] if self._complex else residual[0, self._used]

    def is_white(self, residual: Array) -> bool:
        return bool(self._series(residual).any()) and whiteness(self._series(residual)) <= 1


class NoiseWatch:
    """Follows the sweeps for one right-hand side."""

    def __init__(self, system: System, task: Task) -> None:
        assert task.noise is not None
        self._task, self._test, self._is_damped = task, StoppingTest(system, task), bool(system.options.damp)
        self._rows = system.rows
        self._periodogram = _Periodogram(system, task) if np.isnan(task.noise[0]) else None
        self._level = _SAFETY * float(np.nan_to_num(task.noise[0]))
        is_slow = task.box is not None or bool(system.options.row_settings)
        self._turn = TurningPoint(float(task.size[0]) or 1.0, is_slow)
        self._too_exact = system.epsilon**0.7 * task.size[0]  # such a residual is not noise
        self._stop: Stop | None = None
        self._white: Point | None = None  # the first iterate with a white residual of about the latest length

    def _has_drifted(self, point: Point) -> bool:
        """Whether x has left a good iterate far behind, for little gain."""
        good, far, gain = (self._stop.point, _DRIFT, 100) if self._stop else (self._turn.best, 1.0, 2)
        if good is None or self._task.fixed or good.norm[0] > gain * point.norm[0]:
            return False
        return bool(norms(point.x - good.x)[0] > far * norms(good.x)[0])

    def _too_low(self) -> Report:
        good = self._stop.point if self._stop else self._turn.best
        assert good is not None
        return Report(good.x, Reason.NOISE_TOO_LOW)

    def _look(self, point: Point, sweeps: int) -> Report | None:
        if point.norm[0] <= self._level or self._test.is_met(point)[0]:
            is_overfit = (
                self._periodogram is None and self._has_drifted(point) and point.norm[0] > self._task.tolerance[0]
            )
            return self._too_low() if is_overfit else Report(point.x, Reason.NOISE_LEVEL)
        if not (sweeps and self._turn.is_due(sweeps)) or point.norm[0] < self._too_exact:
            return None
        stop = self._turn.look(point, sweeps)
        if self._periodogram is None:
            self._stop = self._stop or (stop if stop and stop.is_clear else None)
            if self._stop is None or self._task.fixed or self._is_damped:
                return None
            is_out_of_reach = point.norm[0] * self._turn.kept_share**_DOUBLINGS > self._level
            is_hopeless = self._has_drifted(point) or (sweeps >= 2 * self._stop.sweeps + 10 and is_out_of_reach)
            return self._too_low() if is_hopeless else None
        if self._periodogram.is_white(point.residual):
            is_no_better = self._white is not None and point.norm[0] > _NO_GAIN * self._white.norm[0]
            self._white = self._white if is_no_better and self._white else point
            if self._turn.kept_share > _SLOW_FALL:
                return Report(self._white.x, Reason.TURNING_POINT)
        if stop is None or not stop.is_clear:
            return stop and Report(stop.point.x, Reason.NO_CLEAR_TURN)
        # Where the residual turned white only after the turning point, that was a plateau with signal left in it.
        return Report(min(stop.point, self._white or stop.point, key=lambda each: each.norm[0]).x, Reason.TURNING_POINT)

    def at_the_end(self, point: Point, is_minimizer: bool) -> Report | None:
        """The sweeps have found the minimizer, or can do no more, before any stop. None lets their own x stand."""
        if self._periodogram is not None:
            return Report((self._turn.best or point).x, Reason.NO_CLEAR_TURN) if self._has_drifted(point) else None
        is_above_level = is_minimizer and not (self._is_damped or self._task.fixed)
        return self._too_low() if is_above_level and self._has_drifted(point) else None

    def follow(self, sweeps: Sweeps[T]) -> Sweeps[Report | T]:
        """Watch the residual after each of the sweeps, until it is time to stop or they end by themselves."""
        rows, task = self._rows, self._task
        point, count = Point.at(rows, task.b, task.x0), 0
        while (report := self._look(point, count)) is None:
            try:
                tick = next(sweeps)
            except StopIteration as stop:
                return stop.value
            x, count = tick.x().copy(), count + 1
            residual = rows.residual(task.b, x) if tick.residual is None else tick.residual[:, : task.b.shape[1]]
            point = Point(x, residual, norms(residual))
            yield tick._replace(x=x.copy, norm=point.norm, residual=residual)
        return report
