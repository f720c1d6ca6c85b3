"""One timed solve under mpiexec, in which each rank loads only its own rows."""

import json
import sys
import time
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy import sparse

import kacz

from .harness import consistent_side, peak_bytes
from .kernel_job import gaussian_process


def _own(height: int) -> Any:
    return np.array_split(np.arange(height), MPI.COMM_WORLD.size)[MPI.COMM_WORLD.rank]


def main(system: str) -> None:
    """A file of rows, or the size of a kernel."""
    comm, peak = MPI.COMM_WORLD, 1
    options: dict[str, Any] = {"adjoint": False, "threads": 1, "rng": 0}
    if system.isdigit():
        (kernel, data), own = gaussian_process(int(system), []), _own(int(system))
        rows, b, options["rtol"] = kacz.RowSource(lambda ids: kernel(own[ids]), (len(own), len(data))), data[own], 1e-8
    else:
        whole = sparse.load_npz(system) if system.endswith(".npz") else np.load(system, mmap_mode="r")
        b = consistent_side(rows := whole[_own(whole.shape[0])])
        peak = comm.allreduce(peak_bytes(lambda: kacz.mpi.solve(rows, b, **options)), op=MPI.MAX)
    comm.Barrier()
    start = time.perf_counter()
    result = kacz.mpi.solve(rows, b, **options)
    seconds, residual = time.perf_counter() - start, result.residual_norm / np.sqrt(comm.allreduce(np.sum(b**2)))
    if comm.rank == 0:
        print(json.dumps({"seconds": seconds, "residual": residual, "peak": peak}))


if __name__ == "__main__":
    main(sys.argv[1])
