"""`RandomizedKaczmarz`. From `_sweeps` here, a solve goes on in _policy/routes.py."""

import copy
import math
import threading
import weakref
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import check_callback, flag, generator, number
from .._base.hints import Bounds, Callback, Kappa, Noise, Relaxation, Schedule, SelectionRule, Structure
from .._base.result import Result, State
from .._base.threads import blas_threads
from .._base.types import Array, DType, Seed
from .._boundary.arguments import parse_solve
from .._boundary.inputs import as_array, as_penalty, as_right_side, as_rows, as_start, as_weights, equation
from .._boundary.labels import Labels
from .._boundary.options import as_keywords, check_against_rows, parse_options, refuse_if_definite
from .._boundary.units import Units
from .._methods.lending import Loan, lend, lend_adjoint
from .._methods.reuse import Reuse
from .._methods.system import System
from .._methods.task import Task
from .._methods.ticks import to_the_end
from .._orth.working import AsGiven, Working
from .._policy.budget import precision, repeats
from .._policy.factor_routes import conduct
from .arrivals import Update
from .cautions import warn_if_unfinished
from .equations import Equations, Solution
from .error_estimate import ErrorEstimate, estimate_error
from .inference import Inference, parse_errors
from .path import Path, follow_path
from .record import Given, arguments_in, to_record
from .run import Run, Sight
from .short_path import follow_short_path


class _Same:
    def __repr__(self) -> str:
        return "<the same>"


_SAME = _Same()


