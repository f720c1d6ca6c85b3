"""A matrix with the orth work done on it, which later right-hand sides reuse."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from .._base.options import Options, Selection
from .._base.types import Array, epsilon
from .._orth.columns.basis import ColumnBasis, column_bytes
from .._orth.columns.reduced import Columns, Reduction
from .._orth.conditioner import Conditioner
from .._orth.costs import memory_budget
from .._orth.definite.structure import as_definite
from .._orth.pacing import start_conditioner
from .._orth.sparse.costs import can_gather
from .._orth.table import SCHEMES, choose_definite, choose_working
from .._orth.working import Working
from .._rows.base import Rows
from .._rows.hidden_weights import weighed_lengths
from .._rows.penalty import Penalty
from .._rows.rounding import Rounding
from .._rows.sparse import SparseRows
from .._rows.views import Scaled, WithSlack, adjoint_of, with_penalty
from .._sweeps.choose import PlainSweeps
from .task import Outcome, Sweeps, Task


class WorkLog:
    """What the systems that derive from one matrix have done, for the result."""

    def __init__(self) -> None:
        self.conditioners: list[Conditioner] = []
        self.column_steps = 0
        self.start_solve()

    def start_solve(self) -> None:
        self.stages: list[str | Conditioner] = []
        self.rank: int | None = None
        self.kappa_shown = math.nan  # by sweeps that finished before any orth was weighed
        self.fresh_starts = 0  # the points before each may have had a part in the null space
        self.truncated = False  # directions were left out on purpose, so a lower residual is not a better answer

    def enter(self, stage: str | Conditioner) -> None:
        if stage not in self.stages:
            self.stages.append(stage)

    @property
    def steps(self) -> int:
        return self.column_steps + sum(conditioner.steps for conditioner in self.conditioners)

    @property
    def main(self) -> Conditioner | None:
        """The conditioner whose Φ and κ are reported."""
        return next((each for each in self.conditioners if each.reports), None)


class System:
    """Row orth is `conditioner`, and column orth `basis`. Each is begun on first use, as are the derived systems."""

    def __init__(
        self, rows: Rows, options: Options, rng: np.random.Generator, log: WorkLog | None = None,
        may_fall_back: bool = True, penalty: Penalty | None = None,
    ) -> None:  # fmt: skip
        self.rows, self.options, self.rng, self.log = rows, options, rng, log or WorkLog()
        self.epsilon, self.rounding = epsilon(rows.dtype), Rounding(rows)
        self._may_fall_back, self.penalty = may_fall_back, penalty
        self._kept: tuple[object, System] | None = None

    @cached_property
    def conditioner(self) -> Conditioner:
        return self._conduct(choose_working(self.rows, self.options, self.rng))

    def _conduct(self, working: Working) -> Conditioner:
        self.log.conditioners.append(start_conditioner(working, self.options, self.rng, self._may_fall_back))
        return self.log.conditioners[-1]

    @cached_property
    def definite(self) -> "System | None":
        """The same system with the orth of a semidefinite matrix, while it may be one."""
        options = self.options
        is_ruled_out = options.assume_a == "gen" or options.general_settings
        if is_ruled_out or (found := as_definite(self.rows, options.assume_a == "pos")) is None:
            return None
        system = self.derived(self.rows)
        system.conditioner = system._conduct(choose_definite(found, options, self.rng))
        return system

    def forget_definite(self) -> None:
        if self.definite is not None:
            self.log.conditioners.remove(self.definite.conditioner)
            self.log.column_steps += self.definite.conditioner.steps
        self.definite = None

    @cached_property
    def plain_sweeps(self) -> PlainSweeps:
        return PlainSweeps(SCHEMES[self.rows.storage].sweeps, self.rows, self.options, self.rng)

    @property
    def can_orth_columns(self) -> bool:
        return self.options.orthogonalize and column_bytes(self.rows) <= memory_budget(self.rows, self.options)

    @cached_property
    def weighed_lengths(self) -> Array | None:
        """Where a column in large units hides heavy rows. Damping sets the units itself."""
        is_tall = self.rows.shape[0] > self.rows.shape[1]
        return weighed_lengths(self.rows, harmless(self)) if is_tall and not self.options.damp else None

    @property
    def row_weights(self) -> Array:
        return self.rows.norms if self.weighed_lengths is None else self.weighed_lengths

    def is_uneven(self, spread: float) -> bool:
        return self.rows.spread > spread or self.weighed_lengths is not None

    @property
    def has_basis(self) -> bool:
        return "basis" in vars(self)

    @cached_property
    def basis(self) -> ColumnBasis:
        basis = ColumnBasis.of_rows(self.rows, self.rng)
        self.log.column_steps += basis.steps
        self.rounding.know_column_norms(basis.lengths)
        return basis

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
        return "reduction" in vars(self)

    @cached_property
    def reduction(self) -> Reduction:
        vars(self).pop("columns", None)
        self.log.column_steps += self.rows.shape[1] * (self.rows.shape[1] - 1) // 2
        return Reduction(self.rows, memory_budget(self.rows, self.options) / 2)

    def derived(self, rows: Rows, options: Options | None = None) -> "System":
        return System(rows, options or self.options, self.rng, self.log)

    def kept(self, key: object, rows: Callable[[], Rows], options: Options | None = None) -> "System":
        """A plain system on these rows, which keeps its orth work for as long as it is asked for by the same key."""
        if self._kept is None or self._kept[0] != key:
            self._kept = key, self.derived(rows(), options or replace(self.options, damp=0.0, l1=0.0))
        return self._kept[1]

    @cached_property
    def adjoint(self) -> "System":
        """Mᴴ as a system of its own."""
        return System(adjoint_of(self.rows), self.options, self.rng) if self.definite is None else self

    @cached_property
    def with_slack(self) -> "System":
        """[M, damp·I]."""
        return self.derived(WithSlack(self.rows, self.options.damp))

    @cached_property
    def _with_penalty(self) -> "System":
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
        return self._with_penalty if self.options.damp else self

    @property
    def whole(self) -> "System":
        """Sparse rows that a team shares, gathered on each member if they fit. Otherwise this system itself."""
        gathers = self.rows.is_shared and self.options.orthogonalize and self.rows.storage.is_sparse
        return self._gathered if gathers and can_gather(self.rows, self.options) else self

    @cached_property
    def _gathered(self) -> "System":
        return self.derived(SparseRows(self.rows.gathered_csr()))

    @cached_property
    def exact_column_scale(self) -> Array:
        """Powers of two, which leave exact dependences as they are."""
        scale = self.rounding.column_scale
        return np.ldexp((scale > 0).astype(scale.dtype), np.frexp(scale * 2**-0.5)[1])

    @cached_property
    def transposed(self) -> "System":
        """Mᴴ with rows of about unit length. Its null space holds the part of b that no x can fit."""
        options, rows = self.options, Scaled(adjoint_of(self.whole.rows), self.exact_column_scale)
        if options.selection.order is not None or "greedy" in options.selection.rule:
            options = replace(options, selection=Selection("cyclic"))  # those rules are for rows, held in memory
        return System(rows, options, self.rng, self.log, may_fall_back=False)


Minimizer: TypeAlias = Callable[[System, Task, Array], Sweeps[Outcome]]
"""A method that minimizes the residual, from a given point on."""


def harmless(system: System) -> float:
    """The stiffness that costs a quarter of the digits, which is not worth a dearer method."""
    return system.epsilon**-0.25


def blinding(system: System) -> float:
    """The stiffness that costs half the digits, beyond which no optimum is claimed."""
    return system.epsilon**-0.5
