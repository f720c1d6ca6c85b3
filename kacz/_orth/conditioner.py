"""Carrying out the stop rule: rounds of orth on the working rows, and the estimates between them."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._base.options import Options, Selection
from .._base.types import Array
from .._rows.base import Rows
from .._sweeps.averaged import AveragedSweeper
from .._sweeps.choose import for_subset, sweeper_maker
from .._sweeps.sweeper import Sweeper
from .costs import memory_budget
from .dense.block import dense_cost
from .estimate import Estimate, estimate, kappa_from_potential
from .stop_rule import OUT_OF_REACH, kappa_affordable, sufficient_kappa, sweeps_before_fallback, sweeps_before_resuming
from .table import SCHEMES, choose_working
from .working import Working

_CLEARLY_WORSE = 1.5  # a κ shown by the sweeps replaces an estimate that it exceeds by this factor
_OUTLIERS_MET = 0.5  # a round that leaves at most this share of Φ has met a few outlying directions


class Conditioner:
    """Owns the working rows of one system, and orthogonalizes them as far as that pays."""

    def __init__(self, system: Rows, options: Options, rng: np.random.Generator, may_fall_back: bool = True) -> None:
        self._options, self._rng, self._memory = options, rng, memory_budget(system, options)
        self._may_fall_back = may_fall_back
        self._estimates: dict[int, Estimate] = {}  # by the number of rounds done
        self.rounds = 0
        self._dropped_steps = 0
        self._broken_promises = 0
        self._stopped = (-1, 0)  # the round at which orth stopped, and for how many right-hand sides
        self._maker: tuple[Rows, Callable[[Array], Sweeper]] | None = None
        self.adopt(choose_working(system, options, rng))

    def adopt(self, working: Working) -> None:
        """Continue from these working rows."""
        self.working = working
        if (figures := working.known_figures()) is not None:
            self._estimates[self.rounds] = figures

    @property
    def steps(self) -> int:
        return self._dropped_steps + self.working.progress.steps

    @property
    def estimate(self) -> Estimate | None:
        return self._estimates.get(self.rounds)

    @property
    def description(self) -> str:
        working = self.working
        if working.complete:
            return f"{working.name}, complete"
        return f"{working.name} with sweeps" if working.progress.steps else Working.name

    def plan(self, reduction: float, columns: int) -> float:
        """Do a round of orth if that pays, and return how many sweeps to try before asking again."""
        if not self._options.orthogonalize:
            return math.inf
        stopped_already = self._stopped[0] == self.rounds and columns <= self._stopped[1]
        if stopped_already and self.working.outlook():
            return self._promise(reduction)
        if not self.is_good_enough(reduction, columns) and self._can_advance(self._options.kappa is not None):
            self.advance()
            while self.working.outlook() and self._sufficient_kappa(reduction, columns) <= OUT_OF_REACH:
                self.advance()
            if not self.is_good_enough(reduction, columns):
                self._take_shortcut()
        good_enough = self.is_good_enough(reduction, columns)
        if not self.working.outlook():
            cost = self.working.left.rows.sweep_cost(columns)
            return sweeps_before_fallback(dense_cost(self.working.system), cost) if self._fallback() else math.inf
        if not good_enough:
            return 1
        self._stopped = self.rounds, columns
        return self._promise(reduction)

    def is_good_enough(self, reduction: float, columns: int) -> bool:
        limit = self._sufficient_kappa(reduction, columns)
        if self.estimate is None and limit > OUT_OF_REACH:
            self._estimates[self.rounds] = estimate(self.working.probe(), limit)
        return self.estimate is not None and self.estimate.kappa <= limit

    def advance(self) -> None:
        """One round of orth, of a dearer kind if this one has run out."""
        before = self.working.base if self.working.outlook() else self._fallback()
        assert before is not None
        self._dropped_steps, self.rounds = self.steps - before.progress.steps, self.rounds + 1
        before.advance()
        self.adopt(before)

    def resume(self, may_fall_back: bool) -> bool:
        """Sweeps were slower than promised. Orthogonalize further, and return whether that was possible."""
        if not self._can_advance(may_fall_back):
            return False
        self._broken_promises += 1
        self.advance()
        while self._broken_promises > 1 and (outlook := self.working.outlook()) and outlook.finish_cost < math.inf:
            self.advance()
        return True

    def retreat(self) -> bool:
        """Drop orth that may have stalled the sweeps by amplifying errors, and return whether there was any."""
        if (given := self.working.undone()) is not None:
            self._dropped_steps, self.working, self.rounds = self.steps, given, self.rounds + 1
        return given is not None

    def observe(self, sweeps: int, fall: float) -> None:
        """Raise the estimate of κ to what a slow run of conjugate gradients has shown it must be."""
        if self.estimate is not None and 0 < fall < 1:
            shown = kappa_affordable(sweeps, fall, accelerated=True)
            if shown > _CLEARLY_WORSE * self.estimate.kappa:
                self._estimates[self.rounds] = self.estimate._replace(kappa=shown)

    def sweeper(self, rhs: Array, simultaneous: bool) -> Sweeper:
        """A fresh iteration on the working rows."""
        rows, scale, noise, sources = self.working.left
        if simultaneous:
            return AveragedSweeper.on_rows(rows, scale, rhs, noise)
        if self._maker is None or self._maker[0] is not rows:
            options = for_subset(self._options, sources)
            if self._samples_uniformly():
                options = replace(options, selection=Selection("uniform"))
            self._maker = None  # free the old one first
            self._maker = rows, sweeper_maker(SCHEMES[rows.storage].sweeps, rows, scale, noise, options, self._rng)
        return self._maker[1](rhs)

    def figures(self, rounds: int, gained: float) -> Estimate:
        """Φ and κ as they were after so many rounds, when Φ had fallen by `gained`.

        Φ is the latest estimate plus the exact gains since, so it is exact once orth is complete.
        """
        if self.estimate is None:
            return Estimate(math.nan, math.nan)
        total, then = self.working.progress.gained, self._estimates.get(rounds)
        phi = self.estimate.phi + max(total - gained, 0.0)
        if then and not total:  # implicit orth never sees the rows, so it cannot count its gains
            return then
        if then and self._was_seen_out(rounds):
            return Estimate(phi, then.kappa)
        spread_out = kappa_from_potential(phi, min(self.working.system.shape))
        return Estimate(phi, max(then.kappa if then else 1.0, spread_out))

    def _was_seen_out(self, rounds: int) -> bool:
        """An earlier estimate was cut short once it showed κ to be too high."""
        return rounds == self.rounds

    def _samples_uniformly(self) -> bool:
        return self._options.selection.rule == "norm" and self.working.progress.steps > 0  # orth leaves unit rows

    def _sufficient_kappa(self, reduction: float, columns: int) -> float:
        working = self.working
        return sufficient_kappa(self._options, working.outlook(), working.left.rows.sweep_cost(columns), reduction)

    def _promise(self, reduction: float) -> float:
        assert self.estimate is not None
        return sweeps_before_resuming(self._options, self.estimate.kappa, reduction)

    def _take_shortcut(self) -> None:
        before, now = self._estimates.get(self.rounds - 1), self.estimate
        is_ours_to_choose = self._options.kappa is None and not self._options.asks_for_row_steps
        met_outliers = before is not None and now is not None and now.phi <= _OUTLIERS_MET * before.phi
        if is_ours_to_choose and met_outliers and (shorter := self.working.shortcut(self._memory)):
            self.working, self.rounds = shorter, self.rounds + 1

    def _fallback(self) -> Working | None:
        return self.working.fallback(self._memory) if self._may_fall_back else None

    def _can_advance(self, may_fall_back: bool) -> bool:
        return bool(self.working.outlook() or (may_fall_back and self._fallback()))


class PacedConditioner(Conditioner):
    """For the paper's schedules, which take a set number of steps for each sweep until Φ certifies κ."""

    def plan(self, reduction: float, columns: int) -> float:
        if self.working.outlook():
            self.advance()
        return 1 if self.working.outlook() else math.inf

    def observe(self, sweeps: int, fall: float) -> None:
        """Φ is exact here, and the sweeps have nothing to add."""

    def _was_seen_out(self, rounds: int) -> bool:
        return True

    def _samples_uniformly(self) -> bool:
        return self._options.selection.rule == "auto" or super()._samples_uniformly()
