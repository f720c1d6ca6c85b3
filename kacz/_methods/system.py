"""A matrix with the orth work done on it, which later right-hand sides reuse."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, TypeVar

import numpy as np

from .._base.options import Options, Selection
from .._base.types import Array, epsilon
from .._base.work_log import Counted, WorkLog
from .._orth.columns.basis import ColumnBasis
from .._orth.columns.reduced import Columns, Reduction
from .._orth.conditioner import Conditioner
from .._orth.costs import factor_budget, memory_budget
from .._orth.definite.structure import Definite, as_definite
from .._orth.definite.working import DefiniteRows
from .._orth.pacing import start_conditioner
from .._orth.sampled.incidence import Incidence, as_incidence
from .._orth.singletons import Singletons, find_singletons
from .._orth.sparse.costs import can_gather
from .._orth.square.dominant import Dominance, DominantRows
from .._orth.square.signed import SignedRows, Symmetric, as_symmetric
from .._orth.square.working import SquareRows
from .._orth.stop_rule import StopRule
from .._orth.table import SCHEMES, choose_definite, choose_working
from .._orth.working import Working
from .._rows.base import Rows, spread
from .._rows.equilibration import EVEN_BITS, Equilibration, by_diagonal, equilibrate
from .._rows.penalty import Penalty
from .._rows.rounding import Rounding, rounding_level
from .._rows.shared_columns import SharedColumns
from .._rows.sparse import SparseRows
from .._rows.stray import stray_columns, stray_rows
from .._rows.views import Scaled, WithSlack, adjoint_of, scale_columns, with_penalty
from .._sweeps.choose import PlainSweeps
from .ledger import Ledger

F = TypeVar("F", bound=Counted)
T = TypeVar("T")
_COPIES = 4  # of the matrix, for equilibrating by all of its entries


class System:
    """Row orth is `conditioner`, and column orth `basis`. Each is begun on first use, as are the derived systems."""

    def __init__(
        self, rows: Rows, options: Options, rng: np.random.Generator, rule: StopRule, log: WorkLog | None = None,
        may_fall_back: bool = True, penalty: Penalty | None = None, ledger: Ledger | None = None,
    ) -> None:  # fmt: skip
        self.rows, self.options, self.rng, self.log = rows, options, rng, log or WorkLog()
        self.epsilon, self.rounding = epsilon(rows.dtype), Rounding(rows)
        self._rule, self._may_fall_back, self.penalty = rule, may_fall_back, penalty
        self.ledger = ledger or Ledger()
        self._factors: list[Counted] = []
        self._derived: dict[str, System] = {}  # those that are kept for later solves
        self._kept_key: object = None
        self._made: dict[object, Any] = {}
        self._basis: ColumnBasis | None = None
        self._reduction: Reduction | None = None
        self._is_thorough = self.needs_callers_units = False
        self.has_independent_columns = False  # as far as a probe has shown

    def _hold(self, factor: F) -> F:
        self._factors.append(factor)
        self.log.held.append(factor)
        return factor

    def forms(self) -> list["System"]:
        """This system, and after it those derived from it that are kept."""
        return [self, *(form for system in self._derived.values() for form in system.forms())]

    def _all_factors(self) -> list[Counted]:
        return [factor for form in self.forms() for factor in form._factors]

    @property
    def has_orth(self) -> bool:
        """Whether earlier solves have left any behind."""
        return self.has_reduction or any(factor.steps for factor in self._all_factors())

    @property
    def reporting(self) -> Conditioner | None:
        """The conditioner, of any form, whose Φ and κ are reported."""
        found = [each for each in self.log.held if isinstance(each, Conditioner) and each.reports]
        return min(found, key=lambda each: each.estimate is None, default=None)

    def release_temporaries(self) -> None:
        """Let go of the factors of those derived systems that served one solve only."""
        held = self._all_factors()
        self.log.release([factor for factor in self.log.held if factor not in held])

    def _keep(self, role: str, make: Callable[[], "System"]) -> "System":
        if role not in self._derived:
            self._derived[role] = make()
        return self._derived[role]

    def _drop(self, role: str) -> None:
        if role in self._derived:
            self.log.release(self._derived.pop(role)._all_factors())

    @cached_property
    def conditioner(self) -> Conditioner:
        return self._conduct(choose_working(self.rows, self.options, self.rng))

    @property
    def has_conditioner(self) -> bool:
        return "conditioner" in vars(self)

    def _conduct(self, working: Working) -> Conditioner:
        if self.ledger.analyses:
            working.recall(self.ledger.analyses)
        return self._hold(start_conditioner(working, self.options, self.rng, self._rule, self._may_fall_back))

    @cached_property
    def singletons(self) -> Singletons | None:
        if any(factor.steps for factor in self._factors):  # orth on the whole has come with added equations
            return None
        return find_singletons(self.rows, factor_budget(self.rows, self.options))

    def _rest(self) -> "System":
        assert self.singletons is not None
        rest = self.derived(self.singletons.rest)
        rest._hold(self.singletons)
        return rest

    @property
    def without_singletons(self) -> "System":
        return self._keep("rest", self._rest)

    @cached_property
    def definite(self) -> "System | None":
        """The same system with the orth of a semidefinite matrix, while it may be one."""
        options = self.options
        is_ruled_out = options.assume_a == "gen" or options.general_settings
        if is_ruled_out or (found := as_definite(self.rows, options.assume_a == "pos")) is None:
            return None
        return self.on_definite("definite", found, options, self.rows)

    def on_definite(self, role: str, found: Definite, options: Options, rows: Rows | None = None) -> "System":
        """A system with the orth of a semidefinite matrix, which is kept."""
        system = self._derived[role] = self.derived(rows or found.rows, options)
        system.equilibration = by_diagonal(system.rows, found.scale)
        system.conditioner = system._conduct(choose_definite(found, options, self.rng))
        return system

    @cached_property
    def dominance(self) -> Dominance:
        return Dominance(self.rows)

    def _on_square(self, role: str, working: SquareRows, units: Equilibration) -> "System":
        system = self._derived[role] = self.derived(self.rows)
        system.equilibration, system.conditioner = units, system._conduct(working)
        return system

    @cached_property
    def dominant(self) -> "System | None":
        """The same system under Gauss–Seidel sweeps, until those have failed or given way."""
        found = self.dominance
        if not found.is_proof and (not found.has_diagonal or self.symmetry is not None):
            return None
        if not (found.is_proof or found.is_near) and self.equilibration.column_scale is not None:
            found = self.equilibrated.dominance
        if not (found.is_proof or found.is_near):
            return None
        working = DominantRows(self.rows, found, self.equilibration, self.rng)
        return None if working.is_refuted else self._on_square("dominant", working, self.equilibration)

    @cached_property
    def symmetry(self) -> Symmetric | None:
        return as_symmetric(self.rows)

    @cached_property
    def indefinite(self) -> "System | None":
        """The same system with the orth of a symmetric matrix, until that has failed."""
        if self.symmetry is None:
            return None
        working = SignedRows(self.symmetry, self.rng, self.options)
        return self._on_square("indefinite", working, working.units)

    @property
    def square_rows(self) -> SquareRows:
        """The working rows of a system that is definite, dominant or indefinite."""
        working = self.conditioner.working
        assert isinstance(working, SquareRows)
        return working

    @property
    def definite_rows(self) -> DefiniteRows:
        working = self.conditioner.working
        assert isinstance(working, DefiniteRows)
        return working

    @cached_property
    def incidence(self) -> Incidence | None:
        return as_incidence(self.rows) if self.rows.storage.is_sparse else None

    def once(self, make: Callable[["System"], T]) -> T:
        """What a method keeps of its work on this system. If that is None, it is asked again."""
        if self._made.get(make) is None:
            self._made[make] = make(self)
        return self._made[make]

    @property
    def known_definite(self) -> "System | None":
        """As `definite`, without examining the matrix."""
        return self._derived.get("definite")

    @property
    def known_symmetric(self) -> "System | None":
        return self._derived.get("definite") or self._derived.get("indefinite")

    def forget_structure(self, kind: Literal["definite", "dominant", "indefinite"]) -> None:
        if kind in self._derived and self._derived[kind] is self.known_symmetric:
            self._forget_units("equilibration")
        self._drop(kind)
        setattr(self, kind, None)

    @cached_property
    def plain_sweeps(self) -> PlainSweeps:
        return PlainSweeps(SCHEMES[self.rows.storage].sweeps, self.rows, self.options, self.rng)

    def _equilibrate(self, is_thorough: bool) -> Equilibration:
        rows = self.rows
        if self.options.damp:  # which sets the units itself
            return Equilibration(rows.norms)
        if (symmetric := self.known_symmetric) is not None:
            return symmetric.equilibration
        entries = rows.entries if rows.storage.is_sparse else rows.shape[0] * rows.shape[1]
        has_room = _COPIES * entries * rows.dtype.itemsize <= memory_budget(rows, self.options)
        return equilibrate(rows, has_room, is_thorough)

    def _forget_units(self, *more: str) -> None:
        self._drop("equilibrated")
        self._drop("kept")
        for name in ("row_weights", "other_lengths", "row_spread", "stray_rows", *more):
            vars(self).pop(name, None)

    def equilibrate_thoroughly(self, has_failed: bool) -> bool:
        """Once only. Returns whether that has given the columns other units, or reasons to try those at hand."""
        if self._is_thorough:
            return False
        self._is_thorough, before, found = True, self.equilibration.column_scale, self._equilibrate(is_thorough=True)
        if (scale := found.column_scale) is None or not (has_failed or found.hides_columns):
            return False
        is_new = before is None or spread(scale.astype(float) / before) > 2**EVEN_BITS
        if is_new:
            self._forget_units()
        elif self.equilibration.hides_columns or self.needs_callers_units or not has_failed:
            return False
        self.equilibration = (found if is_new else self.equilibration)._replace(hides_columns=True)
        return True

    @cached_property
    def equilibration(self) -> Equilibration:
        return self._equilibrate(is_thorough=False)

    @cached_property
    def row_weights(self) -> Array:
        """The lengths of the rows once the columns are equilibrated."""
        return self.equilibration.row_lengths

    @cached_property
    def other_lengths(self) -> Array | None:
        """Those of the rows with the unknowns in their other units, equilibrated or the caller's, if they have any."""
        return None if self.equilibration.column_scale is None else self.row_weights

    @cached_property
    def row_spread(self) -> float:
        return self.rows.spread if self.equilibration.column_scale is None else spread(self.row_weights)

    def is_uneven(self, most: float) -> bool:
        return self.row_spread > most

    @cached_property
    def stray_columns(self) -> Array:
        return np.zeros(0, int) if self.options.damp else stray_columns(self.rows, self.rounding.column_norms)

    @property
    def has_faint_rows(self) -> bool:
        return self.rows.spread * rounding_level(self.rows.shape, self.rows.dtype) >= 1

    @cached_property
    def stray_rows(self) -> Array:
        return stray_rows(self.rows, self.row_weights) if self.has_faint_rows else np.zeros(0, int)

    def _with_equilibrated_columns(self) -> "System":
        lengths, scale, _ = self.equilibration
        assert scale is not None
        system = self.derived(scale_columns(self.rows, scale, lengths))
        system.equilibration, system.other_lengths = Equilibration(lengths), self.rows.norms
        system.stray_rows = self.stray_rows
        return system

    @property
    def equilibrated(self) -> "System":
        """M·diag(column_scale). With independent columns it has the same solution, in other units."""
        return self._keep("equilibrated", self._with_equilibrated_columns)

    @property
    def known_equilibrated(self) -> "System | None":
        return self._derived.get("equilibrated")

    def forget_equilibrated(self) -> None:
        """It gave no unique solution, so the caller's units decide the least norm."""
        self._drop("equilibrated")
        self.needs_callers_units = True
        self.equilibration = self.equilibration._replace(hides_columns=False)

    @property
    def is_tall(self) -> bool:
        return self.rows.shape[0] > self.rows.shape[1]

    @property
    def has_basis(self) -> bool:
        return self._basis is not None

    @property
    def basis(self) -> ColumnBasis:
        if self._basis is None:
            self._basis = self._hold(ColumnBasis.of_rows(self.rows, self.rng))
            self.rounding.know_column_norms(self._basis.lengths)
        return self._basis

    @cached_property
    def cut_basis(self) -> ColumnBasis:
        """The directions that `rcond` keeps. The cut is by singular values, so Q is made orthonormal first."""
        assert self.options.rcond is not None
        blocks = (block for _, block in self.rows.blocks())
        return self.basis.sharpened(blocks, self.rows.team).above(self.options.rcond)

    @cached_property
    def columns(self) -> Columns:
        return Columns.as_given(self.rows)

    @property
    def has_reduction(self) -> bool:
        return self._reduction is not None

    @property
    def reduction(self) -> Reduction:
        if self._reduction is None:
            vars(self).pop("columns", None)
            self.log.count(self.rows.shape[1] * (self.rows.shape[1] - 1) // 2)
            self._reduction = Reduction(self.rows, memory_budget(self.rows, self.options) / 2)
        return self._reduction

    def derived(self, rows: Rows, options: Options | None = None, may_fall_back: bool = True) -> "System":
        """A system whose orth counts as this one's."""
        return System(rows, options or self.options, self.rng, self._rule, self.log, may_fall_back, None, self.ledger)

    def separate(self, rows: Rows, options: Options) -> "System":
        """A system whose orth does not."""
        return System(rows, options, self.rng, self._rule)

    def kept(self, key: object, rows: Callable[[], Rows], options: Options | None = None) -> "System":
        """A plain system on these rows, which keeps its orth work for as long as it is asked for by the same key."""
        if key != self._kept_key:
            self._drop("kept")
        self._kept_key = key
        return self._keep("kept", lambda: self.derived(rows(), options or replace(self.options, damp=0.0, l1=0.0)))

    @cached_property
    def adjoint(self) -> "System":
        """Mᴴ as a system of its own."""
        return self.separate(adjoint_of(self.rows), self.options) if self.definite is None else self

    @property
    def with_slack(self) -> "System":
        """[M, damp·I]."""
        return self._keep("slack", lambda: self.derived(WithSlack(self.rows, self.options.damp)))

    def _stacked(self) -> "System":
        options, order = self.options, self.options.selection.order
        rows = with_penalty(self.rows, options.damp, None if self.penalty is None else self.penalty.rows)
        if self.penalty is not None:  # with any L but the identity, these are rows like any others
            options = replace(options, damp=0.0)
        if order is not None:
            order = np.concatenate([order, np.arange(self.rows.shape[0], rows.shape[0])])
            options = replace(options, selection=replace(options.selection, order=order))
        return self.derived(rows, options)

    @property
    def with_penalty(self) -> "System":
        """[M; damp·L], or M itself if there is no damping."""
        return self._keep("penalty", self._stacked) if self.options.damp else self

    @property
    def whole(self) -> "System":
        """Sparse rows that a team shares, gathered on each member if they fit. Otherwise this system itself."""
        gathers = self.rows.is_shared and self.options.orthogonalize and self.rows.storage.is_sparse
        if gathers and can_gather(self.rows, self.options):
            return self._keep("gathered", lambda: self.derived(SparseRows(self.rows.gathered_csr())))
        return self

    @cached_property
    def exact_column_scale(self) -> Array:
        """Powers of two, which leave exact dependences as they are."""
        scale = self.rounding.column_scale
        return np.ldexp((scale > 0).astype(scale.dtype), np.frexp(scale * 2**-0.5)[1])

    def _transposed(self) -> "System":
        options, scale = self.options, self.exact_column_scale
        sums_products = self.rows.is_shared and self.rows.storage.is_sparse and self.is_tall
        rows = SharedColumns(self.rows, scale) if sums_products else Scaled(adjoint_of(self.whole.rows), scale)
        if options.selection.order is not None or "greedy" in options.selection.rule:
            options = replace(options, selection=Selection("cyclic"))  # those rules are for rows, held in memory
        return self.derived(rows, options, may_fall_back=False)

    @property
    def transposed(self) -> "System":
        """Mᴴ with rows of about unit length. Its null space holds the part of b that no x can fit."""
        return self._keep("transposed", self._transposed)

    @property
    def has_transposed(self) -> bool:
        return "transposed" in self._derived


def harmless(system: System) -> float:
    """The stiffness that costs a quarter of the digits, which is not worth a dearer method."""
    return system.epsilon**-0.25


def blinding(system: System) -> float:
    """The stiffness that costs half the digits, beyond which no optimum is claimed."""
    return system.epsilon**-0.5
