"""Mechanisms that change no answer, and only save work. Each is held to a count of operations."""

import numpy as np
from scipy import sparse
from scipy.optimize import nnls

import kacz
from kacz import gallery

from ..helpers import error, gradients, grid, methods, normal, solve, stages, system


def test_a_sparse_bounded_solution_is_found_before_the_matrix_is_reduced():
    matrix, x = normal(0, (3000, 300)), np.where(np.arange(300) % 60, 0, 1.0)
    result = solve(matrix, matrix @ x, bounds=(0, None))
    assert error(result, x) < 1e-12
    assert result.orth_steps < 300  # the reduction alone takes 300·299/2


def test_multipliers_spare_the_careful_active_set_a_face_for_each_unknown():
    matrix, b = system((200, 40), noise=0.5)
    weights = np.r_[1e14, np.ones(199)]
    result = solve(matrix, b, weights=weights, bounds=(0, None))
    assert sum(stage.sweeps for stage in result.stages if "pivoting" in stage.name) <= 4
    assert np.count_nonzero(result.x) > 10
    assert error(result, nnls(matrix * np.minimum(weights, 1e6)[:, None], b * np.minimum(weights, 1e6))[0]) < 1e-7


def test_a_tall_matrix_on_disk_is_read_a_few_times():
    (matrix, b), read = system((6000, 40), 1e6), []
    result = solve(kacz.RowSource(lambda ids: read.append(len(ids)) or matrix[ids], matrix.shape), b)
    assert stages(result) == ["Kaczmarz with block Gram–Schmidt on a sketch"]
    assert sum(read) <= 4 * len(matrix)


def test_the_last_step_of_a_fit_takes_no_pass_and_still_wins_back_the_digits():
    matrix, b, read = gallery.conditioned((3000, 40), 1e4, rng=0), normal(0, (3000, 3)), []
    source = kacz.RowSource(lambda ids: read.append(len(ids)) or matrix[ids], matrix.shape)
    (solver := kacz.RandomizedKaczmarz(source, adjoint=False, rng=0)).solve(normal(1, 3000))
    read.clear()
    result = solver.solve(b)
    assert sum(read) == 2 * len(matrix)
    assert error(result, np.linalg.lstsq(matrix, b)[0]) < 1e-11  # the normal equations are off by 1e-9
    assert error(result.residual_norm, np.linalg.norm(b - matrix @ result.x, axis=0)) < 1e-13


def test_subspace_iteration_clears_what_roots_leave_of_outliers():
    matrix = gallery.outliers(800, 20, rng=0)
    result = solve(matrix, normal(0, 800))
    assert "subspace iteration" in stages(result)[0]
    assert (result.sweeps < 30, result.orth_steps < 800**2 / 3) == (True, True)


def test_a_kernel_gets_a_nystrom_preconditioner():
    result = solve(gallery.gaussian_kernel(2000, dimension=3, rng=0), normal(0, 2000), rtol=1e-8)
    assert stages(result) == ["conjugate gradients with a Nyström preconditioner"]
    assert result.sweeps < 30


def test_the_parts_of_a_graph_cost_no_solve_each():
    edges = gradients(12)
    one = edges.T @ edges
    single, many = (solve(sparse.block_diag([one] * count), np.tile(one @ normal(0, 144), count)) for count in (1, 20))
    assert (many.rank, methods(many)) == (20 * 143, ["conjugate gradients"])
    assert many.sweeps <= single.sweeps + 2


def test_a_later_trial_need_not_earn_the_factor_afresh():
    matrix = sparse.random_array((20000, 2000), density=0.015, rng=0) * np.geomspace(1, 1e4, 2000)
    result = solve(matrix, normal(0, 20000))
    assert methods(result)[:3] == ["CGLS", "CGLS", "supernodal Cholesky"]
    assert result.stages[1].sweeps < result.stages[0].sweeps / 2


def test_asking_for_a_price_builds_no_factor():
    result = solve(grid(16, 3), np.ones(16**3))
    assert (result.orth_steps, stages(result)) == (0, ["conjugate gradients with SSOR"])
    assert "Orth took no memory" in result.explain()
