"""The conditioners that do not go by the estimate of κ, and the choice among all three."""

import math
from typing import NamedTuple

import numpy as np

from .._base.options import PAPER_SCHEDULES, Options
from .conditioner import Choices, Conditioner
from .estimate import estimate
from .stop_rule import StopRule
from .working import Working

_LASTING = 0.5  # of the digits that plain sweeps gain, since the residual falls faster than the error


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


class _Work(NamedTuple):
    """Of sweeps on the present working rows."""

    cost: float = 0.0
    digits: float = 0.0  # that they were to gain, over all right-hand sides


class SweepsFirstConditioner(Conditioner):
    """For orth that is begun only once the sweeps have shown it to be the cheaper way.

    As much work is expected from later solves as the earlier ones have had.
    """

    _earlier = _present = _Work()
    _sweeps, _columns, _counted_rounds = 0.0, 1, 0

    @property
    def _is_in_charge(self) -> bool:
        """It hands back to the usual rule for a caller's κ, and after a fallback that goes by that rule."""
        return self._options.kappa is None and self._after_sweeps

    def plan(self, reduction: float, columns: int) -> float:
        if not self._is_in_charge:
            return super().plan(reduction, columns)
        so_far = _Work(self._earlier.cost + self._present.cost, self._earlier.digits + self._present.digits)
        self._earlier = so_far if self._counted_rounds == self.rounds else _Work()
        self._present = _Work(0.0, -columns * math.log10(reduction))
        self._sweeps, self._columns, self._counted_rounds = 0.0, columns, self.rounds
        if self.estimate is None:  # for the report; after orth, the sweeps will show κ and only Φ is wanted
            limit = 1.0 if self.steps else self._rule.sufficient_kappa(self._options, None, 0, 0)
            self._estimates[self.rounds] = estimate(self.working.probe(), limit)
        return math.inf

    def observe(self, sweeps: int, fall: float, forecast: float) -> bool:
        super().observe(sweeps, fall, forecast)
        cost, earlier, columns = self.working.left.rows.sweep_cost(), self._earlier, self._columns
        self._present = present = self._present._replace(cost=self._present.cost + sweeps * cost)
        self._sweeps += sweeps / columns
        if not self._is_in_charge or self._rule.is_too_early(self._sweeps):
            return False
        gained = -columns * _LASTING * math.log10(min(max(fall, 1e-16), 1.0))
        is_as_promised = self._rule.keeps_promise(present.cost, present.digits * self._digit_cost)
        ahead = earlier.cost + (0.0 if is_as_promised else forecast * cost)
        spent = earlier.cost + (0.0 if is_as_promised else present.cost)
        return self.is_due(spent, ahead, earlier.digits + max(present.digits - gained, columns))


def start_conditioner(
    working: Working, choices: Choices, options: Options, rng: np.random.Generator, rule: StopRule
) -> Conditioner:
    if options.schedule in PAPER_SCHEDULES:
        return PacedConditioner(working, choices, options, rng, rule)
    outlook = next(filter(None, (each.outlook() for each in (working, *choices.rivals))), None)
    kind = SweepsFirstConditioner if outlook and outlook.after_sweeps else Conditioner
    return kind(working, choices, options, rng, rule)
