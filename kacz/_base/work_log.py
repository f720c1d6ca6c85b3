"""What the solves of one matrix have cost. It is written from anywhere, read for the result, and steers nothing."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any, NamedTuple, Protocol


class Counted(Protocol):
    @property
    def steps(self) -> int: ...

    @property
    def nbytes(self) -> int: ...


class Tool(NamedTuple):
    """Something that a stage has used. A factor can stand in its place."""

    name: str
    is_of_normal_equations: bool = False


class WorkLog:
    def __init__(self) -> None:
        self.held: list[Counted] = []  # the orth that some system still holds
        self.denied: dict[str, int] = {}  # each factor that `memory` has ruled out, with the bytes that it needs
        self._past_steps = 0
        self.start_solve()

    def start_solve(self) -> None:
        self.tools: list[Any] = []  # of the stage in progress
        self.set_up: dict[str, float] = {}  # seconds
        self.seconds, self.peak_bytes, self.earlier_steps = 0.0, 0, self.steps

    @property
    def steps(self) -> int:
        return self._past_steps + sum([each.steps for each in self.held])

    def count(self, steps: int = 0, nbytes: int = 0) -> None:
        """Orth and work arrays besides what is held now."""
        self._past_steps += steps
        self.peak_bytes = max(self.peak_bytes, nbytes + sum([each.nbytes for each in self.held]))

    def release(self, dropped: list[Counted]) -> None:
        self.count(sum(each.steps for each in dropped))
        self.held = [each for each in self.held if each not in dropped]

    def note(self, tool: Any) -> None:
        if tool not in self.tools:
            self.tools.append(tool)

    def __enter__(self) -> None:
        """The functions below now write to this log, and its clock runs. A callback's time is not the solve's."""
        self._outer, _at_work.log, self._start = _at_work.log, self, perf_counter()

    def __exit__(self, *_: object) -> None:
        _at_work.log, self.seconds = self._outer, self.seconds + perf_counter() - self._start


class _AtWork(threading.local):
    log: WorkLog | None = None


_at_work = _AtWork()


@contextmanager
def timed(name: str) -> Iterator[None]:
    """For a piece of set-up, less any other within it."""
    seconds = {} if _at_work.log is None else _at_work.log.set_up
    start = perf_counter() - sum(seconds.values())
    yield
    seconds[name] = seconds.get(name, 0.0) + perf_counter() - sum(seconds.values()) - start


def note_work_arrays(nbytes: float) -> None:
    if _at_work.log is not None:
        _at_work.log.count(nbytes=int(nbytes))


def has_room(factor: str, needed: float, memory: float) -> bool:
    """For a factor that is wanted now."""
    if needed > memory and _at_work.log is not None:
        _at_work.log.denied[factor] = int(needed) + 1
    return needed <= memory
