"""Single steps and sweeps, beside bare BLAS, other packages, and the limits of the machine."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg

import kacz
from kacz import gallery
from kacz._base.blas import blas, product
from kacz._base.threads import blas_threads
from kacz._boundary.inputs import as_rows
from kacz._kernels.pairs import orth_edges
from kacz._orth.dense.gram_schmidt import factor_rows
from kacz._orth.paper.schedules import draw_batches
from kacz._orth.paper.walk import Walk
from kacz._rows.split import Split
from kacz._sweeps.cgls import CGLS
from kacz._sweeps.partition import PartitionedSweep

from . import peers
from .harness import THREADS, Figure, Mode, Record, Timing, compare, consistent_side, race


def _each(timings: dict[str, Timing], counts: dict[str, int]) -> dict[str, Timing]:
    return {name: Timing(timing.seconds / counts[name]) for name, timing in timings.items()}


def _bare_blas_steps() -> Any:
    """dot, axpy and scal called from compiled code, so that the interpreter is not in the peer's time."""
    import ctypes

    import numba
    from numba.extending import get_cython_function_address

    def routine(name: str, result: Any, arguments: int) -> Any:
        address = get_cython_function_address("scipy.linalg.cython_blas", name)
        return ctypes.CFUNCTYPE(result, *[ctypes.c_void_p] * arguments)(address)

    dot, axpy, scal = routine("ddot", ctypes.c_double, 5), routine("daxpy", None, 6), routine("dscal", None, 4)

    @numba.njit
    def steps(rows: Any, edges: Any) -> None:
        length, one, factor = np.full(1, rows.shape[1], np.int32), np.ones(1, np.int32), np.zeros(1)
        for i, j in edges:
            c = dot(length.ctypes, rows[i].ctypes, one.ctypes, rows[j].ctypes, one.ctypes)
            factor[0] = -c
            axpy(length.ctypes, factor.ctypes, rows[j].ctypes, one.ctypes, rows[i].ctypes, one.ctypes)
            factor[0] = 1 / np.sqrt(1 - c * c)
            scal(length.ctypes, factor.ctypes, rows[i].ctypes, one.ctypes)

    return steps


def orth(mode: Mode) -> Iterator[Record]:
    rng, count = np.random.default_rng(0), 50_000
    rows, bare = gallery.coherent(1000, 0.0, rng=0), _bare_blas_steps()
    edges, notes = draw_batches("pair", 1000, count, rng)[0], np.empty((3, count))
    steps = {
        "kacz": lambda: orth_edges(rows.copy(), edges, *notes),
        "dot, axpy, scal": lambda: bare(rows.copy(), edges),
    }
    yield compare(
        "one pair step, 1000×1000", _each(race(mode, steps), dict.fromkeys(steps, count)), {"dot, axpy, scal": 1 / 1.5}
    )

    walks = {
        name: Walk(rows, "matching", 0.0, rng, workers, undo=True) for name, workers in (("kacz", 2), ("one thread", 1))
    }
    timings = race(mode, {name: partial(walk.advance, 100_000) for name, walk in walks.items()})
    yield compare("100,000 matching steps, 1000×1000, two threads", timings, {"one thread": 1.5})

    matrix = gallery.conditioned((mode.size(20000), mode.size(500)), 1e6, rng=0)
    factorizations = {
        "kacz": lambda: kacz.orthogonalize(matrix, rng=0).Q,
        "scipy.linalg.qr": lambda: scipy.linalg.qr(matrix, mode="economic")[0],
    }
    timings = race(mode, factorizations, lambda q: float(np.abs(q.T @ q - np.eye(q.shape[1])).max()), 1e-13)
    yield compare(f"orthonormal columns, {matrix.shape[0]}×{matrix.shape[1]}, κ = 1e6", timings, {"scipy.linalg.qr": 2})


def _there_and_back(sweep: PartitionedSweep, x: Any, b: Any = None) -> Any:
    return sweep.back(sweep.steps_from(x, b))


