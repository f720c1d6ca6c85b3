"""LU on a sparse matrix itself, and the fits that avoid the normal equations."""

import statistics
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import kacz

from . import lu_systems as systems
from . import peers
from .harness import Check, Figure, Mode, Record, Timing, compare, consistent_side, race, relative_residual
from .large_systems import public

_TOLERANCE = 2e-10
_GRACE = 0.01  # seconds
_STEPS = 10


def _raced(mode: Mode, matrix: Any, with_splu: bool = True) -> dict[str, Timing]:
    b = consistent_side(matrix)
    contenders = {"kacz": peers.ours(matrix, b)} | ({"splu": peers.splu(matrix, b)} if with_splu else {})
    contenders |= peers.by_pardiso(matrix, b) if mode.has_peers else {}
    return race(mode, contenders, relative_residual(matrix, b), _TOLERANCE)


def _within(name: str, ours: Timing, theirs: float, most: float) -> Check:
    ratio = (ours.seconds - _GRACE) / theirs
    return Check(f"{name}: our time less 10 ms over the peer's", f"{ratio:.2f}×", f"at most {most:g}×", ratio <= most)


def little_fill(mode: Mode) -> Iterator[Record]:
    cases = {
        "power_flow": public("power_flow"),
        "a tridiagonal Newton step": systems.newton_step_on_a_line(mode.size(200_000)),
        "a Newton step with nine diagonals": systems.newton_step_on_a_line(mode.size(100_000), 4),
        "a cyclic Markov chain": systems.cyclic_chain(mode.size(60_000)),
        "a burnup step": systems.burnup_step(2000),
    }
    for name, matrix in cases.items():
        if matrix is not None:
            timings = _raced(mode, matrix)
            yield compare(f"{name}, n = {matrix.shape[0]:,}", timings)
            yield _within(name, timings["kacz"], timings["splu"].seconds, 1.5)


def assembled(mode: Mode) -> Iterator[Record]:
    leads: dict[str, list[float]] = {}
    for name in ("cahn_hilliard", "memplus", "bayer10", "oseen3d", "dg_convection")[: 3 if mode.quick else None]:
        if (matrix := public(name)) is not None:
            yield (found := compare(f"{name}, n = {matrix.shape[0]:,}", _raced(mode, matrix)))
            yield _within(name, found.ours, min(peer.seconds for peer in found.peers.values()), 1.2)
            for peer, timing in found.peers.items():
                leads.setdefault(peer, []).append(timing.seconds / found.ours.seconds)
    for peer, ratios in leads.items():
        mean = statistics.geometric_mean(ratios)
        yield Figure(
            f"{peer}'s time over ours on the five public ones, geometric mean", f"{mean:.2f}×", "1×", mean >= 1
        )
    if not mode.quick:
        matrix = systems.oseen(10)
        yield compare(f"Oseen flow in 3-D, n = {matrix.shape[0]:,}", _raced(mode, matrix, False), {"PARDISO": 1 / 1.2})


def _further_steps(mode: Mode, first: Any) -> dict[str, Timing]:
    """Each changes the entries by 1%, and sets one in a thousand of those off the diagonal to zero."""
    rng, b, steps = np.random.default_rng(0), consistent_side(first), [first.tocoo() for _ in range(_STEPS)]
    for step in steps:
        is_kept = (step.row == step.col) | (rng.random(step.nnz) > 1e-3)
        step.data = step.data * is_kept * (1 + 0.01 * rng.standard_normal(step.nnz))
    by_rows, by_columns = [step.tocsr() for step in steps], [step.tocsc() for step in steps]
    earlier = kacz.RandomizedKaczmarz(first, adjoint=False, rng=0)
    earlier.solve(b)

    def carried_on() -> Any:
        solver = earlier
        return [(solver := solver.with_matrix(matrix)).solve(b).x for matrix in by_rows][-1]

    contenders = {"kacz": carried_on, "splu": lambda: [splu(matrix).solve(b) for matrix in by_columns][-1]}
    return race(mode, contenders, relative_residual(steps[-1], b), _TOLERANCE)


def changing_jacobian(mode: Mode) -> Iterator[Record]:
    for name in ("power_flow", "cahn_hilliard"):
        if (first := public(name)) is not None:
            yield compare(f"{_STEPS} further Jacobians like {name}", _further_steps(mode, first), {"splu": 1})


def mixed_units(mode: Mode) -> Iterator[Record]:
    even, mixed = (systems.leontief(mode.size(20_000), decades) for decades in (0, 6))
    b = np.eye(1, even.shape[0], even.shape[0] - 1)[0]
    timings = race(mode, {"kacz": peers.ours(mixed, b), "even units": peers.ours(even, b)})
    yield compare(f"a Leontief system in units over six decades, n = {len(b):,}", timings, {"even units": 0.5})


def _by_augmented_system(matrix: Any, b: Any) -> peers.Call:
    both = sparse.block_array([[1e-3 * sparse.eye_array(len(b)), matrix], [matrix.T, None]], format="csc")
    return lambda: splu(both).solve(np.pad(b, (0, matrix.shape[1])))[len(b) :]


def stiff_fits(mode: Mode) -> Iterator[Record]:
    cases = {"a pose graph": systems.pose_graph(mode.size(5000))}
    if (network := public("power_flow")) is not None:
        cases["a state estimate with weights of 1e10"] = systems.state_estimate(network, 1e10)
    for name, matrix in cases.items():
        b = np.random.default_rng(1).standard_normal(matrix.shape[0])
        timings = race(mode, {"kacz": peers.ours(matrix, b), "splu": _by_augmented_system(matrix, b)})
        yield compare(f"{name}, {matrix.shape[0]:,}×{matrix.shape[1]:,}", timings, {"splu": 1 / 3})


def few_equations(mode: Mode) -> Iterator[Record]:
    for side, stations in ((24, 300), (40, 1000))[: 1 if mode.quick else None]:
        matrix, penalty = systems.gravity(side, stations)
        b = consistent_side(matrix)

        def by_hand(matrix: Any = matrix, penalty: Any = penalty, b: Any = b) -> Any:
            settings = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
            smoothed = splu((penalty.T @ penalty).tocsc(), **settings).solve(matrix.T)
            return smoothed @ np.linalg.solve(matrix @ smoothed + 0.01 * np.eye(len(b)), b)

        timings = race(mode, {"kacz": peers.ours(matrix, b, damp=0.1, penalty=penalty), "splu by hand": by_hand})
        yield compare(f"smoothed gravity, {stations:,}×{matrix.shape[1]:,}", timings, {"splu by hand": 0.5})


def dense_dummies(mode: Mode) -> Iterator[Record]:
    rng, height = np.random.default_rng(0), mode.size(100_000)
    design = np.c_[rng.uniform(100, 3000, height), np.eye(99)[rng.integers(99, size=height)]]
    b, weights = rng.standard_normal(height), rng.uniform(0.1, 0.5, height)
    designs = {"kacz": design, "kacz on a Gaussian design": rng.standard_normal(design.shape)}
    timings = race(mode, {name: peers.ours(matrix, b, weights=weights) for name, matrix in designs.items()})
    yield compare(f"weighted dense dummies, {height:,}×100", timings, {"kacz on a Gaussian design": 1 / 1.5})
