"""Whether a matrix may be definite or semidefinite, and what is known of its null space."""

import numpy as np

from ..._base.blas import inner, reciprocal
from ..._base.types import Array
from ..._base.work_log import timed
from ..._rows.base import Rows
from ..._rows.split import split
from ..sampled.graph import Graph
from ..square.null_vectors import MOST_PROBED
from ..square.working import Square, is_near, symmetry_probe

_SAMPLE = 8
_EVEN = 1.5
_FEW_ROWS = 2000  # up to here a dense factor can settle a rank that the graph leaves in doubt
SAID_TO_BE = 1e-4  # a greater asymmetry than this would slow the sweeps more than symmetry speeds them


class Definite(Square):
    """sign·diag(scale)·M·diag(scale) is Hermitian with a unit diagonal. It counts as semidefinite until refuted."""

    is_promised = False  # to be nonsingular, so that no preconditioner need keep to its range

    def __init__(self, rows: Rows, scale: Array, sign: float, is_hermitian: bool = True) -> None:
        super().__init__(rows, scale)
        self.sign, self.is_exact = sign, is_hermitian
        # Sweeps on sparse rows go one by one, which no single scale would keep in the range.
        is_level = bool(scale.max() <= _EVEN * scale[scale > 0].min())
        self.is_even = is_level and is_hermitian and not rows.storage.is_sparse
        self.split = split(rows, is_hermitian=True) if rows.storage.is_sparse else None
        self.graph = self.split and Graph(self.split.local.csr(), sign, rows.dtype, self.split.unknowns)
        most_doubts = MOST_PROBED * self.can_deflate_any if len(scale) > _FEW_ROWS else len(scale)
        if self.graph is not None and (parts := self.graph.floating_parts(most_doubts)) is not None:
            self.null.take_parts(parts.basis, self.graph.diagonal)
            self.null.is_whole, self.null.is_sure = parts.are_all, parts.are_sure


def _has_one_sign(diagonal: Array) -> bool:
    return bool((diagonal.real >= 0).all() or (diagonal.real <= 0).all())


def _sample_passes(rows: Rows, tolerance: float) -> bool:
    """A few rows turn nearly every other matrix away, without a pass."""
    ids = np.arange(0, rows.shape[0], -(-rows.shape[0] // _SAMPLE))
    square = rows.fetched(ids).take(ids, axis=1)
    return is_near(square, square.conj().T, tolerance) and _has_one_sign(square.diagonal())


@timed("tests of structure")
def as_definite(system: Rows, is_assumed: bool) -> Definite | None:
    """None unless the matrix is Hermitian, with a diagonal of one sign that is zero only in zero rows."""
    rows, dtype = system.as_hermitian(), system.dtype
    tolerance = SAID_TO_BE * is_assumed
    if rows.shape[0] != rows.shape[1] or not (is_assumed or rows.storage.hands_out_rows):
        return None
    if rows.storage.hands_out_rows and not (rows.storage.is_sparse or _sample_passes(rows, tolerance)):
        return None
    probe, unit = symmetry_probe(system)
    if rows.storage.hands_out_rows:
        diagonal, image, back = rows.diagonal_and_products(probe)
    else:
        image, back = rows.apply(probe), rows.adjoint(probe)
        diagonal = np.copysign(system.usual_length, inner(probe, image)) * (system.norms > 0)
    scale = reciprocal(np.sqrt(np.abs(diagonal.real).astype(float)), dtype)
    # No entry of a semidefinite matrix exceeds the geometric mean of its two diagonal ones.
    is_bounded = (system.norms * scale <= 2 * np.sqrt(np.abs(diagonal).sum(dtype=float))).all()
    is_bounded |= not rows.storage.hands_out_rows
    if not (_has_one_sign(diagonal) and np.array_equal(scale > 0, system.norms > 0) and is_bounded):
        return None
    if back[:, scale == 0].any() or not is_near(image * unit, back * unit, tolerance):
        return None
    is_hermitian = is_near(image * unit, back * unit)
    return Definite(rows, scale, 1.0 if diagonal.real.max() > 0 else -1.0, is_hermitian)