def row_steps(mode: Mode) -> Iterator[Record]:
    import kaczmarz
    from pyamg.relaxation.relaxation import gauss_seidel_ne
    from scipy import sparse

    matrix = gallery.conditioned(500, 1e3, rng=0)
    b = consistent_side(matrix)
    plain = {
        "kacz": peers.ours(matrix, b, orthogonalize=False, accelerate=False, selection="cyclic", rtol=0, maxiter=1000),
        "kaczmarz-algorithms": lambda: kaczmarz.Cyclic.solve(matrix, b, tol=None, maxiter=20_000),
    }
    timings = _each(race(mode, plain), {"kacz": 500_000, "kaczmarz-algorithms": 20_000})
    yield compare("one cyclic row step, 500×500", timings, {"kaczmarz-algorithms": 50})

    matrix = gallery.convection_diffusion(50 if mode.quick else 100)
    rows, b, legacy = as_rows("A", matrix, False), consistent_side(matrix), sparse.csr_matrix(matrix)
    scale, x = rows.unit_scale(), np.zeros((1, len(b)))
    inverse = scale**2
    for workers, target in ((1, 1.0), (2, 1.5)):
        sweep = PartitionedSweep(rows, scale, 1.0, workers)
        sweeps: dict[str, peers.Call] = {
            "kacz": partial(_there_and_back, sweep, x, b[None]),
            "gauss_seidel_ne": lambda: gauss_seidel_ne(legacy, x[0], b, sweep="symmetric", Dinv=inverse),
        }
        name = f"one symmetric sparse sweep, {len(b):,} rows, {workers} thread{'s' * (workers > 1)}"
        yield compare(name, race(mode, sweeps), {"gauss_seidel_ne": target})


def machine_limits(mode: Mode) -> Iterator[Record]:
    rng, n = np.random.default_rng(0), mode.size(4000)
    matrix = rng.standard_normal((n, n))
    times = race(mode, {"gemm": lambda: product(matrix, matrix), "kacz": lambda: factor_rows(matrix.copy(), rng)})
    share = times["gemm"].seconds / times["kacz"].seconds  # both do 2n³ flops
    value = f"{share:.0%} of {2e-9 * n**3 / times['gemm'].seconds:.0f} GFlop/s"
    yield Figure(f"block orth at {n}×{n}, share of the GEMM rate", value, "80%", share >= 0.8)

    matrix = rng.standard_normal((2 * n, n))
    rows, flat, stencil = (
        as_rows("A", matrix, False),
        matrix.ravel(),
        gallery.convection_diffusion(50 if mode.quick else 100),
    )
    sweeper = CGLS.on_rows(Split(rows), rows.unit_scale(), rng.standard_normal((1, 2 * n)), 0.0)
    sparse_rows, x = as_rows("A", stencil, False), rng.standard_normal((1, stencil.shape[1]))
    sweep = PartitionedSweep(sparse_rows, sparse_rows.unit_scale(), 1.0, THREADS)
    with blas_threads(THREADS):
        dot = blas("dot", flat.dtype)
        times = race(
            mode,
            {
                "read": lambda: dot(flat[: n * n], flat[n * n :]),
                "dense": sweeper.step,
                "sparse": partial(_there_and_back, sweep, x),
            },
        )
    bandwidth = matrix.nbytes / times["read"].seconds
    sparse_bytes = 2 * (
        12 * stencil.nnz + 28 * stencil.shape[0]
    )  # entries; then pointer, scale, and x read and written
    for name, moved in (("dense", 2 * matrix.nbytes), ("sparse", sparse_bytes)):
        share = moved / times[name].seconds / bandwidth
        yield Figure(
            f"{name} sweep, share of the memory bandwidth",
            f"{share:.0%} of {bandwidth / 1e9:.0f} GB/s",
            "80%",
            share >= 0.8,
        )
