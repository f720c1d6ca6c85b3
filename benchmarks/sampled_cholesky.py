"""Meshes, graphs and fixed effects to 1e-8, against approximate Cholesky, multigrid, `within` and lsmr."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from . import graph_systems, large_systems, peers
from .harness import Check, Figure, Mode, Record, compare, consistent_side, peak_bytes, race, relative_residual

_RTOL = 1e-8
_LEVEL = {"approx-chol": 1, "apxchol": 1.0, "pyamg": 1}
_REACHED = 2 * _RTOL  # the peers stop on their own recurrences


def _gradient_share(matrix: Any, b: Any) -> Any:
    """‖Mᵀr‖/‖Mᵀb‖ with the columns at unit length."""
    scale = peers.unit_columns(matrix)
    first = np.linalg.norm(scale * (b @ matrix))
    return lambda x: float(np.linalg.norm(scale * ((b - matrix @ np.asarray(x)) @ matrix)) / first)


def graphs(mode: Mode) -> Iterator[Record]:
    solid, cloud = graph_systems.contrast_grid(mode.size(80)), graph_systems.neighbour_graph(mode.size(150_000))
    cases = [
        ("3-D diffusion, contrast 1e12", solid, consistent_side(solid)),
        ("neighbour graph", cloud, consistent_side(cloud)),
    ]
    if not mode.quick and (reservoir := large_systems.public("spe10_ness")) is not None:
        cases.insert(0, ("spe10_ness", reservoir, large_systems.public_side("spe10_ness")))
    for name, matrix, b in cases:
        contenders = {"kacz": peers.ours(matrix, b, rtol=_RTOL), **peers.for_laplacians(matrix, b, _RTOL)}
        timings = race(mode, contenders, relative_residual(matrix, b), _REACHED)
        yield compare(f"{name}, n = {len(b):,}", timings, _LEVEL)

    matrix = graph_systems.weighted_gradients(mode.size(70), 6)
    b = np.random.default_rng(2).standard_normal(matrix.shape[0])
    contenders = {"kacz": peers.ours(matrix, b, rtol=_RTOL), **peers.for_laplacians(matrix, b, _RTOL)}
    timings = race(mode, contenders, _gradient_share(matrix, b), 10 * _REACHED)
    yield compare(f"weighted 3-D gradients, noisy, {matrix.shape[0]:,}×{matrix.shape[1]:,}", timings, _LEVEL)


def fixed_effects(mode: Mode) -> Iterator[Record]:
    panel = graph_systems.Panel.of(mode.size(mode.size(1_600_000)))
    for name, sets, has_covariates in (("workers and firms", 2, False), ("with years and three covariates", 3, True)):
        matrix, b = panel.design(sets, has_covariates), panel.b
        contenders = {
            "kacz": peers.ours(matrix, b, rtol=_RTOL),
            "within": peers.within(panel.codes[:, :sets], panel.covariates if has_covariates else None, b, _RTOL),
            **peers.scaled_lsmr(matrix, b, _RTOL, _RTOL, 100 if mode.quick else 1000),
        }
        timings = race(mode, contenders, _gradient_share(matrix, b), 10 * _REACHED)
        targets = {} if has_covariates else {"within": 0.8, "lsmr on unit columns": 5}
        yield compare(f"{name}, {matrix.shape[0]:,}×{matrix.shape[1]:,}", timings, targets)


def easy_regressions(mode: Mode) -> Iterator[Record]:
    cases = {"random pattern": large_systems.random_pattern(mode), "abtaha2": large_systems.public("abtaha2")}
    worst = 0.0
    for name, matrix in (cases | {"insteval": large_systems.public("insteval")}).items():
        if matrix is not None:
            noise = np.random.default_rng(0).standard_normal(matrix.shape[0])
            b = large_systems.public_side(name) if name == "insteval" else noise
            theirs = peers.scaled_lsmr(matrix, b, _RTOL, _RTOL, 1000)
            contenders = {"kacz": peers.ours(matrix, b, rtol=_RTOL), **theirs}
            ours, other = (timings := race(mode, contenders, _gradient_share(matrix, b))).values()
            worst = max(worst, (ours.seconds - 0.02) / other.seconds)
            if name not in cases:  # those have their times among the rectangular systems
                yield compare(f"{name}, noisy, {matrix.shape[0]:,}×{matrix.shape[1]:,}", timings)
    title = "on easy regressions, our time less 20 ms over lsmr's, at worst"
    yield Check(title, f"{worst:.2f}×", "at most 1.5×", worst <= 1.5)


def graph_growth(mode: Mode) -> Iterator[Record]:
    small, large = (graph_systems.contrast_grid(mode.size(side)) for side in (79, 171))
    calls = {
        name: peers.ours(each, consistent_side(each), rtol=_RTOL) for name, each in (("kacz", small), ("large", large))
    }
    first, second = race(mode, calls).values()
    before, after = map(peak_bytes, calls.values())
    own = sum(array.nbytes for array in (large.data, large.indices, large.indptr))
    name = f"3-D diffusion, contrast 1e12, from {small.shape[0]:,} to {large.shape[0]:,} unknowns"
    slower, larger = second.seconds / first.seconds, after / before
    yield Figure(
        f"{name}: time", f"{first.seconds:.1f} and {second.seconds:.0f} s, {slower:.1f}×", "at most 14×", slower <= 14
    )
    yield Figure("growth of peak memory there", f"{larger:.1f}×", "at most 11×", larger <= 11)
    yield Figure("peak extra memory there", f"{after / own:.1f}× the matrix", "at most 6×", after <= 6 * own)
