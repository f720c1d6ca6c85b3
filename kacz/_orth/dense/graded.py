"""Orth on rows of very different lengths, such that the long ones leave no rounding error among the short ones.

Roots are taken longest first, but dependence is judged at unit length. A dependent row then has exact zeros along all
later roots, however short those are.

Reference: Hough and Vavasis (1997).
"""

from typing import NamedTuple

import numpy as np

from ..._base.blas import norms, reciprocal
from ..._base.types import Array, epsilon
from .cholesky_qr import DEPENDENT
from .gram_schmidt import BlockGramSchmidt, block_size

_OTHER_UNITS = 0.05  # along roots of about its own length a row's error is harmless, and cutting would only add to it
_MOST_NOISE = 1e-3


class Graded(NamedTuple):
    """rows = lower·(the orthonormal roots of `blocks`), where the columns of `lower` fall in size."""

    lower: Array
    blocks: BlockGramSchmidt


def graded_factor(rows: Array, errors: Array | float, rng: np.random.Generator) -> Graded:
    """`errors` is the rounding error of each row, relative to its length. Overwrites `rows`."""
    lengths, rounding = norms(rows), epsilon(rows.dtype)
    rows *= reciprocal(lengths, rows.dtype)[:, None]
    # The errors of a sum over equal terms, as in a dummy, have one sign, and grow faster than random ones.
    errors = np.broadcast_to(np.maximum(errors, max(rows.shape) ** 0.5 * rounding), len(rows))
    blocks = BlockGramSchmidt(rows.shape[1], rows.dtype, rng)
    blocks.admit(rows, errors=errors / rounding)
    blocks.finish(block_size(min(rows.shape)) + 8, grades=lengths)
    lower = blocks.lower()
    dependent = np.setdiff1d(np.arange(len(rows)), blocks.roots)
    for start in range(0, len(dependent), 256):
        some = dependent[start : start + 256]
        noise = DEPENDENT * np.maximum(rounding * blocks.error_growth(some), errors[some])
        tails = np.cumsum(np.abs(lower[some, ::-1]) ** 2, axis=1)[:, ::-1]
        far_shorter = lengths[blocks.roots] < _OTHER_UNITS * lengths[some, None]
        lower[some] *= ~far_shorter | (tails > np.minimum(noise, _MOST_NOISE)[:, None] ** 2)
    lower *= lengths[:, None]
    return Graded(lower, blocks)
