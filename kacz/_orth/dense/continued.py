"""Block Gram–Schmidt that continues a Cholesky factorization, once the inner products run out of digits."""

import numpy as np

from ..._base.blas import ADJOINT, TRANSPOSE, combine_conjugates, gaussian, norms, product, subtract_product
from ..._base.types import Array, epsilon
from ..._rows.slices import ColumnSlices
from .cholesky_qr import DEPENDENT, panel_cutoff
from .gram_schmidt import BlockGramSchmidt
from .pivoted_cholesky import PivotedCholesky

_PROBES = 4
_SPANNED = 4.0  # rounding errors, which is well below what marks a single row as dependent
_TOLERABLE = 1e3  # rounding errors that may stay along the roots, until a row is as short as they are
_DOUBTFUL = 1e-3  # a pivot's share of error; the square of a dependent row can be fifty times its expected error
_MOST_PROJECTIONS = 4
_STRIP = 1024


class LeadingCholesky:
    """The roots of `stars`, whose orthonormal rows Q = C⁻¹·roots are never formed. `rows` go by slot."""

    def __init__(self, stars: PivotedCholesky, rows: ColumnSlices, rng: np.random.Generator) -> None:
        self.stars, self._whole, self._rows, self._team, self._rng = stars, rows, rows.own, rows.members, rng

    @property
    def is_well_conditioned(self) -> bool:
        return bool(self.stars.errors[: self.stars.rank].max(initial=0.0) < _TOLERABLE**2 * epsilon(self.stars.dtype))

    def is_independent(self) -> bool:
        """A dependent row can pass for a root by the errors of its products, but then its row of Q is short."""
        doubtful = self.stars.errors[: self.stars.rank] > _DOUBTFUL
        if not doubtful.any():
            return True
        signs = (self._rng.choice([-1, 1], (_PROBES, len(doubtful))) * doubtful).astype(self.stars.dtype)
        return bool(np.abs(self.along(self.combine(signs)) - signs).max() < 0.5)

    def along(self, x: Array) -> Array:
        """Qx."""
        return self.stars.substitute(np.ascontiguousarray(self._whole.leading(self.stars.rank).apply(x)))

    def combine(self, coordinates: Array) -> Array:
        """Qᴴc."""
        return self._whole.leading(self.stars.rank).adjoint(self.stars.substitute_adjoint(coordinates.copy()))

    def project(self, coordinates: Array, x: Array) -> Array:
        """Move x so that Qx is as given, as far as Q is orthonormal."""
        return x + self.combine(coordinates - self.along(x) if x.any() else coordinates)

    def coefficients(self, rows: Array) -> Array:
        """This and the next two take this member's slice of rows."""
        products = self._team.sum(np.ascontiguousarray(product(rows, self._rows[: self.stars.rank], ADJOINT).conj()))
        return self.stars.substitute(products).conj()

    def subtract(self, rows: Array, coefficients: Array) -> None:
        """rows -= coefficients·Q."""
        weights = self.stars.substitute_adjoint(np.conjugate(coefficients)).conj()
        subtract_product(rows, weights, self._rows[: self.stars.rank])

    def mixtures(self, rows: Array, growth: Array) -> Array:
        """Random combinations of rows whose errors have grown so much, with errors of about ε."""
        weights = gaussian(self._rng, (_PROBES, len(rows)), rows.dtype) / growth / np.isfinite(growth).sum() ** 0.5
        return np.ascontiguousarray(product(weights.astype(rows.dtype), rows))

    def spans(self, slots: Array) -> bool:
        """Whether these rows depend on the roots to rounding. A few mixtures tell, without forming their remainders."""
        stars, growth = self.stars, np.full(len(self._rows), np.inf)
        growth[slots] = np.sqrt(np.maximum(stars.errors[slots] / epsilon(stars.dtype), 1))
        mixed = self.mixtures(self._rows[stars.rank :], growth[stars.rank :])
        for _ in range(_MOST_PROJECTIONS):
            self.subtract(mixed, self.coefficients(mixed))
            if np.sqrt(self._team.sum(norms(mixed) ** 2).max()) <= _SPANNED * epsilon(stars.dtype):
                return True
        return False


