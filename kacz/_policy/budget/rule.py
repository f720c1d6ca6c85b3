"""When orth is due, and when it stops. All prices are operation counts.

Orth on dense rows goes by the estimate of κ. It stops when that is at most the caller's `kappa`, or with "auto" when
the sweeps that it predicts cost less than going on. The estimate errs low, so if sweeps take twice as long as promised,
orth resumes.

Any other factor costs too much to begin on an estimate. There sweeps go first, and their own rate shows κ. It is due
once the sweeps still needed look dearer than it, and those so far have cost a fair share of it.
"""

import math

from ..._base.options import Options
from ..._orth.stop_rule import kappa_affordable, sweeps_needed
from ..._orth.working import Orth, Outlook

MARKUP = {
    Orth.SPARSE_CHOLESKY: 1.0,
    Orth.SINGULAR_CHOLESKY: 4.0,  # on a matrix with many null vectors, where one of its inner products must follow
    Orth.LDL: 1.0,
    Orth.LU: 1.0,
    Orth.DATA_SPACE: 1.0,
    Orth.SAMPLED_CHOLESKY: 1.0,
    Orth.LAPLACIAN: 1.0,
    Orth.GATHERED_CHOLESKY: 3.0,  # every process repeats it
    Orth.SPARSE_QR: 1.0,
    Orth.PAIRS: 1.0,
    Orth.DENSE_ROWS: 3.0,  # both take far more memory than the sparse matrix or operator that they would serve
    Orth.DENSE_COLUMNS: 3.0,
    Orth.DENSE_DEFINITE: 1.0,
}
"""The price of each factor, as a multiple of its operation count."""

_FAIR_SHARE = 0.1  # of the price, which sweeps spend to show their rate
_SHOW_A_RATE = 4  # sweeps
_GUESS_MARKUP = 2.5  # an ordering is paid for even if its factor then proves too dear
_PATIENCE = 2  # sweeps that have cost this many times the price are given up, whatever their rate promises
_TRUSTED_SHARE = 0.6  # of the cost of finishing, which is certain, while the estimate of the sweeps errs low
_ROUND_RETURN = 4  # a round that pays is expected to save this many times its cost
_GOOD_ANYWAY = 4.0  # no single round is worth making on a κ below this
_FOR_THE_REPORT = 5.0  # with no orth left to decide on, a short look at κ is enough
_BROKEN_PROMISE = 2  # times the sweeps that the estimate of κ predicts
_CALLERS_RULE = 4  # times slower than the sweeps that the bound describes
_GRACE_SWEEPS = 10  # on top of any allowance, since the bounds say little about the first few
_CHEAP_ESTIMATE = 3e10  # under a second, which is always worth spending to show that a caller's κ holds


def price(factor: Orth, operations: float) -> float:
    return math.inf if math.inf in (MARKUP[factor], operations) else MARKUP[factor] * operations


def bid(price: float, is_guess: bool) -> float:
    """Of two kinds of orth, the one with the lower bid goes next."""
    return _GUESS_MARKUP * price if is_guess else price


def is_too_early(sweeps: float) -> bool:
    """To go by their rate, since the residual may rise at first."""
    return sweeps < _SHOW_A_RATE


def keeps_promise(spent: float, promised: float) -> bool:
    """`promised` is what the last round of orth said that the sweeps after it would cost."""
    return spent < _BROKEN_PROMISE * promised


def is_due(price: float, spent: float, forecast: float) -> bool:
    """`spent` is what the sweeps have cost so far, and `forecast` what the rest of them would at their present rate."""
    return price < math.inf and (spent >= _PATIENCE * price or (forecast >= price and spent >= _FAIR_SHARE * price))


def sufficient_kappa(options: Options, outlook: Outlook | None, sweep_cost: float, reduction: float) -> float:
    """The κ at or below which orth stops, if the residual has yet to shrink by `reduction`."""
    if options.kappa is not None:
        return options.kappa
    if outlook is None:
        return _FOR_THE_REPORT

    def sweepable_for(cost: float) -> float:
        return kappa_affordable(1 + cost / sweep_cost, reduction, options.accelerate)

    cheaper_than_finishing = sweepable_for(_TRUSTED_SHARE * outlook.finish_cost)
    if outlook.round_pays or outlook.finish_cost == math.inf:
        cheaper_than_a_round = max(_GOOD_ANYWAY, sweepable_for(_ROUND_RETURN * outlook.round_cost))
        return min(cheaper_than_finishing, cheaper_than_a_round)
    return cheaper_than_finishing


def sweeps_before_resuming(options: Options, kappa: float, reduction: float) -> float:
    promised = sweeps_needed(kappa, reduction, options.accelerate)
    return _GRACE_SWEEPS + _BROKEN_PROMISE * (_CALLERS_RULE if options.asks_for_row_steps else 1) * promised


def sweeps_before_fallback(price: float, sweep_cost: float) -> float:
    """Once one kind of orth has run out, how long sweeps may go on before a dearer kind starts afresh."""
    return _GRACE_SWEEPS + price / sweep_cost


def affordable_lanczos_steps(outlook: Outlook | None, sweep_cost: float) -> int:
    """Showing that a caller's κ holds may take longer than finishing. Then it is left in doubt, and orth goes on."""
    cost = max(_CHEAP_ESTIMATE, math.inf if outlook is None else outlook.finish_cost)
    return int(min(_GRACE_SWEEPS + cost / sweep_cost, 1e9))
