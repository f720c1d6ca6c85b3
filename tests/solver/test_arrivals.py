"""Equations that arrive after a solve."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import kacz

from ..helpers import DTYPES, eps, error, lstsq, norm, normal, system


def empty_solver(unknowns, dtype=float, **options):
    return kacz.RandomizedKaczmarz(np.empty((0, unknowns), dtype), adjoint=False, rng=0, **options)


@given(st.lists(st.integers(1, 9), min_size=1, max_size=8), st.sampled_from(DTYPES), st.integers(0, 1000))
def test_every_update_is_the_least_norm_solution_so_far(sizes, dtype, seed):
    matrix = normal(seed, (sum(sizes), 15), dtype)
    b, solver, end = matrix @ normal(seed + 1, 15, dtype), empty_solver(15, dtype), 0
    for size in sizes:
        update = solver.add_equations(matrix[end : end + size], b[end : end + size])
        end += size
        assert (update.rank, update.x.dtype, len(update.contradictory)) == (min(end, 15), dtype, 0)
        assert error(update, lstsq(matrix[:end], b[:end])) < 30 * eps(dtype) * np.linalg.cond(matrix[: min(end, 15)])


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
def test_continuing_from_a_solve_and_solving_again(storage):
    matrix, b = system((150, 200), 3, complex)
    solver = kacz.RandomizedKaczmarz(storage(matrix[:100].conj().T), rng=0)
    solver.solve(b[:100])
    for row, value in zip(matrix[100:], b[100:], strict=True):
        update = solver.add_equations(row.conj(), value)
    assert error(update, lstsq(matrix, b)) < 1e-13
    other = normal(5, 150)
    again = solver.solve(other)
    assert again.orth_steps == 0
    assert error(again, lstsq(matrix, other)) < 1e-13


def test_redundant_and_contradictory_equations():
    matrix, b = system((6, 10))
    solver = empty_solver(10)
    solver.add_equations(matrix, b)
    fresh = normal(9, 10)
    rows = np.array([matrix[0] + matrix[1], matrix[2], fresh, fresh, np.zeros(10), np.zeros(10)])
    sides = np.array([b[0] + b[1], b[2] + 1e-6, 1, 2, 0, 1])
    update = solver.add_equations(rows, sides)
    assert (update.redundant.tolist(), update.contradictory.tolist(), update.rank) == ([6, 10], [7, 9, 11], 7)
    assert error(update, lstsq(np.vstack([matrix, fresh]), np.append(b, 1))) < 1e-13
    everything = np.concatenate([b, sides])
    assert error(solver.solve(everything), lstsq(np.vstack([matrix, rows]), everything)) < 1e-12


@pytest.mark.slow
def test_a_long_ill_conditioned_stream_stays_accurate_and_compact():
    matrix, b = system((500, 200), 1e9)
    solver = empty_solver(200)
    for row, value in zip(matrix, b, strict=True):
        update = solver.add_equations(row, value)
        assert len(update.contradictory) == 0
    assert norm(b - matrix @ update.x) < 1e-11 * norm(b)
    factor = solver._equations._arrivals.factor
    assert (len(factor.lengths), len(factor._blocks)) == (200, 2)


def test_several_right_hand_sides_and_a_change_of_dtype():
    matrix, sides, solver = normal(0, (4, 6), complex), normal(1, (4, 2)), empty_solver(6)
    matrix[:3] = matrix[:3].real
    solver.add_equations(matrix[:3].real, sides[:3])
    assert error(solver.add_equations(matrix[3], sides[3]), lstsq(matrix, sides)) < 1e-14


def test_refusals_leave_the_solver_usable():
    solver = kacz.RandomizedKaczmarz(np.eye(2, 3), adjoint=False)
    with pytest.raises(ValueError, match="continues from the last solve"):
        solver.add_equations([0, 0, 1], 3)
    solver.solve([1, 2])
    for row, value, message in (
        ([0, 1], 3, "has 2 unknowns"),
        ([0, np.nan, 1], 3, "A contains NaN"),
        ([0, 0, 1], np.inf, "b contains"),
    ):
        with pytest.raises(ValueError, match=message):
            solver.add_equations(row, value)
    assert error(solver.add_equations([0, 0, 1], 3), [1, 2, 3]) < 1e-15
    with pytest.raises(ValueError, match=r"add_equations.*damp"):
        empty_solver(3, damp=1).add_equations([0, 0, 1], 3)
