"""How every kernel is compiled."""

import sys
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

from .cache import guard

# Reordering lets sums vectorize. The flags that assume finite values stay off.
FLAGS: Any = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
FLAGS |= {"no_cfunc_wrapper": True, "no_rewrites": True}  # plain loops need neither, and compile a sixth sooner


def kernel(function: Callable[..., Any], flags: Any = FLAGS) -> Any:
    try:
        return guard(numba.njit(cache=True, **flags)(function))
    except (RuntimeError, OSError, AttributeError):  # neither the package nor the user's cache directory is writable
        return numba.njit(**flags)(function)


def slicing_kernel(function: Callable[..., Any]) -> Any:
    """For loops that slice arrays and allocate none. Threads would contend for the reference counts of shared ones."""
    return kernel(function, FLAGS | {"_nrt": False})


def optional_kernel(function: Callable[..., Any]) -> Any:
    """For loops with an argument that may be None. The branches that use it are then not compiled."""
    return kernel(function, FLAGS | {"no_rewrites": False})


def ordered_kernel(function: Callable[..., Any]) -> Any:
    """For sums that must be taken in the order written."""
    return kernel(function, FLAGS | {"fastmath": {"contract"}})


class _Notice(event.Listener):
    """Tells a terminal why it waits, once. Loading from the cache raises no event."""

    _given = False

    def on_start(self, started: Any) -> None:
        is_ours = str(getattr(started.data["dispatcher"], "__module__", None)).startswith(__package__)
        if is_ours and not self._given and sys.stderr is not None and sys.stderr.isatty():
            print("kacz: compiling its loops, which takes some seconds on first use", file=sys.stderr, flush=True)
            self._given = True

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())
