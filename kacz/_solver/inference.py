"""Standard errors of a least-squares fit.

With y the influence of the equations on an unknown and r the residual, its variance is σ²‖y‖², or Σ|yᵢrᵢ|² if the
errors differ in size, or the same with the terms summed within each cluster first.

Reference: White (1980); MacKinnon and White (1985); Liang and Zeger (1986).
"""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from .._base.blas import ADJOINT, norms, product
from .._base.checks import conflict, flag, number
from .._base.result import Result, warn_caller
from .._base.types import Array
from .._boundary.labels import as_groups, as_places
from .._boundary.units import Units
from .._methods.system import System
from .._methods.task import Task
from .design import Design, design_of
from .further_solves import UnfinishedError, require_least_squares


class Errors(NamedTuple):
    """What is assumed of those in b."""

    groups: Array | None
    is_robust: bool
    sigma: float | None


def parse_errors(clusters: Any, robust: Any, sigma: Any, equations: int) -> Errors:
    is_robust = flag("robust", robust) or clusters is not None
    if sigma is not None and is_robust:
        raise conflict(
            "sigma", "robust" if clusters is None else "clusters", "the residual then gives the errors' sizes"
        )
    groups = None if clusters is None else as_groups("clusters", clusters, equations)
    return Errors(groups, is_robust, None if sigma is None else number("sigma", sigma))


class Inference:
    """What `RandomizedKaczmarz.inference` returns. Each part is computed when it is first asked for.

    Attributes
    ----------
    estimable : ndarray of bool
        The unknowns that the data determine. Any other has a standard error of NaN.
    df_resid : int or float
        The equations with nonzero weight, less the rank, or with damping less the trace of the hat matrix.
    sigma : float
        The standard deviation of the weighted errors, as given or estimated.
    """

    def __init__(
        self, at_work: Callable[[], AbstractContextManager[System]], units: Units, task: Task, x: Array, errors: Errors,
        labels: Any, result: Result,
    ) -> None:  # fmt: skip
        self._at_work, self._errors, self._labels, self._units = at_work, errors, labels, units
        require_least_squares(
            units.rows, units.options, task, "inference", "its formulas hold only for a least-squares solution"
        )
        if units.real:
            raise conflict("inference", "real", "stack the real and the imaginary parts as equations of their own")
        if len(x) != 1:
            raise ValueError(f"inference takes the result for one right-hand side, and this is for {len(x)}")
        self._residual, self._is_damped = units.rows.residual(task.b, x), bool(units.options.damp)
        self._is_used = np.ones(units.rows.shape[0], bool) if units.weights is None else units.weights > 0
        # Influences and residuals are in the solver's units, which are the caller's but for these powers of two.
        self._of_residual = units.weight_exponent + (0 if task.exponents is None else int(task.exponents[0]))
        self._of_influence, self._rank = -units.exponent - units.weight_exponent, result.rank
        if errors.groups is not None and self._clusters < 2:
            raise ValueError("clusters needs at least two different labels among the equations with nonzero weight")
        if errors.sigma is None and not self.df_resid > 1e-6:
            raise ValueError(
                "the fit has no residual degrees of freedom, so its errors cannot be estimated: give sigma"
            )
        if errors.sigma is None and not result.converged:
            warn_caller("the solve did not converge, so its residual overstates the errors")

    @contextmanager
    def _design(self) -> Iterator[Design]:
        with self._at_work() as system:
            design = design_of(system)
            design.note_rank(self._rank)
            try:
                yield design
            except UnfinishedError:
                raise LinAlgError("the further solves that inference needs did not converge: raise memory") from None
            finally:
                system.release_temporaries()

    def __repr__(self) -> str:
        errors, shape = self._errors, self._units.rows.shape
        kind = "classical" if not errors.is_robust else "robust" if errors.groups is None else "clustered"
        return f"<Inference for {shape[0]:,} equations in {shape[1]:,} unknowns: {kind} errors, σ = {self.sigma:.4g}>"

    @cached_property
    def estimable(self) -> Array:
        if self._is_damped and self._units.penalty is None:
            return np.ones(self._units.rows.shape[1], bool)
        with self._design() as design:
            return design.estimable.copy()

    def leverages(self) -> Array:
        """The diagonal of the hat matrix, which takes Wb to WMx."""
        with self._design() as design:
            return np.clip(design.leverages[: len(self._is_used)], 0, 1)

    @cached_property
    def df_resid(self) -> Any:
        if self._is_damped:
            return float(self._is_used.sum() - self.leverages().sum())
        with self._design() as design:
            return int(self._is_used.sum()) - design.rank

    @cached_property
    def sigma(self) -> float:
        if self._errors.sigma is not None:
            return self._errors.sigma
        return math.ldexp(norms(self._residual)[0], self._of_residual) / math.sqrt(self.df_resid)

    @cached_property
    def _clusters(self) -> int:
        assert self._errors.groups is not None
        return int(np.count_nonzero(np.bincount(self._errors.groups, self._is_used)))

    @cached_property
    def _spread(self) -> float:
        """The factor on the length of an unknown's terms."""
        errors, used = self._errors, int(self._is_used.sum())
        if not errors.is_robust:
            return math.ldexp(self.sigma, self._of_influence)
        count = used if errors.groups is None else self._clusters / (self._clusters - 1) * (used - 1)
        return math.ldexp(math.sqrt(count / self.df_resid), self._of_influence + self._of_residual)

    def _terms(self, influences: Array) -> Array:
        """Independent parts of the error of each unknown."""
        groups = self._errors.groups
        if not self._errors.is_robust:
            return influences
        terms = influences[:, : len(self._is_used)] * self._residual
        if groups is None:
            return terms
        from scipy import sparse

        return terms @ sparse.csr_array((np.ones(len(groups)), groups, np.arange(len(groups) + 1)))

    def _picked(self, which: Any) -> tuple[Array, Array]:
        """The unknowns, and those of them that are estimable."""
        places = as_places("which", which, self._labels, len(self.estimable))
        return places, places[self.estimable[places]]

    def stderr(self, which: Any = None) -> Any:
        """The standard errors of these unknowns, which are given by number, by label or as a mask. By default all."""
        (places, wanted), spread = self._picked(which), self._spread
        with self._design() as design:
            if self._errors.is_robust or (lengths := design.many_deviations(wanted)) is None:
                parts = [norms(np.ascontiguousarray(self._terms(rows))) for rows in design.influences(wanted)]
                lengths = np.concatenate([np.zeros(0), *parts])
        found = np.full(places.shape, np.nan)
        found[self.estimable[places]] = spread * lengths
        return found[()]

    def covariance(self, which: Any = None) -> Array:
        """The covariance matrix of these unknowns."""
        (places, wanted), spread = self._picked(which), self._spread
        with self._design() as design:
            parts = [spread * self._terms(rows) for rows in design.influences(wanted)]
        is_known = self.estimable[places.ravel()]
        found = np.full((places.size,) * 2, np.nan, parts[0].dtype if parts else float)
        if parts:
            found[np.ix_(is_known, is_known)] = product(terms := np.vstack(parts), terms, ADJOINT)
        return found
