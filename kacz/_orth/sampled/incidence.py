"""A tall matrix whose rows are the edges of a graph, once a few columns are set aside as a border.

Each row then has at most two entries, of equal size, so the inner products of the columns are diagonally dominant.
Gradients, rankings and two sets of dummies are of this kind. Further dummies and covariates are the border columns.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ..._base.types import Array, DType, epsilon
from ..._base.work_log import timed
from ..._rows.base import Rows, kernel_arrays
from ..._rows.division import WHOLE, Division, Parts
from ..._rows.sparse import with_values, without_zeros
from ..._rows.split import summed
from ..._rows.team import Team

_EQUAL = 4  # rounding errors by which two entries may differ
_WIDEST_BORDER = 1000
_BORDER_SHARE = 1 / 8  # of the columns
_ENTRY_COST, _BORDER_COST = 2e3, 2e3
_EDGE_BYTES, _BORDER_COPIES = 48, 12
_WIDEST_RANGE = 1e100  # of the entries, whose squares must stay in range
_FALL = 4  # a pass sets apart the columns that spoil at least this fraction of the rows that the worst one does


def _border_columns(matrix: Any, precision: DType, team: Team) -> Array | None:
    """A few columns without which a real CSR array is a graph, by a greedy cover. None if there are no such few."""
    (height, width), longest = (
        matrix.shape,
        int(team.largest(np.diff(matrix.indptr).max(initial=0, keepdims=True).astype(int))[0]),
    )
    if longest > 2 + (most := int(min(_WIDEST_BORDER, _BORDER_SHARE * width))):
        return None
    from ..._kernels.incidence import choose_border

    rows, is_border, counts = np.arange(height, dtype=np.uint32), np.zeros(width, bool), np.zeros(width, np.int64)
    while team.any(len(rows)):
        least, later, room = max(1, int(counts.max()) // _FALL), np.zeros_like(counts), most - int(is_border.sum())
        slack = _EQUAL * epsilon(precision)
        left = choose_border(kernel_arrays(matrix), rows, counts, least, slack, is_border, later, room)
        is_border = team.largest(is_border.view(np.uint8)).view(bool)
        if team.any(left < 0) or is_border.sum() > most:
            return None
        rows, counts = rows[:left], team.sum(later) * ~is_border
        if team.any(left > room * (later * ~is_border).max()):  # even the worst columns would not cover them
            return None
    return np.flatnonzero(is_border)


class Incidence:
    """`matrix`·diag(`units`) is the short side of M, as a real CSR array in double precision.

    In a team it has the member's own `equations`.
    """

    def __init__(self, matrix: Any, units: Array, border: Array, precision: DType, equations: Division = WHOLE) -> None:
        self.matrix, self.units, self.border, self.precision = matrix, units, border, precision
        self.equations, self.team = equations, equations.team
        self.height, self._entries = self.team.sum(np.array([matrix.shape[0], matrix.nnz])).tolist()

    @property
    def nbytes(self) -> int:
        """At most, for the Laplacian and for orthogonalizing the border columns."""
        height, width = self.height // self.team.size, self.matrix.shape[1]
        return _EDGE_BYTES * (height + width) + _BORDER_COPIES * 8 * len(self.border) * width

    @property
    def cost(self) -> float:
        return _ENTRY_COST * self._entries + _BORDER_COST * len(self.border) * (self.height + 4 * self.matrix.shape[1])

    @cached_property
    def edges(self) -> Any:
        """The matrix with the border columns set to zero."""
        matrix = self.matrix
        if not len(self.border):
            return matrix
        is_kept = np.ones(matrix.shape[1], bool)
        is_kept[self.border] = False
        edges = matrix[:, np.flatnonzero(is_kept)]
        columns = np.flatnonzero(is_kept).astype(edges.indices.dtype)[edges.indices]
        return type(matrix)((edges.data, columns, edges.indptr), shape=matrix.shape)

    def entries_of(self, count: int) -> tuple[Array, Array]:
        """The rows that have so many entries on the graph, and the place of the first."""
        pointers = self.edges.indptr
        rows = np.flatnonzero(np.diff(pointers) == count)
        return rows, pointers[rows]

    def laplacian(self) -> Rows:
        """The inner products of the graph's columns. The diagonal is summed from the rest, so that it is dominant."""
        from scipy import sparse

        columns, values, size = self.edges.indices, self.edges.data, self.matrix.shape[1]
        singles, firsts = self.entries_of(1)[1], self.entries_of(2)[1]
        ends, products = (columns[firsts], columns[1:][firsts]), values[firsts] * values[1:][firsts]
        upper = sparse.csr_array((products, ends), (size, size))
        sizes = abs(upper)
        if products.min(initial=0.0) < 0 < products.max(initial=0.0):  # what cancels between sums and differences stays
            sizes = sparse.csr_array((np.abs(products), ends), (size, size))
        diagonal = sizes @ np.ones(size) + sizes.T @ np.ones(size)
        diagonal += np.bincount(columns[singles], values[singles] ** 2, size)
        return summed((upper + sparse.diags_array(diagonal, format="csr")) + upper.T.tocsr(), self.team)

    def border_products(self) -> Array:
        """The inner products of each border column with all columns."""
        from ..._kernels.incidence import products_with

        width = self.matrix.shape[1]
        slots, products = np.full(width, -1, np.int32), np.zeros((width, len(self.border)))
        slots[self.border] = np.arange(len(self.border))
        products_with(kernel_arrays(self.matrix), slots, products)
        return self.team.sum(products).T


@timed("tests of structure")
def as_incidence(rows: Rows) -> Incidence | None:
    """None unless these sparse rows, or their columns if they are wide, are the edges of a graph but for a few."""
    (height, width), team = rows.shape, rows.team
    if height == width or (height < width and rows.is_shared):
        return None
    matrix = rows.own_csr()
    if team.any(matrix.dtype.kind == "c" and matrix.data.imag.any()):
        return None
    values, units = np.ascontiguousarray(matrix.data.real, float), np.ones(min(rows.shape))
    if height < width and (factors := rows.row_factors) is not None:  # weights change the units of the vertices
        units = np.where(factors > 0, factors, 1.0)
        values = values / np.repeat(units, np.diff(matrix.indptr))
    matrix = without_zeros(with_values(matrix, values))
    matrix = matrix if height > width else matrix.T.tocsr()
    if not team.any(matrix.nnz) or (border := _border_columns(matrix, rows.dtype, team)) is None:
        return None
    if team.any(np.abs(matrix.data).min(initial=1.0) <= 1 / _WIDEST_RANGE or matrix.shape[0] >= 2**32):
        return None
    return Incidence(matrix, units, border, rows.dtype, Parts(rows.owned, height, team) if rows.is_shared else WHOLE)
