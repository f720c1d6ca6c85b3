"""Solves in a loop: orth that is shared over right-hand sides, and over changed matrices."""

import copy
import pickle
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator, spsolve

import kacz
from benchmarks import loop_systems
from benchmarks.compare import has_moved
from kacz._orth.sparse import analysis
from kacz._solver.run import Run

from ..helpers import DTYPES, STORAGES, default_rtol, error, grid, lstsq, methods, normal, solve, stages, system
from ..prices import old_orth_at_any_price, sparse_factors_at_once


def solver_for(matrix, **options):
    return kacz.RandomizedKaczmarz(matrix, adjoint=False, rng=0, **options)


def used(matrix, **options):
    solver = solver_for(matrix, **options)
    solver.solve(normal(9, matrix.shape[0], matrix.dtype))
    return solver


def calls_of(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(1) or function(*given))
    return calls


def test_time_steps_soon_get_a_factor_and_then_one_sweep_each():
    matrix = loop_systems.heat_step(60)
    solver, u, results = solver_for(matrix), normal(0, 3600) ** 2, []
    for _ in range(12):
        results.append(solver.solve(u))
        u = spsolve(matrix.tocsc(), u)
        assert error(results[-1], u) < 1e-9
    assert results[0].orth_steps == 0
    assert sum(result.orth_steps > 0 for result in results) == 1
    assert {(result.sweeps, result.rank, result.orth_steps) for result in results[6:]} == {(1, 3600, 0)}


def test_fits_by_sweeps_earn_a_factor_too():
    matrix = sparse.vstack([3 * sparse.eye_array(2500), grid(50)], format="csr")
    solver = solver_for(matrix)
    results = [solver.solve(normal(seed, 5000)) for seed in range(12)]
    assert methods(results[0])[-1] == "CGLS"
    assert methods(results[-1]) == ["iterative refinement"]
    assert error(results[-1], spsolve((matrix.T @ matrix).tocsc(), normal(11, 5000) @ matrix)) < 1e-12


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", [(30, 30), (20, 45)])
def test_the_short_path_gives_what_a_route_does(monkeypatch, shape, dtype):
    matrix, b = system(shape, 100, dtype)
    solver = used(matrix)
    whole, runs = solver.solve(b), calls_of(monkeypatch, Run, "follow")
    again = solver.solve(b)
    assert not runs
    assert np.array_equal(again.x, whole.x)
    assert (repr(again), again.stages) == (repr(whole), whole.stages)
    for name, values in vars(whole.history).items():
        assert np.array_equal(getattr(again.history, name), values), name
    assert error(again, lstsq(matrix, b)) < 10 * solver.error_estimate(again).error
    assert error(solver.add_equations(matrix[0], b[0]).x, again.x) < default_rtol(dtype) * 100
    assert solver.solve(np.append(b, b[0])).converged


@pytest.mark.parametrize("size", [1, 5])
def test_a_small_zero_matrix_is_no_case_for_the_short_path(size):
    result = solve(np.zeros((size, size)), np.ones(size))
    assert (result.status, result.rank, result.x.any()) == (kacz.Status.LEAST_SQUARES, 0, False)


def test_anything_unusual_gets_a_whole_run():
    matrix, b = system(12, 10)
    solver, exact = used(matrix), np.linalg.solve(matrix, b)
    for _ in range(2):
        solver.solve(b)
    for factor in (1e-300, 1e300, 1j):
        assert error(solver.solve(factor * b).x / factor, exact) < 1e-13
    assert not solver.solve(0 * b).x.any()
    assert solver.solve(b, bounds=(0, None)).x.min() == 0
    assert solver.solve(b, rtol=0.0).status is kacz.Status.PRECISION_LIMIT
    idle = solver.solve(b, atol=1e9)
    assert (idle.sweeps, idle.rank) == (0, 12)
    with pytest.raises(ValueError, match=r"NaN or inf, first at b\[3\]"):
        solver.solve(np.where(np.arange(12) == 3, np.nan, b))
    with pytest.raises(ValueError, match="masked"):
        solver.solve(np.ma.masked_greater(b, 0))


