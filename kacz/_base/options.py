"""The solver's options as one frozen record."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from .types import Array

PAPER_SCHEDULES = ("pair", "matching", "path", "star")


@dataclass(frozen=True, eq=False)
class Selection:
    """A rule for choosing rows. `parameter` is a sample size or a quantile; the rule "order" carries the order."""

    rule: str = "auto"
    parameter: float = 0.0
    order: Array | None = None


@dataclass(frozen=True, eq=False)
class Options:
    orthogonalize: bool = True
    schedule: str = "auto"
    kappa: float | None = None  # None decides by cost
    selection: Selection = Selection()
    accelerate: bool = True
    relaxation: float | Callable[[int], float] = 1.0
    damp: float = 0.0
    threads: int | None = None
    orth_ratio: float | None = None
    fill: float | None = None
    memory: int | None = None
    average: int | None = None
    rcond: float | None = None
    assume_a: str | None = None
    l1: float = 0.0

    @cached_property
    def is_penalized(self) -> bool:
        return bool(self.damp or self.l1)

    @cached_property
    def leaves_the_method_open(self) -> bool:
        """Whether orth is allowed, and no option prescribes the row steps or their schedule."""
        return self.orthogonalize and not self.row_settings

    @property
    def asks_for_row_steps(self) -> bool:
        """Whether the caller has said how single rows are to be visited."""
        return bool(self._step_settings)

    @cached_property
    def _step_settings(self) -> list[str]:
        given = {
            "selection": self.selection.rule != "auto",
            "relaxation": self.relaxation != 1.0,
            "accelerate=False": not self.accelerate,
        }
        return [name for name, value in given.items() if value]

    @cached_property
    def asks_for_row_orth(self) -> bool:
        """Whether the caller has said how rows are to be orthogonalized."""
        return bool(self.orth_settings)

    @cached_property
    def orth_settings(self) -> list[str]:
        given = {
            "schedule": self.schedule != "auto",
            "kappa": self.kappa,
            "fill": self.fill,
            "orth_ratio": self.orth_ratio,
        }
        return [name for name, value in given.items() if value]

    @cached_property
    def row_settings(self) -> list[str]:
        """The options that steer row steps or row orth."""
        return [*self.orth_settings, *self._step_settings]

    @cached_property
    def general_settings(self) -> list[str]:
        """The options that the method for definite matrices has no place for."""
        given = {"schedule": self.schedule != "auto", "damp": self.damp, "l1": self.l1, "rcond": self.rcond is not None}
        return [*self._step_settings, *(name for name, value in given.items() if value)]

    @cached_property
    def is_textbook(self) -> bool:
        return not self.orthogonalize and not self.accelerate
