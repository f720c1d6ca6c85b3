"""Two single-threaded MPI ranks against one."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from kacz import gallery

from . import large_systems
from .harness import Figure, Mode, Record, Timing, compare


def _on_ranks(rounds: int, system: Any) -> tuple[dict[str, Timing], float]:
    """The times on two ranks and on one, and the ratio of their peaks of memory. A number is the size of a kernel."""
    reports: dict[int, list[dict[str, float]]] = {1: [], 2: []}
    with tempfile.TemporaryDirectory() as folder:
        if not isinstance(name := system, int):
            name = Path(folder) / ("rows.npz" if sparse.issparse(system) else "rows.npy")
            (sparse.save_npz if sparse.issparse(system) else np.save)(name, system)
        for ranks in [1, 2] * rounds:
            launch = [str(Path(sys.executable).with_name("mpiexec")), "-n", str(ranks)]
            command = [*launch, sys.executable, "-m", "benchmarks.mpi_job", str(name)]
            output = subprocess.run(command, check=True, capture_output=True, timeout=600).stdout
            reports[ranks].append(json.loads(output))
    timings = {
        name: Timing(float(np.median([report["seconds"] for report in reports[ranks]])), reports[ranks][0]["residual"])
        for name, ranks in (("kacz", 2), ("one rank", 1))
    }
    return timings, reports[2][0]["peak"] / reports[1][0]["peak"]


def mpi(mode: Mode) -> Iterator[Record]:
    matrix = gallery.conditioned((mode.size(3000), mode.size(8000)), 1e6, rng=0)
    timings, share = _on_ranks(mode.rounds, matrix)
    yield compare(f"{matrix.shape[0]}×{matrix.shape[1]}, κ = 1e6", timings, {"one rank": 1.6})
    yield Figure("peak extra memory of a rank in the dense case", f"{share:.0%} of one's", "near 50%", share < 0.65)


def kernel_mpi(mode: Mode) -> Iterator[Record]:
    n = mode.size(12_000)
    yield compare(f"a kernel that is never stored, n = {n:,}, to 1e-8", _on_ranks(1, n)[0], {"one rank": 1.8})


def sparse_mpi(mode: Mode) -> Iterator[Record]:
    if (matrix := large_systems.public("lp_ken_18")) is not None:
        yield compare("lp_ken_18", _on_ranks(mode.rounds, matrix)[0], {"one rank": 1})
