"""Products of a matrix with vectors that a team has divided."""

from typing import Any, NamedTuple

import numpy as np

from .._base.types import Array
from .base import Rows
from .division import WHOLE, Division, Halo, Parts
from .shared import SharedRows
from .sparse import SparseRows
from .team import Team


class Split(NamedTuple):
    """`local` takes the own unknowns and their ghosts to the own equations."""

    local: Rows
    equations: Division = WHOLE
    unknowns: Division = WHOLE

    def apply(self, x: Array) -> Array:
        return self.local.apply(self.unknowns.with_ghosts(x))

    def adjoint(self, y: Array) -> Array:
        return self.unknowns.collected(self.local.adjoint(y))


def split(rows: Rows, is_hermitian: bool = False) -> Split:
    """Only shared sparse rows are divided. A Hermitian matrix has its unknowns where its equations are."""
    if not (rows.is_shared and rows.storage.is_sparse):
        return Split(rows)
    team, matrix = rows.team, rows.own_csr()
    equations = Parts(rows.owned, rows.shape[0], team)
    if is_hermitian:
        keepers = equations.whole(np.full((1, len(rows.owned)), team.rank, np.int32))[0]
    else:
        keepers = team.member_with_most(np.bincount(matrix.indices, minlength=matrix.shape[1]))
    halo = Halo(matrix, keepers, team)
    return Split(SparseRows(halo.renumbered(matrix)), equations, halo)


def summed(matrix: Any, team: Team) -> Rows:
    """The sum of the members' square CSR arrays. Each row goes to the member that has the most entries in it."""
    if team.size == 1:
        return SparseRows(matrix)
    keepers = team.member_with_most(np.diff(matrix.indptr))
    kept, is_filled = np.flatnonzero(keepers == team.rank), np.diff(matrix.indptr) > 0
    strays = np.flatnonzero(is_filled & (keepers != team.rank))
    strays = strays[np.argsort(keepers[strays], kind="stable")]
    sent = matrix[strays].tocoo()
    cuts = np.searchsorted(keepers[strays[sent.row]], np.arange(1, team.size))
    rows, columns, values = (
        np.concatenate(team.swap(np.split(part, cuts)))
        for part in (strays[sent.row], sent.col.astype(np.int64), sent.data)
    )
    places = np.searchsorted(kept, rows).astype(matrix.indices.dtype), columns.astype(matrix.indices.dtype)
    own = matrix[kept] + type(matrix)((values, places), shape=(len(kept), matrix.shape[1]))
    return SharedRows(SparseRows(own), kept, matrix.shape[0], team)