class RandomizedKaczmarz:
    """Solve Aᴴx = b (or Ax = b with ``adjoint=False``), orthogonalizing the equations along the way.

    With M the system matrix and W = diag(weights), the answer minimizes ½‖W(Mx − b)‖² + ½damp²‖Lx‖² + l1·‖Lx‖₁.
    Among several minimizers, and without `l1` or bounds, it is the one nearest to x0. A solver keeps its orth work, so
    later right-hand sides are cheaper.

    A *sweep* is one iteration, such as a pass of Kaczmarz projections. *Orth* is row operations that bring the
    equations nearer to orthogonal: a partial QR or Cholesky factorization. The *working rows* are what it has left.

    Parameters
    ----------
    A : array, sparse matrix, LinearOperator, array on disk or RowSource
        It is never written to, and usually not copied, so do not change it while the solver is in use.
    orthogonalize : bool
        False gives Kaczmarz sweeps alone.
    adjoint : bool
        True: the columns of A are the equations. False: its rows are.
    schedule : {"auto", "block", "pair", "matching", "path", "star"}
        Which rows are orthogonalized against which. The last four are the paper's, and far slower.
    kappa : float or "auto"
        Stop orthogonalizing when κ of the working rows is down to this: by estimate, or for the paper's schedules by
        a certified bound. "auto" stops when sweeping is the cheaper way to finish, or at a bound of 10.
    selection : str, (str, float) or sequence of int
        "auto", "cyclic", "symmetric", "shuffled", "uniform", "norm", "greedy", "sampled_greedy", "quantile", or the
        equation numbers of one sweep. ``("sampled_greedy", 16)`` and ``("quantile", 0.8)`` show the defaults.
    accelerate : bool
        Combine sweeps by conjugate gradients, or if they differ each time by a search along the last ten.
    relaxation : float or callable
        The factor on each row step, between 0 and 2, or a function of the number of row steps taken.
    damp : float
        Tikhonov regularization, as in `lsqr`.
    weights : array of shape (m,), optional
        A factor on each equation. Zero deletes its equation.
    rng : int or numpy.random.Generator, optional
    threads : int, optional
        A limit for BLAS and the compiled loops, in force only while the solver works.
    orth_ratio : float, optional
        Orth steps for each Kaczmarz step under the paper's schedules. The default is the rank.
    fill : float, optional
        Sparse orth may keep this many times the nonzeros of A. By default only `memory` limits its factor.
    memory : int, optional
        Bytes for the arrays of orth. The default is 256 MiB, plus six times A if that is dense, and for a sparse factor
        of the normal equations plus 512 bytes for each nonzero. One of a sparse A itself may take half the machine's.
    average : int, optional
        Return the mean of the iterates after this many sweeps. Needs ``orthogonalize=False, accelerate=False``.
        The default rule is then "norm", under which the mean tends to the least-squares solution.
    rcond : float, optional
        Treat singular values of WM up to this share of the largest as zero, as `numpy.linalg.lstsq` does. By default
        a direction that small is kept if it is data in small units, and dropped if it is rounding error.
    assume_a : {"pos", "gen"}, optional
        "pos": A is Hermitian and positive definite or semidefinite, so κ need not be squared. "gen": treat it as
        general. By default a matrix is examined, and an operator is general. An indefinite A is solved either way.
    penalty : array, sparse matrix or LinearOperator with d columns, optional
        L, for `damp` and `l1`, whatever `adjoint` is. By default the identity.
    l1 : float, optional
        With the identity it gives the lasso, whose zeros are exact, and with `gallery.gradient` total variation.
    check_adjoint : bool
        False admits an operator whose rmatvec is only near the adjoint. It gets Orthomin, or FISTA within bounds.

    Examples
    --------
    >>> import kacz
    >>> solver = kacz.RandomizedKaczmarz([[2, 1], [0, 1]], rng=0)
    >>> solver.solve([2, 3]).x.round(10)
    array([1., 2.])
    >>> solver.solve([4, 5]).orth_steps
    0
    """

    def __init__(
        self,
        A: Any,
        *,
        orthogonalize: bool = True,
        adjoint: bool = True,
        schedule: Schedule = "auto",
        kappa: Kappa = "auto",
        selection: SelectionRule = "auto",
        accelerate: bool = True,
        relaxation: Relaxation = 1.0,
        damp: float = 0.0,
        weights: ArrayLike | None = None,
        rng: Seed = None,
        threads: int | None = None,
        orth_ratio: float | None = None,
        fill: float | None = None,
        memory: float | None = None,
        average: int | None = None,
        rcond: float | None = None,
        assume_a: Structure = None,
        penalty: Any = None,
        l1: float | None = None,
        check_adjoint: bool = True,
    ) -> None:
        options = parse_options(
            orthogonalize=orthogonalize, schedule=schedule, kappa=kappa, selection=selection, accelerate=accelerate,
            relaxation=relaxation, damp=damp, threads=threads, orth_ratio=orth_ratio, fill=fill, memory=memory,
            average=average, rcond=rcond, assume_a=assume_a, l1=l1,
        )  # fmt: skip
        adjoint = flag("adjoint", adjoint)
        self._labels = Labels.of(A, adjoint, weights)
        weights, penalty = (
            self._labels.by_equation("weights", weights),
            self._labels.by_unknown("penalty", penalty, axis=1),
        )
        rows = as_rows("A", A, adjoint, options.memory, options.assume_a == "pos", flag("check_adjoint", check_adjoint))
        if penalty is not None and not options.damp and l1 is None:
            raise ValueError("penalty has no effect by itself: give it a weight with damp or l1")
        penalty_given, penalty = penalty, None if penalty is None else as_penalty(penalty, rows)
        if weights is not None:
            refuse_if_definite(options, "weights")
        factors = None if weights is None else as_weights(weights, rows.shape[0])
        self._options, self._rng, self._equation = options, generator(rng), equation(adjoint)
        check_against_rows(options, rows)
        self._equations = Equations(
            rows, adjoint, factors, penalty if options.is_penalized else None, options, self._rng
        )
        self._systems: dict[Units, System] = {}  # with the orth work, which one solve at a time may use
        self._inherited: dict[tuple[DType, bool], tuple[Reuse, list[Loan]]] = {}  # from `with_matrix`, until first use
        self._busy = threading.Lock()
        self._solved: weakref.WeakKeyDictionary[Result, tuple[Units, Task]] = weakref.WeakKeyDictionary()
        self._given, self._penalty = Given.of(A, rows, factors, penalty_given, penalty, check_adjoint), penalty

    def __getstate__(self) -> dict[str, Any]:
        return to_record(self._equations, self._given, self._penalty, self._options, self._labels, self._rng)

    def __setstate__(self, record: dict[str, Any]) -> None:
        matrix, options = arguments_in(record)
        RandomizedKaczmarz.__init__(self, matrix, **options)
        self._labels = Labels(*record["labels"])
        self._equations.solution = record["solution"] and Solution(*record["solution"])

    def __repr__(self) -> str:
        rows = self._equations.rows
        size = f"{rows.shape[0]} equations, {rows.shape[1]} unknowns"
        return f"<RandomizedKaczmarz for {self._equation}: {size}, {rows.storage.name} {rows.dtype}>"

    def solve(
        self,
        b: ArrayLike,
        *,
        x0: ArrayLike | None = None,
        rtol: float | None = None,
        atol: float = 0.0,
        maxiter: int | None = None,
        bounds: Bounds = None,
        real: bool = False,
        noise: Noise = None,
        callback: Callback = None,
        progress: bool = False,
    ) -> Result:
        """Solve Aᴴx = b (or Ax = b), until ‖W(b − Mx)‖ ≤ max(rtol·‖Wb‖, atol) or x is a least-squares optimum.

        The test with `rtol` must also hold with every equation scaled to unit length.

        Parameters
        ----------
        b : array of shape (m,) or (m, k)
        x0 : array of shape (d,) or (d, k), optional
        rtol : float, optional
            By default 1e-10 in double and 1e-5 in single precision, or with `l1` 1e-6 and 1e-4. 0 means as accurate as
            possible, and together with `maxiter` asks for that number of sweeps, without a warning.
        atol : float
        maxiter : int, optional
            The most sweeps. The default is max(10000, 10·min(m, d)).
        bounds : (lower, upper), optional
            Each is None, a number, or one number for each unknown.
        real : bool
            Seek real unknowns for a complex system.
        noise : float or "auto", optional
            ‖We‖ for the error e in b: stop once ‖W(b − Mx)‖ ≤ 1.02·noise. "auto" stops where further sweeps
            would mostly fit noise. These sweeps get no orth, which would amplify the noise. It follows only if they
            stall before either stop, and short of the minimizer.
        callback : callable, optional
            Called with a `State` after each sweep. Return True, or raise StopIteration, to stop.
        progress : bool
            Show a progress bar.

        Returns
        -------
        Result

        Warns
        -----
        ConvergenceWarning
            At the sweep limit, on stagnation, if `noise` is too low or gives no clear stop, or if a huge x rests on an
            equation that may be rounding error.
        """
        check_callback(callback)
        units, task = self._parse(b, x0, rtol, atol, maxiter, bounds, real, noise)
        result = self._drive(units, task, callback, flag("progress", progress))
        warn_if_unfinished(result, task, self._options.orthogonalize)
        return result

    def iterate(
        self,
        b: ArrayLike,
        *,
        x0: ArrayLike | None = None,
        rtol: float | None = None,
        atol: float = 0.0,
        maxiter: int | None = None,
        bounds: Bounds = None,
        real: bool = False,
        noise: Noise = None,
    ) -> Generator[State, None, Result]:
        """Solve Aᴴx = b (or Ax = b) like `solve`, yielding a `State` after each sweep and returning the `Result`."""
        units, task = self._parse(b, x0, rtol, atol, maxiter, bounds, real, noise)

        def states() -> Generator[State, None, Result]:
            with closing(self._sweeps(units, task, watched=True)) as sweeps:
                try:
                    while True:
                        if (state := next(sweeps).state) is not None:
                            yield state
                except StopIteration as end:
                    warn_if_unfinished(end.value, task, self._options.orthogonalize)
                    return end.value

        return states()

    def with_matrix(self, A: Any, *, weights: Any = _SAME, damp: Any = _SAME) -> "RandomizedKaczmarz":
        """A solver with the same options for a changed A of the same shape, which starts from this one's work.

        It tries this solver's complete orth as a preconditioner, and keeps the order and the symbolic analysis of a
        sparse A of about the same pattern. Its answers are those of a new solver, however much has changed. This
        solver stays usable, unless you have changed its own A in place.

        Parameters
        ----------
        A : array, sparse matrix, LinearOperator, array on disk or RowSource
        weights : array of shape (m,) or None, optional
            By default the same. None removes them.
        damp : float, optional
            By default the same.

        Examples
        --------
        >>> import kacz
        >>> solver = kacz.RandomizedKaczmarz([[2, 0], [0, 1]], rng=0)
        >>> solver.with_matrix([[4, 0], [0, 1]]).solve([2, 3]).x.round(10)
        array([0.5, 3. ])
        """
        known, given, labels = self._equations, self._given, self._labels
        shape = known.rows.shape[:: -1 if known.adjoint else 1]
        if (new := tuple(A.shape if hasattr(A, "shape") else as_array("A", A).shape)) != shape:
            raise ValueError(f"A must have the shape {shape} of this solver's matrix, not {new}")
        if self._penalty is not None:
            labels.check_same_unknowns(Labels.of(A, known.adjoint, None), "penalty")
        options = as_keywords(self._options) | ({} if damp is _SAME else {"damp": damp})
        heir = RandomizedKaczmarz(
            A, adjoint=known.adjoint, weights=labels.on_equations(given.weights) if weights is _SAME else weights,
            rng=copy.deepcopy(self._rng), penalty=self._penalty if given.penalty is None else given.penalty,
            check_adjoint=given.check_adjoint, **options,
        )  # fmt: skip
        if self._busy.acquire(blocking=False):  # else its work may be half done
            try:
                heir._inherited = dict(self._inherited)
                heir._inherited |= {
                    (key.dtype, key.real): repeats.for_changed_matrix(each) for key, each in self._systems.items()
                }
            finally:
                self._busy.release()
        return heir

    def add_equations(self, A: Any, b: ArrayLike, *, rtol: float | None = None) -> Update:
        """Append the equations Aᴴx = b (or Ax = b), and update the last solution in O(d·rank) for each.

        A solver with no equations yet needs no solve first. A later `solve` takes a b for all equations, including
        contradictory ones, and then gives the least-squares answer.

        Parameters
        ----------
        A : array
            New equations in the solver's convention, or a 1-D array for a single one.
        b : array or number
        rtol : float, optional
            A dependent equation m·x = β is contradictory if |β − m·x| > rtol·(‖m‖‖x‖ + |β|), beyond rounding error.

        Examples
        --------
        >>> import numpy as np, kacz
        >>> solver = kacz.RandomizedKaczmarz(np.empty((0, 2)), adjoint=False)
        >>> solver.add_equations([1, 1], 4).x.round(10)
        array([2., 2.])
        >>> update = solver.add_equations([[1, -1], [1, 0]], [2, 7])
        >>> update.x.round(10), update.contradictory
        (array([3., 1.]), array([2]))
        """
        adjoint = self._equations.adjoint
        A = self._labels.by_unknown("A", A, axis=int(np.ndim(A) == 2 and not adjoint))
        added = Labels.of(A, adjoint, None)
        new, sides = self._equations.parse_new(A, added.by_equation("b", b))
        rtol = None if rtol is None else number("rtol", rtol)
        if not self._busy.acquire(blocking=False):
            raise RuntimeError("add_equations cannot run while a solve or an unfinished iterate is using this solver")
        try:
            with blas_threads(self._options.threads):
                update = self._equations.add(new, sides, rtol, self._systems)
            self._labels = self._labels.followed_by(added)
            return update
        finally:
            self._busy.release()

    def error_estimate(self, result: Result, b: ArrayLike | None = None) -> ErrorEstimate:
        """Estimate ‖x − x*‖/‖x*‖ for the exact minimizer x*, and κ of WM, from a few more solves.

        It covers the tolerance and rounding, and not any errors in your data. With `damp`, κ is that of
        [WM; damp·L]. Results with bounds, `l1`, `noise` or the quantile rule are refused.

        Parameters
        ----------
        result : Result
        b : array, optional
            Needed only if the result is not one that this solver returned.

        Examples
        --------
        >>> import numpy as np, kacz
        >>> solver = kacz.RandomizedKaczmarz(kacz.gallery.conditioned(50, 1e8, rng=0), rng=0)
        >>> error, kappa = solver.error_estimate(solver.solve(np.ones(50)))
        >>> 1e-11 < error < 1e-6, 5e7 < kappa < 2e8
        (True, True)
        """
        units, task, x = self._behind(result, b)
        with self._at_work(units) as system:
            found = estimate_error(system, task, x)
        return found._replace(error=float(found.error[0])) if task.single else found

    def inference(
        self, result: Result, clusters: Any = None, robust: bool = False, sigma: float | None = None, *,
        b: ArrayLike | None = None,
    ) -> Inference:  # fmt: skip
        """Standard errors, leverages and degrees of freedom of a least-squares fit to one right-hand side.

        Parameters
        ----------
        result : Result
        clusters : array of shape (m,), optional
            A label for each equation. Errors may then be correlated within a cluster.
        robust : bool
            Errors may differ in size (HC1).
        sigma : float, optional
            The standard deviation of the weighted errors. By default it is estimated from the residual.
        b : array, optional
            Needed only if the result is not one that this solver returned.

        Examples
        --------
        >>> import kacz
        >>> solver = kacz.RandomizedKaczmarz([[1, 0], [1, 1], [1, 2], [1, 3]], adjoint=False)
        >>> info = solver.inference(solver.solve([1, 3, 4, 8]))
        >>> info.stderr().round(3), info.df_resid
        (array([0.794, 0.424]), 2)
        """
        units, task, x = self._behind(result, b)
        errors = parse_errors(self._labels.by_equation("clusters", clusters), robust, sigma, units.rows.shape[0])
        return Inference(partial(self._at_work, units), units, task, x, errors, self._labels.unknowns, result)

    def path(self, b: ArrayLike, *, damp: ArrayLike | None = None, l1: ArrayLike | None = None) -> Path:
        """The fits to one right-hand side for each value of `damp`, or of `l1`, which takes the place of this solver's.

        They share their work. The result has a column of `x` for each value, its `residual_norm`, `penalty_norm`, `edf`
        and `gcv`, and the index of the `best`.

        Examples
        --------
        >>> import kacz
        >>> kacz.RandomizedKaczmarz([[1], [1]], adjoint=False).path([1, 3], damp=[0, 2**0.5]).x.round(10)
        array([[2., 1.]])
        """
        known, given = self._equations, self._given

        def changed(**changes: Any) -> RandomizedKaczmarz:
            return RandomizedKaczmarz(
                known.rows, adjoint=False, weights=given.weights, rng=copy.deepcopy(self._rng), penalty=self._penalty,
                **as_keywords(self._options) | changes,
            )  # fmt: skip

        b = as_right_side(self._labels.by_equation("b", b), known.rows.shape, known.adjoint)
        return follow_path(self, changed, b, damp, l1)

    def _behind(self, result: Result, b: ArrayLike | None) -> tuple[Units, Task, Array]:
        """The problem that a result answers, and its x in those units."""
        if not isinstance(result, Result):
            raise TypeError(f"result must be what solve returns, not {type(result).__name__}")
        known = self._solved.get(result) if b is None else None
        if known is None and b is None:
            raise ValueError("this solver did not return that result, so give its b too")
        real = result.x.dtype.kind != "c"
        units, task = known or self._parse(b, None, None, 0, None, None, real, None)
        return units, task, units.inward_x(task, as_start(result.x, units.rows.shape[1], np.empty((0, len(task.b)))))

    @contextmanager
    def _at_work(self, units: Units) -> Iterator[System]:
        """With the orth so far, unless another thread or a paused `iterate` has that."""
        is_free = self._busy.acquire(blocking=False)
        try:
            with blas_threads(self._options.threads):
                yield self._system(units) if is_free else self._spare_system(units)
        except BaseException:
            self._systems = {} if is_free else self._systems  # an interrupt may have left a factor half updated
            raise
        finally:
            if is_free:
                self._busy.release()

    def _parse(
        self, b: Any, x0: Any, rtol: Any, atol: Any, maxiter: Any, bounds: Any, *rest: Any
    ) -> tuple[Units, Task]:
        known, labels = self._equations, self._labels
        b, x0, bounds = labels.by_equation("b", b), labels.by_unknown("x0", x0), labels.of_bounds(bounds)
        arguments = b, x0, rtol, atol, maxiter, bounds, *rest
        return parse_solve(known.rows, known.penalty, known.adjoint, self._options, known.units, *arguments)

    def _system(self, units: Units) -> System:
        if units not in self._systems:
            reuse, loans = self._inherited.pop((units.dtype, units.real), (None, []))
            system = System(units.rows, units.options, self._rng, conduct, None, copy.copy(reuse), units.penalty)
            self._systems[units] = system
            lend(system, loans)
            if (working := self._equations.finished_orth(units)) is not None:
                system.conditioner.adopt(working)
        return self._systems[units]

    def _borrow_from(self, other: "RandomizedKaczmarz") -> None:
        """The factors of a solver for the adjoint matrix, which shares this one's lock."""
        if self._busy.acquire(blocking=False):
            try:
                for units, theirs in other._systems.items():
                    ours = self._equations.units(units.dtype, units.real)
                    if not (system := self._system(ours)).has_orth:
                        lend_adjoint(theirs, system, math.ldexp(1.0, ours.exponent - units.exponent))
            finally:
                self._busy.release()

    def _spare_system(self, units: Units) -> System:
        rng = np.random.default_rng(self._rng.integers(2**63))
        return System(units.rows, units.options, rng, conduct, penalty=units.penalty)

    def _sweeps(self, units: Units, task: Task, watched: bool) -> Generator[Sight, bool | None, Result]:
        """One solve, which yields after each sweep. Send True to stop."""

        def on(system: System) -> Generator[Sight, bool | None, Result]:
            system.log.start_solve()
            precision.count_sides(system, task)
            result = yield from follow_short_path(system, units, task, self._equation, watched)
            result = result or (yield from Run(system, units, task, self._equation).follow(watched))
            self._solved[result] = units, task
            return result

        if not self._busy.acquire(blocking=False):  # another thread, or a paused `iterate`, has the orth work
            return (yield from on(self._spare_system(units)))
        try:
            self._equations.forget_solution()
            result = yield from on(self._system(units))
            self._equations.note_solution(units, task, result)
            return result
        except GeneratorExit:
            raise
        except BaseException:
            self._systems.clear()  # an interrupt may have left a factor half updated
            raise
        finally:
            self._busy.release()

    def _drive(self, units: Units, task: Task, callback: Callback, progress: bool) -> Result:
        if callback is None and not progress:
            return to_the_end(self._sweeps(units, task, watched=False))
        with ExitStack() as stack:
            sweeps = stack.enter_context(closing(self._sweeps(units, task, watched=callback is not None)))
            bar = stack.enter_context(_progress_bar(task, self._equation)) if progress else None
            stop = None
            while True:
                try:
                    sight = sweeps.send(stop)
                except StopIteration as end:
                    return end.value
                if bar is not None:
                    bar.set_postfix_str(f"residual {sight.residual_norm():.2e}", refresh=False)
                    bar.update()
                if callback is not None and sight.state is not None:
                    stop = asks_to_stop(callback, sight.state)

    def _working(self) -> Working:
        """The working rows as they stand."""
        system = next(reversed(self._systems.values()), None)
        if system and system.reporting:
            return system.reporting.working
        if system and system.own and isinstance(system.own.factor, Working):
            return system.own.factor
        return AsGiven(self._equations.rows, self._rng)


def asks_to_stop(callback: Callable[[State], object], state: State) -> bool:
    try:
        answer = callback(state)
    except StopIteration:
        return True
    return isinstance(answer, bool | np.bool_) and bool(answer)


def _progress_bar(task: Task, title: str) -> Any:
    from tqdm import tqdm

    return tqdm(desc=title, total=task.maxiter if task.fixed else None, unit=" sweeps")
