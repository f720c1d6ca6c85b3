"""A matrix together with the work done on it, which later right-hand sides reuse."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._blas import norms, reciprocal
from .._options import Options, Selection
from .._orth.columns import ColumnBasis, column_bytes
from .._orth.conditioner import Conditioner, memory_budget
from .._orth.working import row_scale, usual_length
from .._rows.base import Rows
from .._rows.views import Scaled, adjoint_of
from .._sweeps.averaged import AveragedSweeper
from .._sweeps.choose import for_subset, plain_sweep, sweeper_maker
from .._sweeps.sweeper import Sweep, Sweeper
from .._types import Array, epsilon


class Ledger:
    """What the systems of one problem have done, for the report."""

    def __init__(self) -> None:
        self.conditioners: list[Conditioner] = []
        self.column_steps = 0
        self.start_solve()

    def start_solve(self) -> None:
        self.stages: list[str | Conditioner] = []
        self.rank: int | None = None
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
        return self.conditioners[0] if self.conditioners else None


class System:
    def __init__(
        self, rows: Rows, options: Options, rng: np.random.Generator, ledger: Ledger, may_go_dense: bool = True
    ) -> None:
        self.rows, self.options, self.rng, self.ledger = rows, options, rng, ledger
        self.epsilon = epsilon(rows.dtype)
        self._may_go_dense = may_go_dense
        self._maker: tuple[Rows, Callable[[Array], Sweeper]] | None = None
        self._plain_sweeps: dict[bool, Sweep] = {}
        longest_sum = 4 * rows.entries / max(min(rows.shape), 1) if rows.kind == "sparse" else max(rows.shape)
        self.rounding = (8 + math.sqrt(min(longest_sum, 1e4)) / 5) * self.epsilon  # of one product with M

    @cached_property
    def conditioner(self) -> Conditioner:
        conditioner = Conditioner(self.rows, self.options, self.rng, self._may_go_dense)
        self.ledger.conditioners.append(conditioner)
        return conditioner

    def sweeper(self, rhs: Array, simultaneous: bool) -> Sweeper:
        """A fresh iteration on the working rows."""
        working = self.conditioner.working
        if simultaneous:
            return AveragedSweeper.on_rows(working.rows, working.scale, rhs, working.noise)
        if self._maker is None or self._maker[0] is not working.rows:
            options = for_subset(self.options, working.sources)
            rule = options.selection.rule
            if (rule == "auto" and working.paced) or (rule == "norm" and working.steps):  # orth leaves unit rows
                options = replace(options, selection=Selection("uniform"))
            self._maker = None  # free the old one first
            self._maker = working.rows, sweeper_maker(working.rows, working.scale, working.noise, options, self.rng)
        return self._maker[1](rhs)

    def plain_sweep(self, spare_faint: bool = False) -> Sweep:
        """A function that sweeps x in place on the rows as given. A relaxation schedule starts afresh each time."""
        if spare_faint not in self._plain_sweeps or callable(self.options.relaxation):
            scale = row_scale(self.rows, spare_faint)
            self._plain_sweeps[spare_faint] = plain_sweep(self.rows, scale, self.options, self.rng)
        return self._plain_sweeps[spare_faint]

    @cached_property
    def column_norms(self) -> Array:
        return self.basis.lengths if self.has_basis else self.rows.column_norms()  # C spares a pass

    @cached_property
    def column_scale(self) -> Array:
        return reciprocal(self.column_norms, self.rows.dtype)

    @cached_property
    def frobenius(self) -> float:
        return float(norms(self.rows.norms[None])[0])

    def magnitude(self, x: Array) -> Array:
        """The size of the terms that Mx sums. Unlike ‖M‖‖x‖ it does not depend on the units of the unknowns."""
        return norms(x * self.column_norms)

    def floor(self, x: Array, size: Array) -> Array:
        """The rounding error in b − Mx, where `size` is ‖b‖."""
        return self.rounding * np.hypot(self.magnitude(x), size)

    def at_floor(self, norm: Array, x: Array, size: Array) -> Array:
        near = norm <= self.rounding * (self.frobenius * norms(x) + size)  # spares the pass for the column norms
        return near & (norm <= self.floor(x, size)) if near.any() else near

    @cached_property
    def spread(self) -> float:
        """The longest row over the shortest that is not zero."""
        lengths = self.rows.norms
        return float(lengths.max(initial=0.0)) / float(lengths.min(initial=np.inf, where=lengths > 0))

    @cached_property
    def median_length(self) -> float:
        return usual_length(self.rows.norms)

    def scaled(self, factors: Array) -> "System":
        return System(Scaled(self.rows, factors), self.options, self.rng, self.ledger)

    @cached_property
    def columns(self) -> "System":
        """Mᴴ with unit rows. Its null space holds the part of b that no x can fit."""
        options, rows = self.options, Scaled(adjoint_of(self.rows), self.column_scale)
        if options.selection.order is not None or "greedy" in options.selection.rule:
            options = replace(options, selection=Selection("cyclic"))  # those rules are for rows, held in memory
        return System(rows, options, self.rng, self.ledger, may_go_dense=False)

    @property
    def can_orth_columns(self) -> bool:
        return self.options.orthogonalize and column_bytes(self.rows) <= memory_budget(self.rows, self.options)

    @property
    def has_basis(self) -> bool:
        return "basis" in vars(self)

    @cached_property
    def basis(self) -> ColumnBasis:
        basis = ColumnBasis.of_rows(self.rows, self.rng)
        self.ledger.column_steps += basis.steps
        return basis

    @cached_property
    def cut_basis(self) -> ColumnBasis:
        """The directions that `rcond` keeps. The cut is by singular values, so Q is made orthonormal first."""
        assert self.options.rcond is not None
        blocks = (block for _, block in self.rows.blocks())
        return self.basis.sharpened(blocks, self.rows.team).above(self.options.rcond)
