"""The working rows of a dominant matrix under sampled Cholesky. A further round starts afresh, with more copies."""

import math

import numpy as np

from ..._base.options import Options
from ..definite.working import DefiniteRows
from ..memory import factor_budget
from ..sparse.costs import SET_UP, substitution_cost
from ..working import Orth, Outlook, Progress, Working
from .cholesky import SampledCholesky, sampled_cholesky
from .elimination import MOST_VERTICES, NoRoomError, expected_entries, working_bytes
from .graph import Graph
from .substructuring import SharedSampledCholesky

_SWEEPS_A_DIGIT = {1: 3.5, 2: 2.0, 4: 1.5}  # by the number of copies, as measured on meshes and neighbour graphs
_NEIGHBOUR_SWEEPS = 1.5  # times as many where the graph is only near the matrix
_ENTRY_COST = 6e3  # of the factor
_LEAST_KAPPA = 1.5  # that they can hope to reach
_WIDEST_RANGE = 1e60  # of the diagonal, which the weights can follow in single precision


def suits_sampled_cholesky(graph: Graph, options: Options) -> bool:
    diagonal = graph.diagonal[graph.diagonal > 0]
    is_in_range = len(graph.diagonal) < MOST_VERTICES and diagonal.max() < _WIDEST_RANGE * diagonal.min()
    return options.orthogonalize and graph.suits_sampling and is_in_range and (options.kappa or math.inf) > _LEAST_KAPPA


class SampledRows(DefiniteRows):
    """`exact` are the same rows with an exact factor to offer."""

    name = "sampled Cholesky"

    def __init__(self, exact: DefiniteRows, graph: Graph, rng: np.random.Generator, options: Options) -> None:
        super().__init__(exact.definite, rng)
        self._exact, self._graph, self._options = exact, graph, options
        self._plain_cost, self._waiting = self._products.sweep_cost(), list(_SWEEPS_A_DIGIT)
        self.cholesky: SampledCholesky | SharedSampledCholesky | None = None

    @property
    def nbytes(self) -> int:
        return 0 if self.cholesky is None else self.cholesky.stored_bytes

    @property
    def base(self) -> Working:
        return self._exact if self.cholesky is None else self

    @property
    def full_steps(self) -> float:
        numeric = self._exact.factorization
        return float(numeric.analysis.tree.steps.sum()) if numeric and numeric.is_waiting else math.nan

    def _most_entries(self, copies: int) -> float:
        memory = factor_budget(self.system, self._options) * self.system.team.size
        room = memory - working_bytes(self._graph, copies, 0) - self.nbytes
        return min(room / 16, (self._options.fill or math.inf) * self._graph.entries, 2**31)

    def outlook(self) -> Outlook | None:
        if not self._waiting or self.is_refuted or self._exact.progress.steps or self._exact.keeps_to_range:
            return None
        graph, copies = self._graph, self._waiting[0]
        if (entries := expected_entries(graph, copies)) > 1.2 * self._most_entries(copies):
            return None
        sweeps = _SWEEPS_A_DIGIT[copies] * (1 if graph.keeps_signs else _NEIGHBOUR_SWEEPS)
        digit_cost = sweeps * (self._plain_cost + float(substitution_cost(entries)))
        cost = 2 * SET_UP + _ENTRY_COST * copies**0.5 * entries
        return Outlook(cost, math.inf, True, after_sweeps=True, kind=Orth.SAMPLED_CHOLESKY, digit_cost=digit_cost)

    def advance(self) -> None:
        copies = self._waiting.pop(0)
        self._exact.release()
        factor = SharedSampledCholesky if self.system.is_shared else sampled_cholesky
        try:
            cholesky = self.cholesky = factor(
                self._graph, copies, self._most_entries(copies), self.definite.null.is_whole, self._rng
            )
        except NoRoomError:
            self._waiting = []
            return
        self._take_up(cholesky, self._division.whole(cholesky.live[None])[0], cholesky.entries, is_complete=False)
        self.progress = Progress(self.progress.steps + cholesky.entries, cholesky.gained)
