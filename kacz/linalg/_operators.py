"""Inverses as LinearOperators. Each pickles as the record of its solver and its own settings."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._base.checks import conflict, count
from .._base.hints import Kappa, Relaxation, Schedule, SelectionRule, Structure
from .._base.types import Array, Seed
from .._boundary.labels import Labels
from .._methods.structures import is_known_hermitian
from .._solver.one_call import solver_options
from .._solver.preconditioner import Preconditioner
from .._solver.record import unpacked
from .._solver.solver import RandomizedKaczmarz


def _solver_from(record: dict[str, Any]) -> RandomizedKaczmarz:
    solver = RandomizedKaczmarz.__new__(RandomizedKaczmarz)
    solver.__setstate__(record)
    return solver


class Labelled(LinearOperator):
    """SciPy makes plain arrays of its operands, so they are aligned first. `_labels` are those of its inverse."""

    _labels: Labels

    def dot(self, x: Any) -> Any:
        return super().dot(self._labels.by_equation("b", x))

    def matvec(self, x: Any) -> Any:
        return super().matvec(self._labels.by_equation("b", x))

    def matmat(self, X: Any) -> Any:
        return super().matmat(self._labels.by_equation("b", X))

    def rmatvec(self, x: Any) -> Any:
        return super().rmatvec(self._labels.by_unknown("b", x))

    def rmatmat(self, X: Any) -> Any:
        return super().rmatmat(self._labels.by_unknown("b", X))

    def _adjoint(self) -> Any:
        return self._flipped(super()._adjoint())

    def _transpose(self) -> Any:
        return self._flipped(super()._transpose())

    def _flipped(self, plain: Any) -> Any:
        equations, unknowns = self._labels
        return plain if equations is None and unknowns is None else _Flipped(plain, Labels(unknowns, equations))


class _Flipped(Labelled):
    def __init__(self, plain: Any, labels: Labels) -> None:
        super().__init__(plain.dtype, plain.shape)
        self._plain, self._labels = plain, labels

    def _matmat(self, vectors: Array) -> Any:
        return self._plain.matmat(vectors)

    def _rmatmat(self, vectors: Array) -> Any:
        return self._plain.rmatmat(vectors)


class _Inverse(Labelled):
    def __init__(self, solver: RandomizedKaczmarz, *settings: Any) -> None:
        rows = solver._equations.rows
        super().__init__(rows.dtype, rows.shape[::-1])
        # Taken before any work, so that a copy makes the same random choices.
        self._solver, self._record, self._settings = solver, solver.__getstate__(), settings
        self._labels = solver._labels

    def _apply(self, vectors: Array, adjoint: bool) -> Array:
        raise NotImplementedError

    def _matvec(self, vectors: Array) -> Array:
        return self._apply(np.asarray(vectors), False)

    def _rmatvec(self, vectors: Array) -> Array:
        return self._apply(np.asarray(vectors), True)

    _matmat, _rmatmat = _matvec, _rmatvec

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (type(self), self._record, *self._settings)


def _restored(kind: type[_Inverse], record: dict[str, Any], *settings: Any) -> _Inverse:
    return kind(_solver_from(record), *settings)


class _FixedMap(_Inverse):
    def __init__(self, solver: RandomizedKaczmarz, sweeps: int) -> None:
        super().__init__(solver, sweeps)
        units = solver._equations.units(self.dtype)
        self._map = Preconditioner(solver._system(units), units.exponent, sweeps)

    def _apply(self, vectors: Array, adjoint: bool) -> Array:
        return self._map.apply(vectors, adjoint)


class _PseudoInverse(_Inverse):
    """It has a solver for each direction, and each uses the factor that the other has made."""

    @cached_property
    def _adjoint_solver(self) -> RandomizedKaczmarz:
        options = self._record["options"] | {"adjoint": True, "rng": self._solver._rng}
        solver = RandomizedKaczmarz(unpacked(*self._record["matrix"]), **options)
        solver._busy = self._solver._busy
        return solver

    def _solver_for(self, adjoint: bool) -> RandomizedKaczmarz:
        made = [self._solver, *filter(None, [vars(self).get("_adjoint_solver")])]
        for solver in made:
            if any(map(is_known_hermitian, list(solver._systems.values()))):
                return solver
        solver = self._adjoint_solver if adjoint else self._solver
        if other := next((each for each in made if each is not solver), None):
            solver._borrow_from(other)
        return solver

    def _apply(self, vectors: Array, adjoint: bool) -> Array:
        rtol, maxiter = self._settings
        return self._solver_for(adjoint).solve(vectors, rtol=rtol, maxiter=maxiter).x


def preconditioner(
    M: Any,
    *,
    sweeps: int = 16,
    kappa: float | None = None,
    fill: float | None = None,
    memory: float | None = None,
    rng: Seed = None,
    threads: int | None = None,
) -> Any:
    """P ≈ M⁻¹ as a fixed linear map, for the ``M=`` of `gmres` or `bicgstab`. For a tall M, PM ≈ I.

    P applies orth and then a fixed number of accelerated sweeps. For a sparse definite M that is diagonally dominant,
    or nearly so, P is symmetric and definite too, and suits `cg` and `minres`. Otherwise it is not Hermitian.

    Parameters
    ----------
    M : array, sparse matrix or LinearOperator
    sweeps : int
        The sweeps in each application. None are needed where orth is complete.
    kappa : float, optional
        Stop orth at this estimate of κ. By default dense rows are finished, as are sparse ones where that costs less
        than some 2000 sweeps, and others go on while it pays.
    fill, memory, rng, threads
        As for `kacz.RandomizedKaczmarz`.

    Examples
    --------
    >>> import numpy as np, kacz.linalg
    >>> from scipy.sparse.linalg import gmres
    >>> M = kacz.gallery.convection_diffusion(10)
    >>> gmres(M, np.ones(1000), M=kacz.linalg.preconditioner(M), maxiter=2)[1]
    0
    """
    sweeps = count("sweeps", sweeps, 1)
    limit: Kappa = "auto" if kappa is None else kappa
    solver = RandomizedKaczmarz(M, adjoint=False, kappa=limit, fill=fill, memory=memory, rng=rng, threads=threads)
    if solver._equations.rows.needs_real_unknowns:
        raise ValueError("M is linear over the reals only, so it has no preconditioner")
    return _FixedMap(solver, sweeps)


def pinv(
    M: Any,
    *,
    rtol: float | None = None,
    maxiter: int | None = None,
    orthogonalize: bool = True,
    schedule: Schedule = "auto",
    kappa: Kappa = "auto",
    selection: SelectionRule = "auto",
    accelerate: bool = True,
    relaxation: Relaxation = 1.0,
    damp: float = 0.0,
    weights: None = None,
    rng: Seed = None,
    threads: int | None = None,
    orth_ratio: float | None = None,
    fill: float | None = None,
    memory: float | None = None,
    average: int | None = None,
    rcond: float | None = None,
    assume_a: Structure = None,
) -> Any:
    """M⁺ as a LinearOperator: each product is a solve to `rtol`, and all of them share the orth work.

    The other options are those of `kacz.RandomizedKaczmarz`; `weights` are refused. With `damp` the operator is
    (MᴴM + damp²I)⁻¹Mᴴ. A solve that does not converge warns.

    Examples
    --------
    >>> import kacz.linalg
    >>> (kacz.linalg.pinv([[1], [1]]) @ [1, 3]).round(10)
    array([2.])
    """
    options = solver_options(locals())
    if weights is not None:
        raise conflict("weights", "pinv", "scale the rows of M instead")
    solver = RandomizedKaczmarz(M, adjoint=False, **options)
    solver._parse(np.zeros(solver._equations.rows.shape[0]), None, rtol, 0, maxiter, None, False, None)
    return _PseudoInverse(solver, rtol, maxiter)
