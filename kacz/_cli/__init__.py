"""The command line. It takes the system matrix M itself, and solves Mx = b."""

import argparse
import io
import os
import sys
from collections.abc import Sequence

from .. import __version__
from .demo import run_demo
from .solve import run_solve

BAD_INPUT, INTERRUPTED = 2, 130

_FORMATS = """\
Input: Matrix Market, .npy, .npz, MATLAB .mat or delimited text, each also gzipped. Write FILE:NAME to pick one
array of a .npz or .mat file. Output, by extension: .mtx, .mtx.gz, .npy, .npz, .mat, .csv, .tsv or .txt.
Exit status: 0 converged, 1 not converged (x is still written), 2 bad input."""


def _noise(text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number or auto, not {text!r}") from None


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="kacz", description="Kaczmarz solvers that orthogonalize as they go.")
    parser.add_argument("--version", action="version", version=f"kacz {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    solve = commands.add_parser(
        "solve",
        help="solve Mx = b from files",
        description="Solve Mx = b, in the least-squares sense if there is no exact solution.",
        epilog=_FORMATS,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    solve.set_defaults(run=run_solve)
    solve.add_argument("matrix", metavar="M", help="the matrix")
    solve.add_argument("rhs", metavar="b", help="the right-hand side: a row, a column, or several columns")
    solve.add_argument("-o", "--output", metavar="FILE", help="where to write x (default: print it)")
    solve.add_argument("--adjoint", action="store_true", help="solve Mᴴx = b instead")
    solve.add_argument(
        "--rtol", type=float, help="relative residual to reach (default: 1e-10, in single precision 1e-5)"
    )
    solve.add_argument("--atol", type=float, default=0.0, help="residual norm to reach")
    solve.add_argument("--maxiter", type=int, help="the most sweeps")
    solve.add_argument("--damp", type=float, default=0.0, help="Tikhonov damping")
    solve.add_argument("--rcond", type=float, help="drop singular values up to this share of the largest")
    solve.add_argument("--assume-a", choices=("pos", "gen"), help="M is positive (semi)definite, or general")
    solve.add_argument("--noise", type=_noise, help="the norm of the error in b, or auto: stop before fitting it")
    solve.add_argument("--lower", type=float, help="a lower bound on every unknown")
    solve.add_argument("--upper", type=float, help="an upper bound on every unknown")
    solve.add_argument("--real", action="store_true", help="seek real unknowns for a complex system")
    solve.add_argument("--no-orth", action="store_true", help="Kaczmarz sweeps alone")
    solve.add_argument("--seed", type=int, default=0, help="for the random choices (default: 0)")
    solve.add_argument("--threads", type=int, help="the most threads")
    solve.add_argument("--decimal", choices=("point", "comma"), help="the decimal mark in text files, if ambiguous")
    solve.add_argument("--json", action="store_true", help="print the report as JSON")
    solve.add_argument("--plot", metavar="FILE", help="draw the convergence to a .png, .svg or .pdf file")

    commands.add_parser("demo", help="solve an ill-conditioned system with and without orth").set_defaults(run=run_demo)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for terminals without Φ and κ
    parsed = _parser().parse_args(arguments)
    try:
        return int(parsed.run(parsed))
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        print(f"kacz: error: {str(error) or 'out of memory'}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("kacz: interrupted", file=sys.stderr)
        return INTERRUPTED
