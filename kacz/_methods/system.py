"""A matrix with the work done on it, which later right-hand sides reuse."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .._base.options import Options
from .._base.types import epsilon
from .._base.work_log import Counted, WorkLog
from .._orth.columns.basis import ColumnBasis
from .._orth.columns.reduced import Columns, Reduction
from .._orth.conditioner import Conditioner
from .._orth.factor import Factor
from .._orth.memory import memory_budget
from .._orth.square.working import Square, SquareRows
from .._rows.base import Rows
from .._rows.penalty import Penalty
from .._rows.rounding import Rounding
from .._sweeps.choose import PlainSweeps
from .reuse import Reuse
from .scales import Scales

C = TypeVar("C", bound=Counted)
T = TypeVar("T")


class KeptFactor(NamedTuple):
    """A factor that outlasts its solve. `form` is the system that it was used on."""

    factor: Factor
    rank: int | None  # as the judge has found it
    form: "System | None" = None  # None is the one that keeps it
    is_outdated: bool = False  # it is of an earlier matrix, or if that was tall, of the inner products of its columns


class System:
    """Row orth is `conditioner`, and column orth `basis`. Each is begun on first use.

    `conduct` chooses the orth on the rows. It goes by `square`, if that structure has been found in them.
    """

    def __init__(
        self, rows: Rows, options: Options, rng: np.random.Generator, conduct: Callable[["System"], Conditioner],
        log: WorkLog | None = None, reuse: Reuse | None = None, penalty: Penalty | None = None,
    ) -> None:  # fmt: skip
        self.rows, self.options, self.rng, self.penalty = rows, options, rng, penalty
        self._conduct, self.log, self.reuse = conduct, log or WorkLog(), reuse or Reuse()
        self.epsilon, self.rounding, self.is_tall = epsilon(rows.dtype), Rounding(rows), rows.shape[0] > rows.shape[1]
        self.scales = Scales(rows, options, self.rounding)
        self.precision = rows.dtype  # of the data, which these rows may hold in a wider type
        self.square: Square | None = None
        self.may_fall_back = True  # on a dearer kind of orth
        self.own: KeptFactor | None = None  # with which the last solve ended
        self.borrowed: KeptFactor | None = None  # from an earlier matrix, or from the adjoint
        self.memo: dict[object, Any] = {}
        self._held: list[Counted] = []

    def derived(self, rows: Rows, options: Options | None = None) -> "System":
        """A system whose orth counts as this one's."""
        return System(rows, options or self.options, self.rng, self._conduct, self.log, self.reuse)

    def separate(self, rows: Rows, options: Options) -> "System":
        """A system whose orth does not."""
        return System(rows, options, self.rng, self._conduct)

    def hold(self, orth: C) -> C:
        self._held.append(orth)
        self.log.held.append(orth)
        return orth

    def keep(self, kept: KeptFactor | None) -> None:
        """The factor with which a solve has ended. It stays with the form whose rows it is of."""
        if kept and kept.form:
            holder = self if kept.form.rows is self.rows else kept.form
            holder.own = kept._replace(form=None) if holder is kept.form else kept

    def forms(self) -> list["System"]:
        """This system, and after it those derived from it that are kept."""
        derived = [each for each in self.memo.values() if isinstance(each, System) and each.log is self.log]
        return [self, *(form for system in derived for form in system.forms())]

    def _all_held(self) -> list[Counted]:
        return [orth for form in self.forms() for orth in form._held]

    def discard(self, key: object) -> None:
        """Let go of a factor that is of no more use, or of a form and its orth."""
        if isinstance(form := self.memo.get(key), System):
            self.log.release(form._all_held())
        elif form in self._held:
            self._held.remove(form)
            self.log.release([form])
        self.memo[key] = None

    def release_temporaries(self) -> None:
        """Let go of the orth of those derived systems that served one solve only."""
        held = self._all_held()
        self.log.release([orth for orth in self.log.held if orth not in held])

    @property
    def has_orth(self) -> bool:
        """Whether earlier solves have left any behind."""
        return self.has_reduction or any(orth.steps for orth in self._all_held())

    @property
    def reporting(self) -> Conditioner | None:
        """The conditioner, of any form, whose Φ and κ are reported."""
        found = [each for each in self.log.held if isinstance(each, Conditioner) and each.reports]
        return min(found, key=lambda each: each.estimate is None, default=None)

    @cached_property
    def conditioner(self) -> Conditioner:
        return self.hold(self._conduct(self))

    @property
    def has_conditioner(self) -> bool:
        return "conditioner" in vars(self)

    @property
    def has_row_orth(self) -> bool:
        return self.has_conditioner and self.conditioner.steps > 0

    @property
    def square_rows(self) -> SquareRows:
        working = self.conditioner.working
        assert isinstance(working, SquareRows)
        return working

    @cached_property
    def plain_sweeps(self) -> PlainSweeps:
        return PlainSweeps(self.rows, self.options, self.rng)

    @property
    def basis(self) -> ColumnBasis:
        return self.memo.get(ColumnBasis) or self.take_basis(ColumnBasis.of_rows(self.rows, self.rng))

    def take_basis(self, basis: ColumnBasis) -> ColumnBasis:
        self.memo[ColumnBasis] = self.hold(basis)
        self.rounding.know_column_norms(basis.lengths)
        return basis

    @property
    def has_basis(self) -> bool:
        return self.memo.get(ColumnBasis) is not None

    @cached_property
    def cut_basis(self) -> ColumnBasis:
        """The directions that `rcond` keeps. The cut is by singular values, so Q is made orthonormal first."""
        assert self.options.rcond is not None
        blocks = (block for _, block in self.rows.blocks())
        return self.basis.sharpened(blocks, self.rows.team).above(self.options.rcond)

    @cached_property
    def columns(self) -> Columns:
        return Columns.as_given(self.rows)

    @cached_property
    def reduction(self) -> Reduction:
        vars(self).pop("columns", None)  # the triangle serves instead
        self.log.count(self.rows.shape[1] * (self.rows.shape[1] - 1) // 2)
        return Reduction(self.rows, memory_budget(self.rows, self.options) / 2)

    @property
    def has_reduction(self) -> bool:
        return "reduction" in vars(self)


class Once(Generic[T]):
    """A function of a system, whose value is found on first use and kept with it, unless the system discards it."""

    def __init__(self, find: Callable[[System], T]) -> None:
        self._find = find

    def __call__(self, system: System) -> T:
        if self not in system.memo:
            system.memo[self] = self._find(system)
        return system.memo[self]

    def is_discarded(self, system: System) -> bool:
        """Or has been found to be None."""
        return system.memo.get(self, True) is None

    def known(self, system: System) -> T | None:
        """Without finding it."""
        return system.memo.get(self)
