"""Kaczmarz solvers for Aᴴx = b that orthogonalize the system while they solve it."""

import importlib as _importlib
import typing as _typing

from ._base import interrupts as _interrupts  # noqa: F401
from ._base.result import ConvergenceWarning, History, Result, State, Status
from ._rows.stored import RowSource
from ._solver import RandomizedKaczmarz, solve
from ._solver import released as _released
from ._solver.arrivals import Update
from ._solver.error_estimate import ErrorEstimate
from ._solver.factorization import Factorization, orth, orthogonalize, potential

if _typing.TYPE_CHECKING:
    from . import gallery, linalg, mpi, plot, sklearn, theory  # noqa: F401

__version__ = "0.1.0"
__all__ = [
    "ConvergenceWarning",
    "ErrorEstimate",
    "Factorization",
    "History",
    "RandomizedKaczmarz",
    "Result",
    "RowSource",
    "State",
    "Status",
    "Update",
    "orth",
    "orthogonalize",
    "potential",
    "solve",
]
_SUBMODULES = ("gallery", "linalg", "mpi", "plot", "theory")  # loaded on first use

_released.register_moved_modules()


def __getattr__(name: str) -> _typing.Any:
    if name in (*_SUBMODULES, "sklearn"):  # which is not listed, since importing it needs its extra
        return _importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_SUBMODULES]
