"""The types of the public options."""

from collections.abc import Callable, Sequence
from typing import Literal, Protocol, TypeAlias

from numpy.typing import ArrayLike

from .result import State
from .types import Array


class _HasBounds(Protocol):
    """Such as scipy.optimize.Bounds."""

    @property
    def lb(self) -> ArrayLike: ...

    @property
    def ub(self) -> ArrayLike: ...


NamedSchedule: TypeAlias = Literal["block", "pair", "matching", "path", "star"]
Schedule: TypeAlias = Literal["auto", NamedSchedule]
Rule: TypeAlias = Literal[
    "auto", "cyclic", "symmetric", "shuffled", "uniform", "norm", "greedy", "sampled_greedy", "quantile"
]
SelectionRule: TypeAlias = Rule | tuple[Literal["sampled_greedy", "quantile"], float] | Sequence[int] | Array
Kappa: TypeAlias = float | Literal["auto"]
Relaxation: TypeAlias = float | Callable[[int], float]
Structure: TypeAlias = Literal["pos", "gen"] | None
Bounds: TypeAlias = tuple[ArrayLike | None, ArrayLike | None] | _HasBounds | None
Noise: TypeAlias = float | Sequence[float] | Array | Literal["auto"] | None
Callback: TypeAlias = Callable[[State], object] | None
