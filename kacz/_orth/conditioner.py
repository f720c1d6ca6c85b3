"""Carrying out the stop rule: rounds of orth on the working rows, and the estimates between them."""

import copy
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.options import Options, Selection
from .._base.types import Array
from .._base.work_log import note_work_arrays
from .._rows.base import Rows
from .._sweeps.choose import for_subset, sweeper_maker
from .._sweeps.sweeper import Sweeper
from .estimate import Estimate, estimate, kappa_from_potential
from .factor import Factor
from .stop_rule import StopRule
from .working import USUAL_DIGITS, Fallback, Orth, Outlook, Working

_OUT_OF_REACH = 1.2  # a κ so low that only finishing gets there, so no estimate is made
_RESOLVED = 1e-6  # sweeps that shrink the residual this far have met the smallest singular values
_REPORT_SHARE = 0.25  # of the sweeps, in Lanczos steps that cost about half a sweep each
_MANY_SOLVES = 3
_LEAST_REPORT_STEPS = 10


class Choices(NamedTuple):
    """The other factors that `_policy/factor_routes.py` offers."""

    rivals: list[Working]  # whose next round may be cheaper
    later: Callable[[Working], Iterable[Fallback]]
    shortcut: Callable[[Working, float], Working | None]  # given the share of Φ that the last round has left


