"""Two single-threaded MPI ranks against one."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from kacz import gallery

from . import graph_systems, large_systems
from .harness import Figure, Mode, Record, Timing, compare, consistent_side


@contextmanager
def _saved(system: Any, b: Any) -> Iterator[str]:
    """Its name for `mpi_job`. A number is the size of a kernel."""
    with tempfile.TemporaryDirectory() as folder:
        if not isinstance(name := system, int):
            name = Path(folder) / ("rows.npz" if sparse.issparse(system) else "rows.npy")
            (partial(sparse.save_npz, compressed=False) if sparse.issparse(system) else np.save)(name, system)
        if b is not None:
            np.save(Path(folder) / "side.npy", b)
        yield str(name)


def _job(ranks: int, *arguments: str) -> dict[str, float]:
    launch = [str(Path(sys.executable).with_name("mpiexec")), "-n", str(ranks)]
    command = [*launch, sys.executable, "-m", "benchmarks.mpi_job", *arguments]
    return json.loads(subprocess.run(command, check=True, capture_output=True, timeout=600).stdout)


def _on_ranks(rounds: int, system: Any, b: Any = None) -> tuple[dict[str, Timing], float]:
    """The times on two ranks and on one, and the ratio of their peaks of memory."""
    reports: dict[int, list[dict[str, float]]] = {1: [], 2: []}
    with _saved(system, b) as name:
        for ranks in [1, 2] * rounds:
            reports[ranks].append(_job(ranks, name))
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
    n = mode.size(6000)
    yield compare(f"a kernel that is never stored, n = {n:,}, to 1e-8", _on_ranks(1, n)[0], {"one rank": 1.8})


def sparse_mpi(mode: Mode) -> Iterator[Record]:
    if (matrix := large_systems.public("lp_ken_18")) is not None:
        yield compare("lp_ken_18", _on_ranks(mode.rounds, matrix)[0], {"one rank": 1})


def _meshes(mode: Mode, side: int) -> Iterator[tuple[str, Any, Any]]:
    poisson = graph_systems.contrast_grid(mode.size(side), decades=0)
    yield f"3-D Poisson, n = {poisson.shape[0]:,}", poisson, consistent_side(poisson)
    if not mode.quick and (reservoir := large_systems.public("spe10_ness")) is not None:
        yield "spe10_ness", reservoir, large_systems.public_side("spe10_ness")


def graph_mpi(mode: Mode) -> Iterator[Record]:
    for name, matrix, b in _meshes(mode, 100):
        yield compare(f"{name}, to 1e-8", _on_ranks(mode.rounds, matrix, b)[0], {"one rank": 1.4})
    panel = graph_systems.Panel.of(mode.size(mode.size(1_600_000)))
    timings, share = _on_ranks(mode.rounds, panel.design(2), panel.b)
    yield compare(f"workers and firms, {len(panel.b):,} rows, to 1e-8", timings, {"one rank": 1.4})
    yield Figure(
        "peak extra memory of a rank for workers and firms", f"{share:.0%} of one's", "at most 65%", share <= 0.65
    )


def traffic(mode: Mode) -> Iterator[Record]:
    """Counts, so more ranks than cores do no harm."""
    flow = gallery.convection_diffusion(mode.size(50), dimension=3, peclet=5)
    for name, matrix, b in (
        *_meshes(mode, 50),
        (f"3-D convection, n = {flow.shape[0]:,}", flow, consistent_side(flow)),
    ):
        with _saved(matrix, b) as saved:
            found = [_job(ranks, saved, "--count") for ranks in (1, 2, 4, 8)]
        sweeps, numbers = (
            ", ".join(f"{each[key]}" for each in found[first:]) for first, key in enumerate(("sweeps", "numbers"))
        )
        is_met = found[-1]["sweeps"] <= 2 * found[0]["sweeps"]
        yield Figure(f"{name}: sweeps on 1, 2, 4 and 8 ranks", sweeps, "at most twice one's", is_met)
        yield Figure("numbers that a rank sends in a sweep there, on 2, 4 and 8", numbers)
