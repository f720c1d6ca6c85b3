"""Which kind of orth a storage gets, and when to stop."""

import math

import numpy as np

from .._options import PAPER_SCHEDULES, Options, conflict
from .._rows.base import Rows
from .._types import double_dtype
from .block import BlockRows, pool_bytes, pool_size
from .costs import block_cost, kappa_affordable, sweep_cost, sweeps_needed
from .estimate import Estimate, estimate, kappa_from_potential
from .implicit import ImplicitRows, SketchedRows, sketch_height
from .layered import LayeredRows
from .paper import PaperRows
from .sparse import SparseOrthRows
from .working import Working

DEFAULT_MEMORY = 2**28
PATIENCE = 3  # sparse sweeps may cost this many dense factorizations before one is made
_OUT_OF_REACH = 1.2  # a κ so low that only finishing gets there, so no estimate is made


def memory_budget(rows: Rows, options: Options) -> int:
    """Bytes for dense working arrays. A dense matrix is in memory already, so a few copies of it are allowed."""
    if options.memory is not None:
        return options.memory
    own = rows.entries * double_dtype(rows.dtype).itemsize // rows.team.size if rows.kind == "dense" else 0
    return DEFAULT_MEMORY + 6 * own


def _choose_working(system: Rows, options: Options, rng: np.random.Generator) -> Working:
    memory = memory_budget(system, options)
    height, width = system.shape
    if not options.orthogonalize:
        return Working(system, rng)
    if options.schedule != "auto":
        needed = pool_bytes(system) * (1 if options.schedule == "block" else 2)
        if needed > memory:
            raise conflict(f"schedule={options.schedule!r}", f"memory={memory}", f"its dense rows take {needed} bytes")
        return PaperRows(system, rng, options) if options.schedule in PAPER_SCHEDULES else BlockRows(system, rng)
    if system.kind == "sparse":
        return SparseOrthRows(system, rng, options.fill)
    if system.kind == "dense" and pool_bytes(system) <= memory:
        return BlockRows(system, rng)
    if system.kind == "dense" and "greedy" in options.selection.rule:
        raise conflict(f"selection={options.selection.rule!r}", f"memory={memory}", "it needs a copy of the rows")
    if system.kind == "stored" and 2 * sketch_height(width) < height:
        fits = 3 * sketch_height(width) * width * system.dtype.itemsize <= memory
        return SketchedRows(system, rng) if fits else ImplicitRows(system, rng, memory)
    return ImplicitRows(system, rng, memory)


