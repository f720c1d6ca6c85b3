"""How every kernel is compiled."""

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core import event

# Reordering lets sums vectorize. The flags that assume finite values stay off.
FLAGS: Any = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
FLAGS |= {"no_cfunc_wrapper": True, "no_rewrites": True}  # plain loops need neither, and compile a sixth sooner


def kernel(function: Callable[..., Any], flags: Any = FLAGS) -> Any:
    dispatcher = numba.njit(**flags)(function)
    with suppress(ImportError, AttributeError, TypeError, OSError):  # if Numba has changed, it goes without a cache
        from .cache import GuardedCache

        dispatcher._cache = GuardedCache(function)
    return dispatcher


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
            print("kacz: compiling the loops that this needs, which takes some seconds", file=sys.stderr, flush=True)
            self._given = True

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())
