"""The commands and their flags."""

import argparse
import codecs
import os
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from .. import __version__
from .._base.options import PAPER_SCHEDULES
from .._boundary.options import RULES
from .reading.marks import NAMES

SOLVER_FLAGS = (
    "rtol", "atol", "maxiter", "noise", "real", "damp", "l1", "rcond", "assume_a", "schedule", "kappa", "orth_ratio",
    "fill", "selection", "relaxation", "average", "memory", "threads",
)  # fmt: skip
_FORMATS = """\
Input: delimited text, .xlsx, Parquet, Matrix Market, Harwell-Boeing, .npy, .npz, HDF5 or MATLAB, also compressed or
in a tar or zip archive. - is standard input. FILE:NAME picks a column, array, sheet or member, so a regression is

  kacz solve data.csv data.csv:y --intercept --dummies region --drop-missing

Output, by extension: .mtx, .mtx.gz, .npy, .npz, .mat, .csv, .tsv or .txt.
Exit status: 0 converged, 1 not converged (x is still written), 2 bad input, 130 interrupted."""


def _number_or_auto(text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number or auto, not {text!r}") from None


def _number_or_file(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _size(text: str) -> int:
    if not (match := re.fullmatch(r"(\d+\.?\d*(?:e\+?\d\d?)?) ?([kmgt]?)(?:i?b)?", text.lower())):
        raise argparse.ArgumentTypeError(f"expected bytes, such as 500000, 200M or 1.5G, not {text!r}")
    return int(float(match[1]) * 1024 ** " kmgt".index(match[2] or " "))


def _lines(text: str) -> int:
    if (count := {"no": "0", "none": "0", "yes": "1"}.get(text, text)).isdecimal():
        return int(count)
    raise argparse.ArgumentTypeError(f"expected the number of header lines, not {text!r}")


def _mark(allowed: Iterable[str]) -> Callable[[str], str]:
    marks = {spelling: mark for mark in allowed for spelling in (NAMES[mark], mark)}

    def mark(text: str) -> str:
        if text not in marks:
            raise argparse.ArgumentTypeError(f"expected {' or '.join(NAMES[each] for each in allowed)}, not {text!r}")
        return marks[text]

    return mark


def _encoding(text: str) -> str:
    try:
        "1".encode(text)
    except (LookupError, UnicodeError):
        raise argparse.ArgumentTypeError(f"expected the name of an encoding, such as cp1251, not {text!r}") from None
    return codecs.lookup(text).name


def _selection(text: str) -> Any:
    rule, _, parameter = text.partition(":")
    try:
        return (
            [int(row) for row in text.split(",")]
            if text[:1].isdigit()
            else (rule, float(parameter))
            if parameter
            else rule
        )
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected RULE, RULE:NUMBER or equation numbers, not {text!r}") from None


def _add_reading(add: Any) -> None:
    add("--header", type=_lines, metavar="N", help="the numbers of M begin below its line N; 0 for no header")
    add("--labels", metavar="COLUMNS", help="the columns of M that name its rows, by name or number from 1; or none")
    for prefix, files in (("b", "b"), ("other", "the files of other flags")):
        add(f"--{prefix}-header", type=_lines, metavar="N", help=f"as --header, for {files}")
        add(f"--{prefix}-labels", metavar="COLUMNS", help=f"as --labels, for {files}")
    add("--by-position", action="store_true", help="pair rows as they stand, whatever their labels")
    add("--triplets", action=argparse.BooleanOptionalAction, help="the table M lists row, column and value")
    add("--size-line", action=argparse.BooleanOptionalAction, help="triplets begin with their sizes and their number")
    add("--decimal", type=_mark(".,"), metavar="{point,comma}", help="the decimal mark in tables, if ambiguous")
    add("--thousands", type=_mark(NAMES), metavar="MARK", help=f"what marks thousands: {', '.join(NAMES.values())}")
    add("--encoding", type=_encoding, help="that of text files, such as cp1251 (default: UTF-8, UTF-16 or cp1252)")
    add("--hash-rows", choices=("data", "comments"), help="what full rows are that begin with # or %%")
    add("--totals", choices=("drop", "keep"), help="what to do with rows that sum up the others")
    add(
        "--dummies", metavar="COLUMNS", action="append", help="columns of M with categories: one unknown for each level"
    )
    add("--drop-missing", action="store_true", help="leave out the rows in which M, b or the weights lack a value")
    add("--max-input", type=_size, metavar="SIZE", help="the most that an input may take (default: 1/4 of memory)")


def _add_problem(add: Any) -> None:
    add("--adjoint", action="store_true", help="solve Mᴴx = b instead")
    add("--intercept", action="store_true", help="add a constant as the first unknown, free of bounds and penalties")
    add("--weights", metavar="FILE", help="multiplies each row of M and b: give 1/σ for an error σ, and not 1/σ²")
    add("--damp", type=float, help="Tikhonov damping: add ½damp²‖Lx‖² to ½‖Mx − b‖²")
    add("--l1", type=float, help="add l1·‖Lx‖₁, for the lasso or total variation")
    add("--penalty", metavar="L", help="a file, or gradient, or gradient:ROWSxCOLUMNS (default: the identity)")
    add("--lower", type=_number_or_file, help="a lower bound on every unknown, or a file with one for each")
    add("--upper", type=_number_or_file, help="an upper bound, likewise")
    add("--real", action="store_true", help="seek real unknowns for a complex system")
    add("--rcond", type=float, help="drop singular values up to this share of the largest")
    add("--assume-a", choices=("pos", "gen"), help="M is positive (semi)definite, or general")
    add("--x0", metavar="FILE", help="where to start")


def _add_stopping(add: Any) -> None:
    add("--rtol", type=float, help="relative residual to reach (default: 1e-10, in single precision 1e-5)")
    add("--atol", type=float, help="residual norm to reach")
    add("--maxiter", type=int, help="the most sweeps")
    add("--noise", type=_number_or_auto, help="the norm of the error in b, or auto: stop before fitting it")


def _add_method(add: Any) -> None:
    add("--no-orth", action="store_true", help="Kaczmarz sweeps alone, without orthogonalize")
    add("--schedule", choices=("auto", "block", *PAPER_SCHEDULES), help="which rows are orthogonalized against which")
    add("--kappa", type=_number_or_auto, help="stop orth at this condition number")
    add("--orth-ratio", type=float, help="orth steps for each Kaczmarz step, under the paper's schedules")
    add("--fill", type=float, help="sparse orth may keep this many times the nonzeros")
    add("--selection", type=_selection, help=f"{', '.join(RULES)}; RULE:NUMBER; or equations from 0, such as 2,0,1")
    add("--no-accelerate", action="store_true", help="do not combine sweeps by conjugate gradients")
    add("--relaxation", type=float, help="the factor on each row step")
    add("--average", type=int, metavar="SWEEPS", help="average the plain iterates after so many sweeps")
    add(
        "--memory",
        type=_size,
        metavar="SIZE",
        help="for the arrays of orth; a larger .npy or HDF5 matrix stays on disk",
    )
    add("--seed", type=int, default=0, help="for the random choices (default: 0)")
    add("--threads", type=int, help="the most threads")


def _add_output(add: Any) -> None:
    add("-o", "--output", metavar="FILE", help="where to write x (default: print it)")
    add("--names", action="store_true", help="write the names of the unknowns to that file too")
    add("--json", action="store_true", help="print the report as JSON")
    add("--summary", action="store_true", help="give standard errors, R², σ and the degrees of freedom")
    add("--robust", action="store_true", help="the same, for errors that differ in size (HC1)")
    add("--cluster", metavar="COLUMN", help="the same, for errors that are correlated within each level of M's COLUMN")
    add("--explain", action="store_true", help="say which stages ran and why, and what the status rests on")
    add("--plot", metavar="FILE", help="draw the convergence to a .png, .svg or .pdf file")
    add("--progress", action=argparse.BooleanOptionalAction, help="show a progress bar (default: on a terminal)")


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="kacz", description="Kaczmarz solvers that orthogonalize as they go.")
    parser.add_argument("--version", action="version", version=f"kacz {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND", dest="command")
    solve = commands.add_parser(
        "solve",
        help="solve Mx = b from files",
        usage="kacz solve M b [-o FILE] [options]",
        description="Solve Mx = b, in the least-squares sense if there is no exact solution.",
        epilog=_FORMATS,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    solve.add_argument("matrix", metavar="M", help="the matrix")
    solve.add_argument("rhs", metavar="b", help="the right-hand side: a row, a column, or several columns")
    groups = {"reading": _add_reading, "problem": _add_problem, "stopping": _add_stopping, "method": _add_method}
    for title, add_flags in {**groups, "output": _add_output}.items():
        add_flags(solve.add_argument_group(title).add_argument)
    commands.add_parser("demo", help="solve an ill-conditioned system with and without orth")
    purpose = "compile all loops now, so that no solve has to: for a container or a cluster"
    commands.add_parser("compile", help=purpose, description=f"{purpose.capitalize()}. NUMBA_CACHE_DIR says where to.")
    return parser


def wants_summary(flags: argparse.Namespace) -> bool:
    return bool(flags.summary or flags.robust or flags.cluster)


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    # -:NAME would pass for a flag, so it is hidden behind a character that no argument holds.
    given = sys.argv[1:] if arguments is None else arguments
    flags = make_parser().parse_args(["\0" * os.fspath(each).startswith("-:") + os.fspath(each) for each in given])
    vars(flags).update({name: value.lstrip("\0") for name, value in vars(flags).items() if isinstance(value, str)})
    return flags
