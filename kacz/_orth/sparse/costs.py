"""What the steps of a sparse factorization cost, in flops of a large matrix product."""

from ..._base.options import Options
from ..._base.types import Array, DType
from ..._rows.base import Rows
from ..memory import factor_budget

_GATHERED_BYTES = 100  # for each entry
SET_UP = 2e8  # the interpreter's share, from the inner products to the first solve


def gram_cost(multiplications: float, entries: int) -> float:
    return 500 * multiplications + 3000 * entries


def minimum_degree_cost(gram_entries: float) -> float:
    """With the tree and the layout."""
    return 9e3 * gram_entries


def dissection_cost(gram_entries: float) -> float:
    return 4.5e4 * gram_entries


def mesh_cost(separator: int) -> float:
    """Of all fronts of a mesh, which the few largest separators decide."""
    return 24 * float(separator) ** 3


def front_flops(widths: Array, heights: Array, dtype: DType) -> Array:
    return (7 if dtype.kind == "c" else 2) * widths * ((heights - widths / 2) ** 2 + widths**2 / 12)


def front_costs(widths: Array, heights: Array, dtype: DType) -> Array:
    return front_flops(widths, heights, dtype) + 400 * widths * heights + 8e4


def band_entries(height: int, below: int, above: int) -> int:
    """With the fill that partial pivoting brings."""
    return height * (2 * below + above + 1)


def band_cost(height: int, below: int, above: int) -> float:
    return SET_UP + (2000 + 10 * below) * band_entries(height, below, above)


def substitution_cost(entries: Array | float) -> Array | float:
    """Forward and back, for one vector."""
    return 170 * entries


def least_price(entries: int) -> float:
    """Of a sparse factor of a matrix of which only the number of entries is known."""
    return SET_UP + minimum_degree_cost(entries)


def can_gather(rows: Rows, options: Options) -> bool:
    """Whether each member of a team has room for all sparse rows, and for a start on their factor."""
    return _GATHERED_BYTES * rows.entries <= factor_budget(rows, options)
