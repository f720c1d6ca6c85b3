"""Ctrl-C for the kacz command. This module is imported first, so that it holds while NumPy and Numba load.

Imports and the compiler turn a KeyboardInterrupt into other errors, or swallow it. So the command exits on the spot.
"""

import os
import signal
import sys
from contextlib import suppress

INTERRUPTED, MESSAGE = 130, "kacz: interrupted"
unfinished_files: set[os.PathLike[str]] = set()


def _exit(*_: object) -> None:
    for path in list(unfinished_files):
        with suppress(OSError):
            os.unlink(path)
    with suppress(OSError):
        os.write(2, f"{MESSAGE}\n".encode())
    os._exit(INTERRUPTED)


def _is_the_command() -> bool:
    arguments = getattr(sys, "argv", None) or [""]
    if arguments[0] == "-m":  # Python is still looking for the module, whose name comes just before its arguments
        return sys.orig_argv[-len(arguments)] in ("kacz", "-mkacz")
    return os.path.basename(arguments[0]) in ("kacz", "kacz.exe")


if _is_the_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    with suppress(ValueError):  # not in the main thread
        signal.signal(signal.SIGINT, _exit)
