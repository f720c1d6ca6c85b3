"""One system, with its equations divided among MPI ranks. Needs the extra kacz[mpi]."""

import hashlib as _hashlib
import os as _os
from typing import Any as _Any

import numpy as _np
from numpy.typing import ArrayLike as _ArrayLike

from ._base import checks as _checks
from ._base import extras as _extras
from ._base import hints as _hints
from ._base import result as _result
from ._base import threads as _threads
from ._base import types as _types
from ._boundary import inputs as _inputs
from ._boundary import labels as _labels
from ._boundary import mpi_team as _mpi_team
from ._boundary import options as _options
from ._rows import base as _base
from ._rows import shared as _shared
from ._rows import storage as _storage
from ._solver import one_call as _one_call
from ._solver import solver as _solver

__all__ = ["solve"]
_OWN_OPTIONS = ("adjoint", "weights", "rng", "threads", "callback", "progress")  # the others are the same on all ranks


def _fingerprint(value: _Any) -> str:
    """Equal for equal values, whatever their types."""
    if value is None or isinstance(value, str) or callable(value):
        return "function" if callable(value) else str(value)
    if hasattr(value, "lb"):
        return _fingerprint((value.lb, value.ub))
    if hasattr(value, "tocsr"):
        rows = _inputs.as_rows("penalty", value, adjoint=False).csr()
        return repr([_fingerprint(part) for part in (rows.shape, rows.data, rows.indices, rows.indptr)])
    if isinstance(value, tuple | list) and len(value) <= 2:  # bounds, or a rule with its parameter
        return repr([_fingerprint(item) for item in value])
    array = _np.asarray(value)
    if array.dtype.kind not in "biufc" or (array.ndim and len(array) <= 2):
        return _fingerprint(tuple(array)) if array.ndim else repr(value)
    return _hashlib.sha256((array.astype(complex) + 0).tobytes()).hexdigest()


def _require_same(team: _mpi_team.MpiTeam, facts: dict[str, _Any]) -> None:
    everyone = team.gather({name: _fingerprint(value) for name, value in facts.items()})
    for rank, theirs in enumerate(everyone):
        for name in sorted(theirs.keys() | everyone[0].keys()):
            if theirs.get(name) != everyone[0].get(name):
                raise ValueError(f"{name} must be the same on every rank, but differs between ranks 0 and {rank}")


def _share(team: _mpi_team.MpiTeam, local: _base.Rows, b: _types.Array) -> tuple[_shared.SharedRows, _types.DType]:
    """The whole system's rows, and the dtype of its right-hand side. Ranks without rows have no say in either."""
    everyone = team.gather((local.shape[0], local.storage.name, local.dtype, b.dtype))
    heights = [entry[0] for entry in everyone]
    _, kinds, matrix_types, side_types = zip(*([entry for entry in everyone if entry[0]] or everyone), strict=True)
    dtype = _np.result_type(*matrix_types)
    storage = next(each for each in (_storage.STORED, _storage.SPARSE, _storage.DENSE) if each.name in kinds)
    if local.shape[0] == 0:
        local = _inputs.as_rows("A", _np.zeros(local.shape, dtype), adjoint=False)
    owned = sum(heights[: team.rank]) + _np.arange(local.shape[0])
    local = local.in_dtype(dtype)
    return _shared.SharedRows(local, owned, sum(heights), team, storage), _np.result_type(*side_types)


def _whole(rows: _shared.SharedRows, part: _types.Array, dtype: _Any) -> _types.Array:
    whole = _np.zeros((rows.shape[0], *part.shape[1:]), dtype)
    if len(part):
        whole[rows.owned] = part
    return rows.team.sum(whole)


def _check_row_options(options: dict[str, _Any]) -> None:
    for name, allowed in (
        ("selection", ["auto"]),
        ("accelerate", [True]),
        ("relaxation", [1]),
        ("schedule", ["auto", "block"]),
    ):
        if name in options and not (_np.ndim(options[name]) == 0 and options[name] in allowed):
            raise _checks.conflict(f"{name}={options[name]!r}", "kacz.mpi.solve", "it takes one row at a time")


