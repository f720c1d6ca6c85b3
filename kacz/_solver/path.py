"""The fits for many values of `damp` or `l1`, and their generalized cross-validation.

Reference: Golub, Heath and Wahba (1979); Girard (1989) for the probes; Tibshirani and Taylor (2012) for the 1-norm.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._base.blas import inner, norms
from .._base.checks import conflict
from .._base.options import Options
from .._base.result import Result
from .._base.threads import blas_threads
from .._base.types import Array, double_dtype
from .._boundary.inputs import finite_array
from .._methods.system import System
from .._policy.budget.paths import affords_exact_trace, shared_fits
from .._policy.factor_routes import conduct
from .._rows.base import Rows
from .._rows.sparse import SparseRows
from .cautions import warn_if_unfinished
from .design import Design, design_of

if TYPE_CHECKING:
    from .solver import RandomizedKaczmarz

_PROBES, _PROBE_RTOL = 8, 1e-6
_ZERO = 1e-4  # of the largest entry of Lx: ADMM leaves this much where the minimizer has none


@dataclass(frozen=True, eq=False, repr=False)
class Path:
    """What `RandomizedKaczmarz.path` returns. Each array has an entry for each value, in the order given.

    Attributes
    ----------
    parameter : str
        "damp" or "l1".
    values : ndarray
    x : ndarray of shape (d, k)
    residual_norm, penalty_norm : ndarray
        ‖W(b − Mx)‖, and the 2-norm or the 1-norm of Lx.
    edf : ndarray
        The effective degrees of freedom.
    gcv : ndarray
        m·residual_norm²/(m − edf)², for the m equations with nonzero weight.
    """

    parameter: str
    values: Array
    x: Array
    residual_norm: Array
    penalty_norm: Array
    edf: Array
    gcv: Array

    @property
    def best(self) -> int:
        """The index of the least `gcv`."""
        return int(np.argmin(self.gcv))

    def __repr__(self) -> str:
        best = f"{self.values[self.best]:.3g}, with {self.edf[self.best]:.4g} effective degrees of freedom"
        return f"<Path of {len(self.values)} values of {self.parameter}: the least GCV is at {best}>"


class _Fit(NamedTuple):
    x: Array
    residual_norm: float
    edf: float


def _values(name: str, given: Any) -> Array:
    values = np.atleast_1d(finite_array(name, given))
    if values.ndim != 1 or not len(values) or values.dtype.kind == "c" or (values < 0).any():
        raise ValueError(f"{name} must be a sequence of at least one number, and none of them negative")
    return values.astype(float)


def _free_directions(x: Array, penalty: Rows | None) -> float:
    """The dimension of the space in which x can move while the zeros of Lx stay: for the lasso, its nonzeros."""
    if penalty is None:
        return int(np.count_nonzero(x))
    sizes = np.abs(penalty.in_dtype(np.result_type(penalty.dtype, x)).apply(x[None])[0])
    level = max(_ZERO * sizes.max(initial=0.0), _ZERO**2 * np.abs(x).max() * penalty.norms.max(initial=0.0))
    held = SparseRows(penalty.csr()[sizes <= level])
    if np.diff(held.csr().indptr).max(initial=0) <= 1:
        return len(x) - len(np.unique(held.csr().indices))
    return len(x) - Design(System(held, Options(), np.random.default_rng(0), conduct)).rank


def _exact_trace(solver: "RandomizedKaczmarz", result: Result) -> float | None:
    with solver._at_work(solver._behind(result, None)[0]) as system:
        design, height = design_of(system), system.rows.shape[0]
        return float(design.leverages[:height].sum()) if design.has_cheap_leverages else None


def _probed_trace(solver: "RandomizedKaczmarz", seed: int) -> float:
    rows, weights = solver._equations.rows, solver._given.weights
    weights = np.ones(rows.shape[0]) if weights is None else weights
    signs = np.random.default_rng(seed).choice([-1.0, 1.0], (_PROBES, len(weights))) * (weights > 0)
    x = solver.solve((signs / np.where(weights > 0, weights, 1)).T, rtol=_PROBE_RTOL).x
    return float(inner(signs, (rows.in_dtype(x.dtype).apply(np.ascontiguousarray(x.T)) * weights).real).mean())


def _by_damping(changed: Callable[..., "RandomizedKaczmarz"], b: Array, values: Array) -> dict[int, _Fit]:
    solver, fits = changed(damp=values.max() or 1.0), {}
    units, task = solver._parse(b.astype(double_dtype(b.dtype)), None, None, 0, None, None, False, None)
    penalty, damps = units.penalty.rows if units.penalty else None, values * (units.options.damp / solver._options.damp)
    dtype = np.result_type(b.dtype, *(rows.dtype for rows in (solver._equations.rows, solver._penalty) if rows))
    with blas_threads(units.options.threads):
        shared = shared_fits(units.rows, penalty, task.b, damps, units.options)
    for k in np.flatnonzero(np.isfinite(shared.trace)).tolist() if shared else ():
        assert shared is not None
        norm = float(units.callers_norms(task, shared.residual_norm[[k]]))
        fits[k] = _Fit(units.callers_x(task, shared.x[[k]]).astype(dtype), norm, shared.trace[k])
    is_exact, seed = None, int(solver._rng.integers(2**63))
    for k in (k for k in np.argsort(values).tolist() if k not in fits):
        solver = solver.with_matrix(solver._equations.rows, damp=values[k])
        result = solver.solve(b)
        if is_exact is None:  # one way for all values, so that the curve stays smooth
            is_exact = shared is not None or any(map(affords_exact_trace, solver._systems.values()))
        edf = (is_exact and _exact_trace(solver, result)) or _probed_trace(solver, seed)
        fits[k] = _Fit(result.x, result.residual_norm, edf)
    return fits


def _by_one_norm(changed: Callable[..., "RandomizedKaczmarz"], b: Array, values: Array) -> dict[int, _Fit]:
    """From the largest value down, each begins where the last ended, on the same orth."""
    solver, fits, x = changed(l1=values.max()), {}, None
    for k in np.argsort(-values).tolist():
        if values[k]:
            units, task = solver._parse(b, x, None, 0, None, None, False, None)
            result = solver._drive(units, replace(task, l1=task.l1 * (values[k] / values.max())), None, False)
            warn_if_unfinished(result, task, solver._options.orthogonalize)
        else:
            result = changed(l1=0.0).solve(b)
        fits[k] = _Fit(x := result.x, result.residual_norm, _free_directions(result.x, solver._penalty))
    return fits


def follow_path(
    solver: "RandomizedKaczmarz", changed: Callable[..., "RandomizedKaczmarz"], b: Array, damp: Any, l1: Any
) -> Path:
    """`changed` gives the same solver with other options, and without labels."""
    if (damp is None) == (l1 is None):
        raise ValueError("path takes the values of either damp or l1")
    if b.ndim != 1:
        raise ValueError(f"path takes one right-hand side, not b of shape {b.shape}")
    if damp is not None and solver._options.l1:
        raise conflict("a path of damp", "l1", "follow the values of l1 instead, for each damp")
    name, values = ("damp", _values("damp", damp)) if l1 is None else ("l1", _values("l1", l1))
    fits = (_by_damping if l1 is None else _by_one_norm)(changed, b, values)
    x, residual_norm, edf = (np.array(each) for each in zip(*(fits[k] for k in range(len(values))), strict=True))
    penalty, weights = solver._penalty, solver._given.weights
    images = x if penalty is None else penalty.in_dtype(x.dtype).apply(x)
    used = len(b) if weights is None else np.count_nonzero(weights)
    gcv = used * np.divide(residual_norm, used - edf, out=np.full(len(edf), np.inf), where=used - edf > 1e-6) ** 2
    penalty_norm = norms(images) if l1 is None else np.abs(images).sum(axis=1, dtype=float)
    return Path(name, values, x.T, residual_norm, penalty_norm, edf.astype(float), gcv)
