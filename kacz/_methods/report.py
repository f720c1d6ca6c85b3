"""What a method returns: its x, why it stopped, and the evidence for the judge."""

import enum
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from .._base.types import Array
from .._orth.factor import Factor
from .evidence import EachSide, Evidence
from .task import Task
from .ticks import Sweeps, side_by_side, standing


class Reason(enum.Enum):
    """Why a stage ended. The routes go by these, and the values are what `Result.stages` shows."""

    TOLERANCE = "the residual met the tolerance"
    STATIONARY = "its test of optimality was met"
    REFINED = "further steps gained nothing"
    FACTORED = "the factor was complete"
    REDUCED = "no row with a single entry was left"
    REFACTORED = "the factor had been made again, with twice the digits"
    NO_NULL_SPACE = "a random probe vanished, so the solution is unique"
    NOISE_LEVEL = "the residual reached the noise level"
    TURNING_POINT = "further sweeps would mostly have fitted noise"

    STALLED = "it stopped making progress"
    INCONSISTENT = "the residual stayed large, as that of an inconsistent system does"
    CONTRADICTION = "those rows contradict each other"
    MAY_BE_CONSISTENT = "the residual kept falling, and sweeps row by row are quicker on a consistent system"
    SLOW = "its rate was too slow, and no factor fits in memory"
    BADLY_SCALED = "rows or columns of very different lengths slowed it"
    OUTLIERS = "a few singular values stood far above the rest"
    SPARSE_DUE = "a sparse factor had become the cheaper way"
    GRAPH_DUE = "the Laplacian of its graph had become the cheaper way"
    DENSE_DUE = "a dense factor had become the cheaper way"
    SHARE_SPENT = "it had used up its share of the work"
    START_FOUND = "it had found a start for the next stage"
    INDEFINITE = "the matrix proved indefinite, or had too many null vectors"
    NULL_SPACE = "the columns proved dependent, so that their units decide the least norm"
    SINGULAR = "a probe showed the matrix to be singular, or within rounding errors of that"
    UNSTABLE = "pivots in a fixed order had cost the factor its digits"
    DATA_SPACE_DUE = "a factor in the space of the data had become the cheaper way"
    LU_DUE = "LU had become the cheaper way"
    UNCLEAR_NULL_SPACE = "probes could not resolve the null space"
    TOO_FEW_DIGITS = "the factor had too few digits to settle the rank"
    SQUARED = "the normal equations had too few digits"
    TOO_MANY_NONZEROS = "x had too many nonzeros for it"
    NOISE_TOO_LOW = "the stated noise could not be reached without fitting it"
    CHANGED = "the matrix had changed too much for the old orth"
    NO_CLEAR_TURN = "the iterates showed no clear turn from signal to noise"

    # The judge's objections.
    UNCONFIRMED = "its x failed the test of optimality on the given matrix"
    RANK_IN_DOUBT = "x may rest on a direction that is rounding error"
    HEAVY_ROWS = "heavy rows may have drowned the light ones"


CLAIMS = (Reason.TOLERANCE, Reason.STATIONARY, Reason.REFINED)
"""The reasons by which a method says that it has finished."""


class Rank(NamedTuple):
    """That x rests on."""

    value: int | None = None
    columns_left_out: Array = np.zeros(0, int)  # as rounding error
    is_truncated: bool = False  # directions were left out on purpose, so a lower residual is not a better answer
    is_by_pivots: bool = False  # else it stands only if x does


class Report(NamedTuple):
    x: Array
    reason: Reason
    evidence: Evidence | None = None  # without it x is only a start for the next stage
    norm: Array | None = None  # of the residual, if the method measured it
    rank: Rank | None = None  # that the pivots or probes show
    looks_inconsistent: bool = False
    kappa: float = math.nan  # that sweeps without orth have met
    factor: Factor | None = None  # of the whole system, for later solves
    may_have_null_part: bool = False  # unless it is accepted, so that no other stage may go on from it
    spent: float = 0.0  # by the trials of this solve so far


Accepts: TypeAlias = Callable[[Evidence], Array]
"""For a method that restarts until the judge is content: which right-hand sides this evidence would settle."""


def each_side(method: Callable[[Task], Sweeps[Report]], task: Task) -> Sweeps[Report]:
    """One report from a method that takes one right-hand side at a time."""
    return _together((yield from side_by_side(method, task)))


def in_turn(method: Callable[[Task], Sweeps[Report]], task: Task) -> Sweeps[Report]:
    """The same, where memory allows only one at a time. As many sweeps as there are sides count as one."""
    x, reports, count = task.x0.copy(), [], itertools.count(1)
    for side in np.arange(len(x))[:, None]:
        sweeps = method(task.subset(side))
        try:
            while True:
                tick = next(sweeps)
                if next(count) % len(x) == 0:
                    x[side] = tick.x()
                    yield standing(x.copy(), tick.norm if len(x) == 1 else None)
        except StopIteration as stop:
            x[side] = stop.value.x
            reports.append(stop.value)
    return _together(reports)


def _together(reports: list[Report]) -> Report:
    worst = min((report.reason for report in reports), key=CLAIMS.__contains__)
    starts = np.vstack([report.x for report in reports])
    return Report(starts, worst, EachSide([report.evidence for report in reports]))
