"""Systems as simulation codes assemble them, each against what its users would otherwise call."""

import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from kacz import gallery

from . import large_systems, peers
from . import simulation_systems as systems
from .harness import Figure, Mode, Record, compare, consistent_side, race, relative_residual

_RTOL = 1e-10
_PECLET_NUMBERS = (0.01, 0.1, 0.5, 1, 2, 5)  # above 1 the matrix is not diagonally dominant
_REACHED = 2 * _RTOL  # the peers stop on their own recurrences


def _residual_on_either(*forms: tuple[Any, Any]) -> Callable[[Any], float]:
    """On the form of the system that has as many unknowns as x."""
    measures = {len(b): relative_residual(matrix, b) for matrix, b in forms}
    return lambda x: measures[len(np.asarray(x))](x)


def boundary_rows(mode: Mode) -> Iterator[Record]:
    for name, (enforced, condensed) in (
        ("3-D diffusion", systems.diffusion(mode.size(50))),
        ("3-D elasticity", systems.elasticity(mode.size(25))),
    ):
        by_hand = "kacz, with those taken out by hand"
        contenders = {"kacz": peers.ours(*enforced), by_hand: peers.ours(*condensed)}
        if mode.has_peers:  # the peers get the rows taken out too
            contenders |= {"cg": peers.krylov("cg", *condensed, _RTOL, 5000), **peers.by_pardiso(*condensed)}
        timings = race(mode, contenders, _residual_on_either(enforced, condensed), _REACHED)
        yield compare(f"{name} with boundary rows, n = {len(enforced[1]):,}", timings, {by_hand: 1 / 1.2})


def dominant(mode: Mode) -> Iterator[Record]:
    grids = {
        f"convection, Péclet {each}": gallery.convection_diffusion(mode.size(60), peclet=each)
        for each in _PECLET_NUMBERS
    }
    cases = [(name, matrix, consistent_side(matrix), 1.3) for name, matrix in grids.items()]
    cases += [("absorption in a Markov chain", *systems.absorption(mode.size(30_000)), 1.5)]
    cases += [("PageRank", *systems.pagerank(mode.size(100_000)), 1.5)]
    for name, matrix, b, allowed in cases:
        rivals = {
            "bicgstab": peers.krylov("bicgstab", matrix, b, _RTOL, 2000),
            "gmres": peers.gmres(matrix, b, _RTOL, 2000, 20),
        }
        timings = race(mode, {"kacz": peers.ours(matrix, b), **rivals}, relative_residual(matrix, b), _REACHED)
        yield compare(
            f"{name}, n = {len(b):,}", timings, dict.fromkeys(rivals if allowed < 1.5 else ["gmres"], 1 / allowed)
        )
    b, general = consistent_side(matrix := systems.drift_with_contrast(mode.size(50))), 'kacz, assume_a="gen"'
    contenders = {"kacz": peers.ours(matrix, b), general: peers.ours(matrix, b, assume_a="gen", maxiter=2000)}
    contenders |= peers.by_pardiso(matrix, b) if mode.has_peers else {}
    timings = race(mode, contenders, relative_residual(matrix, b), _REACHED)
    yield compare(f"drift with a contrast of 1e6, n = {len(b):,}", timings, {general: 15})


def _added_memory(solver: str, system: str, *sizes: int) -> float:
    command = [sys.executable, "-m", "benchmarks.growth_job", solver, system, *map(str, sizes)]
    return float(json.loads(subprocess.run(command, capture_output=True, text=True, check=True).stdout)["memory"])


def indefinite(mode: Mode) -> Iterator[Record]:
    made: dict[str, Any] = {
        "Stokes": ("stokes", mode.size(130)),
        "Helmholtz 2-D": ("helmholtz", mode.size(300), 2),
        "Helmholtz 3-D": ("helmholtz", mode.size(30), 3),
        "interior-point step": ("interior_point_step", mode.size(150)),
    }
    cases = {name: getattr(systems, maker)(*sizes) for name, (maker, *sizes) in made.items()}
    for name in () if mode.quick else ("bratu3d", "maxwell_Lshape4"):
        if (matrix := large_systems.public(name)) is not None:
            cases[name] = matrix, consistent_side(matrix)
    for name, (matrix, b) in cases.items():
        contenders = {"kacz": peers.ours(matrix, b), "splu": peers.splu(matrix, b)}
        contenders |= peers.by_pardiso(matrix, b) if mode.has_peers else {}
        timings = race(mode, contenders, relative_residual(matrix, b), 1e-8)
        yield compare(f"{name}, n = {len(b):,}", timings, {"splu": 1 / 1.5})
    for name, recipe in () if mode.quick else made.items():
        ours, theirs = (_added_memory(solver, *recipe) for solver in ("kacz", "splu"))
        yield Figure(f"{name}: peak memory", f"{ours:.0f} MiB, and splu {theirs:.0f}", "at most splu's", ours <= theirs)


def curl_curl(mode: Mode) -> Iterator[Record]:
    matrix, b = systems.curl_curl(mode.size(32))
    contenders = {"kacz": peers.ours(matrix, b), "cg": peers.krylov("cg", matrix, b, _RTOL, 2000)}
    yield compare(
        f"curl-curl, n = {len(b):,}", race(mode, contenders, relative_residual(matrix, b), _REACHED), {"cg": 0.5}
    )


def sparse_bounds(mode: Mode) -> Iterator[Record]:
    free = "kacz without them"
    for name, matrix, b, lower, allowed in (
        ("a smoother with bounds that never bind", *systems.smoother(mode.size(20_000), 5), 0, 1.5),
        ("a smoother with bounds that bind", *systems.smoother(mode.size(20_000), 0.3), 0, 30),
        ("an obstacle problem", *systems.obstacle(mode.size(300)), 30),
    ):
        contenders = {"kacz": peers.ours(matrix, b, bounds=(lower, np.inf)), free: peers.ours(matrix, b)}
        yield compare(f"{name}, n = {matrix.shape[1]:,}", race(mode, contenders), {free: 1 / allowed})