def test_the_short_path_meets_a_block_of_far_smaller_terms():
    matrix = system(20, 10)[0] * (np.arange(20)[:, None] < 10) ** 1.0 + np.pad(system(10, 1e3)[0], ((10, 0), (10, 0)))
    solver, x = used(matrix), normal(0, 20) * np.repeat([1, 1e-30], 10)
    solver.solve(normal(1, 20))
    assert np.abs(solver.solve(matrix @ x).x / x - 1).max() < 1e-9


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("storage", ["dense", "sparse"])
@pytest.mark.parametrize("shape", [(40, 40), (25, 50), (70, 30)])
def test_a_small_change_needs_no_orth(shape, storage, dtype):
    matrix, b = system(shape, 20, dtype, noise=0.1)
    b = np.column_stack([b, b[::-1]])
    changed, make = matrix * (1 + 1e-3 * normal(3, shape, dtype)), STORAGES[storage]
    with sparse_factors_at_once() if storage == "sparse" else nullcontext():
        old = used(make(matrix))
    with old_orth_at_any_price():
        result = old.with_matrix(make(changed)).solve(b)
    assert (methods(result)[-1], result.rank, result.converged) == ("GCR", min(shape), True)
    assert result.stages[-1].orth_steps == 0
    assert error(result, lstsq(changed, b)) < 10 * default_rtol(dtype)


@given(st.integers(2, 12), st.integers(2, 12), st.sampled_from(DTYPES), st.floats(-7, 1), st.integers(0, 2**16))
def test_a_matrix_that_loses_rank_gets_the_answer_of_a_new_solver(height, width, dtype, change, seed):
    matrix, b = system((height, width), 5, dtype, min(height, width) - 1, noise=0.1 * (seed % 2), seed=seed)
    old = used((matrix + 10**change * normal(seed, matrix.shape, dtype)).astype(dtype))
    with old_orth_at_any_price():
        result, new = old.with_matrix(matrix).solve(b), solve(matrix, b)
    assert (result.status, result.rank) == (new.status, new.rank)
    assert error(result, new.x) < 100 * default_rtol(dtype)


def test_a_dense_matrix_is_recycled_by_default():
    matrix, b = system(500, 1e3)
    changed = matrix + np.diag(1e-6 * normal(0, 500))
    result = used(matrix).with_matrix(changed).solve(b)
    assert (methods(result), result.orth_steps) == (["GCR"], 0)
    assert error(result, np.linalg.solve(changed, b)) < 1e-10


@pytest.mark.parametrize("make", [loop_systems.newton, loop_systems.reweighted_fit, loop_systems.ridge_path])
@pytest.mark.slow
def test_a_loop_on_one_pattern_orders_it_once(monkeypatch, make):
    solvers, loop = [], make(50)
    expected, orderings = (
        loop(lambda *given, **more: solve(*given, **more).x),
        calls_of(monkeypatch, analysis, "analyse"),
    )

    def carried_on(matrix, b, **changes):
        solvers.append(solvers[-1].with_matrix(matrix, **changes) if solvers else solver_for(matrix, **changes))
        return solvers[-1].solve(b).x

    assert error(loop(carried_on), expected) < 1e-8
    assert len(orderings) == 1


def test_a_factor_that_would_not_pay_is_not_analysed_at_every_step(monkeypatch):
    matrix, orderings = grid(22, 3), calls_of(monkeypatch, analysis, "analyse")
    solver = solver_for(matrix)
    for step in range(16):
        solver = solver.with_matrix(matrix + sparse.eye_array(22**3) * step / 1000)
        assert solver.solve(np.ones(22**3)).converged
    assert len(orderings) <= 4


