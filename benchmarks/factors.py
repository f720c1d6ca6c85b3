"""`kacz.linalg.factor` and `estimate_logdet`, against PARDISO, CHOLMOD, SuperLU and LAPACK."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import splu

from kacz import gallery, linalg

from . import large_systems, peers, simulation_systems
from .harness import Figure, Mode, Record, compare, consistent_side, peak_bytes, race, relative_residual

_LEVEL = 1 / 1.2


def _factor_and_solve(matrix: Any, b: Any) -> Any:
    return linalg.factor(matrix, rng=0).solve(b)


def first_solve(mode: Mode) -> Iterator[Record]:
    cases = [
        *large_systems.square_cases(mode),
        ("Poisson 2-D", gallery.convection_diffusion(mode.size(700), dimension=2, peclet=0), None),
        ("3-D elasticity", *simulation_systems.elasticity(mode.size(25)).condensed),
        ("Stokes", *simulation_systems.stokes(mode.size(130))),
        ("Helmholtz 3-D", *simulation_systems.helmholtz(mode.size(30), 3)),
    ]
    for name, matrix, given in cases:
        b = consistent_side(matrix) if given is None else given
        contenders: dict[str, Any] = {"kacz": partial(_factor_and_solve, matrix, b)}
        contenders |= (peers.by_pardiso(matrix, b) | peers.by_cholmod(matrix, b)) if mode.has_peers else {}
        timings = race(mode, contenders, relative_residual(matrix, b))
        if len(timings) > 1 or not mode.has_peers:
            yield compare(f"{name}, n = {len(b):,}", timings, {"PARDISO": _LEVEL, "CHOLMOD": _LEVEL})


def further_solves(mode: Mode) -> Iterator[Record]:
    kernel, dense = gallery.gaussian_kernel(mode.size(2000), rng=0), gallery.conditioned(mode.size(2000), 1e6, rng=0)
    cases: list[tuple[str, Any, str, Any]] = [
        ("dense kernel", kernel, "LAPACK", partial(scipy.linalg.cho_solve, scipy.linalg.cho_factor(kernel))),
        ("dense", dense, "LAPACK", partial(scipy.linalg.lu_solve, scipy.linalg.lu_factor(dense))),
        ("dense", dense[:50, :50], "LAPACK", partial(scipy.linalg.lu_solve, scipy.linalg.lu_factor(dense[:50, :50]))),
    ]
    for name, matrix in (
        ("Poisson 2-D", gallery.convection_diffusion(20, dimension=2, peclet=0)),
        ("Poisson 2-D", gallery.convection_diffusion(mode.size(300), dimension=2, peclet=0)),
        ("convection 2-D", gallery.convection_diffusion(mode.size(300), dimension=2)),
        ("Helmholtz 2-D", simulation_systems.helmholtz(mode.size(300), 2)[0]),
    ):
        cases.append((name, matrix, "SuperLU", splu(matrix.tocsc()).solve))
    for name, matrix, peer, solve in cases:
        factor = linalg.factor(matrix, rng=0)
        for b in (consistent_side(matrix), consistent_side(matrix, 200)):
            theirs = partial(solve, b, check_finite=False) if peer == "LAPACK" else partial(solve, b)
            timings = race(mode, {"kacz": partial(factor.solve, b), peer: theirs}, relative_residual(matrix, b))
            target = timings[peer].seconds / (timings[peer].seconds / _LEVEL + 20e-6)
            sides = ", 200 right-hand sides" * (b.ndim > 1)
            yield compare(f"a further solve: {name}, n = {len(b):,}{sides}", timings, {peer: target})


def inverse_diagonal(mode: Mode) -> Iterator[Record]:
    for side, dimension in ((mode.size(1000), 2), (mode.size(47), 3)):
        make = partial(linalg.factor, gallery.convection_diffusion(side, dimension=dimension, peclet=0), rng=0)
        factor, name = make(), f"`inv_diagonal` on a {dimension}-D mesh, n = {side**dimension:,}"
        diagonal, whole = race(mode, {"diagonal": factor.inv_diagonal, "factor": make}).values()
        slower = diagonal.seconds / whole.seconds
        yield Figure(name, f"{diagonal.seconds:.1f} s, {slower:.1f}× the time of `factor`", "at most 3×", slower <= 3)
        larger = peak_bytes(lambda make=make: make().inv_diagonal()) / peak_bytes(make)  # type: ignore[misc]
        yield Figure("peak memory there, with the factor", f"{larger:.1f}× that of `factor`", "at most 2×", larger <= 2)


def _by_cholesky(matrix: Any) -> float:
    return float(2 * np.log(scipy.linalg.cho_factor(matrix.T, check_finite=False)[0].diagonal()).sum())


def log_determinants(mode: Mode) -> Iterator[Record]:
    for dimension, targets in ((2, {"Cholesky": 3.0}), (3, {"Cholesky": 3.0}), (8, {})):
        kernel = gallery.gaussian_kernel(mode.size(10_000), dimension=dimension, rng=0)
        contenders = {"kacz": lambda m=kernel: linalg.estimate_logdet(m, 0.5, 0).value}
        truth = _by_cholesky(kernel)
        timings = race(mode, {**contenders, "Cholesky": partial(_by_cholesky, kernel)}, lambda v, t=truth: abs(v - t))  # type: ignore[misc]
        yield compare(f"log det to ±0.5: kernel, n = {len(kernel):,}, {dimension} dimensions", timings, targets)
    if not mode.quick and (matrix := large_systems.public("spe10_ness")) is not None:
        solve = peers.ours(matrix, large_systems.public_side("spe10_ness"))
        timings = race(mode, {"kacz": partial(linalg.estimate_logdet, matrix, rng=0), "kacz, one solve": solve})
        yield compare(f"log det to ±1e-3·n: spe10_ness, n = {matrix.shape[0]:,}", timings, {"kacz, one solve": 1 / 4})
