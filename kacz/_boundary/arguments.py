"""The arguments of one solve, checked against the solver's options and made into a task."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.checks import choice, conflict, count, flag, number
from .._base.options import Options
from .._base.types import Array, DType, real_dtype
from .._methods.task import Task
from .._rows.base import Rows
from .inputs import as_bounds, as_right_side, as_start
from .options import refuse_if_definite
from .units import Units

_LEAST_SWEEP_LIMIT = 10_000


def default_rtol(dtype: DType, l1: float = 0.0) -> float:
    """ADMM gains its last digits slowly, so `l1` asks for fewer."""
    in_single, in_double = (1e-4, 1e-6) if l1 else (1e-5, 1e-10)
    return in_single if real_dtype(dtype).itemsize == 4 else in_double


def _noise_levels(noise: Any, columns: int, options: Options) -> Array:
    if options.orth_settings:
        raise conflict(
            "noise", options.orth_settings[0], "orth amplifies noise, so the sweeps that regularize get none"
        )
    if options.l1:
        raise conflict("noise", "l1", "the penalty regularizes, and stopping early would miss its minimizer")
    if options.selection.rule == "quantile":
        raise conflict("noise", "selection='quantile'", "give the noise in the uncorrupted equations as atol")
    if isinstance(noise, str):
        choice("noise, if not a number,", noise, ("auto",))
        return np.full(columns, np.nan)
    if np.shape(noise) not in ((), (columns,)):
        raise ValueError(
            f"noise is the norm of the error in b: give one number, or one for each of its {columns} columns"
        )
    return np.broadcast_to([number("noise", level) for level in np.ravel(noise).tolist()], columns)


def parse_solve(
    rows: Rows, penalty: Rows | None, adjoint: bool, options: Options, units_for: Callable[[DType, bool], Units],
    b: Any, x0: Any, rtol: Any, atol: Any, maxiter: Any, bounds: Any, real: Any, noise: Any,
) -> tuple[Units, Task]:  # fmt: skip
    """`units_for` gives the units for a dtype, and for whether a complex system has real unknowns."""
    b = as_right_side(b, rows.shape, adjoint)
    sides = b[None] if b.ndim == 1 else b.T
    dtype = np.promote_types(rows.dtype, b.dtype)
    matrices = {"A": rows} if penalty is None else {"A": rows, "penalty": penalty}
    if penalty is not None and penalty.dtype.kind == "c":
        dtype = np.promote_types(dtype, np.complex64)
    start = None if x0 is None else as_start(x0, rows.shape[1], b)
    real = flag("real", real)
    for name in (name for name, matrix in matrices.items() if matrix.needs_real_unknowns and not real):
        raise ValueError(f"the rmatvec of {name} is the adjoint of its matvec for real unknowns only: pass real=True")
    if start is not None and start.dtype.kind == "c":
        if real and start.imag.any():
            raise conflict("a complex x0", "real=True", "the unknowns are real")
        start, dtype = (start.real, dtype) if real else (start, np.promote_types(dtype, np.complex64))
    limits = None if bounds is None else as_bounds(bounds, rows.shape[1])
    if limits is not None and dtype.kind == "c" and not real:
        raise conflict("bounds", "real=False", "complex unknowns have no order; pass real=True")
    if limits is not None and options.average is not None:
        raise conflict("bounds", "average", "the mean of clipped steps is not the minimizer within the bounds")
    if options.rcond is not None and (limits is not None or noise is not None):
        raise conflict("rcond", "noise" if limits is None else "bounds", "its methods compute no singular values")
    for name, is_given in (("bounds", limits), ("noise", noise is not None), ("real=True", real and dtype.kind == "c")):
        if is_given:
            refuse_if_definite(options, name)
    rtol, common = None if rtol is None else number("rtol", rtol), dtype
    for matrix in matrices.values():
        dtype = matrix.working_dtype(dtype, rtol)
    tolerance = default_rtol(dtype, options.l1) if rtol is None else rtol
    sweeps = max(_LEAST_SWEEP_LIMIT, 10 * min(rows.shape)) if maxiter is None else count("maxiter", maxiter)
    atol, levels = number("atol", atol), None if noise is None else _noise_levels(noise, len(sides), options)
    units = units_for(dtype, real and dtype.kind == "c")
    sides, fixed = sides.astype(common, copy=False), tolerance == 0 and maxiter is not None
    return units, units.task(
        sides, start, tolerance, atol, limits, levels, maxiter=sweeps, fixed=fixed, single=b.ndim == 1
    )
