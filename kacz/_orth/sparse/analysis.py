"""Ordering and symbolic analysis, which price a sparse factor in steps that grow dearer and more exact.

A step is taken only once the sweeps look dearer than the price so far, so a system that sweeps solve pays for little.
"""

from collections.abc import Callable, Generator, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._base.types import Array, DType, double_dtype
from ..._base.work_log import has_room, timed
from ..._rows.sparse import with_values
from ..._rows.team import SOLO, Team
from .costs import SET_UP, dissection_cost, gram_cost, least_price, mesh_cost, minimum_degree_cost
from .elimination_tree import Layout, Tree, analyse, lay_out
from .gram import Gram, border_columns, without_columns
from .level_sets import widest_level
from .ordering import Nodes, by_dissection, by_minimum_degree

_GRAM_BYTES = 24  # for each inner product, with the lists that order them
_WHOLE = "an exact sparse factor"
_SAMPLED_ROWS = 64
_BLIND_MARKUP = 5  # on the cost of ordering a pattern whose fill cannot be guessed
_MOST_MARKUP = 20  # and on that of one that looks hopeless, since the guess may be wrong
_CHANGED_SHARE = 0.25  # of the entries: a pattern that has gained or lost more is ordered afresh
_OLD_ORDER = 1.25  # times its old cost, up to which an order is kept for another pattern
_DISSECTED_SHARE = 0.4  # of the cost under minimum degree, where dissection is worth trying


class Pattern(NamedTuple):
    shape: tuple[int, int]
    dtype: DType
    pointers: Array
    indices: Array

    @classmethod
    def of(cls, matrix: Any) -> "Pattern":
        return cls(matrix.shape, matrix.dtype, matrix.indptr, matrix.indices)

    def is_near(self, matrix: Any) -> bool:
        is_alike = (self.shape, self.dtype) == (matrix.shape, matrix.dtype)
        return is_alike and abs(matrix.nnz - len(self.indices)) <= _CHANGED_SHARE * len(self.indices)

    def matches(self, matrix: Any) -> bool:
        is_same = self.is_near(matrix) and np.array_equal(self.pointers, matrix.indptr)
        return is_same and np.array_equal(self.indices, matrix.indices)


class KnownAnalysis(NamedTuple):
    """One whose tree fits, for any matrix with this pattern whose products have that one too."""

    kind: type
    matrix: Pattern
    products: Pattern
    tree: Tree
    layout: Layout
    price: float  # of the products and the fronts


