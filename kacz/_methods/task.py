"""What a method is asked to solve, and an iterate on the way there."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.blas import norms
from .._base.types import Array, DType
from .._rows.base import Rows
from .._sweeps.steps import Box


class Answer(NamedTuple):
    """What the caller expects of x, which may be more precise than the solve."""

    dtype: DType = np.dtype(float)
    bounds: tuple[Array, Array] | None = None


class SweepLimitError(Exception):
    pass


class SweepLimit:
    """After its last sweep a solve still runs on to its verdict. This keeps it from the work of another sweep."""

    is_reached = False

    def check(self) -> None:
        """Before a sweep, or before orth that only a sweep can use."""
        if self.is_reached:
            raise SweepLimitError


@dataclass(frozen=True, eq=False)
class Task:
    """Right-hand sides and starting points, one to a row, scaled so that their sizes are moderate."""

    b: Array
    x0: Array
    size: Array  # ‖b‖, or ‖Mx0‖ where b is zero
    rtol: float
    atol: Array
    box: Box | None = None
    noise: Array | None = None  # NaN where the level is unknown
    interleaves_parts: bool = False  # the rows are the real and imaginary parts of complex ones, in turn
    l1: Array | None = None
    maxiter: int = 0
    limit: SweepLimit = field(default_factory=SweepLimit)
    fixed: bool = False  # the caller asked for that number of sweeps
    single: bool = False  # the caller's b was 1-D
    troubles: list[str] = field(default_factory=list)  # why a method could not finish, and what to do
    exponents: Array | None = None  # of the power of two taken out of each b; None if nothing at all is scaled
    answer: Answer = Answer()  # noqa: RUF009

    @cached_property
    def relative_tolerance(self) -> Array:
        return self.rtol * norms(self.b)

    @cached_property
    def tolerance(self) -> Array:
        return np.maximum(self.relative_tolerance, self.atol)

    @cached_property
    def sure_tolerance(self) -> Array:
        """A residual this short meets rtol in each equation by itself, and so under any scaling of the rows."""
        return self.rtol * np.minimum.reduce(np.abs(self.b), axis=1, initial=np.inf)

    def subset(self, which: Array) -> "Task":
        box = self.box and Box(self.box.lower[which], self.box.upper[which], self.box.lazy)
        each = {name: getattr(self, name) for name in ("b", "x0", "size", "atol", "noise", "l1")}
        return replace(self, box=box, **{name: values[which] for name, values in each.items() if values is not None})

    def padded(self, height: int) -> "Task":
        """The task for a system with more rows below, such as [M; damp·L], whose right-hand sides are zero."""
        more = height - self.b.shape[1]
        return replace(self, b=np.pad(self.b, ((0, 0), (0, more)))) if more else self

    def clip(self, x: Array) -> Array:
        return x if self.box is None else np.clip(x, self.box.lower, self.box.upper)


class Point(NamedTuple):
    """An iterate with its true residual."""

    x: Array
    residual: Array
    norm: Array

    @classmethod
    def at(cls, rows: Rows, b: Array, x: Array) -> "Point":
        residual = rows.residual(b, x)
        return cls(x, residual, norms(residual))

    def or_other(self, other: "Point", better: Array) -> "Point":
        if (count := np.count_nonzero(better)) in (0, len(better)):
            return other if count else self
        x, residual = (np.where(better[:, None], new, old) for new, old in zip(other[:2], self[:2], strict=True))
        return Point(x, residual, np.where(better, other.norm, self.norm))
