"""Start-up, growth with size, rows on disk, and MPI."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import kacz
from kacz import gallery

from . import peers
from .harness import Figure, Mode, Record, Timing, compare, consistent_side, peak_bytes, race

_FIRST_DENSE = "import kacz, numpy; A = numpy.random.default_rng(0).random((200, 200)); kacz.solve(A, A[0])"
_FIRST_SPARSE = (  # as a general matrix, so that it needs the loops of the ordering and the factor too
    "import kacz; A = kacz.gallery.convection_diffusion(30, dimension=2, peclet=0.5);"
    "kacz.solve(A, [1.0] * 900, assume_a='gen')"
)


def _python(code: str, **environment: str) -> peers.Call:
    return lambda: subprocess.check_output([sys.executable, "-c", code], env=os.environ | environment)


def cold_start(mode: Mode) -> Iterator[Record]:
    compileall.compile_dir(Path(kacz.__file__).parent, quiet=1)  # as pip does when it installs
    starts = {"kacz": _python(_FIRST_DENSE), "importing SciPy": _python("import scipy.linalg, scipy.sparse.linalg")}
    yield compare("import and a first dense solve", race(mode, starts), {"importing SciPy": 1 / 1.5})
    with tempfile.TemporaryDirectory() as cache:
        for state in ("empty", "filled"):
            start = time.perf_counter()
            _python(_FIRST_SPARSE, NUMBA_CACHE_DIR=cache)()
            seconds, target = time.perf_counter() - start, "at most 10 s" * (state == "empty")
            yield Figure(
                f"import and a first sparse solve, kernel cache {state}", f"{seconds:.1f} s", target, seconds <= 10
            )
    if not mode.quick:
        with tempfile.TemporaryDirectory() as cache:
            start = time.perf_counter()
            _python("import kacz._cli; raise SystemExit(kacz._cli.main(['compile']))", NUMBA_CACHE_DIR=cache)()
            seconds, size = time.perf_counter() - start, sum(path.stat().st_size for path in Path(cache).rglob("*.nb?"))
            yield Figure("kacz compile, kernel cache empty", f"{seconds:.0f} s, for {size / 2**20:.0f} MiB")


def growth(mode: Mode) -> Iterator[Record]:
    for name, make in (
        ("100 outliers", lambda n: gallery.outliers(n, mode.size(100), rng=0)),
        ("κ = 1e6", lambda n: gallery.conditioned(n, 1e6, rng=0)),
    ):
        matrices = [make(mode.size(n)) for n in (1000, 3162)]
        calls = [peers.ours(matrix, consistent_side(matrix)) for matrix in matrices]
        times = race(mode, {"small": calls[0], "large": calls[1]})
        slower, larger = times["large"].seconds / times["small"].seconds, peak_bytes(calls[1]) / peak_bytes(calls[0])
        value = f"time {slower:.0f}×, memory {larger:.0f}×"
        yield Figure(f"dense, {name}: growth at 10 times the entries", value)


def on_disk(mode: Mode) -> Iterator[Record]:
    height, width, memory = mode.size(400_000), 256, 2**25
    rng, mix = np.random.default_rng(0), gallery.conditioned(width, 1e4, rng=0)
    with tempfile.TemporaryDirectory() as folder:
        matrix = np.lib.format.open_memmap(Path(folder) / "rows.npy", "w+", float, (height, width))
        for start in range(0, height, 5000):
            matrix[start : start + 5000] = rng.standard_normal((5000, width)) @ mix
        exact, read = consistent_side(matrix), [0]

        def rows(ids: np.ndarray) -> np.ndarray:
            read[0] += len(ids)
            return matrix[ids]

        for name, b in (("consistent", exact), ("noisy", exact + 1e-3 * rng.standard_normal(height))):
            read[0] = 0
            result = peers.ours(kacz.RowSource(rows, (height, width)), b, memory=memory)()
            peak, passes = peak_bytes(peers.ours(matrix, b, memory=memory)), read[0] / height
            label = f"{matrix.nbytes / 2**20:.0f} MiB on disk, {height}×{width}, {name}"
            value = f"{passes:.0f} passes, {peak / 2**20:.0f} MiB of memory, {result.status}"
            yield Figure(label, value, *(("3 passes", passes <= 3) if name == "consistent" else ()))


def arrivals(mode: Mode) -> Iterator[Record]:
    matrix = gallery.conditioned((mode.size(1200), mode.size(2000)), 1e6, rng=0)
    b, first = consistent_side(matrix), mode.size(1000)
    solver = kacz.RandomizedKaczmarz(matrix[:first], adjoint=False, rng=0)
    solver.solve(b[:first])
    times = []
    for row in range(first, len(b)):
        start = time.perf_counter()
        solver.add_equations(matrix[row], b[row])
        times.append(time.perf_counter() - start)
    timings = race(mode, {"solving again": peers.ours(matrix[: first + 1], b[: first + 1])})
    yield compare(
        f"adding one equation to {first}×{matrix.shape[1]}", {"kacz": Timing(float(np.median(times)))} | timings
    )
