"""Drawing the course of a solve, on stacked panels or on one panel with further y-axes."""

import textwrap
from itertools import groupby
from typing import Any

import numpy as np

from .._base.result import Result
from .._base.types import Array

_KAPPA, _PHI = "κ estimate", "Φ"
_STYLES = {_KAPPA: (":", "dotted"), _PHI: ("--", "dashed")}  # on axes that lie over the residual's


def positive(values: Array) -> Array:
    return np.where(values > 0, values, np.nan)  # a logarithmic axis has no place for zero


def _curves(result: Result) -> dict[str, Array]:
    found = {_KAPPA: result.history.kappa_estimate, _PHI: result.history.phi}
    return {name: values for name, values in found.items() if (values > 0).any()}


def _companions(ax: Any) -> list[Any]:
    return [other for other in ax.figure.axes if other.get_gid() == f"kacz {id(ax)}"]


def _as_companion(other: Any, ax: Any, name: str, label: str) -> Any:
    other.set(gid=f"kacz {id(ax)}", yscale="linear" if name == _PHI else "log", ylabel=label)
    return other


def stacked_panels(figure: Any, result: Result) -> Any:
    """The top one, for the residual. Those below it are found from that."""
    names = list(_curves(result))
    figure.set_size_inches(7, 3.8 + 1.4 * len(names))
    heights = [2, *[1] * len(names)]
    top, *below = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False).flat
    for panel, name in zip(below, names, strict=True):
        _as_companion(panel, top, name, name)
    return top


def _axes_for(name: str, ax: Any) -> Any:
    """Its panel, or else an axis on the right. Later results on the same axes share either."""
    companions = _companions(ax)
    if found := [each for each in companions if each.get_ylabel().startswith(name)]:
        return found[0]
    side = _as_companion(ax.twinx(), ax, name, f"{name} ({_STYLES[name][1]})")
    side.spines.right.set_position(("outward", 48 * len(companions)))
    side.margins(y=0.1 + 0.1 * len(companions))  # or curves that fall together would hide each other
    return side


def _mark_stages(result: Result, panels: list[Any], colour: str, prefix: str) -> None:
    """Each gets its number above the sweep at which it began, and its name in the legend."""
    starts = np.cumsum([0, *(stage.sweeps for stage in result.stages)])
    for start, numbers in groupby(range(1, len(starts)), lambda number: starts[number - 1]):
        for panel in panels if start else ():
            panel.axvline(start, color=colour, linewidth=0.8, linestyle="-.")
        if len(result.stages) > 1:
            where = {"xycoords": panels[0].get_xaxis_transform(), "textcoords": "offset points", "xytext": (2, 3)}
            panels[0].annotate(", ".join(map(str, numbers)), (start, 1), color=colour, **where)
    for number, stage in enumerate(result.stages, 1):
        name = f"stage {number}: {stage.name}" if len(result.stages) > 1 else stage.name
        panels[0].plot([], [], " ", color=colour, label=textwrap.fill(prefix + name, 70))


def draw_convergence(result: Result, ax: Any, label: str | None) -> Any:
    history, prefix = result.history, f"{label}: " if label else ""
    residual = history.residual_norm.reshape(len(history), -1).max(axis=1, initial=0.0)
    marks = {"marker": "o" if len(history) <= 30 else None, "markersize": 4}
    colour = ax.plot(history.sweeps, positive(residual), **marks, label=f"{prefix}residual norm")[0].get_color()
    for name, values in _curves(result).items():
        axes = _axes_for(name, ax)
        style = marks if axes.get_ylabel() == name else {"linestyle": _STYLES[name][0], "label": prefix + name}
        axes.plot(history.sweeps, values, color=colour, clip_on=False, **style)
        if name == _PHI:
            axes.set_ylim(0, 1.05 * axes.dataLim.y1)
    panels = [ax, *(each for each in _companions(ax) if each.get_ylabel() in _STYLES)]
    if result.orth_steps:
        stop = history.sweeps[np.argmax(history.orth_steps == result.orth_steps)]
        for panel in panels:
            panel.axvline(stop, color=colour, linewidth=3, alpha=0.25, label=f"{prefix}orth stopped" * (panel is ax))
    _mark_stages(result, panels, colour, prefix)
    ax.set(yscale="log", ylabel="residual norm")
    ax.set_title(result.equation, pad=16)
    panels[-1].set_xlabel("sweep")
    ax.xaxis.get_major_locator().set_params(**({"integer": True} if ax.get_xscale() == "linear" else {}))
    lines = [line for each in (ax, *_companions(ax)) for line in each.get_legend_handles_labels()[0]]
    panels[-1].legend(
        handles=lines, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4, frameon=False, fontsize=9
    )
    return ax
