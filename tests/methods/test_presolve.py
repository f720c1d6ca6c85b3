"""Rows with a single entry, and what scikit-fem assembles."""

import numpy as np
import pytest
import skfem
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import spsolve
from skfem.models import laplace, unit_load
from skfem.models.elasticity import lame_parameters, linear_elasticity

import kacz

from ..helpers import DTYPES, STORAGES, default_rtol, error, grid, lstsq, methods, normal, solve, with_warnings

in_memory = pytest.mark.parametrize("storage", ["dense", "sparse"])


def with_boundary_rows(matrix, fixed):
    matrix = matrix.toarray()
    matrix[fixed] = np.eye(len(matrix))[fixed]
    return matrix


@in_memory
@pytest.mark.parametrize("dtype", DTYPES)
def test_boundary_values_are_exact_and_the_rest_is_definite_again(storage, dtype):
    fixed = np.r_[:12, 132:144]
    matrix, b = with_boundary_rows(grid(12), fixed).astype(dtype), normal(0, (144, 2), dtype)
    solver = kacz.RandomizedKaczmarz(STORAGES[storage](matrix), adjoint=False, rng=0)
    result = solver.solve(b)
    assert methods(result) == ["presolve", "conjugate gradients"]
    assert np.array_equal(result.x[fixed], b[fixed])
    assert (result.status, result.rank) == (kacz.Status.SOLVED, 144)
    assert error(result, lstsq(matrix, b)) < 100 * default_rtol(dtype)
    assert "some rows have a single entry" in result.explain()
    assert result.stages[0].orth_steps == 24 > solver.solve(b).stages[0].orth_steps


@in_memory
@given(st.integers(1, 40), st.sampled_from(DTYPES), st.integers(0, 1000))
def test_a_shuffled_triangle_is_solved_by_substitution(storage, n, dtype, seed):
    rng = np.random.default_rng(seed)
    triangle = np.tril(normal(rng, (n, n), dtype) * (rng.random((n, n)) < 0.3), -1) / n + np.eye(n, dtype=dtype)
    matrix, b = triangle[rng.permutation(n)][:, rng.permutation(n)], normal(rng, n, dtype)
    result = solve(STORAGES[storage](matrix), b)
    assert (methods(result), result.rank, result.phi, result.kappa_estimate) == (["presolve"], n, 0, 1)
    assert error(result, lstsq(matrix, b)) < default_rtol(dtype)


@in_memory
def test_a_triangle_that_is_singular_to_rounding_keeps_its_rank(storage):
    matrix = np.eye(70) - np.tril(np.ones((70, 70)), -1)
    b = matrix @ normal(0, 70)
    result = solve(STORAGES[storage](matrix), b)
    assert result.converged
    assert np.abs(result.x).max() < 10  # substitution magnifies the rounding errors of b by 2⁶⁹


@in_memory
@pytest.mark.parametrize("gap", [0.0, 1.0])
def test_a_value_set_twice_is_a_least_squares_problem_if_they_differ(storage, gap):
    matrix = with_boundary_rows(grid(6), [0, 35])[[*range(36), 0]]
    b = np.r_[2, normal(0, 35), 2 + gap]
    result = solve(STORAGES[storage](matrix), b)
    assert result.status is (kacz.Status.LEAST_SQUARES if gap else kacz.Status.SOLVED)
    assert ("contradict" in result.stages[0].reason) == bool(gap)
    assert error(result, lstsq(matrix, b)) < 1e-8


@in_memory
@given(st.integers(0, 1000), st.booleans())
def test_a_singular_rest_gives_the_minimizer_nearest_to_x0(storage, seed, is_consistent):
    rng = np.random.default_rng(seed)
    rest = normal(rng, (7, 4)) @ normal(rng, (4, 9))
    matrix = np.block([[np.diag([1.0, 2, 3]), np.zeros((3, 9))], [rng.integers(2) * normal(rng, (7, 3)), rest]])
    b, x0 = matrix @ normal(rng, 12) + (not is_consistent) * normal(rng, 10), normal(rng, 12)
    result = solve(STORAGES[storage](matrix), b, x0=x0)
    assert result.converged
    assert result.rank in (None, 7)
    assert error(result, x0 + lstsq(matrix, b - matrix @ x0)) < 1e-7


def test_a_fit_keeps_its_rows_with_one_entry():
    matrix = sparse.vstack([sparse.eye_array(30), kacz.gallery.gradient(30)])
    assert "presolve" not in methods(solve(matrix, normal(0, 59)))


def test_a_start_that_is_good_enough_and_a_limit_of_no_sweeps_leave_x_alone():
    matrix, x0 = with_boundary_rows(grid(4), [0]), normal(0, 16)
    assert np.array_equal(solve(matrix, matrix @ x0 + 1e-13, x0=x0).x, x0)
    assert np.array_equal(with_warnings(solve, matrix, np.ones(16), x0=x0, maxiter=0)[0].x, x0)


def test_a_callback_sees_all_unknowns():
    matrix, b, seen = sparse.csr_array(with_boundary_rows(grid(10), np.arange(10))), normal(0, 100), []
    solve(matrix, b, callback=seen.append)
    assert len(seen) > 3
    for state in seen:
        assert state.residual_norm == pytest.approx(np.linalg.norm(b - matrix @ state.x), abs=1e-12)


def _assembled(problem):
    mesh = skfem.MeshTet.init_tensor(*3 * [np.linspace(0, 1, 7)])
    if problem == "heat":
        basis = skfem.Basis(mesh, skfem.ElementTetP2())
        return laplace.assemble(basis), unit_load.assemble(basis), basis.get_dofs().all()
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTetP1()))
    stiffness = linear_elasticity(*lame_parameters(2e11, 0.3)).assemble(basis)
    weight = skfem.LinearForm(lambda v, _: -7.7e4 * v[2]).assemble(basis)
    return stiffness, weight, basis.get_dofs(lambda x: x[0] == 0).all()


@pytest.mark.parametrize("size", [0, 1e-6, 1])
@pytest.mark.parametrize("way", [skfem.enforce, skfem.penalize, skfem.condense])
@pytest.mark.parametrize("problem", ["heat", "steel"])
def test_every_way_of_setting_boundary_values_in_scikit_fem(problem, way, size):
    stiffness, load, boundary = _assembled(problem)
    matrix, b = way(stiffness, load, x=size * np.cos(np.arange(len(load))), D=boundary)[:2]
    result = solve(matrix, b)
    assert result.converged
    assert methods(result)[-1] == "conjugate gradients"
    scale = sparse.diags_array(1 / matrix.diagonal())
    assert error(result, spsolve((scale @ matrix).tocsc(), scale @ b)) < 1e-7
