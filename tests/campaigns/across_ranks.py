"""Another campaign with its matrices dealt out among MPI ranks, in uneven and empty shares.

mpiexec -n 3 python -m mpi4py -m tests.campaigns.across_ranks graphs COUNT [FIRST]
"""

import inspect
import io
import sys
from contextlib import redirect_stdout

import numpy as np
from mpi4py import MPI
from scipy import sparse

import kacz

from .__main__ import passes

COMM = MPI.COMM_WORLD
_alone, _ONE_ROW_AT_A_TIME = kacz.solve, {"selection", "accelerate", "relaxation", "schedule"}


def _dealt_out(A, b, adjoint=True, weights=None, **options):
    is_refused = options.keys() - (inspect.signature(kacz.mpi.solve).parameters.keys() - _ONE_ROW_AT_A_TIME)
    if is_refused or not (sparse.issparse(A) or isinstance(A, np.ndarray)):
        return _alone(A, b, adjoint=adjoint, weights=weights, **options)
    rng, rows = np.random.default_rng(A.shape), A.conj().T if adjoint else A
    cuts = np.sort(rng.integers(len(b) + 1, size=COMM.size - 1) * (rng.random(COMM.size - 1) > 0.1))
    mine = np.split(np.arange(len(b)), cuts)[COMM.rank]
    own = (sparse.csr_array(rows) if sparse.issparse(rows) else rows)[mine]
    return kacz.mpi.solve(own, b[mine], adjoint=False, weights=None if weights is None else weights[mine], **options)


if __name__ == "__main__":
    kacz.solve = _dealt_out
    name, count, first = (*sys.argv[1:], 0)[:3]
    with redirect_stdout(io.StringIO() if COMM.rank else sys.stdout):
        sys.exit(not passes(name, int(count), int(first), set()))
