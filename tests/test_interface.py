"""Inputs, errors, callbacks and the result."""

import multiprocessing
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits

import kacz

from .helpers import error, norm, normal, solve, system

M, B = system(12)
X = np.linalg.solve(M, B)


def spoiled(array, value):
    array = array.copy()
    array.flat[5] = value
    return array


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"A": spoiled(M, np.nan)}, "A contains NaN or inf"),
        ({"A": spoiled(M, np.inf)}, "A contains NaN or inf"),
        ({"A": sparse.csr_array(spoiled(M, np.nan))}, "A contains NaN or inf"),
        ({"A": np.ma.masked_greater(M, 0)}, "A has masked"),
        ({"A": B}, "A must be a matrix"),
        ({"A": [[1, 2], [3]]}, "A must be a rectangular"),
        ({"A": [["a"]]}, "A must hold numbers"),
        ({"A": None}, "A must hold numbers"),
        ({"A": M[:, :5]}, "did you mean adjoint=False"),
        ({"b": spoiled(B, np.nan)}, r"b contains NaN or inf, first at b\[5\]"),
        ({"b": np.ma.masked_greater(B, 0)}, "b has masked"),
        ({"b": B[None]}, "did you mean b.T"),
        ({"b": 1.0}, "b must have shape"),
        ({"x0": B[:3]}, "x0 must have shape"),
        ({"x0": spoiled(B, np.inf)}, "x0 contains"),
        ({"weights": -np.ones(12)}, "weights must be real and not negative"),
        ({"weights": np.ones(3)}, "weights must have shape"),
        ({"bounds": (1, 0)}, "bounds are crossed"),
        ({"bounds": 3}, "bounds must be a pair"),
        ({"bounds": (np.nan, None)}, "bounds must be real and not NaN"),
        ({"selection": [0, 12]}, "selection must hold equation numbers"),
        ({"relaxation": lambda step: 2.5, "orthogonalize": False}, r"relaxation\(0\) = 2.5"),
        ({"tolerance": 1}, "tolerance"),
        *[
            ({name: value}, name)
            for name, values in {
                "rtol": [-1, np.nan, "x"], "atol": [-1], "maxiter": [-1, 2.5, np.inf], "kappa": [0.5, "big"],
                "damp": [-1, 1j], "relaxation": [0, 2], "schedule": ["ring"], "selection": ["best", ("quantile", 1)],
                "threads": [0], "rng": ["seed", -1], "orthogonalize": ["no"], "adjoint": [None], "callback": [3],
                "noise": [-1, "some", [1, 2]], "fill": [0.5], "memory": [-1], "progress": ["yes"],
            }.items()
            for value in values
        ],
    ],
)  # fmt: skip
def test_bad_input_is_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        kacz.solve(**{"A": M, "b": B, **arguments})


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ({"orthogonalize": False, "kappa": 5}, ("kappa", "orthogonalize")),
        ({"orthogonalize": False, "schedule": "star"}, ("schedule", "orthogonalize")),
        ({"orth_ratio": 2}, ("orth_ratio", "schedule")),
        ({"fill": 3, "schedule": "block"}, ("fill", "schedule")),
        ({"fill": 3}, ("fill", "sparse")),
        ({"average": 3}, ("average", "accelerate")),
        ({"selection": "quantile"}, ("quantile", "orthogonalize")),
        ({"noise": 0.1, "kappa": 5}, ("noise", "kappa")),
        ({"schedule": "block", "memory": 10}, ("schedule", "memory")),
        ({"b": B * 1j, "bounds": (0, 1)}, ("bounds", "real")),
    ],
)
def test_a_combination_that_cannot_work_names_both_options(options, names):
    with pytest.raises(ValueError, match=".*".join(names)):
        kacz.solve(**{"A": M, "b": B, **options})


