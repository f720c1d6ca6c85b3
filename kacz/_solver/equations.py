"""The equations of a solver, to which more can be added after an exact solve."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.blas import reciprocal
from .._base.checks import conflict
from .._base.options import Options
from .._base.result import Result, Status
from .._base.types import Array, DType
from .._boundary.arguments import default_rtol
from .._boundary.inputs import as_array, as_right_side, as_rows
from .._boundary.units import Units
from .._methods.system import System
from .._methods.task import Task
from .._orth.dense.block import BlockRows
from .._orth.dense.pool import pool_bytes
from .._orth.memory import memory_budget
from .._orth.working import Working
from .._rows.base import Rows
from .arrivals import Arrivals, Update


class Solution(NamedTuple):
    x: Array
    b: Array | None  # to refine x on, if it came from sweeps
    single: bool


class Equations:
    def __init__(
        self, rows: Rows, adjoint: bool, weights: Array | None, penalty: Rows | None, options: Options,
        rng: np.random.Generator,
    ) -> None:  # fmt: skip
        self.penalty = penalty
        self._rows: Rows | None = rows
        self.adjoint, self._weights, self._options, self._rng = adjoint, weights, options, rng
        self._width, self._dtype = rows.shape[1], rows.dtype
        self._units: dict[tuple[DType, bool], Units] = {}
        self._arrivals: Arrivals | None = None
        self.solution: Solution | None = None

    @property
    def rows(self) -> Rows:
        if self._rows is None:  # stacked on use, so that adding an equation does not cost a pass over the others
            assert self._arrivals is not None
            self._rows = self._arrivals.rows
        return self._rows

    def units(self, dtype: DType, real: bool = False) -> Units:
        if (dtype, real) not in self._units:
            self._units[dtype, real] = Units(self.rows, self._weights, self.penalty, self._options, dtype, real)
        return self._units[dtype, real]

    def finished_orth(self, units: Units) -> Working | None:
        """The orth that adding equations has left behind, if it is in these units."""
        arrivals = self._arrivals
        if arrivals is None or units is not self._units.get((arrivals.factor.dtype, False)):
            return None
        return BlockRows.resumed(units.rows, self._rng, arrivals.factor, arrivals.members)

    def forget_solution(self) -> None:
        self.solution = None

    def note_solution(self, units: Units, task: Task, result: Result) -> None:
        """Keep what `add` would continue from."""
        plain = task.box is None and task.noise is None and not units.real
        if plain and result.status in (Status.SOLVED, Status.PRECISION_LIMIT):
            self.solution = Solution(np.array(result.x.T, ndmin=2, order="C"), units.callers_b(task), task.single)

    def parse_new(self, matrix: Any, b: Any) -> tuple[Rows, Array]:
        if np.ndim(matrix) == 1:
            one = as_array("A", matrix)
            matrix, b = one[:, None] if self.adjoint else one[None], as_array("b", b)
            several = self.solution is not None and not self.solution.single
            b = b[None] if b.ndim == 0 or (b.ndim == 1 and (several or len(b) != 1)) else b
        new = as_rows("A", matrix, self.adjoint)
        if new.shape[1] != self._width:
            hint = f": with adjoint={self.adjoint} each {'column' if self.adjoint else 'row'} of A is an equation"
            raise ValueError(f"A has {new.shape[1]} unknowns, but the solver has {self._width}{hint}")
        return new, as_right_side(b, new.shape, self.adjoint)

    def add(self, new: Rows, b: Array, rtol: float | None, systems: dict[Units, System]) -> Update:
        """Takes over what orth it can use from `systems`, and empties that, since they are of the old equations."""
        sides = np.array(b.T, ndmin=2)
        self._check_extensible()
        x, earlier, single = self.solution or (np.zeros((len(sides), self._width), self._dtype), None, b.ndim == 1)
        if len(sides) != len(x):
            raise ValueError(f"b has {len(sides)} right-hand sides, but the earlier equations have {len(x)}")
        dtype = np.result_type(x.dtype, new.dtype, b.dtype, self._dtype)
        x, arrivals = x.astype(dtype), self._arrivals
        self._rows, self._arrivals = self.rows, None  # so that an interrupt cannot leave a half-updated factor in use
        if arrivals is None or arrivals.factor.dtype != dtype:
            arrivals = self._start_arrivals(dtype, systems)
        systems.clear()
        self._units.clear()
        if earlier is not None:  # sweeps stop at the tolerance, and that error must not pass for a contradiction
            rows = self.rows.in_dtype(dtype)
            residual = rows.residual(np.array(earlier, dtype, order="C"), x)[:, arrivals.members]
            x = arrivals.correct(residual, reciprocal(rows.norms[arrivals.members], dtype), x)
        coarsest = max(default_rtol(new.dtype), default_rtol(b.dtype), default_rtol(dtype))
        update = arrivals.add(new.array().astype(dtype), sides.astype(dtype), x, coarsest if rtol is None else rtol)
        self._arrivals, self._rows, self._dtype = arrivals, None, dtype
        self.solution = Solution(update.x, None, single)
        return replace(update, x=update.x[0].copy() if single else update.x.T.copy())

    def _check_extensible(self) -> None:
        options = self._options
        if not options.orthogonalize:
            raise conflict("add_equations", "orthogonalize=False", "it orthogonalizes the new equations")
        if options.rcond is not None:
            raise conflict("add_equations", "rcond", "it judges each new equation by itself, with its own rtol")
        if options.is_penalized or self._weights is not None:
            name = "damp" if options.damp else "l1" if options.l1 else "weights"
            raise conflict("add_equations", name, "it keeps an exact solution")
        if self.solution is None and self.rows.shape[0]:
            raise ValueError(
                "add_equations continues from the last solve, which must have solved the equations exactly, "
                "without bounds, real or noise"
            )

    def _start_arrivals(self, dtype: DType, systems: dict[Units, System]) -> Arrivals:
        rows = self.rows.in_dtype(dtype)
        if not rows.storage.hands_out_rows:
            raise TypeError("add_equations needs the rows of A, which an operator does not hand out")
        if pool_bytes(rows) > (memory := memory_budget(rows, self._options)):
            raise conflict("add_equations", f"memory={memory}", f"it needs {pool_bytes(rows)} bytes")
        for units, system in systems.items():
            working = system.has_conditioner and system.conditioner.working
            is_plain = units is self._units.get((dtype, False))
            if is_plain and isinstance(working, BlockRows) and working.system is units.rows:
                return Arrivals(rows, working)
        return Arrivals(rows, BlockRows(rows, self._rng))
