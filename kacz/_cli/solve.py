"""kacz solve"""

import argparse
import json
import math
import sys
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from .. import ConvergenceWarning, Result, plot, solve
from .._base.extras import require
from .._base.types import Array
from .._boundary.inputs import as_array, as_rows, finite_array
from .reading import read_array, split_name
from .writing import OUTPUT_FORMATS, PLOT_FORMATS, check_destination, text_lines, write_array, write_atomically


def _equation(adjoint: bool) -> str:
    return "Mᴴx = b" if adjoint else "Mx = b"


def _oriented(b: Array, shape: tuple[int, int], arguments: argparse.Namespace) -> Array:
    """b with one row for each equation, and 1-D if it is a single row or column."""
    equations, unknowns = shape
    if b.ndim < 2 or (
        b.ndim == 2 and 1 in b.shape and b.size in (equations, unknowns) and (len(b) != equations or b.shape[1] == 1)
    ):
        b = b.ravel()
    if len(b) != equations:
        other = "leave out --adjoint" if arguments.adjoint else "add --adjoint"
        hint = f". That fits {_equation(not arguments.adjoint)}: {other}?" if len(b) == unknowns else ""
        size = f"{len(b)} values" if b.ndim == 1 else f"shape {b.shape}"
        raise ValueError(
            f"{arguments.rhs} has {size}, but {_equation(arguments.adjoint)} has {equations} equations{hint}"
        )
    return b


def _json_report(result: Result, output: str | None) -> str:
    def plain(values: Any) -> Any:
        return (
            [plain(value) for value in values] if np.ndim(values) else float(values) if math.isfinite(values) else None
        )

    report = {
        "equation": result.equation,
        "converged": result.converged,
        "status": result.status.name.lower(),
        "method": result.method,
        "sweeps": result.sweeps,
        "orth_steps": result.orth_steps,
        **{name: plain(getattr(result, name)) for name in ("residual_norm", "phi", "kappa_estimate", "kappa_bound")},
        "rank": result.rank,
        "output": output,
    }
    if output is None:
        report["x"] = result.x.real.tolist()
        if result.x.dtype.kind == "c":
            report["x_imag"] = result.x.imag.tolist()
    return json.dumps(report)


def run_solve(arguments: argparse.Namespace) -> int:
    taken = [split_name(arguments.matrix)[0], split_name(arguments.rhs)[0]]
    output = None if arguments.output is None else check_destination(arguments.output, OUTPUT_FORMATS, taken)
    picture = None if arguments.plot is None else check_destination(arguments.plot, PLOT_FORMATS, taken)
    figures = None if picture is None else require("matplotlib.figure", "plot")

    rows = as_rows(arguments.matrix, read_array(arguments.matrix, arguments.decimal), arguments.adjoint)
    b = as_array(arguments.rhs, read_array(arguments.rhs, arguments.decimal, equations=rows.shape[0]))
    b = finite_array(arguments.rhs, _oriented(b, rows.shape, arguments))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        result = solve(
            rows, b, adjoint=False, orthogonalize=not arguments.no_orth, damp=arguments.damp, rng=arguments.seed,
            threads=arguments.threads, rtol=arguments.rtol, atol=arguments.atol, maxiter=arguments.maxiter,
            bounds=(arguments.lower, arguments.upper), real=arguments.real, noise=arguments.noise,
            rcond=arguments.rcond, assume_a=arguments.assume_a, progress=sys.stderr.isatty(),
        )  # fmt: skip
    for warning in caught if result.converged else ():  # otherwise the report and the exit status say it
        print(f"kacz: warning: {warning.message}", file=sys.stderr)
    result = replace(result, equation=_equation(arguments.adjoint))

    if output is not None:
        write_array(output, arguments.output, result.x)
    if picture is not None and figures is not None:
        figure = figures.Figure(layout="constrained")
        plot.convergence(result, figure.subplots())
        write_atomically(picture, lambda file: figure.savefig(file, format=arguments.plot.lower().rsplit(".")[-1]))
    if arguments.json:
        print(_json_report(result, arguments.output))
    else:
        print(result)
        print("\n".join(["x =", *text_lines(result.x, " ")]) if output is None else f"x written to {arguments.output}")
    return 0 if result.converged else 1
