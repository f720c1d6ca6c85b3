"""What the judge has found for each right-hand side."""

import enum
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._base.types import Array
from ..._methods.report import Rank, Reason
from ..._methods.system import KeptFactor


class Grade(enum.IntEnum):
    """The best first. All but the last settle a right-hand side, and become the `Status` of the same name."""

    SOLVED = 0
    PRECISION_LIMIT = 1
    LEAST_SQUARES = 2
    OPEN = 3


_OPEN = int(Grade.OPEN)  # NumPy is slow to take an enum


def graded(*cases: tuple[Array, Grade]) -> Array:
    """For each right-hand side, the grade of the first case that holds."""
    grades = np.array([_OPEN] * len(cases[0][0]), np.int8)
    for holds, grade in reversed(cases):
        grades[holds] = int(grade)
    return grades


def spliced(whole: Array, sides: Array, part: Array) -> Array:
    whole = whole.copy()
    whole[sides] = part
    return whole


class Verdict(NamedTuple):
    x: Array
    grades: Array
    norm: Array | None = None  # of the residual, if it is known
    grounds: Mapping[Grade, str] = {}  # where those say more than the grade's definition
    reasons: tuple[Reason, ...] = ()  # for which the last stage ended
    rejected: Array | None = None  # a mask over the residual
    rank: Rank | None = None  # None says nothing of it
    factor: KeptFactor | None = None
    may_have_null_part: bool = False  # where it is open
    spent: float = 0.0  # by the trials of this solve so far

    @classmethod
    def open(cls, x: Array, *reasons: Reason) -> "Verdict":
        return cls(x, np.array([_OPEN] * len(x), np.int8), reasons=reasons)

    @classmethod
    def of_each(cls, sides: list["Verdict"]) -> "Verdict":
        x, grades = np.vstack([side.x for side in sides]), np.concatenate([side.grades for side in sides])
        grounds = {grade: text for side in sides for grade, text in side.grounds.items()}
        rejected = [side.rejected for side in sides if side.rejected is not None]
        rank = next((side.rank for side in reversed(sides) if side.rank), None)
        return cls(x, grades, None, grounds, (), np.vstack(rejected) if rejected else None, rank)

    @property
    def is_settled(self) -> Array:
        return self.grades < _OPEN

    def subset(self, sides: Array) -> "Verdict":
        return self._replace(
            x=self.x[sides], grades=self.grades[sides], norm=None if self.norm is None else self.norm[sides]
        )

    def reopened(self, sides: Array, objection: Reason) -> "Verdict":
        """Without the grades of the `sides` that are marked."""
        if not (sides & self.is_settled).any():
            return self
        return self._replace(grades=np.where(sides, np.int8(Grade.OPEN), self.grades), reasons=(objection,))

    def beside_unmet_rows(self, sides: Array) -> "Verdict":
        """For a system with more equations, of which no x meets some on the `sides` that are marked."""
        grades = np.where(sides, np.maximum(self.grades, np.int8(Grade.LEAST_SQUARES)), self.grades)
        return self._replace(grades=grades, norm=None if sides.any() else self.norm)

    def norm_with(self, sides: Array, part: Array | None) -> Array | None:
        return None if part is None or self.norm is None else spliced(self.norm, sides, part)

    def followed_by(self, sides: Array, later: "Verdict") -> "Verdict":
        """With a later verdict on some of the right-hand sides."""
        x, grades = spliced(self.x, sides, later.x), spliced(self.grades, sides, later.grades)
        grounds = {**self.grounds, **later.grounds}
        return later._replace(x=x, grades=grades, norm=self.norm_with(sides, later.norm), grounds=grounds).after(self)

    def after(self, earlier: "Verdict") -> "Verdict":
        """With what an earlier stage has found out about the matrix, as far as this one says nothing."""
        rank, factor = self.rank or earlier.rank, self.factor or earlier.factor
        return self._replace(rank=rank, factor=factor, spent=max(self.spent, earlier.spent))

    @property
    def known_rank(self) -> int | None:
        return None if self.rank is None else self.rank.value
