"""Solves in a loop: many right-hand sides in turn, and new values on an old pattern."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import kacz

from . import loop_systems as systems
from . import pardiso, peers
from .harness import Mode, Record, compare, consistent_side, race, relative_residual

_HEAT_STEPS = 500


def _stepped(solve: Any, size: int) -> Any:
    u = np.random.default_rng(0).random(size)
    for _ in range(_HEAT_STEPS):
        u = np.asarray(solve(u))
    return u


def _time_steps(mode: Mode, side: int) -> Record:
    matrix = systems.heat_step(side)
    columns = matrix.tocsc()
    contenders = {
        "kacz": lambda: _stepped(kacz.RandomizedKaczmarz(matrix, adjoint=False, rng=0).solve, side**2),
        "splu": lambda: _stepped(splu(columns).solve, side**2),
    }
    if mode.has_peers and (kind := pardiso.kind_of(matrix)):
        given = pardiso.stored(matrix, kind)

        def by_pardiso() -> Any:
            with pardiso.Pardiso(kind) as solver:
                return _stepped(partial(solver.solve, given), side**2)

        contenders["PARDISO"] = by_pardiso
    return compare(f"{_HEAT_STEPS} heat steps, n = {side**2:,}", race(mode, contenders), {"splu": 1 / 1.5})


def kept_solver(mode: Mode) -> Iterator[Record]:
    yield from (_time_steps(mode, mode.size(side)) for side in (60, 200))
    matrix = kacz.gallery.conditioned(50, 1e6, rng=0)
    b, solver = consistent_side(matrix), kacz.RandomizedKaczmarz(matrix, adjoint=False, rng=0)
    contenders = {"kacz": lambda: solver.solve(b), "lstsq": peers.lstsq(matrix, b)}
    yield compare("50×50, a further solve", race(mode, contenders, relative_residual(matrix, b)), {"lstsq": 2})


def _carried_on() -> systems.Solve:
    solver: Any = None

    def solve(matrix: Any, b: Any, **changes: Any) -> Any:
        nonlocal solver
        if solver is None:
            solver = kacz.RandomizedKaczmarz(matrix, adjoint=False, rng=0, **changes)
        else:
            solver = solver.with_matrix(matrix, **changes)
        return solver.solve(b).x

    return solve


def _afresh(matrix: Any, b: Any, **changes: Any) -> Any:
    return peers.ours(matrix, b, **changes)().x


def _squared(matrix: Any, b: Any, weights: Any = None, damp: float = 0.0) -> tuple[Any, Any]:
    """A fit goes through its normal equations."""
    if matrix.shape[0] == matrix.shape[1]:
        return matrix, b
    weighted = matrix.T if weights is None else matrix.T @ sparse.diags_array(weights**2)
    return weighted @ matrix + damp**2 * sparse.eye_array(matrix.shape[1]), weighted @ b


def _by_pardiso(loop: systems.Loop, kind: int) -> Any:
    def solve(matrix: Any, b: Any, **changes: Any) -> Any:
        matrix, b = _squared(matrix, b, **changes)
        return solver.solve(pardiso.stored(matrix, kind), b)

    with pardiso.Pardiso(kind) as solver:
        return loop(solve)


def _changing(mode: Mode, name: str, loop: systems.Loop) -> Record:
    last: list[Any] = []

    def by_splu(matrix: Any, b: Any, **changes: Any) -> Any:
        last[:] = _squared(matrix, b, **changes)
        return splu(last[0].tocsc()).solve(last[1])

    reference = loop(by_splu)
    contenders = {"kacz": lambda: loop(_carried_on()), "kacz, a new solver each time": lambda: loop(_afresh)}
    contenders["splu"] = lambda: loop(by_splu)
    if mode.has_peers and (kind := pardiso.kind_of(last[0])):
        contenders["PARDISO"] = partial(_by_pardiso, loop, kind)
    timings = race(mode, contenders, lambda x: float(np.linalg.norm(x - reference) / np.linalg.norm(reference)), 1e-8)
    return compare(f"{name}, n = {len(reference):,}", timings, {"kacz, a new solver each time": 2, "splu": 1})


def changed_matrix(mode: Mode) -> Iterator[Record]:
    count = systems.STEPS
    yield _changing(mode, f"{count} Newton steps", systems.newton(mode.size(300)))
    yield _changing(mode, f"{count} Newton steps with drift", systems.newton(mode.size(200), peclet=0.1))
    yield _changing(mode, f"{count} reweighted fits", systems.reweighted_fit(mode.size(150)))
    yield _changing(mode, f"a ridge path of {count} values", systems.ridge_path(mode.size(150)))
