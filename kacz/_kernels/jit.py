"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any

import numba

# Reordering lets sums vectorize. The flags that assume finite values stay off.
FLAGS: Any = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}


def kernel(function: Callable[..., Any]) -> Any:
    try:
        return numba.njit(cache=True, **FLAGS)(function)
    except RuntimeError:  # neither the package nor the user's cache directory is writable
        return numba.njit(**FLAGS)(function)
