"""Gaussian process regression through a RowSource: the time, the passes, and the peak of resident memory."""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import kacz

from .harness import resident_mebibytes


def gaussian_process(n: int, asked: list[int]) -> tuple[Callable[[Any], Any], Any]:
    """The kernel's rows as a function, which notes how many are `asked` for, and the data."""
    rng = np.random.default_rng(0)
    points = rng.standard_normal((n, 8)) / 3
    halves = (points**2).sum(axis=1) / 2

    def rows(ids: Any) -> Any:
        asked.append(len(ids))
        block = points[ids] @ points.T
        block -= halves
        block -= halves[ids, None]
        np.exp(block, out=block)
        block[np.arange(len(ids)), ids] += 1e-3
        return block

    return rows, np.sin(3 * points[:, 0]) + 0.03 * rng.standard_normal(n)


def main(n: int) -> None:
    asked: list[int] = []
    spent: list[float] = []
    rows, b = gaussian_process(n, asked)

    def timed_rows(ids: Any) -> Any:
        called = time.perf_counter()
        block = rows(ids)
        spent.append(time.perf_counter() - called)
        return block

    start = time.perf_counter()
    result = kacz.solve(kacz.RowSource(timed_rows, (n, n)), b, rtol=1e-8, rng=0)
    report = {"time": time.perf_counter() - start, "passes": sum(asked) / n, "memory": resident_mebibytes("VmHWM")}
    print(json.dumps(report | {"in_rows": sum(spent), "converged": result.converged}))


if __name__ == "__main__":
    main(int(sys.argv[1]))
