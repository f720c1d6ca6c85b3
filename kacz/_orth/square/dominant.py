"""A sparse matrix whose diagonal outweighs the rest of its rows or of its columns, or nearly does.

With a path from each line to a strictly dominant one it is nonsingular (Shivakumar and Chew, 1974). No least norm is
then at stake, so Gauss–Seidel sweeps may leave the row space.
"""

from typing import Any

import numpy as np

from ..._base.blas import gaussian, reciprocal
from ..._base.options import Options
from ..._base.types import Array, epsilon
from ..._base.work_log import timed
from ..._rows.base import Rows, spread
from ..._rows.equilibration import Equilibration
from ..._rows.sparse import with_values, without_zeros
from ..._rows.views import adjoint_of
from ..._sweeps.bicgstab import BiCGStab
from .triangles import Triangles
from .working import Square, SquareRows

_NEARLY_MEAN, _NEARLY_MOST = 3.2, 10  # of the other entries over the diagonal; measured on finite elements
_MOST_GROWTH = 1e4  # in one sweep; beyond it the triangles are unstable, as under strong convection
_UNIT_SWEEPS, _MOST_PATHS = 3, 1e6
_JACOBI_STEPS = 10
_ROUNDING = 16  # errors in the sum of a line


def _is_chained(sizes: Any, is_strict: Array, axis: int) -> bool:
    """Whether each line has a path to a strict one, over links that are not lost in rounding."""
    from scipy.sparse.csgraph import connected_components

    diagonal, least = sizes.diagonal(), epsilon(sizes.dtype) ** 0.5
    if sizes.data.min() <= least * diagonal.max():
        own = np.repeat(diagonal, np.diff(sizes.indptr)) if axis else diagonal[sizes.indices]
        sizes = without_zeros(with_values(sizes, sizes.data * (sizes.data > least * own)))
    count, parts = connected_components(sizes, connection="strong")
    is_open = np.bincount(parts[is_strict], minlength=count) > 0
    if not is_open.all():
        starts, ends = np.repeat(parts, np.diff(sizes.indptr)), parts[sizes.indices]
        is_open[(starts if axis else ends)[starts != ends]] = True
    return bool(is_open.all())


def _leaks_quickly(lines: Any, scale: Array, ratios: Array, most: float) -> bool:
    """Whether a low power of the Jacobi matrix has no sum above `most`, where the first has these `ratios`."""
    for _ in range(_JACOBI_STEPS):
        ratios = lines @ ratios * scale - ratios
        if ratios.max() < most:
            return True
    return False


class Dominance:
    """`is_proof` that M is far from singular, and `is_strict` if that takes only a few links. Else it may be `is_near`.

    A drift away from the strict lines can make the chain to them exponentially faint. Rows and columns that both
    dominate have none, since the Hermitian part then dominates too.
    """

    @timed("tests of structure")
    def __init__(self, rows: Rows) -> None:
        self.has_diagonal = self.is_proof = self.is_strict = self.is_near = self.is_level = False
        if not rows.storage.is_sparse or rows.is_shared or rows.shape[0] != rows.shape[1]:
            return
        scale = reciprocal(np.abs((matrix := rows.csr()).diagonal()), rows.dtype)
        self.has_diagonal = bool(scale.all())
        if not self.has_diagonal:
            return
        sizes, unit, level = with_values(matrix, np.abs(matrix.data)), epsilon(rows.dtype), []
        most = 1 - unit**0.5
        for axis in (1, 0):
            with np.errstate(over="ignore"):
                ratios = (sizes if axis else sizes.T) @ np.ones(len(scale)) * scale - 1
            if (ratios < most).all():
                self.is_proof = self.is_strict = True
                return
            level += [(ratios, axis)] * bool(ratios.max() <= 1 + _ROUNDING * unit)
            self.is_near |= bool(ratios.max() <= _NEARLY_MOST and ratios.mean() <= _NEARLY_MEAN)
        self.is_level = bool(level)
        if len(level) == 1 and _leaks_quickly(sizes if level[0][1] else sizes.T, scale, level[0][0], most):
            self.is_proof = self.is_strict = True
        elif level:  # without a chain such a matrix is singular, or as good as
            self.is_near = any(sums.min() < most and _is_chained(sizes, sums < most, axis) for sums, axis in level)
            self.is_proof = self.is_near and len(level) == 2 and spread(scale) <= unit**-0.25


@timed("tests of structure")
def dominant_units(rows: Rows) -> Array | None:
    """A scale of the columns under which the diagonal dominates, if there is one.

    Gauss–Seidel sweeps on the comparison matrix add up what each unknown can receive along the paths of the graph.
    None if that is far more than any entry explains: it is then the growth of an unstable recurrence, and not a unit.
    """
    matrix, scale = rows.csr(), np.ones((1, rows.shape[0]))
    sizes = with_values(matrix, -np.abs(matrix.data).astype(float))
    triangles = Triangles(sizes, inverse := -1 / sizes.diagonal(), scale[0])
    for _ in range(_UNIT_SWEEPS):
        scale = triangles.sweep(triangles.sweep(scale, backward=False), backward=True)
    most = min(_MOST_PATHS * (rows.norms * inverse).max(), np.finfo(rows.dtype).max ** 0.25)
    return scale[0] if scale.max() < most else None


class Dominant(Square):
    """It is refuted at once if a sweep is unstable."""

    is_hermitian = False

    def __init__(self, rows: Rows, dominance: Dominance, units: Equilibration) -> None:
        scale = np.ones(rows.shape[0], rows.dtype).real if units.column_scale is None else units.column_scale
        super().__init__(rows, np.ascontiguousarray(scale))
        self.row_scale = reciprocal(units.row_lengths, rows.dtype)
        self.null.is_whole, self.null.is_sure = dominance.is_proof, dominance.is_strict or not dominance.is_proof
        self.inverse_diagonal = 1 / ((matrix := rows.csr()).diagonal() * scale)
        self.triangles = Triangles(matrix, self.inverse_diagonal, self.scale)
        if not dominance.is_proof:
            image = self.triangles.apply(gaussian(np.random.default_rng(0), (1, len(scale)), rows.dtype))
            self.is_refuted = not np.abs(image.view(scale.dtype)).max() < _MOST_GROWTH


class DominantRows(SquareRows):
    """As a factor it is SSOR."""

    square: Dominant

    def __init__(self, square: Dominant, rng: np.random.Generator, options: Options) -> None:
        super().__init__(square.rows, rng)
        self.square = square

    def sweeper(self, rhs: Array) -> BiCGStab:
        return BiCGStab(self.square.triangles.apply, rhs, self._rng, "SSOR")

    def _reduced(self, residual: Array) -> Array:
        return self.square.triangles.sweep(residual * self.square.inverse_diagonal, backward=False)

    def _lifted(self, v: Array) -> Array:
        return self.square.triangles.sweep(v, backward=True) * self.square.scale

    def solve_adjoint(self, vectors: Array) -> Array:
        scale, inverse = self.square.scale, self.square.inverse_diagonal.conj()
        mirrored = Triangles(adjoint_of(self.system).csr(), scale, inverse)
        return mirrored.sweep(mirrored.sweep(vectors * scale, backward=False), backward=True) * inverse
