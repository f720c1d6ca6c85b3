"""Entries of the inverse within the pattern of a factor, for twice its flops and as much memory again."""

import numpy as np

from ..._base.types import Array, double_dtype
from .elimination_tree import Layout, Tree
from .fronts import up_the_tree


def selected_inverse(
    rows: Array, columns: Array, tree: Tree, layout: Layout, values: Array, *, is_hermitian: bool = False,
    signs: Array | None = None, pivoted: Array | None = None,
) -> Array:  # fmt: skip
    """NaN outside that pattern. `values` is one triangle with its `signs`, or two with their `pivoted` roots."""
    from ..._kernels.inverse import invert_fronts, look_up
    from ..._kernels.routines import addresses, blas_integer

    dtype = double_dtype(values.dtype)  # as in the substitutions, by which the factor has been judged
    n, values, inverse = len(tree.order), values.astype(dtype, copy=False), np.zeros(len(values), dtype)
    fronts, arrays = np.arange(len(tree.heights)), (tree.firsts, layout.reach, layout.rows, layout.offsets)
    roots = (
        np.ones(n, dtype) if signs is None else 1 / signs.astype(dtype),
        np.arange(n) if pivoted is None else pivoted,
    )
    work = *np.empty((2, n), np.uint32), np.empty(2 * tree.entries.max(), dtype), np.zeros(5, blas_integer())

    def in_turn(chosen: Array) -> bool:
        sources = layout.source_starts, layout.sources
        invert_fronts(chosen, *arrays, values, *sources, *roots, inverse, *work, addresses(dtype), is_hermitian)
        return True

    up_the_tree(tree, fronts[::-1].copy(), 1, in_turn)  # on one thread, it keeps to the order given
    found, front_of = np.full(len(rows), np.nan, dtype), np.repeat(fronts, tree.widths)
    look_up(tree.places[rows], tree.places[columns], front_of, *arrays, inverse, is_hermitian, found)
    return found
