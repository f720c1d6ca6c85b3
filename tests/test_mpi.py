"""Real mpiexec jobs."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from .helpers import ROOT


@pytest.mark.parametrize("ranks", [1, 2, 3])
@pytest.mark.slow
def test_ranks_agree_with_the_serial_answer(ranks):
    launcher = shutil.which("mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
    assert launcher, "mpiexec is missing: the dev extra brings it"
    job = subprocess.run(
        [launcher, "-n", str(ranks), sys.executable, "-m", "mpi4py", "-m", "tests.mpi_job"],
        cwd=ROOT,
        env=os.environ | {"MPIEXEC_TIMEOUT": "900", "OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        timeout=960,
    )
    assert job.returncode == 0, job.stdout + job.stderr
    assert job.stdout.count("finished") == ranks
