"""What a solve returns."""

import enum
import html
import sys
import textwrap
import warnings
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .types import Array


class ConvergenceWarning(RuntimeWarning):
    """A solve ran out of sweeps, stagnated or may have fitted rounding errors, or `orthogonalize` ran out of steps."""


class Status(enum.Enum):
    """Why a solve ended. The first three count as converged."""

    SOLVED = "solved"
    LEAST_SQUARES = "least-squares optimum"
    PRECISION_LIMIT = "as accurate as this precision allows"
    SWEEP_LIMIT = "sweep limit"
    CALLBACK = "stopped by the callback"
    STAGNATED = "stagnated"

    def __str__(self) -> str:
        return self.value


CONVERGED = (Status.SOLVED, Status.LEAST_SQUARES, Status.PRECISION_LIMIT)


@dataclass(frozen=True, eq=False)
class History:
    """The course of a solve: one entry for the start, and one for each sweep at which the residual was measured.

    Attributes
    ----------
    sweeps, orth_steps : ndarray
        The work done up to each entry.
    residual_norm : ndarray
        ‖b − Mx‖ of the original system, with one column for each right-hand side if b is 2-D.
    phi, kappa_estimate : ndarray
        Estimates of Φ and κ of the working rows; NaN where rows are not being orthogonalized. Before orth stops, κ
        is extrapolated from Φ as if the singular values fell geometrically, so a few outliers make it too high.
    """

    sweeps: Array
    orth_steps: Array
    residual_norm: Array
    phi: Array
    kappa_estimate: Array

    def __len__(self) -> int:
        return len(self.sweeps)


@dataclass(frozen=True, eq=False)
class State:
    """The solve after one sweep, as given to `callback` and yielded by `iterate`. The fields are those of `Result`."""

    x: Array
    residual_norm: Any
    sweeps: int
    orth_steps: int
    phi: float
    kappa_estimate: float

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(self.x, dtype=dtype, copy=copy)


@dataclass(frozen=True)
class StageRecord:
    """One stage of a solve.

    Attributes
    ----------
    name : str
        The method and the orth that it used, under their standard names.
    reason : str
        Why it ended.
    sweeps, orth_steps : int
    """

    name: str
    reason: str
    sweeps: int
    orth_steps: int


class Notes(NamedTuple):
    """What `Result.explain` says beyond the result's attributes."""

    structure: str
    causes: tuple[str, ...]  # why each stage began
    orth_bytes: int
    grounds: str
    seconds: tuple[float, ...] = ()  # of each stage
    normal_equations: tuple[bool, ...] = ()  # whether its factor is of those
    total_seconds: float = 0.0
    set_up: tuple[tuple[str, float], ...] = ()
    denied: tuple[tuple[str, int], ...] = ()  # the factors that `memory` ruled out, and their bytes
    orth_share: float | None = None  # of the steps of a full factorization; NaN if that has not been laid out

    def early_stop(self, phi: float, kappa: float) -> list[str]:
        if (share := self.orth_share) is None:
            return []
        if share == 1 and not phi > 0:
            return ["Orth went on to 100% of a full factorization, where κ = 1 and Φ = 0."]
        done = f"after {share:.{1 if share < 0.1 else 0}%} of" if share > 0 else "well short of"
        how_far = f"Orth stopped {done} a full factorization" if share else "No orth was done"
        figures = f", at κ ≈ {kappa:.3g}" * (kappa > 0) + f", estimated from Φ ≈ {phi:.3g}" * (phi >= 0)
        return [f"{how_far}{figures}."]

    def denials(self) -> list[str]:
        return [denial(name, size) for name, size in self.denied]

    def costs(self) -> list[str]:
        """An older kacz knew neither the time nor the peak."""
        memory = f"Orth took {in_bytes(self.orth_bytes)} of memory" if self.orth_bytes else "Orth took no memory"
        if not self.total_seconds:
            return [f"{memory}."]
        set_up = ", ".join(f"{name} {_in_seconds(seconds)}" for name, seconds in self.set_up if seconds >= 5e-5)
        lines = [f"The solve took {_in_seconds(self.total_seconds)}." + f" Set-up: {set_up}." * bool(set_up)]
        lines += [f"{memory}{' at its peak' * bool(self.orth_bytes)}."]
        return lines + [f"The limit on memory ruled out {each}." for each in self.denials()]


