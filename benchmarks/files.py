"""Reading large files, beside the libraries that the command reads them with."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import scipy.io
from scipy import sparse

from kacz._cli.flags import parse
from kacz._cli.problem import Problem
from kacz._cli.reading import Files

from .harness import Comparison, Figure, Mode, Record, Timing, race
from .large_systems import DATA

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


def flights_from_text(mode: Mode) -> Iterator[Record]:
    """The whole command on the table, beside the same command on the finished matrix."""
    if mode.quick or not (path := DATA / "large" / "flights.csv.gz").exists():
        return
    table = [str(path), f"{path}:arr_delay", "--dummies", "tailnum,flight,dest,carrier,month", "--drop-missing"]
    with tempfile.TemporaryDirectory() as folder, Files() as files:
        problem = Problem(parse(["solve", *table, "--intercept"]), files)
        ready = [f"{folder}/M.npz", f"{folder}/b.npy"]
        sparse.save_npz(ready[0], problem.matrix.tocsr(), compressed=False)
        np.save(ready[1], problem.b)
        command = [sys.executable, "-m", "kacz", "solve", "-o", f"{folder}/x.npy"]
        calls = {"table": [*command, *table, "--intercept"], "matrix": [*command, *ready]}
        runs = {name: partial(subprocess.run, call, check=True, capture_output=True) for name, call in calls.items()}
        race(Mode(quick=True), {"compiling": runs["matrix"]})
        whole, solve = np.median([[t.seconds for t in race(mode, runs).values()] for _ in range(mode.rounds)], axis=0)
    name = "`kacz solve` on flights.csv.gz with categories and gaps, and on the finished matrix"
    yield Figure(name, f"{whole:.1f} and {solve:.1f} s", "at most 2 s more", whole - solve <= 2)
