"""Orth and a fixed number of sweeps as one linear map.

Conjugate gradients adapt to the right-hand side, which GMRES and BiCGSTAB cannot allow for. A Chebyshev polynomial in
the sweep accelerates almost as well, and is the same map every time.
"""

import math
from collections.abc import Callable

import numpy as np

from .._base.blas import gaussian, norms, reciprocal
from .._base.options import Selection
from .._base.threads import blas_threads
from .._base.types import Array
from .._methods.laplacian import Laplacian, from_parts, real_parts
from .._methods.short_side import finished_spaces
from .._methods.system import System
from .._policy.budget.factors import (
    preconditioner_takes_a_round,
    preconditioner_takes_columns,
    preconditioner_takes_graph,
    preconditioner_takes_stars,
)
from .._sweeps.chebyshev import chebyshev
from .._sweeps.steps import RowSteps


class _ByColumns:
    """(MᴴM)⁻¹Mᴴ, from nested stars on the columns of a tall sparse M."""

    def __init__(self, system: System) -> None:
        self._rows, self._basis = system.rows, finished_spaces(system)[0]

    def forward(self, residual: Array) -> Array:
        return self._basis.unknowns(self._basis.coordinates(self._rows.adjoint(residual)))

    def backward(self, x: Array) -> Array:
        return self._rows.apply(self._basis.unknowns(self._basis.coordinates(x)))


class _ByRows:
    def __init__(self, system: System, sweeps: int) -> None:
        conditioner, self._sweeps = system.conditioner, sweeps
        while preconditioner_takes_a_round(system):
            conditioner.advance()
        self._working = working = conditioner.working
        if working.complete:
            working.span_all()
        else:
            in_memory = working.left.rows.storage.in_memory
            self._multipliers = self._symmetric_sweep(system) if in_memory else self._averaged_sweep()

    def _symmetric_sweep(self, system: System) -> Callable[[Array], Array]:
        """rhs ↦ the y for which one sweep from 0 gives Wᴴy. Times WWᴴ, this map has its eigenvalues in [0, 1]."""
        rows = self._working.left.rows
        steps = RowSteps(rows, self._working.left.scale, Selection("symmetric"), system.options, system.rng)
        return lambda rhs: steps.multipliers(steps.sweep(np.zeros((len(rhs), rows.shape[1]), rhs.dtype), rhs))

    def _averaged_sweep(self) -> Callable[[Array], Array]:
        probe, scale = self._working.probe(), self._working.left.scale
        vector, largest = probe.start, 1.0
        for _ in range(20):
            vector = probe.gram(vector / largest)
            largest = float(norms(vector)[0]) or 1.0
        return lambda rhs: rhs * scale * scale / (1.2 * largest)  # power iteration errs low

    def _chebyshev(self, rhs: Array) -> Array:
        """About (WWᴴ)⁻¹rhs."""
        rows = self._working.left.rows
        return chebyshev(lambda y: rows.apply(rows.adjoint(y)), self._multipliers, rhs, 0.0, 1.0, self._sweeps)

    def forward(self, residual: Array) -> Array:
        working = self._working
        carry, rhs = working.reduce(residual)
        if working.complete:
            return working.lift(carry, np.zeros((len(rhs), working.left.rows.shape[1]), rhs.dtype))
        return working.lift(carry, working.left.rows.adjoint(self._chebyshev(rhs)))

    def backward(self, x: Array) -> Array:
        working = self._working
        carry, v = working.lift_adjoint(x)
        return working.reduce_adjoint(
            carry, x[:, :0] if working.complete else self._chebyshev(working.left.rows.apply(v))
        )


class _ByLaplacian:
    """About the inverse of a dominant matrix, as a Hermitian and definite map."""

    def __init__(self, system: System, sweeps: int) -> None:
        while preconditioner_takes_stars(system):
            system.conditioner.advance_to_a_factor()
        self._working, self._sweeps = system.definite_rows, sweeps
        self._range = None if self._working.complete else self._working.eigenvalue_range()
        self.is_sound = self._range is not None or (self._working.complete and self._has_no_hidden_null_space(system))

    def _has_no_hidden_null_space(self, system: System) -> bool:
        """Exact stars would magnify a null vector by 1/ε."""
        definite = self._working.definite
        probe = gaussian(system.rng, (1, len(definite.scale)), system.rows.dtype)
        lengths = reciprocal(definite.scale, probe.dtype)
        growth = norms(self._working.inverse(probe * lengths) * lengths)[0] / norms(probe)[0]
        return definite.null.is_whole or bool(growth < system.epsilon**-0.6)

    def forward(self, residual: Array) -> Array:
        working = self._working
        if self._range is None:
            return working.inverse(residual)
        return chebyshev(working.system.apply, working.inverse, residual, *self._range, self._sweeps)

    backward = forward


class _ByGraph:
    """(MᴴM)⁻¹Mᴴ or Mᴴ(MMᴴ)⁻¹, where those inner products are a Laplacian."""

    def __init__(self, system: System, sweeps: int) -> None:
        laplacian = system.once(Laplacian)
        self._inverse, self._side = _ByLaplacian(laplacian.system, sweeps), laplacian.short_side
        self.is_sound = self._inverse.is_sound
        self.forward, self.backward = (self._fit, self._flow) if system.is_tall else (self._flow, self._fit)

    def _fit(self, vectors: Array) -> Array:
        return from_parts(self._inverse.forward(self._side.adjoint(real_parts(vectors))), vectors)

    def _flow(self, vectors: Array) -> Array:
        return from_parts(self._side.apply(self._inverse.forward(real_parts(vectors))), vectors)


def _map_for(system: System, sweeps: int) -> _ByLaplacian | _ByGraph | _ByColumns | _ByRows:
    if preconditioner_takes_graph(system):
        definite = system.known_definite
        found = _ByGraph(system, sweeps) if definite is None else _ByLaplacian(definite, sweeps)
        if found.is_sound:
            return found
    system.forget_structure("definite")
    return _ByColumns(system) if preconditioner_takes_columns(system) else _ByRows(system, sweeps)


class Preconditioner:
    def __init__(self, system: System, exponent: int, sweeps: int) -> None:
        """The rows of `system` are those of M over 2^exponent."""
        self._threads, self._exponent, self.dtype = system.options.threads, exponent, system.rows.dtype
        with blas_threads(self._threads):
            self._map = _map_for(system, sweeps)

    def apply(self, columns: Array, adjoint: bool) -> Array:
        if columns.dtype.kind == "c" and self.dtype.kind != "c":
            return self.apply(columns.real, adjoint) + 1j * self.apply(columns.imag, adjoint)
        vectors = np.array(columns.T, self.dtype, order="C", ndmin=2)
        with blas_threads(self._threads):
            images = self._map.backward(vectors) if adjoint else self._map.forward(vectors)
        images = (images * math.ldexp(1.0, -self._exponent)).astype(np.result_type(self.dtype, columns.dtype))
        return images[0] if columns.ndim == 1 else images.T
