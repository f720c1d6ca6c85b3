"""When sparse least squares turns from sweeps to nested stars on the rows or the columns, whichever are fewer."""

import math

import numpy as np

from .._orth.columns.basis import column_cost
from .._orth.sparse.basis import SparseBasis
from .._orth.sparse.costs import least_price
from .._orth.sparse.nested import NestedRows
from .._orth.sparse.null_space import NullSpace
from .._orth.stop_rule import round_is_due
from .._orth.table import prefers_columns
from .stopping import Forecast
from .system import System

_LEAST_SWEEPS = 4
_FLAT = 0.8  # a residual that keeps this share over the latter half of the sweeps is near its least


def suits_nested_stars(system: System) -> bool:
    options = system.options
    is_default = options.orthogonalize and options.schedule == "auto" and not options.asks_for_row_steps
    return is_default and options.rcond is None and system.rows.storage.is_sparse


def is_tall(system: System) -> bool:
    return system.rows.shape[0] > system.rows.shape[1]


def leaves_orth_to_columns(system: System) -> bool:
    return suits_nested_stars(system) and prefers_columns(system.rows, system.options)


def short_side(system: System) -> System:
    return system.transposed if is_tall(system) else system.whole


def stars_may_fit(system: System) -> bool:
    """As far as the analysis has gone."""
    working = short_side(system).conditioner.working
    if not isinstance(working, NestedRows) or working.system.is_shared:
        return False
    return working.is_finished or ((outlook := working.outlook()) is not None and outlook.finish_cost < math.inf)


def stars_are_due(system: System, spent: float, forecast: float) -> bool:
    """Whether sweeps of this cost, with more to come, justify finishing nested stars on the short side."""
    if not (round_is_due(least_price(system.rows.entries), spent, forecast) and stars_may_fit(system)):
        return False
    conditioner = short_side(system).conditioner
    return conditioner.working.is_finished or (conditioner.is_due(spent, forecast) and stars_may_fit(system))


def dense_is_due(system: System, spent: float, forecast: float) -> bool:
    """Whether the columns are so few that their dense orth comes first."""
    cost = column_cost(system.rows)
    is_cheaper = cost < least_price(system.rows.entries) and system.can_orth_columns
    return is_cheaper and round_is_due(cost, spent, forecast)


def columns_take_over(system: System, forecast: Forecast, sweeps: int, ahead: float) -> bool:
    """Whether row sweeps on a tall system should end: it is inconsistent, or orth on the columns is the cheaper way."""
    if sweeps >= _LEAST_SWEEPS and (forecast.recent_fall()[0] > _FLAT).all():
        return True
    cost = system.rows.sweep_cost()
    return dense_is_due(system, sweeps * cost, ahead * cost) or stars_are_due(system, sweeps * cost, ahead * cost)


def short_side_is_finished(system: System) -> bool:
    """Whether nested stars are done already, without beginning anything to find out."""
    if system.rows.is_shared or (is_tall(system) and "transposed" not in vars(system)):
        return False
    working = short_side(system).conditioner.working
    return isinstance(working, NestedRows) and working.is_finished


def finish_stars(system: System) -> NestedRows:
    """Once they are due."""
    side = short_side(system)
    working = side.conditioner.working
    assert isinstance(working, NestedRows)
    while working.outlook():
        side.conditioner.advance()
    return working


def finished_spaces(system: System) -> tuple[SparseBasis, NullSpace | None]:
    working = finish_stars(system)
    return working.spaces(system.exact_column_scale.astype(float) if is_tall(system) else np.ones(system.rows.shape[0]))
