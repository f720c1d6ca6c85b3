"""What a conditioner asks of the budget, and the Chebyshev bound that relates κ to a number of sweeps."""

import math
from typing import Protocol

from .._base.options import Options
from .working import Orth, Outlook


class StopRule(Protocol):
    """`_policy/budget/rule.py` has the answers."""

    def price(self, factor: Orth, operations: float) -> float: ...

    def bid(self, price: float, is_guess: bool) -> float: ...

    def is_too_early(self, sweeps: float) -> bool: ...

    def keeps_promise(self, spent: float, promised: float) -> bool: ...

    def is_due(self, price: float, spent: float, forecast: float) -> bool: ...

    def sufficient_kappa(
        self, options: Options, outlook: Outlook | None, sweep_cost: float, reduction: float
    ) -> float: ...

    def sweeps_before_resuming(self, options: Options, kappa: float, reduction: float) -> float: ...

    def sweeps_before_fallback(self, price: float, sweep_cost: float) -> float: ...

    def affordable_lanczos_steps(self, outlook: Outlook | None, sweep_cost: float) -> int: ...


def sweeps_needed(kappa: float, reduction: float, accelerated: bool) -> float:
    """The Chebyshev bound on the sweeps that shrink the error by `reduction`. Plain sweeps see κ squared."""
    effective = max(kappa if accelerated else kappa * kappa, 1.001)
    return math.log(2 / reduction) / (2 * math.atanh(1 / effective)) if effective < 1e15 else math.inf


def kappa_affordable(sweeps: float, reduction: float, accelerated: bool) -> float:
    """The inverse of `sweeps_needed`."""
    effective = 1 / math.tanh(math.log(2 / reduction) / (2 * min(sweeps, 1e15)))
    return effective if accelerated else math.sqrt(effective)
