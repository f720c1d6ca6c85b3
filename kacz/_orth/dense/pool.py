"""Which dense rows are orthogonalized together, and how many roots a round takes."""

import numpy as np

from ..._base.blas import norms, reciprocal
from ..._base.types import Array
from ..._rows.base import Rows
from ..._rows.dense import DenseRows
from .gram_schmidt import block_size

OUTLIERS_WENT = 0.35  # this fall of Φ for each row means that the remainders shrank by √2


def pool_size(shape: tuple[int, int]) -> int:
    """How many rows are orthogonalized at once. A few more than d give pivoting a choice, which keeps κ low."""
    height, width = shape
    return height if 2 * height <= 3 * width + 64 else width + width // 16 + 32


def pool_bytes(rows: Rows) -> int:
    count, width = pool_size(rows.shape), rows.shape[1]
    return (count * width + count * min(count, width) // 2) * rows.dtype.itemsize // rows.team.size


def draw_pool(system: Rows, rng: np.random.Generator) -> Array:
    candidates, size = np.flatnonzero(system.norms), pool_size(system.shape)
    return np.sort(rng.choice(candidates, size, replace=False)) if size < len(candidates) else candidates


def unit_rows(system: Rows, ids: Array) -> tuple[Array, Array]:
    """A copy at unit length of those rows `ids` that this process holds, and the scale of all."""
    if isinstance(system, DenseRows) and len(ids) == system.shape[0] and (whole := system.matrix()).flags.c_contiguous:
        scale = reciprocal(system.norms, system.dtype)
        return whole * scale[:, None], scale
    held = system.holds(ids)
    rows = system.take(ids[held])
    scale = reciprocal(system.norms[ids] if system.storage.hands_out_rows else norms(rows), system.dtype)
    rows *= scale[held, None]
    return rows, scale


def round_roots(shape: tuple[int, int], rank: int) -> int:
    """One block, another, and then rounds triple the rank, so the estimates between them cost a bounded share."""
    if pool_size(shape) < shape[0]:
        return shape[1]
    size = block_size(min(shape))
    return 2 * rank if 2 * rank > 3 * size else max(1, size // 2)
