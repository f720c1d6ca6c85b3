"""Pictures of a solve. Each function draws on the given Matplotlib axes, or on new ones, and returns them."""

from typing import Any as _Any

import numpy as _np

from ._base import extras as _extras
from ._base import result as _result
from ._base import types as _types
from ._boundary import inputs as _inputs
from ._solver import factorization as _factorization
from ._solver import path as _path
from ._solver import pictures as _pictures
from ._solver import solver as _solver

__all__ = ["convergence", "path", "spectra"]


def _new_figure() -> _Any:
    return _extras.require("matplotlib.pyplot", "plot").figure(layout="constrained")


def convergence(result: _result.Result, ax: _Any = None, *, label: str | None = None) -> _Any:
    """The residual norm, the κ estimate and Φ by sweep, with the stages and the sweep at which orth stopped.

    Without `ax` they get stacked panels that share the x-axis, and the top one is returned. On axes of yours, κ and Φ
    get y-axes on the right. To compare results, pass the returned axes to the next call, and tell them apart by
    `label`. Of several right-hand sides the largest residual is shown.
    """
    if not isinstance(result, _result.Result):
        raise TypeError(f"result must be what kacz.solve returns, not {type(result).__name__}")
    return _pictures.draw_convergence(
        result, _pictures.stacked_panels(_new_figure(), result) if ax is None else ax, label
    )


def path(found: _path.Path, ax: _Any = None) -> _Any:
    """The L-curve and the generalized cross-validation of `RandomizedKaczmarz.path`, on a pair of axes."""
    if not isinstance(found, _path.Path):
        raise TypeError(f"found must be what RandomizedKaczmarz.path returns, not {type(found).__name__}")
    if ax is not None and _np.shape(ax) != (2,):
        raise ValueError("ax must be a pair of axes")
    ax = _new_figure().subplots(1, 2) if ax is None else ax
    order, label = _np.argsort(found.values), f"least GCV: {found.parameter} = {found.values[found.best]:.3g}"
    for axes, across, up, names in (
        (ax[0], found.residual_norm, found.penalty_norm, ("residual norm", "penalty norm", "L-curve")),
        (ax[1], found.values, found.gcv, (found.parameter, "GCV", "Cross-validation")),
    ):
        across, up = _pictures.positive(across), _pictures.positive(up)
        (line,) = axes.loglog(across[order], up[order], ".-")
        axes.plot(across[found.best], up[found.best], "*", color=line.get_color(), markersize=14, label=label)
        axes.set(xlabel=names[0], ylabel=names[1], title=names[2])
    ax[1].legend()
    return ax


def _spectrum(name: str, source: _Any) -> _types.Array:
    if not isinstance(source, _solver.RandomizedKaczmarz):
        matrix = source.Q if isinstance(source, _factorization.Factorization) else source
        source = _solver.RandomizedKaczmarz(_inputs.finite_matrix(name, matrix))
    return -_np.sort(-source._working().spectrum())


def spectra(before: _Any, after: _Any, ax: _Any = None) -> _Any:
    """Singular values before and after orth, by a dense SVD.

    Each of `before` and `after` is a matrix A, whose columns are scaled to unit length; a result of
    `kacz.orthogonalize`; or a `RandomizedKaczmarz`, whose working rows are shown as they stand.
    """
    curves = {"before": _spectrum("before", before), "after": _spectrum("after", after)}
    ax = _new_figure().subplots() if ax is None else ax
    for name, values in curves.items():
        kappa = values[0] / values[-1] if len(values) and values[-1] > 0 else _np.inf
        ax.plot(_np.arange(1, len(values) + 1), _pictures.positive(values), label=f"{name}: κ = {kappa:.3g}")
    ax.set(yscale="log", xlabel="index", ylabel="singular value")
    ax.legend()
    return ax
