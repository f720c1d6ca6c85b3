"""Positive definite and semidefinite systems, with default options."""

import json
import subprocess
import sys
from collections.abc import Iterator

from scipy import sparse

from kacz import gallery

from . import peers, simulation_systems
from .harness import Figure, Mode, Record, compare, consistent_side, peak_bytes, race, relative_residual


def kernels(mode: Mode) -> Iterator[Record]:
    for n, dimension, targets in ((4096, 8, {"Cholesky": 1.3}), (4096, 4, {}), (10000, 4, {"Cholesky": 2.5})):
        matrix = gallery.gaussian_kernel(mode.size(n), dimension=dimension, rng=0)
        b = consistent_side(matrix)
        contenders = {"kacz": peers.ours(matrix, b, rtol=1e-8), "Cholesky": peers.cholesky(matrix, b)}
        if n < 5000:
            contenders["cg"] = peers.krylov("cg", matrix, b, 1e-8, 1200)
        timings = race(mode, contenders, relative_residual(matrix, b), 1.01e-8)
        yield compare(f"Gaussian kernel, n = {len(b):,}, {dimension} dimensions, to 1e-8", timings, targets)


def meshes(mode: Mode) -> Iterator[Record]:
    for n, is_neumann in ((60, False), (100, False), (60, True)):
        matrix = gallery.convection_diffusion(mode.size(n), peclet=0)
        if is_neumann:
            matrix = sparse.csr_array(matrix - sparse.diags_array(matrix.sum(axis=1)))
        b = consistent_side(matrix)
        contenders = {"kacz": peers.ours(matrix, b), "cg": peers.krylov("cg", matrix, b, 1e-10, 5000)}
        contenders["pyamg"] = peers.multigrid(matrix, b, 1e-10)
        timings = race(mode, contenders, relative_residual(matrix, b), 1.01e-10)
        name = f"{'Neumann' if is_neumann else 'Poisson'} 3-D, n = {len(b):,}"
        yield compare(name, timings, {} if is_neumann else {"cg": 1})


def elastic_bodies(mode: Mode) -> Iterator[Record]:
    matrix, b = simulation_systems.beam(mode.size(23))
    contenders = {"kacz": peers.ours(matrix, b)} | (peers.by_pardiso(matrix, b) if mode.has_peers else {})
    timings = race(mode, contenders, relative_residual(matrix, b), 1e-8)
    yield compare(f"elastic beam in 3-D, n = {len(b):,}", timings, {"PARDISO": 1.5})
    if mode.has_peers:
        single, double = (peak_bytes(peers.ours(matrix, b, **options)) for options in ({}, {"kappa": 1}))
        share = f"{single / 2**20:.0f} MiB, or {single / double:.0%} of that with a factor in double precision"
        yield Figure("peak extra memory there", share, "at most 60%", single <= 0.6 * double)


def unstored_kernel(mode: Mode) -> Iterator[Record]:
    n = 4000 if mode.quick else 40000
    job = subprocess.run([sys.executable, "-m", "benchmarks.kernel_job", str(n)], capture_output=True, check=True)
    found = json.loads(job.stdout)
    yield Figure(
        f"n = {n:,} in 8 dimensions through `RowSource`, to 1e-8; stored, it takes {8 * n * n / 2**30:.1f} GiB",
        f"{found['time']:.0f} s, {found['passes']:.0f} passes, {found['memory'] / 1024:.2f} GiB in all",
        "within 2 GiB",
        found["converged"] and found["memory"] <= 2048,
    )
    yield Figure("share of that time in the function that computes the rows", f"{found['in_rows'] / found['time']:.0%}")