def _in_seconds(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds >= 1 else f"{seconds * 1e3:.{int(seconds < 0.01)}f} ms"


def in_bytes(count: float) -> str:
    power = sum(count >= unit for unit in (2**10, 2**20, 2**30))
    return f"{count / 1024**power:,.{int(power > 0)}f} {('bytes', 'KiB', 'MiB', 'GiB')[power]}"


def denial(name: str, size: int) -> str:
    return f"{name}, which needs {in_bytes(size)} (memory={size:_})"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


@dataclass(frozen=True, eq=False, repr=False)
class Result(State):
    """The outcome of a solve. ``numpy.asarray(result)`` is ``result.x``.

    Attributes
    ----------
    x : ndarray, shape (d,) or (d, k)
    converged : bool
    status : Status
        With several right-hand sides, the least favourable of theirs.
    residual_norm : float, or ndarray of shape (k,)
        ‖W(b − Mx)‖, computed from the caller's own matrix.
    sweeps, orth_steps : int
        The work done in this call.
    phi, kappa_estimate : float
        Estimates for the working rows, or columns of a tall sparse M; NaN where none were being orthogonalized.
    kappa_bound : float
        A certified upper bound on κ of the working rows, or inf.
    history : History
    equation : str
        "Aᴴx = b" or "Ax = b".
    method : str
        The stages that ran, in words.
    rejected : ndarray
        The equations that ``selection="quantile"`` set aside. `residual_norm` leaves them out.
    rank : int or None
        The numerical rank of WM that was used. None where no method found it: after sweeps, with damp or bounds.
    stages : tuple
        A record with `name`, `reason`, `sweeps` and `orth_steps` for each stage that ran. The counts add up to the
        result's. `explain` tells the same in words.
    """

    status: Status
    kappa_bound: float
    history: History
    equation: str
    method: str
    rejected: Array = field(default_factory=lambda: np.zeros(0, int))
    rank: int | None = None
    stages: tuple[StageRecord, ...] = ()
    _notes: Notes | None = None

    @property
    def converged(self) -> bool:
        return self.status in CONVERGED

    def explain(self) -> str:
        """What structure was found, why each stage began and ended, what it all cost, and the evidence for the status.

        Examples
        --------
        >>> import kacz
        >>> print(kacz.solve([[1, 1], [1, 2], [1, 3]], [1, 3, 4], adjoint=False).explain())  # doctest: +ELLIPSIS
        Ax = b: 3 equations in 2 unknowns, dense float64, of rank 2.
        1. Kaczmarz with block Gram–Schmidt: ...
        2. Iterative refinement with dense QR: ...
        """
        notes = self._notes
        if notes is None:
            return f"{self.equation}: {self.status}, by {self.method}. The kacz that made this result kept no stages."
        lines = [f"{self.equation}: {notes.structure}."]
        for k, (stage, cause) in enumerate(zip(self.stages, notes.causes, strict=False)):
            work = [_counted(stage.sweeps, "sweep"), _counted(stage.orth_steps, "orth step")]
            work += map(_in_seconds, notes.seconds[k : k + 1])
            lines += [f"{k + 1}. {stage.name[:1].upper()}{stage.name[1:]}: {', '.join(work)}."]
            if any(notes.normal_equations[k : k + 1]):
                lines += ["   Its factor is of the normal equations, which square κ."]
            lines += [f"   Began because {cause}.", f"   Ended because {stage.reason}."]
        lines += ["No stage had to run."] * (not self.stages)
        lines += notes.early_stop(self.phi, self.kappa_estimate) + notes.costs()
        lines += [f"Status: {self.status}. {notes.grounds}."]
        return "\n".join(textwrap.fill(line, 120, subsequent_indent="   ") for line in lines)

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        several = " (the largest)" if np.ndim(self.residual_norm) else ""
        lines = [
            ("x", f"{self.x.dtype}, shape {self.x.shape}"),
            ("residual norm", f"{np.max(self.residual_norm, initial=0.0):.2e}{several}"),
            ("work", f"{self.sweeps:,} sweeps, {self.orth_steps:,} orth steps"),
            ("method", self.method),
        ]
        if not np.isnan(self.phi):
            bound = f" (certified ≤ {self.kappa_bound:.3g})" if np.isfinite(self.kappa_bound) else ""
            lines.append(("working rows", f"Φ ≈ {self.phi:.3g}, κ ≈ {self.kappa_estimate:.3g}{bound}"))
        if self.rank is not None and self.rank < len(self.x):
            lines.append(("rank", f"{self.rank} for {len(self.x)} unknowns"))
        if len(self.rejected):
            lines.append(("rejected", f"{len(self.rejected)} equations"))
        return f"{self.equation}: {'' if self.converged else 'NOT converged, '}{self.status}", lines

    def __repr__(self) -> str:
        title, lines = self._summary()
        return "\n".join([title, *(f"  {name:<14} {value}" for name, value in lines)])

    def _repr_html_(self) -> str:
        title, lines = self._summary()
        left = 'style="text-align:left"'
        cells = "".join(f"<tr><th {left}>{name}</th><td {left}>{html.escape(value)}</td></tr>" for name, value in lines)
        return f'<table><tr><th colspan="2" {left}>{html.escape(title)}</th></tr>{cells}</table>'


def warn_caller(message: str, category: type[Warning] = ConvergenceWarning) -> None:
    """Warn at the first frame outside this package."""
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_globals.get("__name__", "").split(".")[0] == "kacz":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