class Conditioner:
    """Owns the working rows of one system, and orthogonalizes them as far as that pays."""

    def __init__(self, system: Rows, options: Options, rng: np.random.Generator, may_go_dense: bool = True) -> None:
        self.working = _choose_working(system, options, rng)
        self._options, self._rng = options, rng
        self._may_go_dense = may_go_dense and pool_bytes(system) <= memory_budget(system, options)
        self.estimates: dict[int, Estimate] = {}  # by the number of rounds done
        self.rounds = 0
        self._earlier_steps = 0
        self._broken_promises = 0
        self._kept = (-1, 0)  # the round at which orth stopped, and for how many right-hand sides
        self._note_exact_figures()

    @property
    def steps(self) -> int:
        return self._earlier_steps + self.working.steps

    @property
    def estimate(self) -> Estimate | None:
        return self.estimates.get(self.rounds)

    @property
    def description(self) -> str:
        working = self.working
        if working.complete:
            return f"{working.name}, complete"
        return f"{working.name} with sweeps" if working.steps else Working.name

    def plan(self, reduction: float, columns: int) -> float:
        """Do a round of orth if that pays, and return how many sweeps to try before asking again."""
        if self.working.paced:
            if not self.working.exhausted:
                self.advance()
            return math.inf if self.working.exhausted else 1
        if not self._options.orthogonalize:
            return math.inf
        if self._kept[0] == self.rounds and columns <= self._kept[1] and not self.working.exhausted:
            return self._promise(reduction)
        if not self.is_good_enough(reduction, columns) and self._can_advance(self._options.kappa is not None):
            self.advance()
            while not self.working.exhausted and self._limit(reduction, columns) <= _OUT_OF_REACH:
                self.advance()
            if not self.is_good_enough(reduction, columns):
                self._add_layer()
        working = self.working
        good_enough = self.is_good_enough(reduction, columns)
        if working.exhausted:
            patience = 10 + PATIENCE * self._dense_cost() / sweep_cost(working.rows, columns)
            return patience if self._can_advance() else math.inf
        if not good_enough:
            return 1
        self._kept = self.rounds, columns
        return self._promise(reduction)

    def _promise(self, reduction: float) -> float:
        """Twice the sweeps that the estimate calls for, and more for the caller's own rule, which may be slower."""
        assert self.estimate is not None
        slack = 8 if self._options.asks_for_row_steps else 2
        return 10 + slack * sweeps_needed(self.estimate.kappa, reduction, self._options.accelerate)

    def adopt(self, working: Working) -> None:
        """Continue from orth that was done elsewhere."""
        self.working = working
        self._note_exact_figures()

    def resume(self, may_go_dense: bool) -> bool:
        """Sweeps were slower than promised. Orthogonalize further, and return whether that was possible."""
        if not self._can_advance(may_go_dense):
            return False
        self._broken_promises += 1
        self.advance()
        while self._broken_promises > 1 and not self.working.exhausted and self.working.finish_cost() < math.inf:
            self.advance()
        return True

    def retreat(self) -> bool:
        """Drop sparse orth that has stalled the sweeps by amplifying errors, and return whether there was any."""
        working = self.working
        if not (isinstance(working, SparseOrthRows) and working.steps):
            return False
        self._earlier_steps = self.steps
        self.working = Working(working.system, self._rng)
        self.rounds += 1
        return True

    def observe(self, sweeps: int, fall: float) -> None:
        """Raise the estimate of κ to what a slow run of conjugate gradients has shown it must be."""
        if self.estimate is not None and not self.working.paced and 0 < fall < 1:
            shown = kappa_affordable(sweeps, fall, accelerated=True)
            if shown > 1.5 * self.estimate.kappa:
                self.estimates[self.rounds] = self.estimate._replace(kappa=shown)

    def _add_layer(self) -> None:
        """If the last round of blocks halved Φ, it met a few outlying directions, and a layer removes the rest."""
        working, options, before, now = self.working, self._options, self.estimates.get(self.rounds - 1), self.estimate
        if not isinstance(working, BlockRows) or options.kappa is not None or options.asks_for_row_steps:
            return
        halved = before is not None and now is not None and now.phi <= before.phi / 2
        if halved and 4 * working.factor.rank <= min(working.rows.shape):
            self.working = LayeredRows(working, self._rng, memory_budget(working.system, options))
            self.rounds += 1

    def advance(self) -> None:
        """One round of orth, on dense rows if sparse orth has run out."""
        if isinstance(self.working, LayeredRows):
            self._earlier_steps = self.steps - self.working.base.steps
            self.working = self.working.base
        if self.working.exhausted:
            self._earlier_steps = self.steps
            self.working = BlockRows(self.working.system, self._rng)
            self.working.name = "dense block orth (the sparse sweeps were too slow)"
        self.working.advance()
        self.rounds += 1
        self._note_exact_figures()

    def is_good_enough(self, reduction: float, columns: int) -> bool:
        """Whether the estimate of κ is at most the caller's, or so low that sweeps are the cheaper finish."""
        limit = self._limit(reduction, columns)
        if self.estimate is None and limit > _OUT_OF_REACH:
            self.estimates[self.rounds] = estimate(self.working.probe(), limit)
        return self.estimate is not None and self.estimate.kappa <= limit

    def _limit(self, reduction: float, columns: int) -> float:
        working, options = self.working, self._options
        if options.kappa is not None:
            return options.kappa
        if working.exhausted:
            return 5.0  # nothing is left to decide, so only a short look is taken, for the report

        def affordable(cost: float) -> float:
            return kappa_affordable(1 + cost / sweep_cost(working.rows, columns), reduction, options.accelerate)

        limit = affordable(0.6 * working.finish_cost())  # the estimate errs low, while the cost of orth is certain
        if working.pays or working.finish_cost() == math.inf:  # one more round may save more than it costs
            return min(limit, max(4.0, affordable(4 * working.round_cost())))
        return limit

    def _can_advance(self, may_go_dense: bool = True) -> bool:
        stubborn = may_go_dense and self._may_go_dense and isinstance(self.working, SparseOrthRows)
        return stubborn or not self.working.exhausted

    def _dense_cost(self) -> float:
        shape = self.working.system.shape
        return block_cost(pool_size(shape), shape[1], min(shape))

    def _note_exact_figures(self) -> None:
        working = self.working
        if working.complete:
            self.estimates[self.rounds] = Estimate(0.0, 1.0)
        elif isinstance(working, PaperRows):
            phi = max(working.walk.phi, 0.0)
            kappa = kappa_from_potential(phi, len(working.scale))
            if working.exhausted:  # near the end a few pairs hold all of Φ, so the spectrum is far from geometric
                kappa = max(kappa, estimate(working.probe(), math.inf).kappa)
            self.estimates[self.rounds] = Estimate(phi, min(kappa, working.kappa_bound))
