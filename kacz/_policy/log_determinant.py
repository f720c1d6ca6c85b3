"""More orth or more probes, whichever brings the error of a log-determinant down for less."""

import math

import numpy as np

from .._base.types import epsilon
from .._methods.quadrature import NotDefiniteError, NullVectorError, Quadrature
from .._methods.system import System
from .._orth.definite.working import DefiniteRows

_FEWEST_PROBES, _MOST_PROBES = 8, 10_000
_SMALL = 32  # unknowns, among which random signs may be eigenvectors, and a factor costs nothing
_BATCH_ENTRIES, _WIDEST_BATCH = 2**22, 64
_BIAS_SHARE = 0.3  # of the tolerance, of which a third goes into the error
_DIGITS_AFTER_ORTH = 0.3  # for each probe that is needed now: a round leaves a tenth as many, of three digits each
_AFTER_ALL_ORTH = 2  # more probes, which show the size of its rounding errors
_SHIFTS_SHOW = 0.1  # this much variance after complete orth is that of an eigenvalue at rounding level


class _Round:
    """The probes on what orth has left so far."""

    def __init__(self, form: System, atol: float) -> None:
        self._conditioner, self._atol, self._spent = form.conditioner, atol, 0.0
        working = self._conditioner.working
        assert isinstance(working, DefiniteRows)
        if working.is_refuted or working.square.null.dimension or not working.left_to_sweep.scale.all():
            raise NotDefiniteError
        self.working, self.quadrature = working, Quadrature(working, form.rng)
        self._batch = max(2, min(_WIDEST_BATCH, _BATCH_ENTRIES // form.rows.shape[0]))

    def _cost(self, probes: float, steps: int) -> float:
        batch = int(max(1, min(probes, self._batch)))
        return probes / batch * steps * self.working.left_to_sweep.rows.sweep_cost(batch)

    def _missing(self) -> float:
        needed = self.quadrature.probes_for(self._atol * (1 - _BIAS_SHARE / 3))
        return max(needed, _FEWEST_PROBES) - len(self.quadrature.samples)

    def _orth_is_cheaper(self, spent: float) -> bool:
        forecast, digits = self._cost(self._missing(), self.quadrature.steps), _DIGITS_AFTER_ORTH * self._missing()
        # Unlike the rate of sweeps, the variance shows in a few steps, so no fair share need be spent on it.
        return self._conditioner.is_due(max(spent, forecast / 2), forecast, digits)

    def _can_advance(self) -> bool:
        return self._conditioner.is_due(math.inf, math.inf)

    def finishes(self) -> bool:
        """False as soon as a round of orth is the cheaper way."""
        if self.working.system.shape[0] <= _SMALL and self._can_advance():
            return False
        try:
            return self._by_probes()
        except NullVectorError:
            if not self._can_advance():
                raise
            return False

    def _take(self, count: int) -> bool:
        """False if the first probe is given up for orth."""
        for steps in self.quadrature.probe(count, _BIAS_SHARE * self._atol):
            if self._orth_is_cheaper(self._cost(count, steps)):
                return False
        self._spent += self._cost(count, self.quadrature.steps)
        return True

    def _by_probes(self) -> bool:
        quadrature = self.quadrature
        if not self._take(1):
            return False
        if self.working.is_complete:  # what is left is rounding error, which no number of probes would average out
            self._take(_AFTER_ALL_ORTH)
            if quadrature.mean.variance > _SHIFTS_SHOW:
                raise NotDefiniteError
            return True
        while (count := len(quadrature.samples)) < _FEWEST_PROBES or quadrature.error > self._atol:
            if self._orth_is_cheaper(self._spent):
                return False
            if count >= _MOST_PROBES or (count >= _FEWEST_PROBES and quadrature.mean.bias > 3 * self._atol):
                return not self._can_advance()
            self._take(math.ceil(min(max(self._missing(), 1), self._batch)))
        return True


def log_determinant(form: System, atol: float) -> tuple[float, float]:
    """With its standard error, which is above `atol` only if neither orth nor probes can do better."""
    rounding = epsilon(form.rows.dtype) * form.rows.shape[0]
    while not (latest := _Round(form, max(atol, rounding))).finishes():
        form.conditioner.advance()
    value = latest.working.log_det_so_far + latest.quadrature.mean.value
    error = 3 * math.sqrt(latest.quadrature.mean.variance) if latest.working.is_complete else latest.quadrature.error
    return value, error + rounding * (4 + float(np.abs(np.log(form.rows.norms)).mean()))
