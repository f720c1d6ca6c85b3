"""Large sparse systems with default options, against SuperLU, PARDISO, BiCGStab, LSMR and SuiteSparseQR."""

import json
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.sparse import linalg

from kacz import gallery

from . import large_systems, peers
from .harness import Check, Figure, Mode, Record, compare, consistent_side, race, relative_residual

_TOLERANCE = 1e-10
_LSMR_ENTRIES = 4e9  # its iterations are capped at about this many entries read, and for flights at eight times that


def _summary(peer: str, times: list[tuple[float, float]], mean: float, most: float) -> Iterator[Record]:
    found = statistics.geometric_mean(theirs / ours for ours, theirs in times)
    yield Figure(f"{peer}'s time over ours, geometric mean", f"{found:.2f}×", f"{mean:g}×", found >= mean)
    worst = max((ours - 0.05) / theirs for ours, theirs in times)
    yield Check(f"our time less 50 ms over {peer}'s, at worst", f"{worst:.2f}×", f"at most {most:g}×", worst <= most)


def square(mode: Mode) -> Iterator[Record]:
    times = []
    for name, matrix, b in large_systems.square_cases(mode):
        contenders = {"kacz": peers.ours(matrix, b), "splu": peers.splu(matrix, b), **peers.sparse_qr(matrix, b)}
        contenders |= peers.by_pardiso(matrix, b) if mode.has_peers else {}
        contenders["bicgstab"] = peers.krylov("bicgstab", matrix, b, _TOLERANCE, 1000)
        timings = race(mode, contenders, relative_residual(matrix, b), 2 * _TOLERANCE)
        times.append((timings["kacz"].seconds, timings["splu"].seconds))
        yield compare(f"{name}, n = {len(b):,}", timings)
    yield from _summary("splu", times, 1, 5)


def _gradient_share(matrix: Any, b: Any) -> Callable[[Any], float]:
    """The measure that lsmr stops on."""

    def measure(x: Any) -> float:
        residual = b - matrix @ np.asarray(x)
        return float(np.linalg.norm(matrix.T @ residual) / (linalg.norm(matrix) * np.linalg.norm(residual)))

    return measure


def rectangular(mode: Mode) -> Iterator[Record]:
    times = []
    for name, matrix, b in large_systems.rectangular_cases(mode):
        is_noisy, is_flights = name.endswith("noisy"), name.startswith("flights")
        budget = _LSMR_ENTRIES * (0.1 if mode.quick else 8 if is_flights else 1)
        most = int(budget / (matrix.nnz + 3 * sum(matrix.shape)))
        lsmr = peers.lsmr(matrix, b, _TOLERANCE * is_noisy, _TOLERANCE, most)
        accuracy = (_gradient_share if is_noisy else relative_residual)(matrix, b)
        scaled = peers.scaled_lsmr(matrix, b, _TOLERANCE * is_noisy, _TOLERANCE, most)
        timings = race(mode, {"kacz": peers.ours(matrix, b), "lsmr": lsmr, **scaled}, accuracy, 10 * _TOLERANCE)
        if matrix.shape[0] > matrix.shape[1] and not name.startswith("random"):  # whose factor is dense
            timings |= race(mode, peers.sparse_qr(matrix, b), accuracy, 10 * _TOLERANCE)
        times.append((timings["kacz"].seconds, timings["lsmr"].seconds))
        yield compare(f"{name}, {matrix.shape[0]:,}×{matrix.shape[1]:,}", timings, {"lsmr": 10} if is_flights else {})
    yield from _summary("lsmr", times, 3, 2)


def where_sweeps_win(mode: Mode) -> Iterator[Record]:
    cases = {
        "shallow_water1": large_systems.public("shallow_water1"),
        "3-D convection": gallery.convection_diffusion(46),
    }
    for name, matrix in cases.items():
        if matrix is not None:
            b = consistent_side(matrix)
            contenders = {
                "kacz": peers.ours(matrix, b),
                "kacz without orth": peers.ours(matrix, b, orthogonalize=False),
            }
            yield compare(f"{name}, n = {len(b):,}", race(mode, contenders))


def limited_memory(mode: Mode) -> Iterator[Record]:
    matrix = gallery.convection_diffusion(mode.size(120), dimension=2, peclet=0)
    b = np.ones(matrix.shape[0])
    for fill in (None, 14, 8, 2):
        call = peers.ours(matrix, b, fill=fill, assume_a="gen")
        seconds, result = race(Mode(quick=True), {"kacz": call})["kacz"].seconds, call()
        yield Figure(
            f"Poisson 2-D, n = {len(b):,}, as a general matrix, fill={fill}",
            f"{seconds:.2f} s, {result.sweeps} sweeps, {result.method}",
        )


def fill_growth(mode: Mode) -> Iterator[Record]:
    """Each in a process of its own, since SuperLU's memory shows only in the resident size."""
    growth = {}
    for solver in ("kacz", "splu"):
        command = [sys.executable, "-m", "benchmarks.growth_job", solver, "diffusion"]
        small, large = (json.loads(subprocess.check_output([*command, str(mode.size(n))])) for n in (316, 1000))
        growth[solver] = {name: large[name] / small[name] for name in large}
        value = f"{small['time']:.2f} s and {large['time']:.1f} s; {small['memory']:.0f} and {large['memory']:.0f} MiB"
        yield Figure(f"{solver} on diffusion at 100,000 and 1,000,000 unknowns", value)
    for name, ours in growth["kacz"].items():
        theirs = growth["splu"][name]
        yield Figure(f"growth of {name} there", f"{ours:.1f}×", f"splu's {theirs:.1f}×", ours <= theirs)
