"""The record of one solve's stages, for its result. Nothing reads it to decide anything."""

import math
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any, TypeVar

from .._base.result import StageRecord
from .._base.work_log import Tool, WorkLog
from .._methods.report import Reason
from .._methods.ticks import Sweeps

T = TypeVar("T")


@dataclass(eq=False)
class Entry:
    name: str
    cause: str
    reason: str = ""  # empty while the stage runs
    sweeps: int = 0
    steps: int = 0
    seconds: float = 0.0  # without set-up
    has_settled: bool = False  # some right-hand side, by more than a look at its residual
    tools: list[Any] = field(default_factory=list)

    def record(self, interruption: str) -> StageRecord:
        *others, last = list(filter(None, dict.fromkeys(tool.name for tool in self.tools))) or [""]
        tools = " and ".join(filter(None, (", ".join(others), last)))
        name = " with ".join(filter(None, (self.name, tools)))
        return StageRecord(name, self.reason or interruption, self.sweeps, self.steps)


class Trace:
    def __init__(self, log: WorkLog) -> None:
        self._log, self._charged = log, log.earlier_steps
        self._entries: list[Entry] = []
        self._current: Entry | None = None
        self.preface = ""  # to `Result.method`
        self.kappa = math.nan  # met by sweeps that finished before any orth was weighed

    def _charge(self) -> None:
        """Put the orth since the last call down to the current stage."""
        if (entry := self._current) is not None:
            steps = self._log.steps
            entry.steps, self._charged = entry.steps + steps - self._charged, steps
            entry.tools += [tool for tool in self._log.tools if tool not in entry.tools]
            self._log.tools = []

    def _turn_to(self, entry: Entry) -> None:
        if entry is not self._current:
            self._charge()
            self._current = entry

    def begin(self, name: str, cause: str) -> None:
        """Right-hand sides that go through one stage side by side share its entry."""
        same = (each for each in self._entries if (each.name, each.cause) == (name, cause))
        entry = next((each for each in same if not each.reason or each is self._entries[-1]), None)
        if entry is None:
            self._entries.append(entry := Entry(name, cause))
        entry.reason = ""
        self._turn_to(entry)

    def _clock(self) -> float:
        return perf_counter() - sum(self._log.set_up.values())

    def follow(self, sweeps: Sweeps[T]) -> Sweeps[T]:
        """Those of the stage just begun."""
        entry = self._current
        assert entry is not None
        while True:
            self._turn_to(entry)
            start = self._clock()
            try:
                tick = next(sweeps)
            except StopIteration as stop:
                return stop.value
            finally:
                entry.seconds += self._clock() - start
            yield tick

    def count_sweep(self) -> None:
        assert self._current is not None
        self._current.sweeps += 1

    def end(self, reason: Reason, has_settled: bool = False) -> None:
        """The current stage. A later call gives a later reason."""
        if (entry := self._current) is not None:
            self._charge()
            entry.reason = reason.value
            entry.has_settled |= has_settled and (bool(entry.tools) or reason is not Reason.TOLERANCE)
            # Later stages may take the same orth further.
            entry.tools = [Tool(tool.name, tool.is_of_normal_equations) for tool in entry.tools]

    def entries(self) -> list[Entry]:
        """Those of the stages that have done something."""
        self._charge()
        return [entry for entry in self._entries if entry.sweeps or entry.steps or entry.has_settled]
