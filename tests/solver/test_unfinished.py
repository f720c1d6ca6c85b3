"""Solves that are cut short, and what `explain` says of time and memory."""

import re
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator, lsqr

import kacz

from ..campaigns import pins, structured
from ..helpers import differences, error, grid, lstsq, norm, normal, solve, stages, system, with_warnings
from ..prices import no_data_space, sparse_factors_at_once


def _told(result):
    return " ".join(result.explain().split())


@no_data_space()
def _smoothed_fit(sweeps):
    matrix, penalty = np.exp(-((np.linspace(0, 9, 30)[:, None] - np.linspace(0, 9, 400)) ** 2)), differences(400)
    b = matrix @ np.sin(np.linspace(0, 9, 400)) + 0.01 * normal(0, 30)
    result, _ = with_warnings(solve, matrix, b, damp=0.1, penalty=penalty, memory=200_000, maxiter=sweeps)
    return np.vstack([matrix, 0.1 * penalty.toarray()]), np.pad(b, (0, 399)), result


@pytest.mark.parametrize("sweeps", [5, 30, 100])
def test_a_smoothed_fit_without_room_for_a_factor_has_a_usable_x(sweeps):
    stacked, side, result = _smoothed_fit(sweeps)
    peer = lsqr(stacked, side, atol=0, btol=0, conlim=0, iter_lim=sweeps // 2)[0]
    assert result.status is kacz.Status.SWEEP_LIMIT
    assert norm(side - stacked @ result.x) < 1.5 * norm(side - stacked @ peer)


def test_a_stage_without_an_x_says_so():
    start = _smoothed_fit(1000)[2].stages[0]
    result = _smoothed_fit(start.sweeps + 2)[2]
    assert (start.name, result.stages[-1].sweeps) == ("CGLS", 2)
    assert result.stages[-1].reason == "maxiter was reached, before this stage had an x of its own"


def test_a_solve_that_stagnates_keeps_a_better_x_from_other_units():
    result = structured.run(pins.load("structured", "better_x_from_other_units"))
    assert result.status is kacz.Status.STAGNATED
    assert result.history.residual_norm[:-1].max() > 1e5 * result.residual_norm
    assert result.residual_norm == result.history.residual_norm.min()


@given(st.integers(1, 12), st.integers(0, 100))
def test_an_x_with_a_null_part_is_never_called_solved(sweeps, seed):
    root = normal(seed, (100, 97)) * np.random.default_rng(seed).uniform(0.3, 3, (100, 1))
    matrix = root @ root.T
    result, _ = with_warnings(solve, matrix, b := matrix @ normal(seed + 1, 100), maxiter=sweeps)
    assert not result.converged or error(result, lstsq(matrix, b)) < 1e-5


def test_the_seconds_are_those_of_the_stages_and_not_of_the_callback():
    matrix, b = system((300, 80), 1e3, noise=0.1)
    solve(matrix, b)
    start = time.perf_counter()
    result = solve(matrix * np.logspace(0, 4, 80), b, callback=lambda _: time.sleep(0.02))
    awake, notes = time.perf_counter() - start - 0.02 * result.sweeps, result._notes
    assert min(notes.seconds) > 0
    assert sum(notes.seconds) + sum(dict(notes.set_up).values()) <= notes.total_seconds <= awake
    assert len(re.findall(r"orth steps?, [\d.]+ m?s\.", _told(result))) == len(result.stages)
    assert re.search(r"The solve took [\d.]+ m?s\. Set-up: .*equilibration [\d.]+ m?s", _told(result))


@pytest.mark.parametrize(("assumed", "is_squared"), [("gen", True), (None, False)])
def test_a_factor_of_the_normal_equations_is_called_that(assumed, is_squared):
    with sparse_factors_at_once():
        result = solve(grid(20), np.ones(400), assume_a=assumed)
    assert "supernodal Cholesky" in stages(result)[-1]
    assert ("normal equations" in _told(result)) == is_squared
    assert "ordering" in _told(result)


def test_the_peak_counts_orth_that_has_been_let_go():
    result = _smoothed_fit(1000)[2]
    assert "randomized deflation" in result.method
    assert 50_000 < result._notes.orth_bytes <= 2 * 200_000


def test_sweeps_that_a_factor_would_have_spared_say_so():
    matrix, b = system((400, 200), 1e4, noise=0.1)
    _, (warning,) = with_warnings(solve, aslinearoperator(matrix), b, memory=900_000, maxiter=1000)
    assert "The limit on memory ruled out dense QR, which needs" in str(warning.message)


def test_the_memory_that_a_factor_is_said_to_need_is_enough():
    matrix, b = system(300, 1e8)
    result, (warning,) = with_warnings(solve, matrix, b, memory=100_000, maxiter=20)
    (needed,) = set(re.findall(r"a dense factor of the rows, which needs .*? \(memory=([\d_]+)\)", _told(result)))
    assert f"memory={needed}" in str(warning.message)
    assert solve(matrix, b, memory=int(needed), maxiter=20).converged
    assert not with_warnings(solve, matrix, b, memory=int(needed) - 2, maxiter=20)[0].converged
