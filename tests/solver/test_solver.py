"""Degenerate systems, callbacks, threads and the result."""

import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits

import kacz
from kacz._base.threads import blas_threads
from kacz._base.threads import blas_threads as limit_blas

from ..helpers import error, norm, normal, solve, system

M, B = system(12)
X = np.linalg.solve(M, B)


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
        patch.setattr("kacz._orth.dense.pivoted_cholesky.PivotedCholesky._note_squares", interrupt)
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


def test_an_inner_thread_limit_gives_way_to_the_outer_one():
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with limit_blas(2):
        before = counts()
        with limit_blas(1):
            assert counts() == {1}
        assert counts() == before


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


@pytest.mark.slow
def test_solves_from_several_threads_at_once():
    matrix, _ = system(150, 1e4)
    solver, sides = kacz.RandomizedKaczmarz(matrix, adjoint=False, threads=1, rng=0), normal(0, (8, 150))
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(solver.solve, sides))
        assert max(pool.map(_threaded_sparse_residual, range(3))) <= 1e-10
    assert error(np.array([result.x for result in results]).T, np.linalg.solve(matrix, sides.T)) < 1e-6


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="this platform cannot fork")
@pytest.mark.slow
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


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_forked_child_does_not_keep_another_threads_limit():
    def counts():
        return [pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"]

    inside, leave, before = threading.Event(), threading.Event(), counts()

    def hold():
        with blas_threads(1):
            inside.set()
            leave.wait(60)

    holder = threading.Thread(target=hold)
    holder.start()
    inside.wait(60)
    if (child := os.fork()) == 0:
        os._exit(counts() != before)
    leave.set()
    holder.join()
    assert os.waitpid(child, 0)[1] == 0
