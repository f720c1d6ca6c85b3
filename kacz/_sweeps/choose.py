"""Which sweep the options and the storage call for.

Unless the caller asks for a rule, sparse rows go one by one, shared among threads and processes. Dense ones do so only
without orth, and otherwise all at once, which needs no kernel. So do those of which only products are at hand.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from .._base.options import Options, Selection
from .._base.threads import worker_count
from .._base.types import Array, epsilon
from .._rows.base import Rows
from .._rows.split import split
from .cgls import CGLS
from .cgmn import CGMN
from .gearhart_koshy import GearhartKoshy
from .partition import PartitionedSweep
from .steps import FIXED_ORDERS, FixedSweep, RowSteps
from .sweeper import PlainSweeper, Sweep, Sweeper


def row_steps(rows: Rows, scale: Array, options: Options, rng: np.random.Generator) -> RowSteps:
    # Only under sampling by squared norm is the mean step zero at the least-squares solution.
    default = "shuffled" if options.average is None else "norm"
    selection = Selection(default) if options.selection.rule == "auto" else options.selection
    return RowSteps(rows, scale, selection, options, rng)


def _partitioned(rows: Rows, scale: Array, options: Options) -> PartitionedSweep | None:
    if options.selection.rule != "auto" or not rows.storage.is_sparse or callable(options.relaxation):
        return None
    return PartitionedSweep(rows, scale, options.relaxation, worker_count(options.threads))


def plain_sweep(rows: Rows, scale: Array, options: Options, rng: np.random.Generator) -> Sweep:
    """A function that sweeps x in place, for `accelerate=False`."""
    return (_partitioned(rows, scale, options) or row_steps(rows, scale, options, rng)).sweep


class PlainSweeps:
    """Sweeps on the rows as given, kept between solves."""

    def __init__(self, rows: Rows, options: Options, rng: np.random.Generator) -> None:
        self._make = lambda spare_short: plain_sweep(rows, rows.unit_scale(spare_short), options, rng)
        if not callable(options.relaxation):  # a relaxation schedule starts afresh each time
            self._make = cache(self._make)

    def get(self, spare_short: bool = False) -> Sweep:
        return self._make(spare_short)


def for_subset(options: Options, sources: Array | None) -> Options:
    """The options with a caller's order renumbered for working rows that come from the equations `sources`."""
    order = options.selection.order
    if order is None or sources is None:
        return options
    positions = np.full(max(order.max(), sources.max(initial=0)) + 1, -1)
    positions[sources] = np.arange(len(sources))
    return replace(options, selection=Selection("order", order=positions[order][positions[order] >= 0]))


def sweeper_maker(
    rows: Rows, scale: Array, noise: float, is_consistent: bool, options: Options, rng: np.random.Generator
) -> Callable[[Array], Sweeper]:
    """A function that starts the iteration for given right-hand sides. `noise` is the error of the scaled rows."""
    width, rule = rows.shape[1], options.selection.rule
    if not options.accelerate:
        return partial(PlainSweeper, plain_sweep(rows, scale, options, rng), width=width)
    # CGMN soon reaches small singular values. Where those may be noise or unfit, a factor or the columns must tell.
    cgmn = partial(CGMN, width=width, noise=noise if is_consistent else max(noise, epsilon(rows.dtype) ** (1 / 3)))
    if partitioned := _partitioned(rows, scale, options):
        return partial(cgmn, partitioned)
    row_by_row = rows.storage.is_dense_array and not (options.orthogonalize or rows.is_shared)
    if not (options.asks_for_row_steps or row_by_row):
        return partial(CGLS.on_rows, split(rows), scale, noise=noise)
    steps = row_steps(rows, scale, options, rng)
    if rule in ("auto", *FIXED_ORDERS) and not callable(options.relaxation):
        return partial(cgmn, FixedSweep(steps))
    return partial(GearhartKoshy, steps, noise=noise)
