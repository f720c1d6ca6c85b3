"""`solve`."""

import inspect
from typing import Any

from numpy.typing import ArrayLike

from .._base.hints import Bounds, Callback, Kappa, Noise, Relaxation, Schedule, SelectionRule, Structure
from .._base.result import Result
from .._base.types import Seed
from .solver import RandomizedKaczmarz

_SOLVER_OPTIONS = tuple(inspect.signature(RandomizedKaczmarz).parameters)[1:]
_SOLVE_OPTIONS = tuple(inspect.signature(RandomizedKaczmarz.solve).parameters)[2:]


def solver_options(given: dict[str, Any]) -> dict[str, Any]:
    """Those among the arguments of a call."""
    return {name: given[name] for name in _SOLVER_OPTIONS if name in given}


def solve_options(given: dict[str, Any]) -> dict[str, Any]:
    return {name: given[name] for name in _SOLVE_OPTIONS if name in given}


def solve(
    A: Any,
    b: ArrayLike,
    orthogonalize: bool = True,
    *,
    adjoint: bool = True,
    x0: ArrayLike | None = None,
    rtol: float | None = None,
    atol: float = 0.0,
    maxiter: int | None = None,
    bounds: Bounds = None,
    real: bool = False,
    noise: Noise = None,
    callback: Callback = None,
    progress: bool = False,
    schedule: Schedule = "auto",
    kappa: Kappa = "auto",
    selection: SelectionRule = "auto",
    accelerate: bool = True,
    relaxation: Relaxation = 1.0,
    damp: float = 0.0,
    weights: ArrayLike | None = None,
    rng: Seed = None,
    threads: int | None = None,
    orth_ratio: float | None = None,
    fill: float | None = None,
    memory: float | None = None,
    average: int | None = None,
    rcond: float | None = None,
    assume_a: Structure = None,
    penalty: Any = None,
    l1: float | None = None,
    check_adjoint: bool = True,
) -> Result:
    """Solve Aᴴx = b, or Ax = b with ``adjoint=False``. An inconsistent system gets its least-squares solution.

    This is ``RandomizedKaczmarz(A, ...).solve(b, ...)`` in one call.

    Parameters
    ----------
    {parameters}

    Returns
    -------
    Result

    Examples
    --------
    >>> import kacz
    >>> A = [[2, 1], [0, 1]]
    >>> kacz.solve(A, [2, 3]).x.round(10)
    array([1., 2.])
    >>> kacz.solve(A, [2, 3], adjoint=False).x.round(10)
    array([-0.5,  3. ])
    """
    given = dict(locals())
    return RandomizedKaczmarz(A, **solver_options(given)).solve(b, **solve_options(given))


def _parameters(source: Any) -> str:
    return (inspect.getdoc(source) or "").partition("Parameters\n----------\n")[2].partition("\n\n")[0]


solve.__doc__ = (inspect.getdoc(solve) or "").replace(
    "{parameters}", f"{_parameters(RandomizedKaczmarz)}\n{_parameters(RandomizedKaczmarz.solve)}"
)
