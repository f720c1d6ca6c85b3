"""The same rank, status and x in any units."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.exceptions import RankWarning
from scipy import sparse
from scipy.interpolate import RBFInterpolator
from scipy.sparse.linalg import spsolve
from scipy.spatial.distance import cdist
from scipy.special import xlogy

import kacz

from .. import exact
from ..helpers import (
    STORAGES,
    differences,
    error,
    grid,
    load,
    lstsq,
    methods,
    normal,
    solve,
    stages,
    system,
    with_warnings,
)
from ..prices import no_lu, sparse_factors_at_once

in_memory = pytest.mark.parametrize("storage", ["dense", "sparse"])


def coupled(n, unit, there=0.3, back=0.2):
    field, same = grid(n, 1) + sparse.eye_array(n), sparse.eye_array(n)
    matrix = sparse.block_array([[field, there * unit * same], [back / unit * same, field]], format="csr")
    return matrix, np.repeat([unit, 1.0], n) * np.random.default_rng(0).uniform(1, 2, 2 * n)


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("load", [0, 1])
@pytest.mark.parametrize("stiffness", [2e11, 2e13, 1e20])
def test_boundary_values_set_by_rows_of_the_identity(stiffness, load, storage):
    matrix, b = stiffness * grid(101, 1).toarray(), np.r_[0, np.full(99, load), 1e-3]
    matrix[[0, -1]] = np.eye(101)[[0, -1]]
    nodes = np.arange(101)
    result = solve(STORAGES[storage](matrix), b)
    assert result.status in (kacz.Status.SOLVED, kacz.Status.PRECISION_LIMIT)
    assert error(result, 1e-5 * nodes + load * nodes * (100 - nodes) / (2 * stiffness)) < 1e-7


@pytest.mark.parametrize("adjoint", [False, True])
@pytest.mark.parametrize("storage", ["dense", "sparse", "source"])
def test_a_thin_plate_spline_in_map_coordinates(storage, adjoint):
    unit = np.random.default_rng(0).random((80, 2))
    points, values = 3e4 * unit + [5e5, 7.49e6], np.sin(4 * unit[:50, 0]) + unit[:50, 1] ** 2
    distances = cdist(points, points[:50])
    rows = np.c_[xlogy(distances**2, distances), np.ones(80), points]
    matrix = np.vstack([rows[:50], np.c_[rows[:50, 50:].T, np.zeros((3, 3))]])
    result = solve(STORAGES[storage](matrix), np.r_[values, 0, 0, 0], adjoint=adjoint)
    assert (result.converged, result.rank) == (True, 53)
    assert np.abs(rows[50:] @ result.x - RBFInterpolator(points[:50], values)(points[50:])).max() < 1e-7


@in_memory
@pytest.mark.parametrize("coupling", [(0.3, 0.2), (0.3, 0), (0, 0.2), (0, 0)])
@pytest.mark.parametrize("unit", [1e-20, 1e6, 1e12, 1e20])
def test_each_field_is_accurate(unit, coupling, storage):
    matrix, x = coupled(150, unit, *coupling)
    result = solve(STORAGES[storage](matrix.toarray()), matrix @ x)
    assert result.converged
    assert np.abs(result.x / x - 1).max() < 1e-7


@pytest.mark.parametrize(("assume_a", "method"), [("gen", "Kaczmarz"), (None, "BiCGStab")])
@no_lu()
def test_far_units_take_no_dearer_method(assume_a, method):
    (even, x), (far, y) = coupled(3000, 1.0), coupled(3000, 1e19)
    usual = solve(even, even @ x, assume_a=assume_a)
    solver = kacz.RandomizedKaczmarz(far, adjoint=False, assume_a=assume_a, rng=0)
    first, second = solver.solve(far @ y), solver.solve(far @ y)
    assert (set(methods(first)), first.orth_steps, first.rank) == ({method}, 0, 6000)
    assert second.sweeps <= 1.3 * usual.sweeps  # the probe for a null space is made once
    assert first.sweeps <= 2.3 * usual.sweeps


@in_memory
@given(st.integers(0, 1000))
def test_the_least_norm_is_that_of_the_callers_units(storage, seed):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-5, 6, (12, 8)) @ rng.integers(-5, 6, (8, 12)) * 2.0 ** rng.choice([0, 40], 12)
    b = matrix @ (rng.integers(1, 9, 12) / np.abs(matrix).max(axis=0))
    result, expected = solve(STORAGES[storage](matrix), b), exact.least_squares(matrix, b)
    lengths = np.linalg.norm(matrix, axis=0)
    assert (result.converged, result.rank) == (True, expected.rank)
    assert error(result.x * lengths, expected.x * lengths) < 1e-7


@no_lu()
def test_a_solve_cut_short_before_its_probe_is_not_called_solved():
    matrix, x = coupled(3000, 1e19, 1.5, -1.5)
    first, probe = solve(matrix, matrix @ x, assume_a="gen").stages[:2]
    assert "probe" in probe.reason
    limit = first.sweeps + 1
    with pytest.warns(kacz.ConvergenceWarning):
        assert solve(matrix, matrix @ x, assume_a="gen", maxiter=limit).status is kacz.Status.SWEEP_LIMIT


@pytest.mark.parametrize("factor", [1, 2, 3, 0.5, 0.1, 1e-30])
def test_a_constant_factor_changes_no_rank(factor):
    group, times = np.arange(40) % 3, 1.7e18 + 1e17 * np.random.default_rng(0).random(40)
    matrix, b = np.c_[np.ones(40), np.eye(3)[group], times], 0.5 * group + normal(1, 40)
    result = solve(factor * matrix, b)
    assert result.rank == 4
    assert error(factor * matrix @ result.x, matrix @ exact.least_squares(matrix, b).x) < 1e-12


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("target", [0, 1])
@pytest.mark.parametrize("m", [4, 5, 60])
def test_a_constraint_hidden_by_timestamps_in_any_shape(m, target, storage):
    data = np.c_[normal(0, (m, 5)), 1e17 * np.random.default_rng(0).uniform(1, 2, m)]
    matrix, b = np.vstack([data, 1e15 * np.r_[1, 1, 1, 0, 0, 0]]), np.r_[normal(1, m), 1e15 * target]
    result, units = solve(STORAGES[storage](matrix), b), np.r_[np.ones(5), 1e17]
    assert result.converged
    assert error(result.x * units, exact.least_squares(matrix, b).x * units) < 1e-8


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("shape", [(30, 30), (20, 30)])
def test_independent_rows_are_all_met_under_any_weights(shape, storage):
    matrix, b = system(shape, 1e11, noise=0.1)
    weights = 10 ** np.random.default_rng(0).uniform(-9, 9, len(b))
    result = solve(STORAGES[storage](weights[:, None] * matrix), weights * b)
    assert result.status in (kacz.Status.SOLVED, kacz.Status.PRECISION_LIMIT)
    assert error(result, lstsq(matrix, b)) < 1e-3


def test_a_late_interior_point_step_converges():
    rng, n, m = np.random.default_rng(0), 2000, 1000
    rows = np.repeat(np.arange(m), 5)
    ties = sparse.csr_array((normal(rng, 5 * m), (rows, (2 * rows + rng.integers(-20, 20, 5 * m)) % n)), (m, n))
    barrier = np.where(rng.random(n) < 0.6, 1e-8, 1e8) * 10 ** rng.uniform(-1, 1, n)
    matrix = sparse.block_array([[sparse.diags_array(barrier), ties.T], [ties, -1e-8 * sparse.eye_array(m)]]).tocsc()
    result = solve(matrix, b := normal(1, n + m))
    assert result.converged
    assert error(result, spsolve(matrix, b)) < 1e-7


def test_a_slender_free_beam_converges_as_the_clamped_one_does():
    curvature = differences(1500, 2)
    x = np.cos(np.linspace(0, 2 * np.pi, 1500))
    rigid = np.linalg.qr(np.vander(np.arange(1500.0), 2))[0]
    x -= rigid @ (rigid.T @ x)
    result = solve(2e11 * curvature.T @ curvature, 2e11 * curvature.T @ (curvature @ x))
    assert (result.converged, result.rank) == (True, 1498)
    assert error(result, x) < 1e-4


@pytest.mark.slow
def test_the_rank_of_whole_numbers_does_not_depend_on_the_seed():
    rng = np.random.default_rng(0)
    matrix = (rng.integers(4, size=(200, 20)) @ rng.integers(4, size=(20, 6000))).astype(float)[:120]
    expected = lstsq(matrix, b := matrix[:, 0] + matrix[:, 1])
    for seed in range(40):
        result = solve(matrix, b, rng=seed)
        assert (result.rank, error(result, expected) < 1e-8) == (20, True)


@pytest.mark.parametrize("storage", STORAGES)
@given(st.integers(0, 10_000))
def test_no_tolerance_leads_out_of_the_row_space(storage, seed):
    matrix, b = system((27, 31), 5e4, rank=3, seed=seed)
    result = solve(STORAGES[storage](matrix), b, rtol=0)
    assert result.converged
    assert error(result, lstsq(matrix, b)) < 1e-6


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_stray_column_is_named_and_the_error_estimate_covers_it(noise, storage):
    matrix = np.c_[normal(0, (60, 5)), 1e-17 * normal(1, 60)]
    b, solver = (
        matrix.sum(axis=1) + noise * normal(2, 60),
        kacz.RandomizedKaczmarz(STORAGES[storage](matrix), adjoint=False, rng=0),
    )
    with pytest.warns(RankWarning, match="leaves out column 5 of A.*rcond=0"):
        result = solver.solve(b)
    assert (result.rank, abs(result.x[5]) < 1e-9) == (5, True)
    assert solver.error_estimate(result).error > 0.5
    assert solve(matrix, b, rcond=0).rank == 6  # as the warning advises
    assert solve(matrix, b, rcond=1e-12).rank == 5


def test_a_stray_row_is_named_and_the_error_estimate_covers_it():
    matrix, b = system((12, 20))
    matrix[5] = 1e-18 * normal(3, 20)
    solver = kacz.RandomizedKaczmarz(matrix.T, rng=0)
    with pytest.warns(RankWarning, match="leaves out row 5 of Aᴴ.*larger weight"):
        result = solver.solve(b)
    assert (result.rank, solver.error_estimate(result).error > 0.5) == (11, True)
    assert solve(matrix, b, weights=np.where(np.arange(12) == 5, 1e18, 1)).rank == 12  # as the warning advises


@in_memory
def test_a_column_with_a_single_entry_is_never_left_out(storage):
    matrix, b = np.c_[normal(0, (60, 5)), 1e-18 * (np.arange(60) == 7)], normal(1, 60)
    result, said = with_warnings(solve, STORAGES[storage](matrix), b)
    assert (result.rank, said) == (6, [])
    np.testing.assert_allclose(result.x, exact.least_squares(matrix, b).x, rtol=1e-9)


def test_bounds_with_one_label_are_not_spread_over_all_unknowns():
    frame = pd.DataFrame(normal(0, (25, 3)), columns=list("abc"))
    b, limit = frame @ [1.0, 2.0, 3.0], pd.Series({"c": 1.0})
    with pytest.raises(ValueError, match=r"bounds .* lacks 'a'"):
        solve(frame, b, bounds=(0, limit))
    found = solve(frame, b, bounds=(0, limit.reindex(frame.columns, fill_value=np.inf)))
    assert error(found, solve(frame.to_numpy(), b.to_numpy(), bounds=(0, [np.inf, np.inf, 1])).x) == 0


def test_a_pseudoinverse_aligns_its_operands():
    frame = pd.DataFrame(normal(0, (6, 3)), index=list("uvwxyz"), columns=list("abc"))
    b, c = pd.Series(normal(1, 6), frame.index), pd.Series(normal(2, 3), frame.columns)
    inverse, expected = kacz.linalg.pinv(frame, rng=0), np.linalg.pinv(frame)
    for found in (inverse @ b[::-1], inverse.matvec(b[::-1]), (inverse @ b[::-1].to_frame())[:, 0]):
        assert error(found, expected @ b.to_numpy()) < 1e-10
    for found in (inverse.H @ c[::-1], inverse.T @ c[::-1], inverse.rmatvec(c[::-1])):
        assert error(found, expected.T @ c.to_numpy()) < 1e-10
    with pytest.raises(ValueError, match="lacks 'u'"):
        inverse @ b.rename({"u": "t"})


@pytest.mark.parametrize(("copies", "memory"), [(1, 5e7), pytest.param(8, None, marks=pytest.mark.slow)])
def test_a_large_deficient_system_keeps_nothing_in_its_null_space(copies, memory):
    matrix = load("rankdef/Maragal_4")
    b = matrix @ normal(1, 1034)
    for prices in (nullcontext, sparse_factors_at_once):
        with prices():
            result = solve(sparse.block_diag([matrix] * copies), np.tile(b, copies), memory=memory)
        assert result.converged
        assert not any("dense" in name for name in stages(result))
        assert error(result, np.tile(lstsq(matrix, b), copies)) < 1e-8
    assert result.rank == 801 * copies


@pytest.mark.slow
@pytest.mark.parametrize(("row_unit", "column_unit"), [(1, 1e18), (1e-12, 1e14)])
def test_a_jump_in_units_across_a_large_mesh(row_unit, column_unit):
    """Only the rows along the jump show it, so the quick equilibration does not."""
    even, x = kacz.gallery.convection_diffusion(100, dimension=2, peclet=0.2), 1 + normal(0, 10_000) ** 2
    rows, columns = (np.repeat([1.0, unit], 5000) for unit in (row_unit, column_unit))
    result = solve(sparse.diags_array(rows) @ even @ sparse.diags_array(columns), rows * (even @ x))
    assert result.converged
    assert error(result.x * columns, x) < 1e-9