def solve(
    A: _Any,
    b: _ArrayLike,
    *,
    comm: _Any = None,
    adjoint: bool = True,
    x0: _ArrayLike | None = None,
    rtol: float | None = None,
    atol: float = 0.0,
    maxiter: int | None = None,
    bounds: _hints.Bounds = None,
    real: bool = False,
    noise: _hints.Noise = None,
    callback: _hints.Callback = None,
    progress: bool = False,
    orthogonalize: bool = True,
    schedule: _hints.Schedule = "auto",
    kappa: _hints.Kappa = "auto",
    selection: _hints.SelectionRule = "auto",
    accelerate: bool = True,
    relaxation: _hints.Relaxation = 1.0,
    damp: float = 0.0,
    weights: _ArrayLike | None = None,
    rng: _types.Seed = None,
    threads: int | None = None,
    orth_ratio: float | None = None,
    fill: float | None = None,
    memory: float | None = None,
    average: int | None = None,
    rcond: float | None = None,
    assume_a: _hints.Structure = None,
    penalty: _Any = None,
    l1: float | None = None,
) -> _result.Result:
    """Solve Aᴴx = b (or Ax = b with ``adjoint=False``), where each rank passes only its own equations.

    All ranks must call this together. Each gets the same result, with the whole of x. An error on any rank is raised
    on all of them.

    Parameters
    ----------
    A, b, weights
        This rank's equations: dense, sparse or on disk. A rank may have none, with A of shape (d, 0), or (0, d).
    comm : mpi4py.MPI.Comm, optional
        By default COMM_WORLD.
    rng : int or numpy.random.Generator, optional
        That of rank 0 is used.
    threads : int, optional
        For each rank. By default the cores of a machine are divided among its ranks.
    callback : callable, optional
        May be given on some ranks only. Any of them can stop the solve.
    progress : bool
        Shown by rank 0.
    x0, rtol, ...
        As for `kacz.solve`, and the same on every rank. `selection`, `accelerate`, `relaxation` and the paper's
        schedules take one row at a time, so they are refused.
    """
    options = _one_call.solver_options(locals()) | _one_call.solve_options(locals())
    options = {name: value for name, value in options.items() if name not in _OWN_OPTIONS}
    mpi = _extras.require("mpi4py.MPI", "mpi")
    private = (mpi.COMM_WORLD if comm is None else comm).Dup()  # keeps our messages apart from the caller's
    node = private.Split_type(mpi.COMM_TYPE_SHARED)
    fair_share = max(1, min(_threads.core_count(), (_os.cpu_count() or 1) // node.size))
    node.Free()
    team = _mpi_team.MpiTeam(mpi, private)
    try:
        with team.together():
            _check_row_options(options)
            _checks.check_callback(callback)
            labels = _labels.Labels.of(A, _checks.flag("adjoint", adjoint), weights)
            b, weights = labels.by_equation("b", b), labels.by_equation("weights", weights)
            options |= {"x0": labels.by_unknown("x0", x0), "bounds": labels.of_bounds(bounds)}
            options["penalty"] = labels.by_unknown("penalty", penalty, axis=1)
            local = _inputs.as_rows("A", A, adjoint, _options.parse_memory(memory))
            if not local.storage.hands_out_rows:
                raise TypeError("A must hold this rank's equations as rows or columns, not as an operator")
            b = _inputs.as_right_side(b, local.shape, adjoint)
            shapes = {"the number of unknowns": local.shape[1], "the number of right-hand sides": b.shape[1:]}
            _require_same(team, {**options, **shapes, "adjoint": adjoint})
            if len({str(each) for each in team.gather(labels.as_lists()[1]) if each is not None}) > 1:
                raise ValueError("the labels of the unknowns must be the same on every rank, and in the same order")
            rows, side_type = _share(team, local, b)
            given = team.gather(
                (weights is not None, callback is not None, int(_checks.generator(rng).integers(2**63)))
            )
            if any(weighted for weighted, _, _ in given):
                own = _np.ones(len(b)) if weights is None else _inputs.as_weights(weights, len(b))
                options["weights"] = _whole(rows, own, float)

            def ask_everyone(state: _result.State) -> bool:
                return any(team.gather(callback is not None and _solver.asks_to_stop(callback, state)))

            return _one_call.solve(
                rows,
                _whole(rows, b, side_type),
                adjoint=adjoint,
                rng=given[0][2],
                threads=fair_share if threads is None else threads,
                callback=ask_everyone if any(watching for _, watching, _ in given) else None,
                progress=progress and team.rank == 0,
                **options,
            )
    finally:
        private.Free()