@pytest.mark.parametrize(
    ("matrix", "b", "dtype"),
    [
        ([[2, 1], [0, 1]], [4, 2], np.float64),
        (np.array([[2, 1], [0, 1]], np.int8), np.array([4, 2], np.uint8), np.float64),
        (np.array([[2, 1], [0, 1]], np.float32), np.array([4.0, 2.0]), np.float64),
        (np.array([[2, 1], [0, 1]], np.float16), np.array([4, 2], np.float32), np.float32),
        (np.array([[2, 1], [0, 1]], np.float32), np.array([4, 2], np.complex64), np.complex64),
        (np.array([[2, 1], [0, 1]], ">f8"), np.array([4, 2], object), np.float64),
        (np.ma.array([[2.0, 1.0], [0.0, 1.0]]), (4, 2), np.float64),
    ],
)
def test_input_types(matrix, b, dtype):
    x = solve(matrix, b).x
    assert x.dtype == dtype
    np.testing.assert_allclose(x, [1, 2], rtol=1e-6)


@pytest.mark.parametrize(
    "options", [{}, {"orthogonalize": False}, {"schedule": "star"}, {"bounds": (0, 1)}, {"damp": 0.1}]
)
@pytest.mark.parametrize(
    "view", [lambda a: a, lambda a: a[::-1, ::-1], lambda a: np.repeat(a, 2, axis=1)[:, ::2], np.asfortranarray]
)
def test_the_callers_arrays_are_only_read(options, view):
    arrays = {"A": view(M.copy()), "b": B.copy(), "x0": np.ones(12), "weights": np.full(12, 2.0)}
    before = {name: array.copy() for name, array in arrays.items()}
    for array in arrays.values():
        array.flags.writeable = False
    result = kacz.solve(**arrays, **options, rng=0)
    assert error(result, kacz.solve(**before, **options, rng=0).x) < 1e-8
    assert not any(np.shares_memory(result.x, array) for array in arrays.values())


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    "options", [{}, {"orthogonalize": False}, {"schedule": "pair"}, {"damp": 1.0}, {"bounds": (-1, 1)}]
)
@pytest.mark.parametrize("shape", [(0, 0), (0, 3), (3, 0), (3, 4)])
def test_empty_and_zero_systems(shape, options, storage):
    result = solve(storage(np.zeros(shape)), np.ones(shape[0]), **options)
    assert result.converged
    assert np.array_equal(result.x, np.zeros(shape[1]))
    assert result.residual_norm == pytest.approx(shape[0] ** 0.5)


def test_no_right_hand_sides():
    assert solve(M, np.zeros((12, 0))).x.shape == (12, 0)


def test_zero_b_and_exact_start_need_no_sweep():
    zero, exact = solve(M, 0 * B), solve(M, B, x0=X)
    assert (zero.sweeps, exact.sweeps) == (0, 0)
    assert not zero.x.any()
    assert np.array_equal(exact.x, X)
    assert norm(solve(M, 0 * B, x0=X).x) < 1e-14


@pytest.mark.parametrize("accelerate", [False, True])
@pytest.mark.parametrize("selection", ["auto", "uniform"])
@pytest.mark.parametrize("orthogonalize", [False, True])
def test_iterating_far_past_the_solution(orthogonalize, selection, accelerate):
    matrix, b = system((10, 20), 2)
    result = solve(
        matrix, b, rtol=0, maxiter=1000, orthogonalize=orthogonalize, selection=selection, accelerate=accelerate
    )
    assert error(result, np.linalg.pinv(matrix) @ b) < 1e-13


def test_running_out_of_sweeps_warns_at_the_caller():
    matrix, b = system(60, 1e6)
    with pytest.warns(kacz.ConvergenceWarning, match="Ax = b did not converge") as caught:
        result = kacz.solve(matrix, b, adjoint=False, orthogonalize=False, maxiter=5)
    assert caught[0].filename == __file__
    assert (result.status, result.converged, result.sweeps) == (kacz.Status.SWEEP_LIMIT, False, 5)
    assert result.residual_norm == pytest.approx(norm(b - matrix @ result.x))


def test_an_absolute_tolerance():
    matrix, b = system(200, 2)
    assert 1e-6 < solve(matrix, b, rtol=0, atol=1e-3).residual_norm <= 1e-3