class ContinuedGramSchmidt(BlockGramSchmidt):
    """Its first rows are the slots of `leading`. If its roots have `spanned` those, none is left unfinished."""

    def __init__(
        self, leading: LeadingCholesky, rows: ColumnSlices, rng: np.random.Generator, spanned: bool, projections: int
    ) -> None:
        stars = leading.stars
        super().__init__(rows.shape[1], rows.dtype, rng)
        self._leading, self._leading_rank, self._least_projections = leading, stars.rank, projections
        self.rank, self.steps, self._root_gain = (
            stars.rank,
            stars.steps,
            -float(np.log(stars.squares[: stars.rank]).sum()) / 2,
        )
        self.lengths, self._noise = np.zeros(rows.shape[0]), stars.noise.copy()
        self._targets, self._coefficients = np.zeros(0, int), np.zeros((0, stars.rank), rows.dtype)
        self._leftover, self._is_clean, self._row_bytes = 0.0, True, rows.own.nbytes
        if not spanned:
            self.unfinished, self.unfinished_ids = rows.own[stars.rank :], np.arange(stars.rank, rows.shape[0])
            self._take_out_leading(stars.coefficients_of(slice(stars.rank, None)))
            self._settle(self._measure())

    @property
    def standard_name(self) -> str:
        return "pivoted Cholesky" + " continued by Gram–Schmidt" * (self.rank > self._leading_rank)

    @property
    def nbytes(self) -> int:
        return super().nbytes + self._leading.stars.nbytes + self._coefficients.nbytes

    def _take_out_leading(self, coefficients: Array) -> None:
        """From the unfinished rows. Coefficients from inner products err by κε, which leaves some along the roots."""
        leading, rows = self._leading, self.unfinished
        self._targets = np.concatenate([self._targets, self.unfinished_ids])
        self._coefficients = np.vstack([self._coefficients, coefficients]) if len(self._coefficients) else coefficients
        for start in range(0, len(rows), _STRIP):
            leading.subtract(rows[start : start + _STRIP], coefficients[start : start + _STRIP])
        self._leftover = max(self._leftover, self._project_down_to(_TOLERABLE))
        self._is_clean = self._leftover <= 1

    def _project_down_to(self, level: float) -> float:
        """Returns the rounding errors left along the roots. A projection leaves κ²ε of them, so one may not do."""
        leading, rows, growth = self._leading, self.unfinished, np.maximum(self.error_growth(self.unfinished_ids), 1)
        for _ in range(_MOST_PROJECTIONS):
            leftover = float(norms(leading.coefficients(leading.mixtures(rows, growth))).max()) / epsilon(self.dtype)
            if leftover <= level:
                break
            self._project_again()
        return leftover

    def _project_again(self) -> None:
        places = np.searchsorted(self._targets, self.unfinished_ids)
        for start in range(0, len(places), _STRIP):
            strip = self.unfinished[start : start + _STRIP]
            more = self._leading.coefficients(strip)
            self._leading.subtract(strip, more)
            self._coefficients[places[start : start + _STRIP]] += more

    def _settle(self, lengths: Array) -> None:
        """What is left along the leading block must not pass for the remainder of an independent row."""
        errors = epsilon(self.dtype) * np.maximum(self.error_growth(self.unfinished_ids), 1)
        reach = panel_cutoff(self.dtype) * lengths  # the shortest that a row can become within the next block
        if not self._is_clean and (reach < DEPENDENT * self._leftover * errors)[lengths > DEPENDENT * errors].any():
            self._project_down_to(_SPANNED / 2)
            lengths, self._is_clean = self._measure(), True
        super()._settle(lengths)

    def _catch_up(self) -> None:
        coefficients = self._leading.coefficients(self.unfinished)
        self._noise[:, self.unfinished_ids] -= product(self._noise[:, : self._leading_rank], coefficients, TRANSPOSE)
        self._take_out_leading(coefficients)
        super()._catch_up()

    def reduce(self, rhs: Array) -> list[Array]:
        first = self._leading.stars.substitute(rhs[:, : self._leading_rank].copy())
        rhs[:, self._targets] -= product(first, self._coefficients, TRANSPOSE)
        return [*super().reduce(rhs), first]

    @property
    def _projections(self) -> int:
        """Q is orthonormal only to κ²ε. Once finished, refinement makes up for that, but sweeps would stall on it."""
        return max(self._least_projections, 2 if len(self.unfinished) else 1)

    def project(self, reduced: list[Array] | None, x: Array) -> Array:
        x = super().project(reduced, x)
        first = np.zeros((len(x), self._leading_rank), self.dtype) if reduced is None else reduced[-1]
        for _ in range(self._projections):
            x = self._leading.project(first, x)
        return x

    def project_adjoint(self, x: Array) -> tuple[list[Array], Array]:
        first = np.zeros((len(x), self._leading_rank), self.dtype)
        for _ in range(self._projections):
            along = self._leading.along(x)
            first, x = first + along, x - self._leading.combine(along)
        reduced, x = super().project_adjoint(x)
        return [*reduced, first], x

    def reduce_adjoint(self, reduced: list[Array], rhs: Array) -> Array:
        rhs = super().reduce_adjoint(reduced[:-1], rhs)
        carried = combine_conjugates(rhs[:, self._targets], self._coefficients)
        rhs[:, : self._leading_rank] = self._leading.stars.substitute_adjoint(reduced[-1] - carried)
        return rhs

    @property
    def pivots(self) -> Array:
        return np.concatenate([np.sqrt(self._leading.stars.squares[: self._leading_rank]), super().pivots])

    def lower(self) -> Array:
        """Only for the rows that are not the leading's roots."""
        lower = super().lower()
        lower[self._targets, self.rank - self._leading_rank :] = self._coefficients
        return lower
