"""Orth and a fixed number of sweeps as one linear map.

Conjugate gradients adapt to the right-hand side, which GMRES and BiCGSTAB cannot allow for. A Chebyshev polynomial in
the sweep accelerates almost as well, and is the same map every time.
"""

import math

import numpy as np

from .._base.blas import gaussian, norms, reciprocal
from .._base.options import Selection
from .._base.threads import blas_threads
from .._base.types import Array
from .._methods.laplacian import InRealParts, laplacian_of
from .._methods.short_side import finished_spaces
from .._methods.structures import definite_form
from .._methods.system import System
from .._orth.definite.working import DefiniteRows
from .._orth.factor import Adjoint, Factor, Rescaled, Seminormal, Squared
from .._orth.working import Working
from .._policy.budget.factors import (
    definite_preconditioner_goes_on,
    preconditioner_takes_a_round,
    preconditioner_takes_columns,
    preconditioner_takes_graph,
)
from .._sweeps.cgls import LinearMap
from .._sweeps.chebyshev import chebyshev
from .._sweeps.steps import RowSteps


class _Swept(Factor):
    """Orth on the rows, and so many sweeps on what it has left."""

    def __init__(self, system: System, sweeps: int) -> None:
        self._working, self._sweeps = system.conditioner.working, sweeps
        self._rows, self._scale, *_ = self._working.left
        self._multipliers = self._symmetric_sweep(system) if self._rows.storage.in_memory else self._averaged_sweep()

    def _symmetric_sweep(self, system: System) -> LinearMap:
        """rhs ↦ the y for which one sweep from 0 gives Wᴴy. Times WWᴴ, this map has its eigenvalues in [0, 1]."""
        steps = RowSteps(self._rows, self._scale, Selection("symmetric"), system.options, system.rng)
        return lambda rhs: steps.multipliers(steps.sweep(np.zeros((len(rhs), self._rows.shape[1]), rhs.dtype), rhs))

    def _averaged_sweep(self) -> LinearMap:
        probe, scale = self._working.probe(), self._scale
        vector, largest = probe.start, 1.0
        for _ in range(20):
            vector = probe.gram(vector / largest)
            largest = float(norms(vector)[0]) or 1.0
        return lambda rhs: rhs * scale * scale / (1.2 * largest)  # power iteration errs low

    def _chebyshev(self, rhs: Array) -> Array:
        """About (WWᴴ)⁻¹rhs."""
        rows = self._rows
        return chebyshev(lambda y: rows.apply(rows.adjoint(y)), self._multipliers, rhs, 0.0, 1.0, self._sweeps)

    def solve(self, residuals: Array) -> Array:
        return self._working.correct(residuals, lambda rhs: self._rows.adjoint(self._chebyshev(rhs)))

    def solve_adjoint(self, vectors: Array) -> Array:
        return self._working.correct_adjoint(vectors, lambda v: self._chebyshev(self._rows.apply(v)))


class _Polynomial(Factor):
    """Hermitian and definite. The eigenvalues of M under the factor `working` are within the `limits`."""

    def __init__(self, working: Working, limits: tuple[float, float], sweeps: int) -> None:
        self._working, self._limits, self._sweeps = working, limits, sweeps

    def solve(self, residuals: Array) -> Array:
        return chebyshev(self._working.system.apply, self._working.solve, residuals, *self._limits, self._sweeps)

    solve_adjoint = solve


def _of_dominant(system: System, sweeps: int) -> Factor | None:
    """None if the matrix proves indefinite, or has a null vector that an exact factor would magnify by 1/ε."""
    while definite_preconditioner_goes_on(system):
        system.conditioner.advance_to_a_factor()
    working = system.conditioner.working
    assert isinstance(working, DefiniteRows)
    if not working.is_complete:
        limits = working.eigenvalue_range()
        return limits and _Polynomial(working, limits, sweeps)
    probe = gaussian(system.rng, (1, system.rows.shape[0]), system.rows.dtype)
    lengths = reciprocal(working.definite.scale, probe.dtype)
    growth = norms(working.solve(probe * lengths) * lengths)[0] / norms(probe)[0]
    return working if working.definite.null.is_whole or growth < system.epsilon**-0.6 else None


def _of_graph(system: System, sweeps: int) -> Factor | None:
    """(MᴴM)⁻¹Mᴴ or Mᴴ(MMᴴ)⁻¹, where those inner products are a Laplacian."""
    laplacian = laplacian_of(system)
    if (inverse := _of_dominant(laplacian.system, sweeps)) is None:
        return None
    fit = InRealParts(Seminormal(inverse, laplacian.short_side))
    return fit if system.is_tall else Adjoint(Rescaled(fit, 1 / laplacian.units))


def _factor_for(system: System, sweeps: int) -> Factor:
    if preconditioner_takes_graph(system):
        definite = definite_form.known(system)
        if found := _of_graph(system, sweeps) if definite is None else _of_dominant(definite, sweeps):
            return found
    system.discard(definite_form)
    if preconditioner_takes_columns(system):
        return Seminormal(Squared(finished_spaces(system)[0]), system.rows)
    while preconditioner_takes_a_round(system):
        system.conditioner.advance()
    if not (working := system.conditioner.working).is_complete:
        return _Swept(system, sweeps)
    working.span_all()
    return working


class Preconditioner:
    def __init__(self, system: System, exponent: int, sweeps: int) -> None:
        """The rows of `system` are those of M over 2^exponent."""
        self._threads, self._exponent, self.dtype = system.options.threads, exponent, system.rows.dtype
        with blas_threads(self._threads):
            self._factor = _factor_for(system, sweeps)

    def apply(self, columns: Array, adjoint: bool) -> Array:
        if columns.dtype.kind == "c" and self.dtype.kind != "c":
            return self.apply(columns.real, adjoint) + 1j * self.apply(columns.imag, adjoint)
        vectors = np.array(columns.T, self.dtype, order="C", ndmin=2)
        with blas_threads(self._threads):
            images = self._factor.solve_adjoint(vectors) if adjoint else self._factor.solve(vectors)
        images = (images * math.ldexp(1.0, -self._exponent)).astype(np.result_type(self.dtype, columns.dtype))
        return images[0] if columns.ndim == 1 else images.T
