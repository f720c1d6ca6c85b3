"""Which orth and which sweeps each storage gets."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from .._base.checks import conflict
from .._base.options import Options
from .._base.work_log import has_room
from .._rows.base import Rows
from .._rows.storage import DENSE, OPERATOR, SHARED_COLUMNS, SPARSE, STORED
from .._sweeps.choose import SweepStyle
from .costs import definite_budget, factor_budget, memory_budget
from .definite.dense import DefiniteBlocks, DefiniteOperator
from .definite.sparse import DefiniteSparse
from .definite.structure import Definite
from .definite.working import DefiniteRows
from .dense.block import BlockRows
from .dense.pool import pool_bytes, pool_size
from .dense.products import FEWEST_ROOTS, ProductRows
from .implicit.deflated import ImplicitRows
from .implicit.sketched import SketchedRows, sketch_height
from .paper.rows import PaperRows
from .sparse.nested import NestedRows
from .sparse.pairs import PairedRows
from .sparse.substructuring import SubstructuredRows
from .sparse.summed import SummedRows
from .working import AsGiven, Working

OrthMaker: TypeAlias = Callable[[Rows, Options, np.random.Generator], Working]


def _blocks_if_they_fit(system: Rows, options: Options, rng: np.random.Generator) -> Working:
    memory = memory_budget(system, options)
    if has_room("a dense factor of the rows", pool_bytes(system), memory):
        has_pool = pool_size(system.shape) < system.shape[0]  # rows that are brought in later must be explicit
        whole_factor = min(system.shape) ** 2 // 2 * system.dtype.itemsize  # which every member of a team would keep
        is_unsuited = system.is_shared and (has_pool or pool_bytes(system) + whole_factor > memory)
        needs_explicit_rows = options.asks_for_row_steps or is_unsuited
        is_small = min(int(np.count_nonzero(system.norms)), system.shape[1]) < FEWEST_ROOTS
        return (BlockRows if needs_explicit_rows or is_small else ProductRows)(system, rng)
    if "greedy" in options.selection.rule:
        raise conflict(f"selection={options.selection.rule!r}", f"memory={memory}", "it needs a copy of the rows")
    return _combined_roots(system, options, rng)


def _only_pairs_fit(system: Rows, options: Options) -> bool:
    return factor_budget(system, options) * system.team.size < 8 * system.entries


def prefers_columns(system: Rows, options: Options) -> bool:
    """Whether tall sparse rows get no orth: the columns are fewer, and their stars serve a consistent system too."""
    has_room = not _only_pairs_fit(system, options)
    return system.shape[0] > system.shape[1] and has_room and not options.asks_for_row_orth


def _nested_stars(system: Rows, options: Options, rng: np.random.Generator) -> Working:
    if options.asks_for_row_steps or _only_pairs_fit(system, options):
        return PairedRows(system, rng, options.fill)
    if prefers_columns(system, options):
        return AsGiven(system, rng)
    can_substructure = system.is_shared and options.kappa is None
    return (SubstructuredRows if can_substructure else NestedRows)(system, rng, options)


def _summed_stars(system: Rows, options: Options, rng: np.random.Generator) -> Working:
    return SummedRows(system, rng, options)


def _sketch_if_tall(system: Rows, options: Options, rng: np.random.Generator) -> Working:
    height, width = system.shape
    fits = 3 * sketch_height(width) * width * system.dtype.itemsize <= memory_budget(system, options)
    if fits and 2 * sketch_height(width) < height:
        return SketchedRows(system, rng)
    return _combined_roots(system, options, rng)


def _combined_roots(system: Rows, options: Options, rng: np.random.Generator) -> Working:
    return ImplicitRows(system, rng, memory_budget(system, options))


class Scheme(NamedTuple):
    orth: OrthMaker
    sweeps: SweepStyle


SCHEMES = {
    DENSE: Scheme(_blocks_if_they_fit, SweepStyle.ROW_BY_ROW_WITHOUT_ORTH),
    SPARSE: Scheme(_nested_stars, SweepStyle.IN_PARTS),
    SHARED_COLUMNS: Scheme(_summed_stars, SweepStyle.SIMULTANEOUS),
    STORED: Scheme(_sketch_if_tall, SweepStyle.SIMULTANEOUS),
    OPERATOR: Scheme(_combined_roots, SweepStyle.SIMULTANEOUS),
}


def choose_working(system: Rows, options: Options, rng: np.random.Generator) -> Working:
    if not options.orthogonalize:
        return AsGiven(system, rng)
    if options.schedule == "auto":
        return SCHEMES[system.storage].orth(system, options, rng)
    needed, memory = pool_bytes(system) * (1 if options.schedule == "block" else 2), memory_budget(system, options)
    if needed > memory:
        raise conflict(f"schedule={options.schedule!r}", f"memory={memory}", f"its dense rows take {needed} bytes")
    return BlockRows(system, rng) if options.schedule == "block" else PaperRows(system, rng, options)


def choose_definite(definite: Definite, options: Options, rng: np.random.Generator) -> DefiniteRows:
    storage = definite.rows.storage
    if storage.is_sparse:
        return DefiniteSparse(definite, rng, options)
    if not options.orthogonalize:
        return DefiniteRows(definite, rng)
    if storage.hands_out_rows:
        return DefiniteBlocks(definite, rng, definite_budget(definite.rows, options), options.kappa is None)
    return DefiniteOperator(definite, rng)
