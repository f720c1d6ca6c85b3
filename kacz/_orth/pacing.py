"""The conditioners that do not go by the estimate of κ, and the choice among all three."""

import math

import numpy as np

from .._base.options import PAPER_SCHEDULES, Options
from .conditioner import Conditioner
from .estimate import estimate
from .stop_rule import StopRule
from .working import Working


class PacedConditioner(Conditioner):
    """For the paper's schedules, which take a set number of steps for each sweep until Φ certifies κ."""

    def plan(self, reduction: float, columns: int) -> float:
        if self.working.outlook():
            self.advance()
        return 1 if self.working.outlook() else math.inf

    def _learn_from_sweeps(self) -> bool:
        return True  # Φ is exact here, and the sweeps have nothing to add

    def _was_seen_out(self, rounds: int) -> bool:
        return True

    def _samples_uniformly(self) -> bool:
        return self._options.selection.rule == "auto" or super()._samples_uniformly()


class SweepsFirstConditioner(Conditioner):
    """For orth that is begun only once the sweeps have shown it to be the cheaper way."""

    _spent = 0.0  # by the sweeps on the present working rows

    @property
    def _is_in_charge(self) -> bool:
        """It hands back to the usual rule for a caller's κ, and after a fallback that goes by that rule."""
        return self._options.kappa is None and self._after_sweeps

    def plan(self, reduction: float, columns: int) -> float:
        if not self._is_in_charge:
            return super().plan(reduction, columns)
        self._spent = 0.0
        if self.estimate is None:  # for the report
            limit = self._rule.sufficient_kappa(self._options, None, 0, 0)
            self._estimates[self.rounds] = estimate(self.working.probe(), limit)
        return math.inf

    def observe(self, sweeps: int, fall: float, forecast: float) -> bool:
        super().observe(sweeps, fall, forecast)
        cost = self.working.left.rows.sweep_cost()
        self._spent += sweeps * cost
        return self._is_in_charge and self.is_due(self._spent, forecast * cost)


def start_conditioner(
    working: Working, options: Options, rng: np.random.Generator, rule: StopRule, may_fall_back: bool
) -> Conditioner:
    if options.schedule in PAPER_SCHEDULES:
        return PacedConditioner(working, options, rng, rule, may_fall_back)
    kind = SweepsFirstConditioner if (outlook := working.outlook()) and outlook.after_sweeps else Conditioner
    return kind(working, options, rng, rule, may_fall_back)
