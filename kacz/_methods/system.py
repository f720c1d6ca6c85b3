"""A matrix with the orth work done on it, which later right-hand sides reuse."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from .._base.options import Options, Selection
from .._base.types import Array, epsilon
from .._orth.columns.basis import ColumnBasis
from .._orth.columns.reduced import Columns, Reduction
from .._orth.conditioner import Conditioner
from .._orth.costs import memory_budget
from .._orth.definite.structure import as_definite
from .._orth.pacing import start_conditioner
from .._orth.sparse.costs import can_gather
from .._orth.stop_rule import StopRule
from .._orth.table import SCHEMES, choose_definite, choose_working
from .._orth.working import Working
from .._rows.base import Rows
from .._rows.hidden_weights import weighed_lengths
from .._rows.penalty import Penalty
from .._rows.rounding import Rounding
from .._rows.sparse import SparseRows
from .._rows.views import Scaled, WithSlack, adjoint_of, with_penalty
from .._sweeps.choose import PlainSweeps
from .meter import Factor, Meter

F = TypeVar("F", bound=Factor)


class System:
    """Row orth is `conditioner`, and column orth `basis`. Each is begun on first use, as are the derived systems."""

    def __init__(
        self, rows: Rows, options: Options, rng: np.random.Generator, rule: StopRule, meter: Meter | None = None,
        may_fall_back: bool = True, penalty: Penalty | None = None,
    ) -> None:  # fmt: skip
        self.rows, self.options, self.rng, self.meter = rows, options, rng, meter or Meter()
        self.epsilon, self.rounding = epsilon(rows.dtype), Rounding(rows)
        self._rule, self._may_fall_back, self.penalty = rule, may_fall_back, penalty
        self._factors: list[Factor] = []
        self._derived: dict[str, System] = {}  # those that are kept for later solves
        self._kept_key: object = None
        self._basis: ColumnBasis | None = None
        self._reduction: Reduction | None = None

    def _hold(self, factor: F) -> F:
        self._factors.append(factor)
        self.meter.factors.append(factor)
        return factor

    def _all_factors(self) -> list[Factor]:
        return self._factors + [factor for system in self._derived.values() for factor in system._all_factors()]

    @property
    def has_orth(self) -> bool:
        """Whether earlier solves have left any behind."""
        return self.has_reduction or any(factor.steps for factor in self._all_factors())

    def release_temporaries(self) -> None:
        """Let go of the factors of those derived systems that served one solve only."""
        held = self._all_factors()
        self.meter.release([factor for factor in self.meter.factors if factor not in held])

    def _keep(self, role: str, make: Callable[[], "System"]) -> "System":
        if role not in self._derived:
            self._derived[role] = make()
        return self._derived[role]

    def _drop(self, role: str) -> None:
        if role in self._derived:
            self.meter.release(self._derived.pop(role)._all_factors())

    @cached_property
    def conditioner(self) -> Conditioner:
        return self._conduct(choose_working(self.rows, self.options, self.rng))

    def _conduct(self, working: Working) -> Conditioner:
        return self._hold(start_conditioner(working, self.options, self.rng, self._rule, self._may_fall_back))

    @cached_property
    def definite(self) -> "System | None":
        """The same system with the orth of a semidefinite matrix, while it may be one."""
        options = self.options
        is_ruled_out = options.assume_a == "gen" or options.general_settings
        if is_ruled_out or (found := as_definite(self.rows, options.assume_a == "pos")) is None:
            return None
        system = self._derived["definite"] = self.derived(self.rows)
        system.conditioner = system._conduct(choose_definite(found, options, self.rng))
        return system

    @property
    def known_definite(self) -> "System | None":
        """As `definite`, without examining the matrix."""
        return self._derived.get("definite")

    def forget_definite(self) -> None:
        self._drop("definite")
        self.definite = None

    @cached_property
    def plain_sweeps(self) -> PlainSweeps:
        return PlainSweeps(SCHEMES[self.rows.storage].sweeps, self.rows, self.options, self.rng)

    @cached_property
    def weighed_lengths(self) -> Array | None:
        """Where a column in large units hides heavy rows. Damping sets the units itself."""
        return weighed_lengths(self.rows, harmless(self)) if self.is_tall and not self.options.damp else None

    @property
    def row_weights(self) -> Array:
        return self.rows.norms if self.weighed_lengths is None else self.weighed_lengths

    def is_uneven(self, spread: float) -> bool:
        return self.rows.spread > spread or self.weighed_lengths is not None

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
            self.meter.count(self.rows.shape[1] * (self.rows.shape[1] - 1) // 2)
            self._reduction = Reduction(self.rows, memory_budget(self.rows, self.options) / 2)
        return self._reduction

    def derived(self, rows: Rows, options: Options | None = None, may_fall_back: bool = True) -> "System":
        """A system whose orth counts as this one's."""
        return System(rows, options or self.options, self.rng, self._rule, self.meter, may_fall_back)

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
        options, rows = self.options, Scaled(adjoint_of(self.whole.rows), self.exact_column_scale)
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
