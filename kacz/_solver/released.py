"""The modules that released pickles name, under those names."""

import sys

from .._base import result
from .._orth.paper import decompose
from . import arrivals, error_estimate, factorization

MOVED = {
    "kacz._result": result,
    "kacz._arrivals": arrivals,
    "kacz._factorization": factorization,
    "kacz._methods.error_estimate": error_estimate,
    "kacz._orth.decompose": decompose,
}


def register_moved_modules() -> None:
    """Unpickling imports kacz before it looks for one of these, so they need no files of their own."""
    sys.modules.update(MOVED)
