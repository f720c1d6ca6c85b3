"""The command line. It takes the system matrix M itself, and solves Mx = b."""

import io
import os
import sys
from collections.abc import Sequence

from .._base.interrupts import INTERRUPTED, MESSAGE
from .compile import run_compile
from .demo import run_demo
from .flags import parse
from .solve import run_solve

BAD_INPUT, BROKEN_PIPE = 2, 141


def _run(arguments: Sequence[str] | None) -> int:
    try:
        flags = parse(arguments)
        return int({"solve": run_solve, "demo": run_demo, "compile": run_compile}[flags.command](flags))
    finally:
        if sys.stdout is not None:
            sys.stdout.flush()  # a closed pipe must show here, and not while Python shuts down


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for terminals without Φ and κ
    try:
        return _run(arguments)
    except BrokenPipeError:  # the reader, such as head, has seen enough
        for stream in (sys.stdout, sys.stderr):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return BROKEN_PIPE
    except MemoryError as error:
        print(f"kacz: error: out of memory{f' ({error})' if str(error) else ''}", file=sys.stderr)
        return BAD_INPUT
    except (ValueError, TypeError, OSError, ImportError) as error:
        print(f"kacz: error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print(MESSAGE, file=sys.stderr)
        return INTERRUPTED