class Conditioner(Factor):
    """Owns the working rows of one system, and orthogonalizes them as far as the `rule` says that pays."""

    def __init__(
        self, working: Working, choices: Choices, options: Options, rng: np.random.Generator, rule: StopRule
    ) -> None:
        (self._rivals, self._later, self._shortcut), self._options, self._rng, self._rule = choices, options, rng, rule
        self._estimates: dict[int, Estimate] = {}  # by the number of rounds done
        self.rounds = 0
        self._dropped_steps = 0
        self._broken_promises = 0
        self._stopped = (-1, 0)  # the round at which orth stopped, and for how many right-hand sides
        self._maker: tuple[Rows, bool, Callable[[Array], Sweeper]] | None = None
        self._latest: tuple[int, Sweeper] | None = None
        self._fall = 1.0
        self._digits = USUAL_DIGITS  # that are yet to be gained, over all right-hand sides
        self._digit_cost = 0.0  # that the last round promised of the sweeps after it
        self.adopt(working)
        outlook = self._outlook()
        self._had_outlook = working.is_complete or outlook is not None or not working.system.storage.in_memory
        self._after_sweeps = outlook is not None and outlook.after_sweeps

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
    def reports(self) -> bool:
        """Whether its Φ and κ mean anything: rows that were never to be orthogonalized have none."""
        return self._had_outlook or not self._options.orthogonalize

    @property
    def name(self) -> str:
        return self.working.name if self.working.progress.steps or self.working.is_complete else ""

    @property
    def nbytes(self) -> int:
        return self.working.nbytes

    @property
    def is_of_normal_equations(self) -> bool:
        return bool(self.name) and self.working.is_of_normal_equations

    def solve(self, residuals: Array) -> Array:
        return self.working.solve(residuals)

    def solve_adjoint(self, vectors: Array) -> Array:
        return self.working.solve_adjoint(vectors)

    def as_factor(self) -> Factor:
        """Complete orth stays as it is now. Any other goes on improving with these working rows."""
        return copy.copy(self.working) if self.working.is_complete else self

    def plan(self, reduction: float, columns: int) -> float:
        """Do a round of orth if that pays, and return how many sweeps to try before asking again."""
        self._digits = -columns * math.log10(reduction)
        if not (self._options.orthogonalize and self._had_outlook):
            return math.inf
        stopped_already = self._stopped[0] == self.rounds and columns <= self._stopped[1]
        if stopped_already and self._outlook():
            return self._promise(reduction)
        if not self.is_good_enough(reduction, columns) and self._can_advance(self._options.kappa is not None):
            self.advance()
            while self._outlook() and self._sufficient_kappa(reduction, columns) <= _OUT_OF_REACH:
                self.advance()
            if not self.is_good_enough(reduction, columns):
                self._take_shortcut()
        good_enough = self.is_good_enough(reduction, columns)
        if not self._outlook():
            fallback, cost = self._fallback(), self.working.left.rows.sweep_cost(columns)
            return self._rule.sweeps_before_fallback(self._price_of(fallback), cost) if fallback else math.inf
        if not good_enough:
            return 1
        self._stopped = self.rounds, columns
        return self._promise(reduction)

    def is_due(self, spent: float, forecast: float, digits: float = USUAL_DIGITS) -> bool:
        """Whether the next round is, at the most exact price that is worth finding out, with `digits` yet to gain."""
        self._digits = digits
        while self._rule.is_due(self._price(), spent, forecast):
            if not self._leader().analyse_further():
                return True
        return False

    def _price(self) -> float:
        return self._round_price(outlook) if (outlook := self._outlook()) else self._price_of(self._fallback())

    def _round_price(self, outlook: Outlook | None) -> float:
        if outlook is None:
            return math.inf
        cost = outlook.round_cost + self._digits * outlook.digit_cost
        return self._rule.price(outlook.kind, cost) if outlook.after_sweeps else min(cost, outlook.finish_cost)

    def _leader(self) -> Working:
        """The working rows whose next round is cheapest, as far as is known."""
        if not self._rivals:
            return self.working
        return min((self.working, *self._rivals), key=lambda each: self._bid(each.outlook()))

    def _bid(self, outlook: Outlook | None) -> float:
        return math.inf if outlook is None else self._rule.bid(self._round_price(outlook), outlook.is_guess)

    def _outlook(self) -> Outlook | None:
        return self._leader().outlook()

    def _price_of(self, fallback: Fallback | None) -> float:
        return math.inf if fallback is None else self._rule.price(fallback.kind, fallback.operations)

    def is_good_enough(self, reduction: float, columns: int) -> bool:
        limit, is_callers = self._sufficient_kappa(reduction, columns), self._options.kappa is not None
        if self.estimate is None and limit > _OUT_OF_REACH:
            most = self._rule.affordable_lanczos_steps(self._outlook(), self.working.left.rows.sweep_cost())
            self._estimates[self.rounds] = estimate(self.working.probe(), limit, is_callers, most)
        found = self.estimate
        return found is not None and found.kappa <= limit and (found.settled or not is_callers)

    def advance(self) -> None:
        """One round of orth, of a dearer kind if this one has run out."""
        while self._rivals and self._leader().analyse_further():
            pass
        self._learn_from_sweeps()  # which lets go of their vectors
        note_work_arrays(0)  # the last factor may be let go too
        fallback = None if self._outlook() else self._fallback()
        working = fallback.start() if fallback else self._leader() if self._rivals else self.working.base
        self._dropped_steps, self.rounds = self.steps - working.progress.steps, self.rounds + 1
        outlook = working.outlook()
        self._after_sweeps = outlook.after_sweeps if outlook else False
        self._digit_cost = outlook.digit_cost if outlook and outlook.kind is Orth.SAMPLED_CHOLESKY else 0.0
        if outlook and not (fallback and outlook.after_sweeps):
            working.advance()
        self._turn_to(working.base)

    def _turn_to(self, working: Working) -> None:
        others = (self.working, *self._rivals) if self._rivals else ()
        self._rivals = [each for each in others if each is not working and each.outlook()]
        self.adopt(working)

    def advance_to_a_factor(self) -> None:
        """For many solves: one round, and the rest of its kind if those can be finished."""
        self._digits = _MANY_SOLVES * USUAL_DIGITS
        if self._outlook():
            self.advance()
        while (outlook := self.working.outlook()) and outlook.finish_cost < math.inf and self.steps:
            self.advance()

    @property
    def exact(self) -> Working | None:
        """The working rows, or their rival, if those have an exact sparse factor to offer."""
        return next((each for each in (self.working, *self._rivals) if each.factorization), None)

    def finish(self, working: Working) -> None:
        """All rounds of these working rows, or of their rival, as one."""
        self._learn_from_sweeps()
        self._dropped_steps, self.rounds = self.steps - working.progress.steps, self.rounds + 1
        while not working.is_complete and working.outlook():
            working.advance()
        self._turn_to(working)

    def resume(self, may_fall_back: bool) -> bool:
        """Sweeps were slower than promised. Orthogonalize further, and return whether that was possible."""
        if not self._can_advance(may_fall_back):
            return False
        self._broken_promises += 1
        self.advance()
        while self._broken_promises > 1 and (outlook := self._outlook()) and outlook.finish_cost < math.inf:
            self.advance()
        return True

    def observe(self, sweeps: int, fall: float, forecast: float) -> bool:
        """Take note of a look at the residual, which has shrunk by `fall`. Returns whether to break off for orth.

        `sweeps` were taken since the last look, and `forecast` more are needed, counting each right-hand side.
        """
        self._fall = fall
        return False

    def forget_estimate(self) -> None:
        """It took a null vector for a small singular one."""
        self._latest = None
        if self.working.known_figures() is None:
            self._estimates.pop(self.rounds, None)
            self._stopped = -1, 0

    def conclude(self, sweeps: int) -> None:
        """Make the estimate fit to report, after a solve of so many sweeps. Some sweeps give no Ritz values."""
        steps, known = int(_REPORT_SHARE * sweeps), self.estimate
        is_rough = not self._learn_from_sweeps() and self.working.known_figures() is None
        if is_rough and known is not None and steps > _LEAST_REPORT_STEPS:
            found = estimate(self.working.probe(), math.inf, thorough=True, most=steps)
            self._estimates[self.rounds] = found._replace(kappa=max(found.span, known.span))

    def _learn_from_sweeps(self) -> bool:
        """Correct the estimate of κ by the Ritz values of the latest sweeps, and return whether they had any."""
        (rounds, sweeper), self._latest = self._latest or (-1, None), None
        known = self._estimates.get(rounds)
        if known is None or sweeper is None or not (shown := sweeper.kappa_shown(known.largest)):
            return sweeper is None
        kappa = max(shown, known.span if self._fall < _RESOLVED else known.kappa)
        self._estimates[rounds] = known._replace(kappa=kappa, span=max(shown, known.span))
        return True

    def sweeper(self, rhs: Array, is_consistent: bool) -> Sweeper:
        """A fresh iteration on the working rows."""
        self._learn_from_sweeps()
        self._latest, self._fall = (self.rounds, self._new_sweeper(rhs, is_consistent)), 1.0
        return self._latest[1]

    def _new_sweeper(self, rhs: Array, is_consistent: bool) -> Sweeper:
        rows, scale, noise, sources = self.working.left
        if own := self.working.sweeper(rhs):
            return own
        if self._maker is None or self._maker[:2] != (rows, is_consistent):
            options = for_subset(self._options, sources)
            if self._samples_uniformly():
                options = replace(options, selection=Selection("uniform"))
            self._maker = None  # free the old one first
            self._maker = rows, is_consistent, sweeper_maker(rows, scale, noise, is_consistent, options, self._rng)
        return self._maker[2](rhs)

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
        return self._rule.sufficient_kappa(
            self._options, self._outlook(), working.left.rows.sweep_cost(columns), reduction
        )

    def _promise(self, reduction: float) -> float:
        assert self.estimate is not None
        return self._rule.sweeps_before_resuming(self._options, self.estimate.kappa, reduction)

    def _take_shortcut(self) -> None:
        before, now = self._estimates.get(self.rounds - 1), self.estimate
        if before and now and before.phi and (shorter := self._shortcut(self.working, now.phi / before.phi)):
            self.working, self.rounds = shorter, self.rounds + 1

    def _fallback(self) -> Fallback | None:
        """The cheapest, if any can be had."""
        offers = self._later(self.working)
        return min((each for each in offers if self._price_of(each) < math.inf), key=self._price_of, default=None)

    def _can_advance(self, may_fall_back: bool) -> bool:
        return bool(self._outlook() or (may_fall_back and self._fallback()))
