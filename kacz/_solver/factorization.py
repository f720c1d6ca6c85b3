"""The paper's own objects: the step, the potential, and approximate QR."""

import math
import operator
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.blas import norms, reciprocal, transposed_copy
from .._base.checks import choice, count, flag, generator, number
from .._base.hints import NamedSchedule
from .._base.options import PAPER_SCHEDULES
from .._base.result import warn_caller
from .._base.threads import blas_threads, worker_count
from .._base.types import Array, Seed, epsilon
from .._boundary.inputs import finite_matrix
from .._boundary.options import parse_threads
from .._orth.paper.decompose import Decomposition, by_blocks, by_walk
from .._orth.paper.potential import certified_kappa, exact_potential


def _column(name: str, index: Any, columns: int) -> int:
    try:
        index = operator.index(index)
    except TypeError:
        raise TypeError(f"{name} must be a column number, not {index!r}") from None
    if not -columns <= index < columns:
        raise ValueError(f"{name} = {index} is out of range: A has {columns} columns")
    return index % columns


def orth(A: ArrayLike, i: int, j: int) -> Array:
    """aᵢ ← (aᵢ − ⟨aᵢ, aⱼ⟩aⱼ)/‖aᵢ − ⟨aᵢ, aⱼ⟩aⱼ‖, in a copy of A.

    Columns need not have unit length: column i becomes the unit vector along its part perpendicular to column j, and
    every other column, j included, stays as it is. Zero or parallel columns raise a ValueError.

    Examples
    --------
    >>> import kacz
    >>> kacz.orth([[2, 3], [0, 4]], 1, 0)
    array([[2., 0.],
           [0., 1.]])
    """
    result = finite_matrix("A", A).copy()
    i, j = _column("i", i, result.shape[1]), _column("j", j, result.shape[1])
    if i == j:
        raise ValueError(f"i and j must be different columns, but both are {i}")
    pair = np.ascontiguousarray(result[:, [i, j]].T)
    pair *= reciprocal(norms(pair), pair.dtype)[:, None]
    if not pair.any(axis=1).all():
        raise ValueError(f"column {j if pair[0].any() else i} of A is zero")
    target, root = pair
    for _ in range(2):  # the second pass removes what cancellation leaves of the root
        target -= np.vdot(root, target) * root
    sine = norms(target[None])[0]
    if sine <= 2 * epsilon(pair.dtype):
        raise ValueError(f"columns {i} and {j} of A are parallel, so no perpendicular part is left")
    result[:, i] = target / float(sine)
    return result


def potential(A: ArrayLike) -> float:
    """Φ = −log det (AᴴA)^½, after scaling each column of A to unit length.

    Φ is 0 for orthogonal columns and keeps its relative accuracy near 0. It is inf if a column is zero or there are
    more columns than rows. Other dependent columns give inf, or a large value set by rounding.

    Examples
    --------
    >>> import kacz
    >>> round(kacz.potential([[1, 1], [0, 1]]), 6)  # −log sin 45°
    0.346574
    """
    return exact_potential(finite_matrix("A", A).T)


class Factorization:
    """A = QC, as returned by `orthogonalize`.

    Attributes
    ----------
    Q : ndarray, shape (d, n)
        Unit columns with the span of A.
    C : ndarray, shape (n, n)
    steps : int
        The orth steps taken; a block counts one for each root and each column that it acts on.
    converged : bool
        False if `maxsteps`, or rounding, ended the work before the bound was reached.
    """

    def __init__(self, parts: Decomposition, lengths: Array) -> None:
        self._parts = parts
        self.Q = parts.rows.T
        self.C = parts.factor * lengths.astype(parts.factor.real.dtype)
        self.steps = parts.steps[-1]
        self.converged = parts.converged

    @cached_property
    def phi(self) -> float:
        """Φ(Q), evaluated exactly; for orthonormal columns from "block", on first use."""
        return exact_potential(self._parts.rows) if self._parts.phi is None else self._parts.phi

    @property
    def kappa_bound(self) -> float:
        """A certified bound on κ(Q), or inf."""
        return certified_kappa(self.phi, self._parts.rows.shape, self.Q.dtype)

    @property
    def history(self) -> tuple[Array, Array]:
        """(steps, Φ) along the way."""
        return np.array(self._parts.steps), self.phi + np.array(self._parts.excess)

    @cached_property
    def C_inverse(self) -> Any:
        """C⁻¹ as a LinearOperator: the right preconditioner that turns A into Q."""
        from scipy.linalg import lu_factor, lu_solve
        from scipy.sparse.linalg import LinearOperator

        factors = lu_factor(self.C, check_finite=False)

        forward, backward = (partial(lu_solve, factors, trans=form) for form in (0, 2))
        return LinearOperator(self.C.shape, forward, backward, forward, self.C.dtype, backward)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "C_inverse"}

    def __repr__(self) -> str:
        return (
            f"<A = QC with Q {self.Q.shape}: {self.steps:,} steps, Φ = {self.phi:.3g}, κ(Q) ≤ {self.kappa_bound:.6g}>"
        )


def orthogonalize(
    A: ArrayLike,
    *,
    schedule: NamedSchedule = "block",
    kappa: float | None = None,
    triangular: bool = False,
    maxsteps: int | None = None,
    rng: Seed = None,
    threads: int | None = None,
) -> Factorization:
    """A = QC with a certified κ(Q) ≤ kappa, by orth steps on the columns of A.

    Parameters
    ----------
    A : array of shape (d, n)
        Independent columns of any length. Dependent ones raise a ValueError that gives the rank found.
    schedule : {"block", "pair", "matching", "path", "star"}
    kappa : float, optional
        Stop as soon as Φ certifies this. None asks for orthonormal columns.
    triangular : bool
        Orthogonalize each column only against earlier ones. C is then upper triangular with a positive diagonal, and
        the limit is the QR factorization.
    maxsteps : int, optional
        Stop after this many steps, with a ConvergenceWarning.
    rng : int or numpy.random.Generator, optional
    threads : int, optional
        The paper's schedules give the same Q and C for any number.

    Examples
    --------
    >>> import numpy as np, kacz
    >>> A = kacz.gallery.conditioned((30, 10), 1e6, rng=0)
    >>> f = kacz.orthogonalize(A, schedule="star", kappa=10, rng=0)
    >>> bool(np.linalg.cond(f.Q) <= f.kappa_bound <= 10), np.allclose(f.Q @ f.C, A)
    (True, True)
    """
    choice("schedule", schedule, ("block", *PAPER_SCHEDULES))
    kappa = None if kappa is None else number("kappa", kappa, 1.0)
    limit = math.inf if maxsteps is None else count("maxsteps", maxsteps)
    threads = parse_threads(threads)
    triangular, random = flag("triangular", triangular), generator(rng)
    matrix = finite_matrix("A", A)
    rows = matrix.T.copy() if matrix.flags.f_contiguous else transposed_copy(matrix)
    lengths = norms(rows)
    rows *= reciprocal(lengths, rows.dtype)[:, None]
    with blas_threads(threads):
        if schedule == "block":
            parts = by_blocks(rows, kappa, triangular, limit, random)
        else:
            parts = by_walk(rows, schedule, kappa, triangular, limit, random, worker_count(threads))
    factorization = Factorization(parts, lengths)
    if not parts.converged:
        warn_caller(
            f"orthogonalize stopped after {factorization.steps} steps with κ(Q) ≤ {factorization.kappa_bound:.3g} only"
        )
    return factorization
