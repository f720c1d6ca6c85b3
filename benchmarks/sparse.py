"""Sparse systems, operators and tomography."""

import statistics
import time
from collections.abc import Iterator
from functools import partial
from typing import Any, Literal

import numpy as np
import scipy.io
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import kacz
from kacz import gallery

from . import peers
from .harness import Figure, Mode, Record, Timing, compare, consistent_side, peak_bytes, race, relative_residual
from .large_systems import DATA

_RTOL = 1e-8


def collection(mode: Mode) -> Iterator[Record]:
    paths = sorted([*DATA.glob("square/*.mtx"), *DATA.glob("wide/*.mtx")])
    if not paths:
        yield Figure("SuiteSparse matrices", "skipped: ../shared/data is absent")
        return
    ratios = []
    for path in paths:
        matrix = sparse.csr_array(scipy.io.mmread(path))
        b = consistent_side(matrix)
        contenders = {"kacz": peers.ours(matrix, b, rtol=_RTOL), "lsqr": peers.lsqr(matrix, b, _RTOL, 40_000)}
        if matrix.shape[0] == matrix.shape[1]:
            contenders |= {"splu": peers.splu(matrix, b), "ILU gmres": peers.ilu_gmres(matrix, b, _RTOL)}
        timings = race(mode, contenders, relative_residual(matrix, b), 1.01 * _RTOL)
        ratios.append(timings["lsqr"].seconds / timings["kacz"].seconds)
        yield compare(f"{path.stem}, to 1e-8", timings)
    mean = statistics.geometric_mean(ratios)
    yield Figure("lsqr's time over ours on these, geometric mean", f"{mean:.1f}×", "10×", mean >= 10)


def convection(mode: Mode) -> Iterator[Record]:
    costs = []
    for n in (20, 43) if mode.quick else (46, 100):
        matrix = gallery.convection_diffusion(n)
        b = consistent_side(matrix)
        call = peers.ours(matrix, b, rtol=0, maxiter=30, threads=1)
        costs.append((race(mode, {"kacz": call})["kacz"].seconds, peak_bytes(call)))
    contenders = {
        "kacz": peers.ours(matrix, b, rtol=_RTOL),
        "gmres": peers.gmres(matrix, b, _RTOL, 2000, 20),
        "bicgstab": peers.krylov("bicgstab", matrix, b, _RTOL, 1000),
        "lsqr": peers.lsqr(matrix, b, _RTOL, 2000),
    }
    yield compare(
        f"3-D convection, {len(b):,} unknowns, to 1e-8",
        race(mode, contenders, relative_residual(matrix, b), 1.01 * _RTOL),
    )
    for name, small, large in zip(("the time of 30 sweeps", "peak memory"), *costs, strict=True):
        yield Figure(
            f"convection on one thread, growth of {name} at 10 times the unknowns",
            f"{large / small:.1f}×",
            "linear",
            large / small < 13,
        )
    yield Figure("convection on one thread, peak extra memory", f"{costs[1][1] / (12 * matrix.nnz):.1f}× the matrix")


def operator(mode: Mode) -> Iterator[Record]:
    matrix = gallery.outliers(mode.size(3000), mode.size(100), rng=0)
    wrapped, b = aslinearoperator(matrix), consistent_side(matrix)
    contenders = {"kacz": peers.ours(wrapped, b, rtol=_RTOL), "lsqr": peers.lsqr(wrapped, b, _RTOL, 600)}
    timings = race(mode, contenders, relative_residual(matrix, b), 1.01 * _RTOL)
    yield compare(f"operator {len(b)}×{len(b)}, 100 outliers, to 1e-8", timings, {"lsqr": 3})


def _astra_art(n: int, angles: int, sinogram: Any) -> peers.Call:
    import astra

    volume = astra.create_vol_geom(n, n)
    rays = astra.create_proj_geom("parallel", 1.0, n, np.linspace(0, np.pi, angles, endpoint=False))
    settings = astra.astra_dict("ART") | {
        "ProjectorId": astra.create_projector("line", rays, volume),
        "ProjectionDataId": astra.data2d.create("-sino", rays, sinogram.reshape(angles, n)),
        "ReconstructionDataId": astra.data2d.create("-vol", volume),
    }
    algorithm = astra.algorithm.create(settings)
    return lambda: astra.algorithm.run(algorithm, angles * n)


def tomography(mode: Mode) -> Iterator[Record]:
    n, sweeps, start = mode.size(256), 30, time.perf_counter()
    matrix, image = gallery.parallel_beam(n, 180, dtype=np.float32)
    seconds, b = time.perf_counter() - start, matrix @ image
    yield Figure(
        f"building the {n}×{n} tomography matrix",
        f"{seconds:.1f} s, {(matrix.data.nbytes + matrix.indices.nbytes) / 2**20:.0f} MiB",
    )
    rules: dict[str, Literal["auto", "cyclic"]] = {"on two threads": "auto", "in ART's own order": "cyclic"}
    for name, rule in rules.items():
        solver = kacz.RandomizedKaczmarz(matrix, adjoint=False, orthogonalize=False, accelerate=False, selection=rule)
        timings = race(
            mode,
            {"kacz": partial(solver.solve, b, rtol=0, maxiter=sweeps), "ASTRA ART": _astra_art(n, 180, b)},
        )
        timings["kacz"] = Timing(timings["kacz"].seconds / sweeps)
        yield compare(
            f"one tomography sweep, {n}×{n}, 180 angles, {name}", timings, {"ASTRA ART": 10} if rule == "auto" else {}
        )


def noise_amplification(_: Mode) -> Iterator[Record]:
    matrix, x = gallery.shaw(100)
    noise = np.random.default_rng(0).standard_normal(100)
    noise *= 1e-3 * np.linalg.norm(matrix @ x) / np.linalg.norm(noise)
    level = float(np.linalg.norm(noise))
    for name, options in (
        ("with noise=, so no orth", {"noise": level}),
        ("with atol= instead, so with orth", {"atol": 1.02 * level}),
    ):
        found = peers.ours(matrix, matrix @ x + noise, **options)().x
        yield Figure(
            f"error in x on Shaw's problem, 0.1% noise, {name}", f"{np.linalg.norm(found - x) / np.linalg.norm(x):.2g}"
        )