def test_iterate_and_callback_see_every_sweep_of_the_same_solve():
    matrix = kacz.gallery.outliers(300, 5, rng=0)
    b, seen = matrix @ normal(0, 300), []
    unwatched, watched = solve(matrix, b), solve(matrix, b, callback=seen.append)
    states = list(kacz.RandomizedKaczmarz(matrix, adjoint=False, rng=0).iterate(b))
    assert [state.sweeps for state in states] == [state.sweeps for state in seen] == list(range(1, watched.sweeps + 1))
    assert np.array_equal(watched.x, unwatched.x)
    assert np.array_equal(states[-1].x, watched.x)
    for state in states:
        assert state.residual_norm == pytest.approx(norm(b - matrix @ state.x), abs=1e-14 * norm(b))


@pytest.mark.parametrize(
    "callback", [lambda state: state.sweeps == 3, lambda state: next(iter([None] * (3 - state.sweeps)))]
)
def test_the_callback_can_stop(callback):
    result = solve(*system(60, 1e3), orthogonalize=False, callback=callback)
    assert (result.status, result.sweeps, result.converged) == (kacz.Status.CALLBACK, 3, False)


def test_a_paused_iterate_and_a_solve_do_not_disturb_each_other():
    matrix, b = system(200, 1e6)
    solver = kacz.RandomizedKaczmarz(matrix, adjoint=False, rng=0)
    states = solver.iterate(b)
    next(states)
    assert solver.solve(2 * b).converged
    assert norm(b - matrix @ list(states)[-1].x) <= 1e-10 * norm(b)


def test_a_solver_survives_an_interrupt(monkeypatch):
    matrix, b = system(200, 1e6)
    solver = kacz.RandomizedKaczmarz(matrix, adjoint=False, rng=0)

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("kacz._orth.factor.subtract_product", interrupt)
        with pytest.raises(KeyboardInterrupt):
            solver.solve(b)
    assert norm(b - matrix @ solver.solve(b).x) <= 1e-10 * norm(b)


def test_threads_are_limited_during_the_solve_and_restored_after_it():
    def blas_threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    during = []
    operator = sparse.linalg.LinearOperator(
        M.shape, lambda x: during.append(blas_threads()) or M @ x, lambda y: M.T @ y, dtype=float
    )
    with threadpool_limits(2):
        before = blas_threads()
        solve(operator, B, threads=1)
        with pytest.raises(ZeroDivisionError):
            solve(M, B, threads=1, callback=lambda state: 1 / 0)
        assert blas_threads() == before
    assert during[-1] == {1}


def test_progress_bar(capsys):
    solve(M, B, progress=True)
    assert "sweeps" in capsys.readouterr().err


def test_the_result_prints_converts_and_pickles():
    result = kacz.solve(M.T, B, rng=0)
    assert repr(result).startswith("Aᴴx = b: solved")
    assert "Aᴴx = b: solved" in result._repr_html_()
    assert np.asarray(result) is result.x
    assert np.array_equal(pickle.loads(pickle.dumps(result)).x, result.x)


def _threaded_sparse_residual(seed):
    matrix = kacz.gallery.convection_diffusion(54) + 10 * sparse.eye_array(54**3)
    b = normal(seed, 54**3)
    return norm(b - matrix @ solve(matrix, b, threads=2, orthogonalize=False).x) / norm(b)


def test_solves_from_several_threads_at_once():
    matrix, _ = system(150, 1e4)
    solver, sides = kacz.RandomizedKaczmarz(matrix, adjoint=False, threads=1, rng=0), normal(0, (8, 150))
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(solver.solve, sides))
        assert max(pool.map(_threaded_sparse_residual, range(3))) <= 1e-10
    assert error(np.array([result.x for result in results]).T, np.linalg.solve(matrix, sides.T)) < 1e-6


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="this platform cannot fork")
def test_solving_after_a_fork():
    _threaded_sparse_residual(0)  # so that the parent has worker threads, which the child will not
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(_threaded_sparse_residual, [1]).get(timeout=120) <= 1e-10


def test_a_dense_solve_does_not_load_numba():
    script = """
import sys, scipy.linalg
before = set(sys.modules)
import kacz
for A in (kacz.gallery.outliers(300, 5, rng=0), kacz.gallery.conditioned(100, 1e6, rng=0)):
    assert kacz.solve(A, A[0] + A[1]).converged
assert not {"numba", "matplotlib", "tqdm", "scipy.sparse"} & (set(sys.modules) - before)
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)
