"""The state of a solver: its equations, and the work on them that later calls reuse."""

import threading
from collections.abc import Generator
from dataclasses import replace
from typing import Any

import numpy as np

from ._arrivals import Arrivals, Update
from ._blas import reciprocal
from ._inputs import as_array, as_right_side, as_rows, equation
from ._options import Options, conflict, number
from ._orth.block import BlockRows, pool_bytes
from ._orth.conditioner import memory_budget
from ._orth.working import Working
from ._problem import Problem
from ._request import Request, default_rtol
from ._result import Result, State, Status
from ._rows.base import Rows
from ._run import Run
from ._threads import blas_threads
from ._types import Array, DType


class Session:
    def __init__(
        self, rows: Rows, adjoint: bool, weights: Array | None, options: Options, rng: np.random.Generator
    ) -> None:
        self._rows: Rows | None = rows
        self.adjoint, self.options = adjoint, options
        self._weights, self._rng = weights, rng
        self._problems: dict[tuple[DType, bool], Problem] = {}
        self._arrivals: Arrivals | None = None
        self._solution: tuple[Array, Array | None, bool] | None = None  # x, the b to refine it on, and whether 1-D
        self._busy = threading.Lock()
        self._width, self._dtype = rows.shape[1], rows.dtype
        if options.fill is not None and rows.kind != "sparse":
            raise conflict("fill", "an A that is not sparse", "it limits the nonzeros that sparse orth adds")
        order = options.selection.order
        if order is not None and not 0 <= order.min() <= order.max() < rows.shape[0]:
            raise ValueError(f"selection must hold equation numbers from 0 to {rows.shape[0] - 1}")

    @property
    def rows(self) -> Rows:
        if self._rows is None:
            assert self._arrivals is not None
            self._rows = self._arrivals.rows
        return self._rows

    def problem(self, dtype: DType, real: bool = False) -> Problem:
        if (dtype, real) not in self._problems:
            problem = Problem(self.rows, self._weights, self.options, self._rng, dtype, real)
            arrivals = self._arrivals
            if arrivals is not None and arrivals.factor.dtype == problem.rows.dtype and not real:
                blocks = BlockRows.finished(problem.rows, self._rng, arrivals.factor, arrivals.members)
                problem.router.plain.conditioner.adopt(blocks)
            self._problems[dtype, real] = problem
        return self._problems[dtype, real]

    def run(self, request: Request, watched: bool) -> Generator[tuple[Run, State | None], bool | None, Result]:
        """Yields after each sweep. Send True to stop."""
        if not self._busy.acquire(blocking=False):  # another thread, or a paused `iterate`, has the shared work
            private = Session(
                self.rows, self.adjoint, self._weights, self.options, np.random.default_rng(self._rng.integers(2**63))
            )
            return (yield from private.run(request, watched))
        try:
            self._solution = None
            run = Run(self.problem(request.dtype, request.real), request, equation(self.adjoint))
            ticks, stop = run.ticks(watched), None
            while True:
                stop = yield run, ticks.send(stop)
        except StopIteration as end:
            result: Result = end.value
            plain = request.bounds is None and request.noise is None and not request.real
            if plain and result.status in (Status.SOLVED, Status.PRECISION_LIMIT):
                self._solution = np.array(result.x.T, ndmin=2, order="C"), request.b.copy(), request.single
            return result
        except GeneratorExit:
            raise
        except BaseException:
            self._problems.clear()  # an interrupt may have left a factor half updated
            raise
        finally:
            self._busy.release()

    def spectrum(self) -> Array:
        """The singular values of the working rows as they stand, descending."""
        main = next((problem.router.ledger.main for problem in reversed(self._problems.values())), None)
        return -np.sort(-(Working(self.rows, self._rng) if main is None else main.working).spectrum())

    def add_equations(self, matrix: Any, b: Any, rtol: Any) -> Update:
        if np.ndim(matrix) == 1:
            one = as_array("A", matrix)
            matrix, b = one[:, None] if self.adjoint else one[None], as_array("b", b)
            several = self._solution is not None and not self._solution[2]
            b = b[None] if b.ndim == 0 or (b.ndim == 1 and (several or len(b) != 1)) else b
        new = as_rows("A", matrix, self.adjoint)
        if new.shape[1] != self._width:
            hint = f": with adjoint={self.adjoint} each {'column' if self.adjoint else 'row'} of A is an equation"
            raise ValueError(f"A has {new.shape[1]} unknowns, but the solver has {self._width}{hint}")
        b = as_right_side(b, new.shape, self.adjoint)
        rtol = None if rtol is None else number("rtol", rtol)
        if not self._busy.acquire(blocking=False):
            raise RuntimeError("add_equations cannot run while a solve or an unfinished iterate is using this solver")
        try:
            with blas_threads(self.options.threads):
                return self._add(new, b, rtol)
        finally:
            self._busy.release()

    def _add(self, new: Rows, b: Array, rtol: float | None) -> Update:
        sides = np.array(b.T, ndmin=2)
        self._check_extensible()
        x, earlier, single = self._solution or (np.zeros((len(sides), self._width), self._dtype), None, b.ndim == 1)
        if len(sides) != len(x):
            raise ValueError(f"b has {len(sides)} right-hand sides, but the earlier equations have {len(x)}")
        dtype = np.result_type(x.dtype, new.dtype, b.dtype, self._dtype)
        x, arrivals = x.astype(dtype), self._arrivals
        self._rows, self._arrivals = self.rows, None  # so that an interrupt cannot leave a half-updated factor in use
        if arrivals is None or arrivals.factor.dtype != dtype:
            arrivals = self._start_arrivals(dtype)
        self._problems.clear()
        if earlier is not None:  # sweeps stop at the tolerance, and that error must not pass for a contradiction
            rows = self.rows.in_dtype(dtype)
            residual = rows.residual(np.array(earlier, dtype, order="C"), x)[:, arrivals.members]
            x = arrivals.correct(residual, reciprocal(rows.norms[arrivals.members], dtype), x)
        coarsest = max(default_rtol(new.dtype), default_rtol(b.dtype), default_rtol(dtype))
        update = arrivals.add(new.array().astype(dtype), sides.astype(dtype), x, coarsest if rtol is None else rtol)
        self._arrivals, self._rows, self._dtype = arrivals, None, dtype
        self._solution = update.x, None, single
        return replace(update, x=update.x[0].copy() if single else update.x.T.copy())

    def _check_extensible(self) -> None:
        options = self.options
        if not options.orthogonalize:
            raise conflict("add_equations", "orthogonalize=False", "it orthogonalizes the new equations")
        if options.rcond is not None:
            raise conflict("add_equations", "rcond", "it judges each new equation by itself, with its own rtol")
        if options.damp or self._weights is not None:
            raise conflict("add_equations", "damp" if options.damp else "weights", "it keeps an exact solution")
        if self._solution is None and self.rows.shape[0]:
            raise ValueError(
                "add_equations continues from the last solve, which must have solved the equations exactly, "
                "without bounds, real or noise"
            )

    def _start_arrivals(self, dtype: DType) -> Arrivals:
        rows = self.rows.in_dtype(dtype)
        if rows.kind == "operator":
            raise TypeError("add_equations needs the rows of A, which an operator does not hand out")
        if pool_bytes(rows) > memory_budget(rows, self.options):
            raise conflict(
                "add_equations", f"memory={memory_budget(rows, self.options)}", f"it needs {pool_bytes(rows)} bytes"
            )
        problem = self._problems.get((dtype, False))
        main = None if problem is None else problem.router.ledger.main
        working = None if main is None else main.working
        if isinstance(working, BlockRows) and problem is not None and working.system is problem.rows:
            return Arrivals(rows, working)
        return Arrivals(rows, BlockRows(rows, self._rng))
