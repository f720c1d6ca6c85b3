"""Working rows: the system as orth has left it so far."""

import enum
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._base.blas import gaussian
from .._base.options import Options
from .._base.types import Array, real_dtype
from .._rows.base import Rows
from .._rows.dense import DenseRows
from .._sweeps.cgls import LinearMap
from .._sweeps.sweeper import Sweeper
from .estimate import Estimate, Probe
from .factor import Factor
from .single import EitherPrecision

if TYPE_CHECKING:
    from .sparse.analysis import KnownAnalysis
    from .sparse.numeric import NumericFactorization

USUAL_DIGITS = 10.0  # that a solve gains


class Remainder(NamedTuple):
    """What orth has left to the sweeps."""

    rows: Rows
    scale: Array  # brings each row to about unit length
    noise: float = 0.0  # singular values of the scaled rows up to this may be rounding error, and must not be swept
    sources: Array | None = None  # the equation behind each row, if some are left out

    @classmethod
    def nothing(cls, system: Rows) -> "Remainder":
        return cls(DenseRows(np.zeros((0, system.shape[1]), system.dtype)), np.zeros(0, real_dtype(system.dtype)))


class Progress(NamedTuple):
    """What orth has done."""

    steps: int = 0
    gained: float = 0.0  # the fall of Φ
    pivots: Array | None = None  # what each root added to the ones before it, where orth has roots
    independent: bool = False  # orth is complete, and found no dependent row
    kappa_bound: float = math.inf


class Orth(enum.Enum):
    """The factors that the budget has a price for."""

    SPARSE_CHOLESKY = enum.auto()
    SINGULAR_CHOLESKY = enum.auto()
    LDL = enum.auto()
    LU = enum.auto()
    DATA_SPACE = enum.auto()
    SAMPLED_CHOLESKY = enum.auto()
    LAPLACIAN = enum.auto()
    GATHERED_CHOLESKY = enum.auto()
    SPARSE_QR = enum.auto()
    PAIRS = enum.auto()
    DENSE_ROWS = enum.auto()
    DENSE_COLUMNS = enum.auto()
    DENSE_DEFINITE = enum.auto()


class Outlook(NamedTuple):
    """What more orth would cost."""

    round_cost: float
    finish_cost: float  # inf if it cannot be finished
    round_pays: bool  # the last round helped enough to suggest another
    after_sweeps: bool = False  # the first round is too dear to make before sweeps have had a try
    kind: Orth = Orth.SPARSE_CHOLESKY  # of such a round
    is_guess: bool = False  # the analysis that would give the exact cost is itself most of this one
    digit_cost: float = 0.0  # of the sweeps after it, for each digit of each right-hand side


class Fallback(NamedTuple):
    """A dearer kind of orth that can start afresh."""

    kind: Orth
    operations: float
    start: Callable[[], "Working"]


