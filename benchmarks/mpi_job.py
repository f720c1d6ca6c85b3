"""One timed solve under mpiexec, in which each rank loads only its own rows."""

import json
import sys
import time
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from mpi4py import MPI
from scipy import sparse

import kacz
from kacz._policy.trace import Trace

from .harness import consistent_side, peak_bytes
from .kernel_job import gaussian_process
from .traffic import counting


def _own(height: int) -> Any:
    return np.array_split(np.arange(height), MPI.COMM_WORLD.size)[MPI.COMM_WORLD.rank]


def _count(rows: Any, b: Any, options: dict[str, Any]) -> None:
    """The sweeps, and the median of the numbers that the busiest rank hands over in one."""
    sent: list[int] = []
    totals: list[int] = []
    count_sweep = Trace.count_sweep

    def counted(trace: Trace) -> None:
        totals.append(sum(sent))
        count_sweep(trace)

    with counting(sent), patch.object(Trace, "count_sweep", counted):
        result = kacz.mpi.solve(rows, b, **options)
    numbers = MPI.COMM_WORLD.allreduce(int(np.median(np.diff(totals))), op=MPI.MAX)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps({"sweeps": result.sweeps, "numbers": numbers}))


def main(system: str, is_counted: bool) -> None:
    """A file of rows, with a right-hand side to 1e-8 in side.npy beside it or else none, or the size of a kernel."""
    comm, peak = MPI.COMM_WORLD, 1
    options: dict[str, Any] = {"adjoint": False, "threads": 1, "rng": 0}
    if system.isdigit():
        (kernel, data), own = gaussian_process(int(system), []), _own(int(system))
        rows, b, options["rtol"] = kacz.RowSource(lambda ids: kernel(own[ids]), (len(own), len(data))), data[own], 1e-8
        options["memory"] = 3 * len(data) ** 2  # as for 40,000 by default, the factor gets a fraction of the rows
    else:
        whole = sparse.load_npz(system) if system.endswith(".npz") else np.load(system, mmap_mode="r")
        own, side = _own(whole.shape[0]), Path(system).with_name("side.npy")
        rows = whole[own]
        b = np.load(side)[own] if side.exists() else consistent_side(rows)
        options |= {"rtol": 1e-8} if side.exists() else {}
        del whole
        if is_counted:
            _count(rows, b, options)
            return
        peak = comm.allreduce(peak_bytes(lambda: kacz.mpi.solve(rows, b, **options)), op=MPI.MAX)
    comm.Barrier()
    start = time.perf_counter()
    result = kacz.mpi.solve(rows, b, **options)
    seconds, residual = time.perf_counter() - start, result.residual_norm / np.sqrt(comm.allreduce(np.sum(b**2)))
    if comm.rank == 0:
        print(json.dumps({"seconds": seconds, "residual": residual, "peak": peak}))


if __name__ == "__main__":
    main(sys.argv[1], "--count" in sys.argv)