@pytest.mark.parametrize("kind", ["other values", "cancelling products", "other pattern", "in place"])
def test_a_large_change_gets_orth_of_its_own(kind):
    matrix = sparse.csr_array(grid(20) + sparse.eye_array(400, k=3))
    with sparse_factors_at_once():
        old = used(matrix, assume_a="gen")
        changed = matrix if kind == "in place" else sparse.csr_array(matrix + (kind == "other pattern") * matrix.T)
        changed.data[:] = np.sign(normal(0, changed.nnz)) if kind == "cancelling products" else normal(0, changed.nnz)
        result = old.with_matrix(changed).solve(b := normal(1, 400))
    assert "supernodal Cholesky" in stages(result)[-1]
    assert error(result, lstsq(changed, b)) < 1e-8


def test_both_solvers_stay_usable_whatever_the_other_does():
    matrix, b = system((20, 30), 10)
    old = used(matrix)
    with old_orth_at_any_price():
        heir, twin = old.with_matrix(1.01 * matrix), copy.deepcopy(old.with_matrix(1.01 * matrix))
        old.add_equations(normal(0, 30), 1.0)
        result = heir.with_matrix(1.01 * matrix).solve(b)
    assert methods(result) == ["GCR"]
    for found in (result, heir.solve(b), twin.solve(b)):
        assert error(found, lstsq(1.01 * matrix, b)) < 1e-10
    assert error(old.solve(np.append(b, 2)), lstsq(np.vstack([matrix, normal(0, 30)]), np.append(b, 2))) < 1e-10


@pytest.mark.parametrize("storage", STORAGES)
def test_what_is_not_given_stays(storage):
    (matrix, b), weights, penalty = system((30, 12), noise=1), np.linspace(0, 2, 30), kacz.gallery.gradient(12)
    changed = matrix + 0.1 * normal(5, matrix.shape)
    old = kacz.RandomizedKaczmarz(matrix.T, weights=weights, damp=0.3, penalty=aslinearoperator(penalty))
    for changes in ({}, {"damp": 0}, {"weights": None}, {"damp": 2.0, "weights": weights[::-1]}):
        options = {"weights": weights, "damp": 0.3} | changes
        w = np.ones(30) if options["weights"] is None else options["weights"]
        expected = lstsq(np.vstack([w[:, None] * changed, options["damp"] * penalty.toarray()]), np.pad(w * b, (0, 11)))
        assert error(old.with_matrix(STORAGES[storage](changed.T), **changes).solve(b), expected) < 1e-8


def test_a_penalty_outlasts_a_damping_of_zero_and_a_pickle():
    (matrix, b), penalty = system((30, 12), noise=1), kacz.gallery.gradient(12)
    idle = pickle.loads(pickle.dumps(solver_for(matrix, damp=1, penalty=penalty).with_matrix(matrix, damp=0)))
    assert error(idle.with_matrix(matrix, damp=2).solve(b), solve(matrix, b, damp=2, penalty=penalty).x) < 1e-12


def test_kept_weights_follow_the_labels():
    matrix, b = system((9, 3), noise=1)
    frame, weights = pd.DataFrame(matrix, list("abcdefghi")), np.arange(1.0, 10)
    result = solver_for(frame, weights=weights).with_matrix(frame[::-1]).solve(b[::-1])
    assert error(result, lstsq(weights[:, None] * matrix, weights * b)) < 1e-12
    with pytest.raises(ValueError, match="label its unknowns as before"):
        solver_for(frame, damp=1, penalty=np.diag([1, 2, 3])).with_matrix(frame[[2, 1, 0]])


def test_bad_changes_are_refused_by_name():
    solver = kacz.RandomizedKaczmarz(np.ones((2, 3)))
    with pytest.raises(ValueError, match=r"the shape \(2, 3\) of this solver's matrix, not \(3, 2\)"):
        solver.with_matrix([[1, 2], [3, 4], [5, 6]])
    with pytest.raises(ValueError, match="A contains NaN"):
        solver.with_matrix(np.full((2, 3), np.nan))
    with pytest.raises(ValueError, match="damp must be at least 0"):
        solver.with_matrix(np.ones((2, 3)), damp=-1)


def test_only_times_that_lie_apart_count_as_moved():
    assert has_moved([1.0, 1.1], [1.4, 1.3])
    assert has_moved([1.4, 1.3], [1.0, 1.1])
    assert not has_moved([1.0, 1.3], [1.4, 1.5])
