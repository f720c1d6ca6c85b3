"""kacz solve"""

import argparse
import sys
import warnings
from dataclasses import replace
from pathlib import Path

from numpy.exceptions import RankWarning

from .. import ConvergenceWarning, RandomizedKaczmarz, Result, plot
from .._base.extras import require
from .._boundary.inputs import as_rows
from .._solver.pictures import stacked_panels
from . import report
from .flags import SOLVER_FLAGS, wants_summary
from .inputs import input_paths
from .problem import Problem, equation
from .reading import STANDARD_INPUT, Files
from .summary import Summary, note_on_estimability, summarize
from .writing import NAMED_FORMATS, OUTPUT_FORMATS, PLOT_FORMATS, check_destination, write_array, write_atomically

_OF_A_SOLVE = ("rtol", "atol", "maxiter", "noise", "real")


def _solve(problem: Problem, flags: argparse.Namespace) -> tuple[Result, Summary | None]:
    rows = as_rows(flags.matrix, problem.matrix, flags.adjoint, flags.memory)
    problem.release_matrix()
    options = {name: getattr(flags, name) for name in SOLVER_FLAGS if getattr(flags, name) is not None}
    stopping = {name: options.pop(name) for name in _OF_A_SOLVE if name in options}
    with warnings.catch_warnings(record=True) as caught:
        for category in (ConvergenceWarning, RankWarning):
            warnings.simplefilter("always", category)
        solver = RandomizedKaczmarz(
            rows, adjoint=False, orthogonalize=not flags.no_orth, accelerate=not flags.no_accelerate, rng=flags.seed,
            weights=problem.weights, penalty=problem.penalty, **options,
        )  # fmt: skip
        progress = sys.stderr.isatty() if flags.progress is None else flags.progress
        result = solver.solve(
            problem.b, x0=problem.x0, bounds=(problem.lower, problem.upper), progress=progress, **stopping
        )
        summary = summarize(solver, result, problem, flags) if wants_summary(flags) else None
        note = note_on_estimability(solver, result, problem, summary)
    for warning in caught:
        print(f"kacz: warning: {warning.message}", file=sys.stderr)
    if note:
        print(f"kacz: note: {note}", file=sys.stderr)
    return replace(result, equation=equation(flags.adjoint)), summary


def run_solve(flags: argparse.Namespace) -> int:
    taken = [Path("/dev/stdin" if path == STANDARD_INPUT else path) for path in input_paths(flags)]
    output = None if flags.output is None else check_destination(flags.output, OUTPUT_FORMATS, taken)
    picture = None if flags.plot is None else check_destination(flags.plot, PLOT_FORMATS, taken)
    figures = None if picture is None else require("matplotlib.figure", "plot")
    if flags.names and not (flags.output or "").lower().endswith(NAMED_FORMATS):
        raise ValueError(f"--names needs an output file that can hold them: -o with one of {', '.join(NAMED_FORMATS)}")

    with Files() as files:
        problem = Problem(flags, files)
        for note in problem.notes:
            print(f"kacz: note: {note}", file=sys.stderr)
        if flags.names and problem.names is None:
            raise ValueError(f"--names: {flags.matrix} has no names for the unknowns")
        result, summary = _solve(problem, flags)

    if output is not None:
        names = (problem.names, problem.read["b"][0].found.names) if flags.names else (None, None)
        write_array(output, flags.output, result.x, *names)
    if picture is not None and figures is not None:
        figure = figures.Figure(layout="constrained")
        plot.convergence(result, stacked_panels(figure, result))
        write_atomically(picture, lambda file: figure.savefig(file, format=flags.plot.lower().rsplit(".")[-1]))
    print((report.as_json if flags.json else report.as_text)(result, problem, flags.output, flags.explain, summary))
    return 0 if result.converged else 1