class Working(Factor):
    """Each kind of orth is a subclass, which begins with the rows as given and improves them by `advance`.

    To correct a residual r: ``carry, rhs = reduce(r)``; sweep on ``left.rows·v = rhs``; add ``lift(carry, v)`` to x.
    As a factor it takes the working rows for orthonormal, which is exact once orth is complete.
    """

    progress = Progress()

    def __init__(self, system: Rows, rng: np.random.Generator, options: Options | None = None) -> None:
        self.system, self._rng = system, rng
        is_tall = system.shape[0] > system.shape[1]
        self.left = Remainder(system, system.unit_scale(spare_short=is_tall and not system.storage.is_dense_array))

    @property
    def is_complete(self) -> bool:
        """Whether orth has left nothing to sweep."""
        return self.left.rows.shape[0] == 0

    @property
    def base(self) -> "Working":
        """The working rows that orth goes on from: these, unless they are a shortcut or have handed their work on."""
        return self

    @property
    def factorization(self) -> "NumericFactorization | None":
        """That of an exact sparse factor, if that is this kind of orth."""
        return None

    @property
    def name(self) -> str:
        return "" if self.factorization is None else self.factorization.name

    @property
    def nbytes(self) -> int:
        return 0 if self.factorization is None else self.factorization.nbytes

    @property
    def whole(self) -> EitherPrecision | None:
        """Its factor, if that is of a kind that may have been made in single precision."""
        return None if self.factorization is None else self.factorization.fronts

    @property
    def full_steps(self) -> float:
        """Those of a full factorization. NaN where that is sparse, and has not been laid out."""
        height, roots = self.system.shape[0], min(self.system.shape)
        return roots * (height - (roots + 1) / 2)

    def recall(self, earlier: "list[KnownAnalysis]") -> None:
        """Before any orth, take up what was found out about the same pattern."""
        if earlier and self.factorization is not None:
            self.factorization.analysis.recall(earlier)

    def outlook(self) -> Outlook | None:
        """None once no more orth can be done."""
        return None

    def analyse_further(self) -> bool:
        """Spend a little on a more exact outlook. Returns whether there was any to be had."""
        return self.factorization is not None and self.factorization.analyse_further()

    def _finish_analysis(self) -> None:
        while self.analyse_further():
            pass

    def advance(self) -> None:
        """One round of orth."""
        raise NotImplementedError

    def sweeper(self, rhs: Array) -> Sweeper | None:
        """A fresh iteration, if these rows are not swept as their storage usually is."""
        return None

    def known_figures(self) -> Estimate | None:
        """Φ and κ, if they need no estimate."""
        return Estimate(0.0, 1.0) if self.is_complete else None

    def resume_sweeps(self) -> bool:
        """Once complete, hand rows back to the sweeps if the factor may have too few digits. Returns whether it has."""
        return False

    def span_all(self) -> None:
        """Once complete, bring in every equation that was left out and is not spanned yet."""

    def reduce(self, residual: Array) -> tuple[Any, Array]:
        return None, residual

    def lift(self, carry: Any, v: Array) -> Array:
        return v

    def correct(self, residual: Array, rest: LinearMap) -> Array:
        """With a linear map in the place of the sweeps."""
        carry, rhs = self.reduce(residual)
        return self.lift(carry, rest(rhs))

    def correct_adjoint(self, x: Array, rest: LinearMap) -> Array:
        """The adjoint of `correct`, given that of its linear map."""
        raise NotImplementedError

    def solve(self, residuals: Array) -> Array:
        rows, scale, *_ = self.left
        return self.correct(residuals, lambda rhs: rows.adjoint(rhs * scale * scale))

    def solve_adjoint(self, vectors: Array) -> Array:
        rows, scale, *_ = self.left
        return self.correct_adjoint(vectors, lambda v: rows.apply(v) * scale * scale)

    @property
    def rank(self) -> int | None:
        return self.system.shape[0] if self.is_complete and self.progress.independent else None

    @property
    def log_det(self) -> float:
        is_regular = self.rank == self.system.shape[1]
        return float(np.log(self.system.norms).sum()) - self.progress.gained if is_regular else math.nan

    def spectrum(self) -> Array:
        """The singular values of the scaled working rows, by a dense SVD. Finished rows count as ones."""
        live = np.flatnonzero(self.left.scale)
        return np.linalg.svd(self.left.rows.take(live) * self.left.scale[live, None], compute_uv=False)

    def _unknown_space(self) -> tuple[Array, int]:
        """A random vector in the space that the working rows should span, and its dimension."""
        return gaussian(self._rng, (1, self.left.rows.shape[1]), self.left.rows.dtype), self.left.rows.shape[1]

    def _equation_space(self) -> tuple[Array, int]:
        live = self.left.scale > 0
        return gaussian(self._rng, (1, len(live)), self.left.rows.dtype) * live, int(live.sum())

    def probe(self) -> Probe:
        """The Gram matrix on the smaller side, where independent rows or columns leave it no null space."""
        rows, scale = self.left.rows, self.left.scale
        unknowns, equations = self._unknown_space(), self._equation_space()
        if equations[1] <= unknowns[1]:
            return Probe(lambda y: rows.apply(rows.adjoint(y * scale)) * scale, *equations)
        return Probe(lambda x: rows.adjoint(rows.apply(x) * scale * scale), *unknowns)


class AsGiven(Working):
    """Rows that get no orth."""

    def correct_adjoint(self, x: Array, rest: LinearMap) -> Array:
        return rest(x)
