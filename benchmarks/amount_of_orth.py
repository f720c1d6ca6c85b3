"""The time of a solve against the amount of orth, from none to all, and the amount that `kappa="auto"` chooses."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import kacz
from kacz import gallery
from kacz._orth.conditioner import Conditioner

from . import graph_systems
from .harness import Figure, Mode, Record, consistent_side, race

_RTOL = 1e-8
_MOST_SWEEPS = 300


class Point(NamedTuple):
    share: float  # of the steps of a full factorization
    seconds: float
    converged: bool


@contextmanager
def _stopping_after(rounds: int) -> Iterator[None]:
    """As an oracle would, which pays for no estimate of κ."""
    with mock.patch.multiple(
        Conditioner, is_good_enough=lambda self, *_: self.rounds >= rounds, _promise=lambda *_: math.inf
    ):
        yield


def _solve(matrix: Any, b: Any, **options: Any) -> kacz.Result:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", kacz.ConvergenceWarning)
        return kacz.solve(matrix, b, adjoint=False, rng=0, rtol=_RTOL, maxiter=_MOST_SWEEPS, **options)


def _after(rounds: int, matrix: Any, b: Any) -> kacz.Result:
    with _stopping_after(rounds):
        return _solve(matrix, b, kappa=10)


def _points(mode: Mode, matrix: Any, most_rounds: int) -> dict[str, Point]:
    b = consistent_side(matrix)
    calls = {"none": partial(_solve, matrix, b, orthogonalize=False)}
    calls |= {str(rounds): partial(_after, rounds, matrix, b) for rounds in range(1, most_rounds + 1)}
    calls |= {"all": partial(_solve, matrix, b, kappa=1), "auto": partial(_solve, matrix, b)}
    results, timings = {name: call() for name, call in calls.items()}, race(mode, calls)
    whole = results["all"].orth_steps
    return {
        name: Point(each.orth_steps / whole, timings[name].seconds, each.converged) for name, each in results.items()
    }


def _draw(curves: dict[str, dict[str, Point]], path: Path) -> None:
    import matplotlib.figure

    figure = matplotlib.figure.Figure(figsize=(10, 3.4), layout="constrained")
    for axes, (title, points) in zip(figure.subplots(1, len(curves)), curves.items(), strict=True):
        fixed = sorted(point for name, point in points.items() if name != "auto")
        axes.plot([100 * each.share for each in fixed], [each.seconds for each in fixed], "-", color="0.7")
        for marker, label, chosen in (
            ("o", "a fixed amount", [each for each in fixed if each.converged]),
            ("^", f"not solved in {_MOST_SWEEPS} sweeps", [each for each in fixed if not each.converged]),
            ("*", 'kappa="auto"', [points["auto"]]),
        ):
            style = {"color": "#d1603d", "markersize": 14} if marker == "*" else {"color": "#2a7ab0"}
            shares, seconds = [100 * each.share for each in chosen], [each.seconds for each in chosen]
            axes.plot(shares, seconds, marker, label=label, **style)
        axes.set(yscale="log", xlabel="% of the steps of a full factorization", ylabel="seconds")
        axes.set_title(title, fontsize=10)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(lambda x, _: f"{x:g}" * (f"{x:e}"[0] in "2357"))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=110)


def amount_of_orth(mode: Mode) -> Iterator[Record]:
    n, side = mode.size(5000), mode.size(56)
    curves = {
        f"dense, 100 outliers, n = {n:,}": _points(mode, gallery.outliers(n, mode.size(100), rng=0), 4),
        f"Gaussian kernel, n = {n:,}": _points(mode, gallery.gaussian_kernel(n, dimension=4, rng=0), 3),
        f"diffusion on a graph, n = {side**3:,}": _points(mode, graph_systems.contrast_grid(side), 3),
    }
    for title, points in curves.items():
        auto, fixed = points["auto"], [each for name, each in points.items() if each.converged and name != "auto"]
        best = min(fixed, key=lambda each: each.seconds)
        ratio = auto.seconds / best.seconds
        value = f"{auto.share:.0%} of the orth, in {ratio:.2f}× the time of the best fixed amount, {best.share:.0%}"
        yield Figure(title, value, "at most 1.3×", ratio <= 1.3)
    if mode.folder is not None:
        _draw(curves, mode.folder / "amount-of-orth.png")
