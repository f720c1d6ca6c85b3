"""Orth on strongly coherent pairs only, which keeps explicit sparse rows within a small fill budget.

It serves the rules that visit single rows, and the systems on which a sparse factor has no room to start.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._base.blas import reciprocal
from ..._base.options import Options
from ..._base.types import Array, epsilon
from ..._rows.base import Rows
from ..._rows.shared import shared
from ..._rows.sparse import SparseRows, scale_rows
from ..._sweeps.cgls import LinearMap
from ..working import Outlook, Progress, Working

DEFAULT_FILL = 2.0
_COHERENT = 0.35  # measured: at 0.5 some matrices need ten times the sweeps, and at 0.2 the fill is spent on poor pairs
_BATCHES_A_ROUND = 6
_MOST_BATCHES = 24
_TALL_GROWTH = 30


class _Batch(NamedTuple):
    targets: Array
    roots: Array
    cosines: Array
    sines: Array


class PairedRows(Working):
    """In a team each process pairs its own rows only, so orth needs no communication."""

    name = "orth on coherent pairs"

    def __init__(self, system: Rows, rng: np.random.Generator, options: Options) -> None:
        super().__init__(system, rng)
        self._fill = options.fill or DEFAULT_FILL
        self._batches: list[_Batch] = []
        self._matrix: Any = None
        self._pays = True

    @property
    def nbytes(self) -> int:
        rows = () if self._matrix is None else (self._matrix.data, self._matrix.indices)
        return sum(array.nbytes for arrays in (rows, *self._batches) for array in arrays)

    def _start(self) -> None:
        system = self.system
        self._unit = reciprocal(system.norms, system.dtype)
        self._matrix = scale_rows(system.csr(), self._unit)
        if len(system.owned) < system.shape[0]:
            self._matrix = self._matrix[system.owned]
        self.left = self.left._replace(scale=(self.left.scale * system.norms).astype(self._unit.dtype))
        self._budget = int(self._fill * self._matrix.nnz)
        # A bound on how far each row's rounding error has grown. Short rows start at inf, which keeps them out.
        self._growth = np.where(self.left.scale[system.owned] > 0.99, 1.0, np.inf)

    def advance(self) -> None:
        if self._matrix is None:
            self._start()
        system = self.system
        for _ in range(_BATCHES_A_ROUND):
            batch = self._orth_batch()
            self._batches.append(batch._replace(targets=system.owned[batch.targets], roots=system.owned[batch.roots]))
            local = np.array([len(batch.sines), -np.log(batch.sines).sum(), -np.log(batch.sines.min(initial=1.0))])
            steps, gain, sharpest = system.team.sum(local)
            self.progress = Progress(self.progress.steps + int(steps), self.progress.gained + float(gain))
            # Back off once Φ hardly falls, unless a nearly parallel pair, which alone can set κ, was among them.
            self._pays = gain > 0.02 * system.shape[0] or sharpest > 1.5
            if not self._pays:
                break
        self.left = self.left._replace(
            rows=shared(SparseRows(self._matrix), system.owned, system.shape[0], system.team)
        )

    def _choose_edges(self) -> tuple[Array, Array, Array, int]:
        """Edges (target, root, c), best first by the Φ that they gain, and the fill that they bring."""
        from ..._kernels.coherence import best_partners, choose_edges

        matrix = self._matrix
        partners, cosines, shares = best_partners(matrix.indptr, matrix.indices, matrix.data, matrix.shape[1])
        found = np.flatnonzero((np.abs(cosines) >= _COHERENT) & np.isfinite(self._growth + self._growth[partners]))
        targets, roots = np.concatenate([found, partners[found]]), np.concatenate([partners[found], found])
        cosines = np.concatenate([cosines[found], cosines[found].conj()])
        lengths = np.diff(matrix.indptr)
        fills = lengths[roots] - np.tile(shares[found], 2)
        squared_sines = np.maximum(1 - np.abs(cosines) ** 2, epsilon(matrix.dtype))  # for ranking only
        order = np.argsort(
            np.log(squared_sines) + 1e-6 * fills, kind="stable"
        )  # of the two directions, less fill first
        order = order[fills[order] <= 2 * lengths[targets[order]] + 4]
        order = order[choose_edges(targets[order], roots[order], fills[order], len(lengths), self._budget - matrix.nnz)]
        return targets[order], roots[order], cosines[order], int(fills[order].sum())

    def _orth_batch(self) -> _Batch:
        from ..._kernels.coherence import orth_rows

        matrix, rounding = self._matrix, epsilon(self.system.dtype)
        targets, roots, cosines, fill = self._choose_edges()
        height = matrix.shape[0]
        root_of, cosine_of, growth = np.full(height, -1), np.zeros(height, matrix.dtype), np.zeros(height)
        root_of[targets], cosine_of[targets] = roots, cosines
        growth[targets] = self._growth[targets] + np.abs(cosines) * self._growth[roots]
        # On dependent rows orth would blow rounding errors up into equations. Such steps are declined, and the
        # sooner in a tall system, where rows are certain to be dependent.
        is_tall = self.system.shape[0] > self.system.shape[1]
        least_sines = growth * (1 / _TALL_GROWTH if is_tall else rounding ** (1 / 3))
        size = matrix.nnz + fill
        index_type = matrix.indices.dtype if size < 2**31 else np.int64
        pointers, indices, values = (
            np.zeros(height + 1, index_type),
            np.empty(size, index_type),
            np.empty(size, matrix.dtype),
        )
        sines = orth_rows(
            matrix.indptr,
            matrix.indices,
            matrix.data,
            root_of,
            cosine_of,
            least_sines,
            2 * rounding,
            pointers,
            indices,
            values,
        )[targets]
        self._matrix = type(matrix)((values[: pointers[-1]], indices[: pointers[-1]], pointers), shape=matrix.shape)
        done = sines > 0
        self._growth[targets] = np.divide(growth[targets], sines, out=np.full(len(sines), np.inf), where=done)
        return _Batch(targets[done], roots[done], cosines[done], sines[done].astype(self.left.scale.dtype))

    def outlook(self) -> Outlook | None:
        goes_on = self._pays and len(self._batches) < _MOST_BATCHES
        return Outlook(25 * self.left.rows.sweep_cost(), math.inf, True) if goes_on else None

    def reduce(self, residual: Array) -> tuple[Any, Array]:
        if not self._batches:
            return None, residual
        rhs = residual * self._unit
        for targets, roots, cosines, sines in self._batches:
            rhs[:, targets] = (rhs[:, targets] - cosines * rhs[:, roots]) / sines
        owned = self.system.owned
        return None, self.system.team.assemble_entries(rhs.take(owned, axis=1), owned, rhs.shape[1])

    def correct_adjoint(self, x: Array, rest: LinearMap) -> Array:
        if not self._batches:
            return rest(x)
        rhs, owned = rest(x).copy(), self.system.owned
        for targets, roots, cosines, sines in reversed(self._batches):
            rhs[:, targets] /= sines
            np.subtract.at(rhs.T, roots, (cosines.conj() * rhs[:, targets]).T)
        return self.system.team.assemble_entries(rhs.take(owned, axis=1), owned, rhs.shape[1]) * self._unit
