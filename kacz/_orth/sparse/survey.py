"""Finding out what nested stars would cost, in steps that grow dearer and more exact.

A step is taken only once the sweeps look dearer than the price so far, so a system that sweeps solve pays for little.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._base.types import Array, DType, double_dtype
from ..._rows.sparse import with_values
from .costs import SET_UP, dissection_cost, gram_cost, least_price, mesh_cost, minimum_degree_cost
from .gram import Gram, columns_apart, without_columns
from .ordering import by_dissection, by_minimum_degree, widest_level
from .symbolic import Tree, analyse

_GRAM_BYTES = 24  # for each inner product, with the lists that order them
_SAMPLED_ROWS = 64
_BLIND_MARKUP = 5  # on the cost of ordering a pattern whose fill cannot be guessed
_MOST_MARKUP = 20  # and on that of one that looks hopeless, since the guess may be wrong
_DISSECTED_SHARE = 0.4  # of the cost under minimum degree, where dissection is worth trying
_LEAST_ROOTS = 0.25  # of the rows: fewer are not worth the slower sweeps


class Survey:
    """`price` is the cost of all that remains, as far as it is known. `fronts` ends as those that fit, bottom up."""

    def __init__(self, matrix: Any, precision: DType, memory: float, most_entries: float, top: int = 0) -> None:
        """The last `top` rows are to be the last front, whatever the order."""
        self._top = top
        self._matrix, self._precision, self._memory, self._most_entries = matrix, precision, memory, most_entries
        self.price = least_price(matrix.nnz)
        self.fronts = np.zeros(0, int)
        self._steps: Iterator[None] | None = self._all_steps() if matrix.nnz else None

    @property
    def is_over(self) -> bool:
        return self._steps is None

    @property
    def fits_whole(self) -> bool:
        return not self._matrix.nnz or (len(self.fronts) > 0 and len(self.fronts) == len(self.tree.costs))

    def step(self) -> None:
        if self._steps is not None and next(self._steps, True):
            self._steps = None

    def _all_steps(self) -> Iterator[None]:
        height = self._matrix.shape[0]
        apart, multiplications = columns_apart(self._matrix, 0 if self._top else self._memory)
        self.price = SET_UP + gram_cost(multiplications, self._matrix.nnz)
        yield
        entries, analysis, guess = self._guess(apart)
        if entries * (_GRAM_BYTES + double_dtype(self._precision).itemsize - 8) > self._memory:
            return
        analysis += gram_cost(multiplications, self._matrix.nnz)
        markup = _BLIND_MARKUP if guess is None else min(1 + guess / analysis, _MOST_MARKUP)
        self.price = SET_UP + min(markup * analysis, analysis + height**3)  # at worst the factor is dense
        yield
        self.gram = Gram(
            self._matrix.astype(double_dtype(self._precision), copy=False), apart, self._precision, self._top
        )
        products = self.gram.products
        self._consider(self._tree(by_minimum_degree))
        whole, dissection = float(self.tree.costs.sum()), dissection_cost(products.nnz)
        if len(self.fronts) < len(self.tree.costs) or dissection + _DISSECTED_SHARE * whole < whole:
            self.price = dissection + min(self.price, _DISSECTED_SHARE * whole)
            yield
            dissected = self._tree(by_dissection)
            self._consider(dissected if dissected.costs.sum() < whole else self.tree)
        if self.tree.widths[self.fronts].sum() < _LEAST_ROOTS * height:
            self.fronts = self.fronts[:0]
            del self.gram, self.tree

    def _tree(self, ordering: Callable[[Any], Array]) -> Tree:
        products, free = self.gram.products, self._matrix.shape[0] - self._top
        order = ordering(products[:free, :free] if self._top else products) if free else np.zeros(0, int)
        return analyse(products, np.concatenate([order, np.arange(free, free + self._top)]), self._top)

    def _guess(self, apart: Array) -> tuple[float, float, float | None]:
        """The number of inner products, the cost of ordering them, and for a mesh about that of its fronts."""
        kept = without_columns(self._matrix, apart)
        kept = with_values(kept, np.ones(kept.nnz, np.float32))
        height, transposed = kept.shape[0], kept.T.tocsr()
        sample = np.random.default_rng(0).integers(height, size=_SAMPLED_ROWS)
        entries = (kept[sample] @ transposed).nnz * height / _SAMPLED_ROWS
        separator, levels = widest_level(kept, transposed)
        is_mesh = levels**3 >= height / 2
        return entries, minimum_degree_cost(entries), mesh_cost(separator) if is_mesh else None

    def _consider(self, tree: Tree) -> None:
        gram, fronts = self.gram, tree.bottom_up()
        entries, itemsize = np.cumsum(tree.entries[fronts]), gram.products.dtype.itemsize
        room = self._memory - (itemsize + 4) * gram.products.nnz - 4 * gram.apart.nbytes
        fits = (entries <= self._most_entries) & (itemsize * entries + 16 * np.cumsum(tree.heights[fronts]) <= room)
        self.tree, self.fronts = tree, fronts[fits]
        self.price = float(tree.costs[self.fronts].sum())
