"""Real mpiexec jobs."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import kacz

from .helpers import ROOT

GROUPS = [
    "dense_systems", "inner_products", "definite_systems", "sparse_definite_systems", "tall_sparse_systems",
    "exchanges", "options", "sparse_systems", "sparse_factors", "adjoints", "many_null_vectors_and_no_solution",
    "long_arrays", "failures",
]  # fmt: skip


@pytest.mark.parametrize("ranks", [1, 2, 3])
@pytest.mark.slow
def test_ranks_agree_with_the_serial_answer(ranks):
    launcher = shutil.which("mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
    assert launcher, "mpiexec is missing: the dev extra brings it"
    groups = [group for group in GROUPS if ranks > 1 or group != "exchanges"]  # a single rank sends nothing
    job = subprocess.run(
        [launcher, "-n", str(ranks), sys.executable, "-m", "mpi4py", "-m", "tests.mpi_job", *groups],
        cwd=ROOT,
        env=os.environ | {"MPIEXEC_TIMEOUT": "900", "OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        timeout=960,
    )
    assert job.returncode == 0, job.stdout + job.stderr
    assert job.stdout.count("finished") == ranks


def test_options_are_compared_by_value():
    alike = [
        (1e-8, np.float64(1e-8)),
        (1, 1.0),
        (True, np.True_),
        ((0, None), [0.0, None]),
        ([1, 2, 3], np.arange(1.0, 4)),
    ]
    assert all(kacz.mpi._fingerprint(one) == kacz.mpi._fingerprint(other) for one, other in alike)
    unlike = [1e-8, 2e-8, None, "auto", (0, None), (None, 0), [1, 2, 3], sparse.eye_array(3), 2 * sparse.eye_array(3)]
    assert len(set(map(kacz.mpi._fingerprint, unlike))) == len(unlike)
