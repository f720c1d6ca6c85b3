"""Timing contenders against each other."""

import re
import statistics
import time
import tracemalloc
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

THREADS = 2
_SETTLE = 0.12  # seconds for the last contender's BLAS threads to stop spinning
_WARM_BYTES = 2**29  # a virtual machine takes idle pages back, and whoever runs next would pay to fetch them
_SHORTEST = 0.05  # quicker calls are repeated until they fill this
_ONCE_ABOVE = 4.0  # slower calls are timed once


@dataclass
class Timing:
    seconds: float
    accuracy: float | None = None
    reached: bool = True


@dataclass
class Comparison:
    """`targets` gives the least ratio of a peer's time to ours that we aim for."""

    name: str
    ours: Timing
    peers: dict[str, Timing]
    targets: dict[str, float] = field(default_factory=dict)


@dataclass
class Figure:
    """A measurement that is not a race."""

    name: str
    value: str
    target: str = ""
    met: bool | None = None


class Check(Figure):
    """A figure that means something only beside its target, and so is not published."""


Record = Comparison | Figure


@dataclass(frozen=True)
class Mode:
    quick: bool
    has_peers: bool = True  # else they are not run, and get our time
    folder: Path | None = None  # for pictures, if the run is to be published

    def size(self, full: int) -> int:
        return full // 4 if self.quick else full

    @property
    def rounds(self) -> int:
        return 1 if self.quick else 3


def _timed(call: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    np.ones(_WARM_BYTES // 8)
    time.sleep(_SETTLE)
    start = time.perf_counter()
    for _ in range(repeats):
        answer = call()
    return (time.perf_counter() - start) / repeats, answer


def _least_time(call: Callable[[], Any]) -> float:
    call()
    times: list[float] = []
    while sum(times) < _SHORTEST:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def race(
    mode: Mode,
    contenders: Mapping[str, Callable[[], Any]],
    accuracy: Callable[[Any], float] | None = None,
    tolerance: float = np.inf,
) -> dict[str, Timing]:
    """Median times of interleaved rounds, after one round that warms up and measures the accuracy."""
    if not mode.has_peers and "kacz" in contenders:
        return dict.fromkeys(contenders, Timing(_least_time(contenders["kacz"])))
    first = {name: _timed(call) for name, call in contenders.items()}
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(mode.rounds):
        for name, call in contenders.items():
            guess = min([first[name][0], *times[name]])
            if guess < _ONCE_ABOVE or (name == "kacz" and not times[name]):  # our first call may have compiled
                times[name].append(_timed(call, int(_SHORTEST / guess) + 1)[0])
    timings = {}
    for name, (seconds, answer) in first.items():
        achieved = None if accuracy is None else float(accuracy(answer))
        timings[name] = Timing(
            statistics.median(times[name] or [seconds]), achieved, achieved is None or achieved <= tolerance
        )
    return timings


def compare(name: str, timings: dict[str, Timing], targets: dict[str, float] | None = None) -> Comparison:
    return Comparison(
        name, timings["kacz"], {peer: timing for peer, timing in timings.items() if peer != "kacz"}, targets or {}
    )


def relative_residual(matrix: Any, b: Any) -> Callable[[Any], float]:
    return lambda x: float(np.linalg.norm(b - matrix @ np.asarray(x)) / np.linalg.norm(b))


def consistent_side(matrix: Any, *columns: int) -> Any:
    return matrix @ np.random.default_rng(1).standard_normal((matrix.shape[1], *columns)).astype(matrix.dtype)


def peak_bytes(call: Callable[[], Any]) -> int:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def resident_mebibytes(field: str) -> float:
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024
