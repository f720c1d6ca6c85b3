"""Which factor the sweeps of a stage get on their system.

It begins with the first line of `FIRST` that applies. Its `_rivals` are priced beside it, and the cheapest goes
next. Once a factor can go no further and the sweeps are still slow, the cheapest of `_later` starts afresh.
`budget/rule.py` says when each is due.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import conflict
from .._base.options import PAPER_SCHEDULES, Options
from .._base.work_log import has_room
from .._methods.system import System
from .._orth.conditioner import Choices, Conditioner
from .._orth.costs import block_cost, given_products_cost
from .._orth.definite.dense import DefiniteBlocks, on_dense_copy
from .._orth.definite.sparse import DefiniteSparse
from .._orth.definite.structure import Definite
from .._orth.definite.working import DefiniteRows
from .._orth.dense.block import BlockRows
from .._orth.dense.pool import pool_bytes, pool_size
from .._orth.dense.products import FEWEST_ROOTS, ProductRows
from .._orth.dense.subspace_iteration import SubspaceIteration
from .._orth.implicit.deflated import ImplicitRows
from .._orth.implicit.sketched import SketchedRows, sketch_height
from .._orth.lu.working import General, LURows
from .._orth.memory import memory_budget
from .._orth.pacing import start_conditioner
from .._orth.paper.rows import PaperRows
from .._orth.sampled.working import SampledRows, suits_sampled_cholesky
from .._orth.single import SingleRule
from .._orth.sparse.costs import can_gather
from .._orth.sparse.pairs import PairedRows
from .._orth.sparse.substructuring import SubstructuredRows
from .._orth.sparse.summed import SummedRows
from .._orth.sparse.working import SparseFactorRows
from .._orth.square.dominant import Dominant, DominantRows
from .._orth.square.signed import SignedRows, Symmetric
from .._orth.working import AsGiven, Fallback, Orth, Working
from .._rows.base import Rows
from .._rows.sparse import SparseRows
from .._rows.storage import SHARED_COLUMNS, Storage
from .budget import factors, precision, rule

_OUTLIERS_MET = 0.5  # a round that leaves at most this share of Φ has met a few outlying directions


class Choice(NamedTuple):
    when: Callable[[System], object]
    start: Callable[[System], Working]


def _on_rows(kind: Callable[[Rows, np.random.Generator, Options], Working]) -> Callable[[System], Working]:
    return lambda system: kind(system.rows, system.rng, system.options)


def _on_square(kind: Callable[[Any, np.random.Generator, Options], Working]) -> Callable[[System], Working]:
    return lambda system: kind(system.square, system.rng, system.options)


def _in_either_precision(
    kind: Callable[[Any, np.random.Generator, Options, SingleRule | None], Working],
) -> Callable[[System], Working]:
    """Its complete factor is made in single precision where `budget/precision.py` says so."""
    return lambda system: kind(system.square, system.rng, system.options, precision.single_rule(system))


def _is_sparse(system: System) -> bool:
    return system.rows.storage.is_sparse and system.options.schedule == "auto"


def _definite_rows(system: System) -> Storage | None:
    """Of M or of Mᴴ, whichever has its rows at hand."""
    return system.square.rows.storage if isinstance(system.square, Definite) else None


def _is_sparse_definite(system: System) -> bool:
    return (storage := _definite_rows(system)) is not None and storage.is_sparse


def _has_rows_to_pivot_on(system: System) -> bool:
    return (storage := _definite_rows(system)) is not None and storage.hands_out_rows and system.options.orthogonalize


def _can_be_substructured(system: System) -> bool:
    return _is_sparse(system) and system.rows.is_shared and system.options.kappa is None


def _has_room_for_rows(system: System) -> bool:
    """For a dense copy, which some options cannot do without."""
    rows, options = system.rows, system.options
    needed, memory = pool_bytes(rows) * (1 + (options.schedule in PAPER_SCHEDULES)), memory_budget(rows, options)
    if needed > memory and options.schedule != "auto":
        raise conflict(f"schedule={options.schedule!r}", f"memory={memory}", f"its dense rows take {needed} bytes")
    if needed > memory and "greedy" in options.selection.rule:
        raise conflict(f"selection={options.selection.rule!r}", f"memory={memory}", "it needs a copy of the rows")
    is_at_hand = rows.storage.is_dense_array or options.schedule != "auto"
    return is_at_hand and has_room("a dense factor of the rows", needed, memory)


def _suits_inner_products(system: System) -> bool:
    rows, options = system.rows, system.options
    is_small = min(int(np.count_nonzero(rows.norms)), rows.shape[1]) < FEWEST_ROOTS
    if is_small or options.schedule != "auto" or options.asks_for_row_steps or not _has_room_for_rows(system):
        return False
    whole_factor = min(rows.shape) ** 2 // 2 * rows.dtype.itemsize  # which every member of a team would keep
    is_cramped = pool_bytes(rows) + whole_factor > memory_budget(rows, options)
    return not (rows.is_shared and (is_cramped or pool_size(rows.shape) < rows.shape[0]))


def _suits_a_sketch(system: System) -> bool:
    rows, (height, width) = system.rows, system.rows.shape
    fits = 3 * sketch_height(width) * width * rows.dtype.itemsize <= memory_budget(rows, system.options)
    return rows.storage.passes_are_dear and fits and 2 * sketch_height(width) < height


FIRST = (
    # On a square M itself, which does not square κ
    Choice(lambda system: isinstance(system.square, Dominant), _on_square(DominantRows)),
    Choice(lambda system: isinstance(system.square, Symmetric), _in_either_precision(SignedRows)),
    Choice(lambda system: isinstance(system.square, General), _in_either_precision(LURows)),
    Choice(_is_sparse_definite, _in_either_precision(DefiniteSparse)),
    Choice(_has_rows_to_pivot_on, _in_either_precision(DefiniteBlocks)),
    Choice(_definite_rows, _on_square(DefiniteRows)),
    # On sparse rows, or on the columns that a team shares
    Choice(lambda system: not system.options.orthogonalize, _on_rows(AsGiven)),
    Choice(
        lambda system: system.rows.storage is SHARED_COLUMNS and not system.options.row_settings, _on_rows(SummedRows)
    ),
    Choice(lambda system: _is_sparse(system) and factors.suits_only_pairs(system), _on_rows(PairedRows)),
    Choice(lambda system: _is_sparse(system) and factors.prefers_columns(system), _on_rows(AsGiven)),
    Choice(_can_be_substructured, _on_rows(SubstructuredRows)),
    Choice(_is_sparse, _on_rows(SparseFactorRows)),
    # On a dense copy
    Choice(
        lambda system: system.options.schedule in PAPER_SCHEDULES and _has_room_for_rows(system), _on_rows(PaperRows)
    ),
    Choice(_suits_inner_products, lambda system: ProductRows(system.rows, system.rng)),
    Choice(_has_room_for_rows, lambda system: BlockRows(system.rows, system.rng)),
    # Without a copy
    Choice(_suits_a_sketch, _on_rows(SketchedRows)),
    Choice(
        lambda _: True, lambda system: ImplicitRows(system.rows, system.rng, memory_budget(system.rows, system.options))
    ),
)


def _rivals(working: Working, options: Options, rng: np.random.Generator) -> list[Working]:
    if (
        isinstance(working, DefiniteSparse)
        and (graph := working.definite.graph)
        and suits_sampled_cholesky(graph, options)
    ):
        return [SampledRows(working, graph, rng, options)]
    return []


def _later(options: Options, rng: np.random.Generator, working: Working) -> Iterator[Fallback]:
    rows, memory, is_begun = working.system, memory_budget(working.system, options), working.progress.steps > 0
    if isinstance(working, SubstructuredRows) and not is_begun:  # it has found no room
        yield Fallback(Orth.SPARSE_CHOLESKY, 0.0, lambda: SparseFactorRows(rows, rng, options))
    elif type(working) is SparseFactorRows and working.triangle is None and not is_begun:
        yield Fallback(Orth.PAIRS, 0.0, lambda: PairedRows(rows, rng, options))
    elif type(working) is SparseFactorRows and rows.is_shared and can_gather(rows, options):
        yield Fallback(
            Orth.GATHERED_CHOLESKY,
            working.paid,
            lambda: SparseFactorRows(SparseRows(rows.gathered_csr()), rng, options),
        )
    elif isinstance(working, SparseFactorRows | SubstructuredRows | PairedRows):
        if has_room("a dense factor of the rows", pool_bytes(rows), memory):  # which keeps its digits whatever κ is
            cost = block_cost(pool_size(rows.shape), rows.shape[1], min(rows.shape))
            yield Fallback(Orth.DENSE_ROWS, cost, lambda: BlockRows(rows, rng))
        if isinstance(working, SparseFactorRows):
            yield Fallback(Orth.SPARSE_QR, working.qr_cost(), working.refactor_by_qr)
    elif type(working) is DefiniteRows and options.orthogonalize and not working.is_refuted:  # an operator
        count = rows.shape[0]
        if has_room("a dense copy of the operator", 2 * count * count * rows.dtype.itemsize, memory):
            cost = count * working.left.rows.sweep_cost() + given_products_cost(count, 0, count)
            yield Fallback(Orth.DENSE_DEFINITE, cost, lambda: on_dense_copy(working, rng, options))


def _shortcut(options: Options, rng: np.random.Generator, working: Working, phi_kept: float) -> Working | None:
    """Subspace iteration, to remove what a round on dense rows has left of a few outlying directions."""
    is_ours_to_choose = options.kappa is None and not options.asks_for_row_steps
    if not (is_ours_to_choose and phi_kept <= _OUTLIERS_MET and isinstance(working, BlockRows | ProductRows)):
        return None
    combinations = working.root_components()
    memory = memory_budget(working.system, options)
    return None if combinations is None else SubspaceIteration(working, combinations, rng, memory)


def conduct(system: System) -> Conditioner:
    options, rng = system.options, system.rng
    working = next(start for when, start in FIRST if when(system))(system)
    working.recall(system.reuse.analyses)
    later = partial(_later, options, rng) if system.may_fall_back else lambda _: ()
    choices = Choices(_rivals(working, options, rng), later, partial(_shortcut, options, rng))
    return start_conditioner(working, choices, options, rng, rule)
