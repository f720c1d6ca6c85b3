"""Which sweeps get a try before any factor is built, and when they give way to one."""

from functools import cached_property

import numpy as np

from ..._base.blas import norms
from ..._methods.report import Reason
from ..._methods.stopping import Forecast
from ..._methods.system import System
from ..._orth.columns.basis import column_cost
from ..._orth.sparse.costs import gram_cost
from ..._orth.working import Orth
from .factors import can_orth_columns, dense_price, has_few_columns, stars_are_due, stars_may_fit, suits_nested_stars
from .rule import is_due, price

_CGLS_SHARE = 0.5  # an iteration, of the cost of a sweep over sparse rows and back
_CGLS_TRIAL = 10  # iterations that it gets to show its rate
_WORTH_WAITING = 400  # more of them are not, if scaling the rows or columns would take fewer
_CAUTION = 8  # its early forecasts err high, since conjugate gradients speed up
_CHEAP_ORTH = 100  # in sweeps: a dense factor below this is built without a trial
_LONG_ROWS = 16  # entries; on shorter sparse rows Kaczmarz sweeps gain more than CGLS for their cost
_OUTLYING = 0.04  # of the sum of all squared singular values: the share of an outlier
_TIMES_THE_MEAN = 100  # and how far it stands above their mean
_UNEVEN, _QUANTILES = 8.0, (0.1, 0.9)  # the ratio of the lengths at these quantiles from which scaling pays
_ROW_TRIAL = 4  # Kaczmarz sweeps before their residual is taken to have levelled off
_LEVELLED = 0.8  # the share that it then keeps over the latter half of them


def _dense_cost_in_sweeps(system: System) -> float:
    """An operator takes a product for each row."""
    rows = system.rows
    return column_cost(rows) / rows.sweep_cost() + (0 if rows.storage.hands_out_rows else rows.shape[0] / 2)


def cgls_goes_first(system: System) -> bool:
    """Not on a small system, nor once orth is begun. Row sweeps are better on sparse rows that are short or square."""
    rows, options = system.rows, system.options
    if not rows.storage.products_are_cheap or options.rcond is not None or system.has_orth:
        return False
    height, width = rows.shape
    suits_row_sweeps = rows.storage.is_sparse and (height == width or rows.entries < _LONG_ROWS * height)
    return (bool(options.damp) or not suits_row_sweeps) and _dense_cost_in_sweeps(system.with_penalty) > _CHEAP_ORTH


def sparse_side(given: System) -> System:
    """The form of a system, perhaps damped, whose nested stars would follow the trial of CGLS."""
    return given.with_slack if not given.is_tall and given.with_penalty.options.damp else given.with_penalty


class CglsTrial:
    """CGLS on [M; damp·L] as the first stage, for so many right-hand sides."""

    def __init__(self, given: System, sides: int) -> None:
        self._given, self._tall, self._sides = given, given.with_penalty, sides

    @cached_property
    def _is_badly_scaled(self) -> bool:
        every = (self._given.rows.norms, self._tall.rounding.column_norms)
        ranges = (np.quantile(lengths[lengths > 0], _QUANTILES) for lengths in every)
        return any(high > _UNEVEN * low for low, high in ranges)

    def _is_outlier(self, largest: float) -> bool:
        rows = self._given.rows
        share = (largest / float(norms(rows.rough_norms[None])[0])) ** 2
        return share > max(_OUTLYING, _TIMES_THE_MEAN / min(rows.shape))

    def gives_way(self, sweeps: int, ahead: float, largest: float) -> Reason | None:
        tall, spent, ahead = self._tall, sweeps * self._sides, ahead * self._sides
        if sweeps < _CGLS_TRIAL:
            return None
        cost = _CGLS_SHARE * tall.rows.sweep_cost()
        least = gram_cost(tall.rows.entries**2 / max(tall.rows.shape), 0)  # spares the analysis of long rows
        may_pay = suits_nested_stars(tall) and is_due(price(Orth.NESTED_STARS, least), spent * cost, ahead * cost)
        if may_pay and stars_are_due(sparse_side(self._given), spent * cost, ahead * cost):
            return Reason.STARS_DUE
        if ahead > 4 * _CGLS_TRIAL and self._is_outlier(largest):  # the fall so far is theirs, and will not last
            return Reason.OUTLIERS
        if ahead > _WORTH_WAITING and sweeps > 4 * _CGLS_TRIAL and self._is_badly_scaled:
            return Reason.BADLY_SCALED
        is_dense_due = can_orth_columns(tall) and is_due(_CAUTION * _dense_cost_in_sweeps(tall), spent, ahead)
        return Reason.DENSE_DUE if is_dense_due else None


def sparse_cgls_gives_way(system: System, sides: int, sweeps: int, ahead: float, _: float) -> Reason | None:
    cost = _CGLS_SHARE * system.rows.sweep_cost(sides)
    if stars_are_due(system, sweeps * cost, ahead * cost):
        return Reason.STARS_DUE
    if can_orth_columns(system):
        return Reason.DENSE_DUE if sweeps * cost > 3 * dense_price(system) else None
    is_slow = sweeps >= _CGLS_TRIAL and ahead > _WORTH_WAITING
    return Reason.SLOW if is_slow and not stars_may_fit(system) else None


def tall_kaczmarz_gives_way(system: System, forecast: Forecast, sweeps: int, ahead: float) -> Reason | None:
    """Sweeps on the rows of a tall sparse matrix, which get no orth of their own."""
    if sweeps >= _ROW_TRIAL and (forecast.recent_fall()[0] > _LEVELLED).all():
        return Reason.INCONSISTENT
    cost = system.rows.sweep_cost()
    if has_few_columns(system) and is_due(dense_price(system), sweeps * cost, ahead * cost):
        return Reason.DENSE_DUE
    return Reason.STARS_DUE if stars_are_due(system, sweeps * cost, ahead * cost) else None
