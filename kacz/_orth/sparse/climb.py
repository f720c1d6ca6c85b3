"""Going up the tree of fronts in rounds, and what the rest of the way would cost."""

import math

import numpy as np

from ..._base.options import Options
from ..._base.threads import worker_count
from ..._base.types import Array
from ..._rows.team import SOLO, Team
from ..working import Outlook
from .costs import substitution_cost
from .fronts import Fronts
from .survey import Survey
from .symbolic import lay_out

_ROUND_GROWTH = 8  # of the subtrees' flops from round to round, where the caller's κ is sought
_FIRST_ROUND = 6  # such steps below the top
_EARLY_SHARE = 1 / 3  # of the remaining cost, after which a round may end so that sweeps can try to finish
_TRIAL_SWEEPS = 100  # but only if the rest would cost more than this many
_SWEEPS_AFTER_ALL, _SWEEPS_AFTER_SOME = 3, 200  # expected, by how many of the stars have been applied


class Climb:
    """`plain_cost` is that of the products in one sweep."""

    def __init__(self, survey: Survey, options: Options, plain_cost: float) -> None:
        self.survey, self._options, self._plain_cost = survey, options, plain_cost
        self.fronts: Fronts | None = None
        self._done = 0

    @property
    def waiting(self) -> Array:
        return self.survey.fronts[self._done :]

    @property
    def has_reached_the_top(self) -> bool:
        return self.survey.fits_whole and len(self.waiting) == 0

    def _sweep_cost(self, count: int) -> float:
        """Of a sweep once the first `count` fronts are done."""
        return float(self._plain_cost + substitution_cost(self.survey.tree.entries[self.survey.fronts[:count]].sum()))

    def _round_end(self) -> int:
        """How many fronts are done after the next round."""
        tree, fronts, start = self.survey.tree, self.survey.fronts, self._done
        if self._options.kappa is not None:
            sizes = tree.subtree_flops[fronts]
            ends = np.searchsorted(sizes, sizes[-1] / _ROUND_GROWTH ** np.arange(_FIRST_ROUND, -1.0, -1), side="right")
            return int(ends[ends > start][0])
        spent = np.cumsum(tree.costs[fronts[start:]])
        early = start + 1 + int(np.searchsorted(spent, _EARLY_SHARE * spent[-1]))
        return early if (1 - _EARLY_SHARE) * spent[-1] > _TRIAL_SWEEPS * self._sweep_cost(early) else len(fronts)

    def outlook(self, team: Team = SOLO) -> Outlook | None:
        survey, price, to_do = self.survey, 0.0, True
        if not survey.is_over:
            price = survey.price
        elif to_do := len(self.waiting) > 0:
            sweeps = _SWEEPS_AFTER_ALL if survey.fits_whole and team.size == 1 else _SWEEPS_AFTER_SOME
            price = float(survey.tree.costs[self.waiting].sum() + sweeps * self._sweep_cost(len(survey.fronts)))
        price, to_do, short = team.sum(np.array([price, to_do, survey.is_over and not survey.fits_whole]))
        return Outlook(price, math.inf if short else price, True, after_sweeps=True) if to_do else None

    def advance(self, most_shift: float = math.inf) -> bool:
        """One round, once the survey is over. Returns False if the pivots need larger shifts than that."""
        survey, end = self.survey, self._round_end()
        if self.fronts is None:
            layout, workers = lay_out(survey.gram.products, survey.tree), worker_count(self._options.threads)
            self.fronts = Fronts(survey.gram.products, survey.tree, layout, survey.gram.shifts, workers)
        chosen, self._done = survey.fronts[self._done : end], end
        return self.fronts.advance(chosen, most_shift)
