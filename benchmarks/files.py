"""Reading large files, beside the libraries that the command reads them with."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.io
from scipy import sparse

from .harness import Comparison, Figure, Mode, Record, Timing

_JOB = """
import json, sys, time, numpy, scipy.io
from benchmarks.harness import resident_mebibytes
from kacz._cli.reading import Files, Request
{}
path, start = sys.argv[1], time.perf_counter()
{}
print(json.dumps([time.perf_counter() - start, resident_mebibytes("VmHWM")]))
"""
_OURS = "Files().read(path, Request('M', 2**40))"
# A sparse solve loads Numba whoever has read its matrix, so that is done before either clock starts.
_LOADED = {"mtx": "import kacz, scipy.sparse; kacz.solve(scipy.sparse.eye_array(2), [1, 1])", "csv": ""}
_PEERS = {"mtx": ("mmread", "scipy.io.mmread(path)"), "csv": ("loadtxt", "numpy.loadtxt(path, delimiter=',')")}


def _measure(statement: str, path: Path) -> list[float]:
    job = subprocess.run(
        [sys.executable, "-c", _JOB.format(_LOADED[path.suffix[1:]], statement), path], capture_output=True, check=True
    )
    return json.loads(job.stdout)


def reading(mode: Mode) -> Iterator[Record]:
    rng, entries = np.random.default_rng(0), mode.size(6_000_000)
    with tempfile.TemporaryDirectory() as folder:
        matrix = sparse.coo_array((rng.standard_normal(entries), rng.integers(10**6, size=(2, entries))))
        scipy.io.mmwrite(Path(folder, "M.mtx"), matrix)
        np.savetxt(Path(folder, "M.csv"), rng.standard_normal((entries // 60, 100)), "%.17g", ",")
        for kind, (peer, statement) in _PEERS.items():
            path = Path(folder, f"M.{kind}")
            rounds = [[_measure(each, path) for each in (_OURS, statement)] for _ in range(mode.rounds)]
            (ours, our_memory), (theirs, their_memory) = np.median(rounds, axis=0)
            name, ratio = f"{path.stat().st_size / 1e6:.0f} MB of .{kind}", our_memory / their_memory
            yield Comparison(name, Timing(ours), {peer: Timing(theirs)}, {peer: 1 / 1.5})
            yield Figure(
                f"peak memory for {name}", f"{our_memory:.0f} MiB, {ratio:.2f}× {peer}'s", "at most 2×", ratio <= 2
            )
