"""Pictures of a solve. Each function draws on the given Matplotlib axes, or on new ones, and returns them."""

from typing import Any as _Any

import numpy as _np

from ._base import extras as _extras
from ._base import result as _result
from ._base import types as _types
from ._boundary import inputs as _inputs
from ._solver import factorization as _factorization
from ._solver import solver as _solver

__all__ = ["convergence", "spectra"]


def _axes(ax: _Any) -> _Any:
    return _extras.require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1] if ax is None else ax


def _positive(values: _types.Array) -> _types.Array:
    return _np.where(values > 0, values, _np.nan)  # a logarithmic axis has no place for zero


def _sides(ax: _Any) -> list[_Any]:
    return [other for other in ax.figure.axes if other.get_gid() == f"kacz {id(ax)}"]


def _side_axes(ax: _Any, name: str) -> _Any:
    """An axis on the right, which later results on the same axes share."""
    sides = _sides(ax)
    side = next((each for each in sides if each.get_ylabel().startswith(name)), None)
    if side is None:
        side = ax.twinx()
        side.spines.right.set_position(("outward", 48 * len(sides)))
        side.set(gid=f"kacz {id(ax)}", yscale="linear" if name == "Φ" else "log")
        side.set_ylabel(name + (" (dashed)" if name == "Φ" else " (dotted)"))
        side.margins(y=0.1 + 0.1 * len(sides))  # or curves that fall together would hide each other
    return side


def convergence(result: _result.Result, ax: _Any = None, *, label: str | None = None) -> _Any:
    """The residual norm by sweep, with the κ estimate and Φ on axes of their own, and a line where orth stopped.

    Draw several results on the same axes to compare them; `label` tells them apart. Of several right-hand sides the
    largest residual is shown.
    """
    if not isinstance(result, _result.Result):
        raise TypeError(f"result must be what kacz.solve returns, not {type(result).__name__}")
    ax, history, prefix = _axes(ax), result.history, f"{label}: " if label else ""
    residual = history.residual_norm.reshape(len(history), -1).max(axis=1, initial=0.0)
    marker = "o" if len(history) <= 30 else None
    (line,) = ax.plot(history.sweeps, _positive(residual), marker=marker, markersize=4, label=f"{prefix}residual norm")
    for values, style, name in ((history.kappa_estimate, ":", "κ estimate"), (history.phi, "--", "Φ")):
        if (values > 0).any():
            _side_axes(ax, name).plot(history.sweeps, values, style, color=line.get_color(), label=prefix + name)
    if result.orth_steps:
        stop = history.sweeps[_np.argmax(history.orth_steps == result.orth_steps)]
        ax.axvline(stop, color=line.get_color(), linewidth=1, alpha=0.4, label=f"{prefix}orth stopped")
    ax.set(yscale="log", xlabel="sweep", ylabel="residual norm", title=result.equation)
    ax.xaxis.get_major_locator().set_params(**({"integer": True} if ax.get_xscale() == "linear" else {}))
    lines = [line for each in (ax, *_sides(ax)) for line in each.get_legend_handles_labels()[0]]
    ax.legend(handles=lines, loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=2, frameon=False)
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
    ax = _axes(ax)
    for name, values in curves.items():
        kappa = values[0] / values[-1] if len(values) and values[-1] > 0 else _np.inf
        ax.plot(_np.arange(1, len(values) + 1), _positive(values), label=f"{name}: κ = {kappa:.3g}")
    ax.set(yscale="log", xlabel="index", ylabel="singular value")
    ax.legend()
    return ax
