"""The record of one solve's stages, for its result. Nothing reads it to decide anything."""

import math
from dataclasses import dataclass, field

from .._base.result import StageRecord
from .._methods.meter import Meter, Tool
from .._methods.report import Reason
from .._methods.ticks import Sweeps, T
from .._orth.conditioner import Conditioner


@dataclass(eq=False)
class Entry:
    name: str
    description: str
    cause: str
    reason: str = ""  # empty while the stage runs
    sweeps: int = 0
    steps: int = 0
    has_settled: bool = False  # some right-hand side
    tools: list[Tool | Conditioner] = field(default_factory=list)

    @property
    def has_run(self) -> bool:
        return bool(self.sweeps or self.steps or (self.has_settled and (self.description or self.tools)))

    def record(self, interruption: str) -> StageRecord:
        *others, last = list(filter(None, dict.fromkeys(tool.standard_name for tool in self.tools))) or [""]
        tools = " and ".join(filter(None, (", ".join(others), last)))
        name = " with ".join(filter(None, (self.name, tools)))
        return StageRecord(name, self.reason or interruption, self.sweeps, self.steps)


class Trace:
    def __init__(self, meter: Meter) -> None:
        meter.start_solve()
        self._meter, self._charged = meter, meter.steps
        self._entries: list[Entry] = []
        self._current: Entry | None = None
        self.preface = ""  # to `Result.method`
        self.kappa = math.nan  # met by sweeps that finished before any orth was weighed

    def _charge(self) -> None:
        """Put the orth since the last call down to the current stage."""
        if (entry := self._current) is not None:
            steps = self._meter.steps
            entry.steps, self._charged = entry.steps + steps - self._charged, steps
            entry.tools += [tool for tool in self._meter.tools if tool not in entry.tools]
            self._meter.tools = []

    def _turn_to(self, entry: Entry) -> None:
        if entry is not self._current:
            self._charge()
            self._current = entry

    def begin(self, name: str, description: str, cause: str) -> None:
        """Right-hand sides that go through one stage side by side share its entry."""
        same = (each for each in self._entries if (each.name, each.cause) == (name, cause))
        entry = next((each for each in same if not each.reason or each is self._entries[-1]), None)
        if entry is None:
            self._entries.append(entry := Entry(name, description, cause))
        entry.reason = ""
        self._turn_to(entry)

    def follow(self, sweeps: Sweeps[T]) -> Sweeps[T]:
        """Those of the stage just begun."""
        entry = self._current
        assert entry is not None
        while True:
            self._turn_to(entry)
            try:
                tick = next(sweeps)
            except StopIteration as stop:
                return stop.value
            yield tick

    def count_sweep(self) -> None:
        assert self._current is not None
        self._current.sweeps += 1

    def end(self, reason: Reason, has_settled: bool = False) -> None:
        """The current stage. A later call gives a later reason."""
        if (entry := self._current) is not None:
            self._charge()
            entry.reason, entry.has_settled = reason.value, entry.has_settled or has_settled
            # Later stages may take the same orth further.
            entry.tools = [Tool(tool.standard_name, tool.description) for tool in entry.tools]

    def entries(self) -> list[Entry]:
        """Those of the stages that have done something."""
        self._charge()
        return [entry for entry in self._entries if entry.has_run]

    def method(self, entries: list[Entry]) -> str:
        words = (each.description for entry in entries for each in (entry, *entry.tools))
        return "; ".join(filter(None, dict.fromkeys((self.preface, *words)))) or "none needed"
