"""One timed solve under mpiexec, in which each rank loads only its own rows."""

import json
import sys
import time

import numpy as np
from mpi4py import MPI
from scipy import sparse

import kacz

from .harness import consistent_side, peak_bytes


def main(path: str) -> None:
    comm = MPI.COMM_WORLD
    whole = sparse.load_npz(path) if path.endswith(".npz") else np.load(path, mmap_mode="r")
    rows = whole[np.array_split(np.arange(whole.shape[0]), comm.size)[comm.rank]]
    b = consistent_side(rows)

    def solve() -> kacz.Result:
        return kacz.mpi.solve(rows, b, adjoint=False, threads=1, rng=0)

    peak = comm.allreduce(peak_bytes(solve), op=MPI.MAX)
    start = time.perf_counter()
    result = solve()
    seconds = time.perf_counter() - start
    residual = np.sqrt(comm.allreduce(np.sum((b - rows @ result.x) ** 2)) / comm.allreduce(np.sum(b**2)))
    if comm.rank == 0:
        print(json.dumps({"seconds": seconds, "residual": residual, "peak": peak}))


if __name__ == "__main__":
    main(sys.argv[1])
