"""A method is a generator that yields a `Tick` for each sweep. These are the ways to combine such generators."""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from .._base.blas import norms
from .._base.types import Array
from .task import Task

S = TypeVar("S")
T = TypeVar("T")


class Tick(NamedTuple):
    """One sweep is done. Forming x may cost a pass, so it is a function, valid until the next sweep."""

    x: Callable[[], Array]
    norm: Array | None = None  # of the residual, if the method measured it
    residual: Array | None = None  # if the method has that at hand
    may_have_null_part: bool = False  # then a small residual does not show x to be the answer
    is_waiting: bool = False  # the stage has no x of its own yet, and shows the one that it began with


Sweeps: TypeAlias = Generator[Tick, None, T]


def standing(x: Array, norm: Array | None = None) -> Tick:
    return Tick(lambda: x, norm)


def measured(x: Array, residual: Array) -> Tick:
    return Tick(lambda: x, norms(residual), residual)


def relay(sweeps: Sweeps[T], translate: Callable[[Tick], Tick]) -> Sweeps[T]:
    while True:
        try:
            tick = next(sweeps)
        except StopIteration as stop:
            return stop.value
        yield translate(tick)


def translated(sweeps: Sweeps[T], x_of: Callable[[Array], Array] = lambda x: x, keeps_norm: bool = False) -> Sweeps[T]:
    """The same sweeps as they look from another form of the problem."""

    def translate(tick: Tick) -> Tick:
        return tick._replace(x=lambda: x_of(tick.x()), norm=tick.norm if keeps_norm else None, residual=None)

    return relay(sweeps, translate)


def unproven(sweeps: Sweeps[T]) -> Sweeps[T]:
    """The same sweeps, whose x need not be of least norm."""
    return relay(sweeps, lambda tick: tick._replace(may_have_null_part=True))


def unseen(sweeps: Sweeps[T], shown: Array, is_waiting: bool = False) -> Sweeps[T]:
    """The same sweeps for a result that may be thrown away, so the caller goes on seeing `shown`."""
    return relay(sweeps, lambda _: Tick(lambda: shown, is_waiting=is_waiting))


def within(limit: float, sweeps: Sweeps[T]) -> Sweeps[T | None]:
    """The same sweeps, abandoned with None after `limit` of them."""
    taken = 0
    while taken < limit:
        try:
            yield next(sweeps)
        except StopIteration as stop:
            return stop.value
        taken += 1
    return None


def to_the_end(sweeps: Generator[S, Any, T], note: Callable[[S], object] = id) -> T:
    """The result of sweeps that nobody watches."""
    try:
        while True:
            note(next(sweeps))
    except StopIteration as stop:
        return stop.value


class _End(Protocol):
    @property
    def x(self) -> Array: ...

    @property
    def norm(self) -> Array | None: ...


E = TypeVar("E", bound=_End)


def side_by_side(method: Callable[[Task], Sweeps[E]], task: Task) -> Sweeps[list[E]]:
    """Run a method that takes one right-hand side on all of them, a sweep of each at a time."""
    running = {k: method(task.subset(np.array([k]))) for k in range(len(task.b))}
    ticks: dict[int, Tick] = {}
    ends: dict[int, E] = {}
    while True:
        for k, sweeps in list(running.items()):
            try:
                ticks[k] = next(sweeps)
            except StopIteration as stop:
                ends[k], ticks[k] = stop.value, standing(stop.value.x, stop.value.norm)
                del running[k]
        if not running:
            return [ends[k] for k in sorted(ends)]
        measured = [tick.norm for tick in ticks.values() if tick.norm is not None]
        norm = np.concatenate(measured) if len(measured) == len(ticks) else None
        is_unproven = any(tick.may_have_null_part for tick in ticks.values())
        yield Tick(lambda: np.vstack([tick.x() for tick in ticks.values()]), norm, may_have_null_part=is_unproven)
