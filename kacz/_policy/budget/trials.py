"""Which sweeps get a try before any factor is built, and when they give way to one."""

import math
from functools import cached_property

import numpy as np

from ..._base.blas import norms
from ..._methods.forms import equilibrated_form, slack_form, stacked_form
from ..._methods.least_squares.cgls import Course
from ..._methods.penalized.lasso import bytes_a_column
from ..._methods.report import Reason
from ..._methods.stopping import LARGE, Forecast
from ..._methods.system import System
from ..._orth.memory import memory_budget
from ..._orth.sparse.costs import gram_cost
from ..._orth.working import Orth
from ..._rows.base import spread
from .factors import (
    can_orth_columns,
    data_space_is_due,
    dense_cost,
    factor_due,
    graph_price,
    has_few_columns,
    lu_is_due,
    sparse_factor_may_fit,
    suits_lu,
    suits_sparse_factor,
)
from .rule import is_due, is_too_early, price

_CGLS_SHARE = 0.5  # an iteration, of the cost of a sweep over sparse rows and back
_SSOR_SHARE = 0.7  # and one of BiCGStab
_CGLS_TRIAL = 10  # iterations that it gets to show its rate
_WORTH_WAITING = 400  # more of them are not, if scaling the rows or columns would take fewer
_CHEAP_ORTH = 100  # in sweeps: a dense factor below this is built without a trial
_FEWEST_KACZMARZ = 100  # sweeps that a matrix without a dominant diagonal is expected to need
_FEWEST_SSOR = 30  # and one with such a diagonal
_STIFF_SWEEPS = 1000  # what the trials and the normal equations cost a stiff fit, before they fail
_CHEAP_GRAPH = 6  # sweeps that count as taken when the Laplacian of a graph is weighed
_LONG_ROWS = 16  # entries; on shorter sparse rows Kaczmarz sweeps gain more than CGLS for their cost
_VERY_TALL = 4  # equations for each unknown, from which a large system is more likely a fit than consistent
_SHOWS_NOISE = 5  # iterations by which the residual of such a fit has levelled off
_OUTLYING = 0.04  # of the sum of all squared singular values: the share of an outlier
_TIMES_THE_MEAN = 100  # and how far it stands above their mean
_UNEVEN, _QUANTILES = 8.0, (0.1, 0.9)  # the ratio of the lengths at these quantiles from which scaling pays
_UNSEEN = 1e3  # columns this much shorter than others have no part in the gradient that the forecast goes by
MOST_COORDINATE_SWEEPS = 500  # each is some ten passes; a lasso that needs more is ill conditioned
_MOST_LASSO_COLUMNS = 512  # where products are cheap, ADMM does better on more
_CHEAP_FIT, _COPYING = 5e7, 400  # the latter for each entry
_ROW_TRIAL = 4  # Kaczmarz sweeps before their residual is taken to have levelled off
_LEVELLED = 0.8  # the share that it then keeps over the latter half of them


_REASONS = {None: None, Orth.SPARSE_CHOLESKY: Reason.SPARSE_DUE, Orth.DENSE_COLUMNS: Reason.DENSE_DUE}


def _suits_row_sweeps(system: System) -> bool:
    """They are better than CGLS on sparse rows that are short or square, if those are consistent."""
    rows, (height, width) = system.rows, system.rows.shape
    is_short = height == width or rows.entries < _LONG_ROWS * height
    return rows.storage.is_sparse and is_short and not system.options.damp


def cgls_goes_first(system: System, sides: int) -> bool:
    """Not on a small system, nor once orth is begun."""
    rows = system.rows
    if not rows.storage.products_are_cheap or system.options.rcond is not None or system.has_orth:
        return False
    tall = stacked_form(system)
    is_likely_a_fit = rows.entries > LARGE and rows.shape[0] >= _VERY_TALL * rows.shape[1]
    is_large = dense_cost(tall) > _CHEAP_ORTH * tall.rows.sweep_cost(sides)
    return is_large and (is_likely_a_fit or not _suits_row_sweeps(system))