class SymbolicAnalysis:
    """`price` is the cost of all that remains, as far as it is known. One that `fits` ends with a `tree`."""

    triangles = 1  # that the factor has
    may_be_single = False  # then it `fits` if it does so in single precision
    _has_nodes = False  # rows that are alike may be nearly dependent, and would blur the rank if they came in a run

    def __init__(
        self, matrix: Any, precision: DType, memory: float, most_entries: float, top: int = 0, team: Team = SOLO
    ) -> None:
        """The last `top` rows are to be the last front. The members of a `team` each have some of the columns."""
        self._top, self._team, self._entries = top, team, int(team.sum(np.array([matrix.nnz]))[0])
        self._matrix, self._precision, self._memory, self._most_entries = matrix, precision, memory, most_entries
        self.price = least_price(self._entries)
        self.is_empty = self.fits = not self._entries
        self._steps: Iterator[None] | None = self._all_steps() if self._entries else None

    @property
    def is_over(self) -> bool:
        return self._steps is None

    @cached_property
    def layout(self) -> Layout:
        return lay_out(self.gram.products, self.tree)

    def known(self) -> KnownAnalysis:
        """Once over, if it fits."""
        products = self.gram.products
        own = Pattern.of(products.copy() if products is self._matrix else products)  # the caller may reuse its arrays
        price = self.price + gram_cost(0, products.nnz) / 4
        return KnownAnalysis(type(self), Pattern.of(self._matrix), own, self.tree, self.layout, price)

    def recall(self, earlier: list[KnownAnalysis]) -> None:
        """Before any step, take up one that was made for the same pattern, or else for one of its size."""
        alike = [known for known in earlier if known.kind is type(self) and known.matrix.is_near(self._matrix)]
        if known := max(alike, key=lambda known: known.matrix.matches(self._matrix), default=None):
            self.price, self._steps = known.price, self._steps_from(known)

    def _steps_from(self, known: KnownAnalysis) -> Generator[None, None, None]:
        """Even on the same pattern, other values can cancel a product, widen the border, or make a pivot unsafe."""
        self.gram, order = self._gram(), known.tree.order
        is_same = known.products.matches(self.gram.products) and np.array_equal(self.gram.reordered(order), order)
        if is_same and self._fits(known.tree):
            self.layout = known.layout
            return self._settle_on(known.tree)
        tree = self._tree(order[: len(order) - self._top])
        if tree.costs.sum() <= _OLD_ORDER * known.tree.costs.sum() and self._fits(tree):
            return self._settle_on(tree)
        yield from self._all_steps()

    def _settle_on(self, tree: Tree) -> None:
        self.tree, self.price, self.fits = tree, float(tree.costs.sum()), True

    def _gram(self, border: Array | None = None) -> Gram:
        border = border_columns(self._matrix, self._memory, self._team)[0] if border is None else border
        matrix = self._matrix.astype(double_dtype(self._precision), copy=False)
        return Gram(matrix, border, self._precision, self._top, self._team)

    @timed("ordering")
    def step(self) -> None:
        if self._steps is not None and next(self._steps, True):
            self._steps = None

    def _steps_to_the_products(self) -> Generator[None, None, Gram | None]:
        border, multiplications = border_columns(self._matrix, 0 if self._top else self._memory, self._team)
        self.price = SET_UP + gram_cost(multiplications, self._entries)
        yield
        entries, analysis, guess = self._guess(border)
        if not self._can_order(entries):
            return None
        analysis += gram_cost(multiplications, self._entries)
        self._price_order(analysis, guess)
        yield
        return self._gram(border)

    def _can_order(self, products: float) -> bool:
        needed = products * (_GRAM_BYTES + double_dtype(self._precision).itemsize - 8)
        return has_room("even the ordering of a sparse factor", needed, self._memory)

    def _price_order(self, analysis: float, guess: float | None) -> None:
        markup = _BLIND_MARKUP if guess is None else min(1 + guess / analysis, _MOST_MARKUP)
        self.price = SET_UP + min(markup * analysis, analysis + self._matrix.shape[0] ** 3)  # at worst it is dense

    def _all_steps(self) -> Iterator[None]:
        if (gram := (yield from self._steps_to_the_products())) is None:
            return
        self.gram = gram
        free = self._matrix.shape[0] - self._top
        nodes = Nodes(gram.products[:free, :free] if self._top else gram.products, self._has_nodes)
        tree = self._tree(nodes.order(by_minimum_degree))
        whole, dissection = float(tree.costs.sum()), dissection_cost(nodes.graph.nnz)
        fits = self._fits(tree)
        if not fits or dissection + _DISSECTED_SHARE * whole < whole:
            self.price = dissection + (_DISSECTED_SHARE * whole if fits else 0.0)
            yield
            dissected = self._tree(nodes.order(by_dissection))
            tree = dissected if not fits or (dissected.costs.sum() < whole and self._fits(dissected)) else tree
        self._end_with(tree)

    def _end_with(self, tree: Tree) -> None:
        self.needed = needed = self._bytes(tree, self.may_be_single)
        if tree.entries.sum() <= self._most_entries and has_room(_WHOLE, needed, self._memory):
            self._settle_on(tree)
        else:
            del self.gram

    @property
    def fits_in_double(self) -> bool:
        return self._bytes(self.tree) <= self._memory

    def insist_on_double(self) -> None:
        if self.may_be_single and self.fits:
            self.may_be_single, self.fits = False, has_room(_WHOLE, self._bytes(self.tree), self._memory)

    def _bytes(self, tree: Tree, is_single: bool = False) -> int:
        entries = int(self.triangles * tree.entries.sum() / (1 + is_single) + 2 * tree.heights.sum())
        products = self.gram.products
        return products.dtype.itemsize * (entries + products.nnz) + 4 * (products.nnz + self.gram.border.nbytes)

    def _fits(self, tree: Tree) -> bool:
        return bool(tree.entries.sum() <= self._most_entries) and self._bytes(tree, self.may_be_single) <= self._memory

    def _tree(self, order: Array) -> Tree:
        """The order is of the rows below the top."""
        order = self.gram.reordered(np.concatenate([order, len(order) + np.arange(self._top)]))
        tree = analyse(self.gram.products, order, self._top)
        return tree._replace(costs=self.triangles * tree.costs)

    def _guess(self, border: Array) -> tuple[float, float, float | None]:
        """The number of inner products, the cost of ordering them, and for a mesh about that of its fronts."""
        kept = without_columns(self._matrix, border)
        kept = with_values(kept, np.ones(kept.nnz, np.float32))
        height, transposed = kept.shape[0], kept.T.tocsr()
        sample = np.random.default_rng(0).integers(height, size=_SAMPLED_ROWS)
        entries = self._team.all_entries(kept[sample] @ transposed).nnz * height / _SAMPLED_ROWS
        if self._team.size > 1:  # no member has the whole mesh to search
            return entries, minimum_degree_cost(entries), None
        separator, levels = widest_level(kept, transposed)
        is_mesh = levels**3 >= height / 2
        return entries, minimum_degree_cost(entries), mesh_cost(separator) if is_mesh else None


class GivenAnalysis(SymbolicAnalysis):
    """For a matrix that stands in the place of the inner products, as `scaled` gives it."""

    _has_nodes = True

    def __init__(self, matrix: Any, scaled: Callable[[], Gram], memory: float, most_entries: float) -> None:
        super().__init__(matrix, matrix.dtype, memory, most_entries)
        self._scaled, self._is_priced = scaled, True

    def finish(self, earlier: list[KnownAnalysis], order: Array | None = None) -> None:
        """All steps at once, for a factor that is wanted at any price. It has this `order`, if one is given."""
        self._is_priced = False
        self.recall(earlier)
        if order is not None:
            self.gram, self._steps = self._gram(), None
            self._end_with(self._tree(order))
        while not self.is_over:
            self.step()

    def _steps_to_the_products(self) -> Generator[None, None, Gram | None]:
        matrix = self._matrix
        if not self._is_priced:
            return self._gram()
        if not self._can_order(matrix.nnz):
            return None
        separator, levels = widest_level(matrix)
        is_mesh = levels**3 >= matrix.shape[0] / 2
        self._price_order(minimum_degree_cost(matrix.nnz), self.triangles * mesh_cost(separator) if is_mesh else None)
        yield
        return self._gram()

    def _gram(self, border: Array | None = None) -> Gram:
        return self._scaled()
