"""Dense rows of which each member of a team holds a slice of the columns, so that inner products need no rows sent."""

from itertools import pairwise
from typing import Self

import numpy as np

from .._base.types import Array
from .base import Rows
from .dense import DenseRows
from .storage import DENSE
from .team import SOLO, Team


class ColumnSlices(Rows):
    """`own` has the columns `span` of all rows. To others it is one matrix, the same on every member."""

    storage = DENSE

    def __init__(self, own: Array, span: slice, width: int, members: Team) -> None:
        self.own, self._span, self.members = own, span, members
        self.shape, self.dtype, self.entries = (len(own), width), own.dtype, len(own) * width

    @classmethod
    def of_all(cls, rows: Array) -> Self:
        return cls(rows, slice(None), rows.shape[1], SOLO)

    @classmethod
    def exchanged(cls, system: Rows, ids: Array, scale: Array) -> Self:
        """The rows `ids` of a shared system, times `scale`. They are sent a block from each member at a time."""
        team, width, places = system.team, system.shape[1], np.flatnonzero(system.holds(ids))
        spans = [slice(*ends) for ends in pairwise(np.arange(team.size + 1) * width // team.size)]
        holders = team.assemble(np.full(len(places), team.rank), places, len(ids))
        held, height = [np.flatnonzero(holders == rank) for rank in range(team.size)], system.block_height
        own = np.empty((len(ids), spans[team.rank].stop - spans[team.rank].start), system.dtype)
        for start in range(0, max(map(len, held)), height):
            blocks = [each[start : start + height] for each in held]
            rows = system.take(ids[mine := blocks[team.rank]])
            rows *= scale[mine, None]
            parts = team.exchange([rows[:, span] for span in spans], [(len(each), own.shape[1]) for each in blocks])
            for block, part in zip(blocks, parts, strict=True):
                own[block] = part
        return cls(own, spans[team.rank], width, team)

    def leading(self, count: int) -> "ColumnSlices":
        return ColumnSlices(self.own[:count], self._span, self.shape[1], self.members)

    def apply(self, x: Array) -> Array:
        return self.members.sum(DenseRows(self.own).apply(np.ascontiguousarray(x[:, self._span])))

    def adjoint(self, y: Array) -> Array:
        part = DenseRows(self.own).adjoint(y)
        if self.members.size == 1:
            return part
        whole = np.zeros((len(y), self.shape[1]), part.dtype)
        whole[:, self._span] = part
        return self.members.sum(whole)