def fitting_columns(system: System) -> int:
    """The most that memory allows in one fit of the lasso's active set."""
    rows = stacked_form(system).rows
    return min(memory_budget(rows, system.options) // bytes_a_column(system), rows.shape[1])


def most_columns(system: System) -> int:
    """The same, before ADMM has been tried."""
    fitting = fitting_columns(system)
    return min(fitting, _MOST_LASSO_COLUMNS) if system.rows.storage.products_are_cheap else fitting


def lasso_ends_exactly(system: System, nonzeros: int, sweeps: int) -> bool:
    """Whether a dense fit on so many columns is cheap, by itself or beside the coordinate descent that found them."""
    rows = stacked_form(system).rows
    cost = nonzeros * rows.shape[0] * (_COPYING + 4 * nonzeros)
    return 0 < nonzeros <= most_columns(system) and cost < max(_CHEAP_FIT, sweeps * rows.sweep_cost() / 2)


def graph_is_due(system: System, spent: float, forecast: float = math.inf) -> bool:
    """At once if the Laplacian costs only a few sweeps, since its own sweeps are the cheaper trial."""
    return is_due(graph_price(system), _CHEAP_GRAPH * system.rows.sweep_cost() + spent, forecast)


def sparse_side(given: System) -> System:
    """The form of a system, perhaps damped, whose sparse factor would follow the trial of CGLS."""
    return slack_form(given) if not given.is_tall and stacked_form(given).options.damp else stacked_form(given)


def square_side(system: System) -> System:
    """The form of a square system that Kaczmarz sweeps would take."""
    return (system.scales.equilibration.hides_columns and equilibrated_form(system)) or system


def lu_goes_first(system: System, sides: int, is_before_structures: bool) -> bool:
    """Where it costs no more than the sweeps that even an easy system would take."""
    expected = (_FEWEST_SSOR if is_before_structures else _FEWEST_KACZMARZ) * system.rows.sweep_cost(sides)
    return lu_is_due(system, expected, expected, sides)


def wasted_on_stiff_fit(system: System, sides: int) -> float:
    return _STIFF_SWEEPS * system.rows.sweep_cost(sides)


def has_found_a_start(course: Course) -> Reason | None:
    """CGLS goes on while its residual falls, so that a solve which is cut short has as good an x as that gives."""
    is_over = course.sweeps >= _CGLS_TRIAL and (course.has_levelled or course.sweeps > _WORTH_WAITING)
    return Reason.START_FOUND if is_over else None


class _Trial:
    """`earlier` is what the trials before it have spent, and `cost` that of one sweep on all `sides`."""

    def __init__(self, system: System, earlier: float, cost: float, sides: int) -> None:
        self._system, self._earlier, self._cost, self._sides, self.spent = system, earlier, cost, sides, earlier

    def _costs(self, sweeps: int, ahead: float) -> tuple[float, float]:
        """Of all trials so far, and of the rest of this one."""
        self.spent = self._earlier + sweeps * self._cost
        return self.spent, ahead * self._cost

    @cached_property
    def _awaits_graph(self) -> bool:
        """One that was due before this trial has had its turn."""
        return self._system.is_tall and not graph_is_due(self._system, self._earlier)

    def _due(self, sparse_form: System | None, spent: float, forecast: float) -> Reason | None:
        if self._awaits_graph and graph_is_due(self._system, spent, forecast):
            return Reason.GRAPH_DUE
        return _REASONS[factor_due(self._system, sparse_form, spent, forecast, sides=self._sides)]


class FirstCgls(_Trial):
    """CGLS on [M; damp·L] as the first stage, for so many right-hand sides."""

    def __init__(self, given: System, earlier: float, sides: int) -> None:
        tall = stacked_form(given)
        super().__init__(tall, earlier, _CGLS_SHARE * sides * tall.rows.sweep_cost(), sides)
        self._given = given

    @cached_property
    def _is_badly_scaled(self) -> bool:
        every = (self._given.rows.norms, self._system.rounding.column_norms)
        ranges = (np.quantile(lengths[lengths > 0], _QUANTILES) for lengths in every)
        return any(high > _UNEVEN * low for low, high in ranges)

    def _is_outlier(self, largest: float) -> bool:
        rows = self._given.rows
        share = (largest / float(norms(rows.rough_norms[None])[0])) ** 2
        return share > max(_OUTLYING, _TIMES_THE_MEAN / min(rows.shape))

    def gives_way(self, course: Course) -> Reason | None:
        sweeps, ahead, largest, has_levelled = course
        tall, costs, ahead = self._system, self._costs(sweeps, ahead), ahead * self._sides
        if sweeps < _CGLS_TRIAL:
            is_for_rows = (
                sweeps >= _SHOWS_NOISE and not (has_levelled and tall.is_tall) and _suits_row_sweeps(self._given)
            )
            return Reason.MAY_BE_CONSISTENT if is_for_rows else None
        if sweeps > 4 * _CGLS_TRIAL and spread(tall.rounding.column_norms) > _UNSEEN:
            costs = costs[0], math.inf
        if data_space_is_due(self._given, *costs):
            return Reason.DATA_SPACE_DUE
        least = gram_cost(tall.rows.entries**2 / max(tall.rows.shape), 0)  # spares the analysis of long rows
        may_pay = suits_sparse_factor(tall) and is_due(price(Orth.SPARSE_CHOLESKY, least), *costs)
        due = self._due(sparse_side(self._given) if may_pay else None, *costs)
        if due not in (Reason.SPARSE_DUE, Reason.GRAPH_DUE):
            if ahead > 4 * _CGLS_TRIAL and self._is_outlier(largest):  # the fall so far is theirs, and will not last
                return Reason.OUTLIERS
            if ahead > _WORTH_WAITING and sweeps > 4 * _CGLS_TRIAL and self._is_badly_scaled:
                return Reason.BADLY_SCALED
        return due


class SparseCgls(_Trial):
    """CGLS on a sparse matrix that looks inconsistent."""

    def __init__(self, system: System, earlier: float, sides: int) -> None:
        super().__init__(system, earlier, _CGLS_SHARE * system.rows.sweep_cost(sides), sides)

    def gives_way(self, course: Course) -> Reason | None:
        system, sweeps, ahead = self._system, course.sweeps, course.ahead
        if due := self._due(system, *self._costs(sweeps, ahead)):
            return due
        is_slow = sweeps >= _CGLS_TRIAL and ahead > _WORTH_WAITING
        may_come = is_slow and (can_orth_columns(system) or sparse_factor_may_fit(system))
        may_come = may_come or (self._awaits_graph and graph_price(system) < math.inf)
        return Reason.SLOW if is_slow and not may_come else None


class TallKaczmarz(_Trial):
    """Sweeps on the rows of a tall sparse matrix, which get no orth of their own."""

    def __init__(self, system: System, earlier: float, sides: int) -> None:
        super().__init__(system, earlier, system.rows.sweep_cost(sides), sides)

    def gives_way(self, forecast: Forecast, sweeps: int, ahead: float) -> Reason | None:
        system, costs = self._system, self._costs(sweeps, ahead / self._sides)
        if sweeps >= _ROW_TRIAL and (forecast.recent_fall()[0] > _LEVELLED).all():
            return Reason.INCONSISTENT
        return self._due(None if has_few_columns(system) else system, *costs)


class BeforeLU:
    """Sweeps on a square matrix, for so many right-hand sides: those of BiCGStab if it `is_dominant`, or Kaczmarz's."""

    def __init__(self, system: System, earlier: float, sides: int, is_dominant: bool) -> None:
        self._system, self._sides, self._is_last = system, sides, not is_dominant
        self._cost = (_SSOR_SHARE if is_dominant else 1) * system.rows.sweep_cost()
        self.spent, self._counted = earlier, 0

    def gives_way(self, forecast: Forecast, sweeps: int, ahead: float) -> Reason | None:
        more = sweeps - self._counted if sweeps > self._counted else sweeps  # a restart counts afresh
        self.spent, self._counted = self.spent + more * self._sides * self._cost, sweeps
        if is_too_early(sweeps) or not suits_lu(self._system):
            return None
        spent = math.inf if ahead == math.inf and self._is_last else self.spent
        return Reason.LU_DUE if lu_is_due(self._system, spent, ahead * self._cost, self._sides) else None
