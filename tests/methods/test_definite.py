"""Positive definite and semidefinite systems, against LAPACK and plain loops."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, cg, spsolve

import kacz
from kacz import gallery
from kacz._orth.definite.structure import as_definite
from kacz._orth.square.triangles import Triangles
from kacz._rows.sparse import SparseRows

from ..helpers import (
    DTYPES,
    STORAGES,
    default_rtol,
    eps,
    error,
    gradients,
    grid,
    lstsq,
    methods,
    norm,
    normal,
    peak_memory,
    solve,
    stages,
)
from ..prices import no_lu


def hermitian(values, dtype=float, seed=0):
    basis = np.linalg.qr(normal(seed, (len(values),) * 2, np.promote_types(dtype, float)))[0]
    return (basis * values @ basis.conj().T).astype(dtype)


def neumann(n, dimension=2):
    matrix = grid(n, dimension)
    return sparse.csr_array(matrix - sparse.diags_array(matrix.sum(axis=1)))


def solved_as_definite(matrix, b, **options):
    result = solve(matrix, b, **options)
    assert result.converged
    assert methods(result) == ["conjugate gradients"]
    return result


@given(
    n=st.integers(1, 90),
    nullity=st.integers(0, 3),
    noise=st.sampled_from([0, 1]),
    sign=st.sampled_from([1, -1]),
    dtype=st.sampled_from(DTYPES),
    storage=st.sampled_from(list(STORAGES)),
    adjoint=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_least_norm_least_squares_solution(n, nullity, noise, sign, dtype, storage, adjoint, seed):
    matrix = sign * hermitian(np.append(np.geomspace(1, 0.05, n), np.zeros(nullity)), dtype, seed)
    b = matrix @ normal(seed + 1, len(matrix), dtype) + noise * normal(seed + 2, len(matrix), dtype)
    assumed = "pos" if storage == "operator" else None
    result = solve(STORAGES[storage](matrix), b, adjoint=adjoint, assume_a=assumed, rng=seed)
    assert result.converged
    assert methods(result) == ["conjugate gradients"] or len(matrix) == 1
    assert result.rank == n or (result.rank is None and result.status is kacz.Status.SOLVED and not result.orth_steps)
    exact = np.linalg.pinv(matrix.astype(complex), rcond=1e-3) @ b
    assert norm(result.x - exact) < 100 * default_rtol(dtype) * (norm(exact) + norm(b))


@pytest.mark.parametrize("storage", ["dense", "sparse", "source"])
def test_kappa_is_not_squared(storage):
    matrix, x = hermitian(np.geomspace(1, 1e-11, 200)), normal(1, 200)
    result = solved_as_definite(STORAGES[storage](matrix), matrix @ x, rtol=0)
    assert error(result, x) < 30 * error(np.linalg.solve(matrix, matrix @ x), x)


@pytest.mark.parametrize("dtype", DTYPES)
def test_the_sweep_against_a_plain_gauss_seidel_loop(dtype):
    matrix = hermitian(np.linspace(1, 9, 20), dtype) * (np.abs(np.subtract.outer(range(20), range(20))) < 4)
    definite = as_definite(SparseRows(sparse.csr_array(matrix)), is_assumed=False)
    unit, rhs, x = matrix * np.outer(definite.scale, definite.scale), normal(0, 20, dtype), np.zeros(20, dtype)
    for i in [*range(20), *reversed(range(20))]:
        x[i] += rhs[i] - unit[i] @ x
    triangles = Triangles(definite.rows.csr(), definite.sign * definite.scale, definite.scale)
    forward = triangles.sweep(rhs[None], backward=False)
    assert error(triangles.sweep(forward, backward=True)[0], x) < 30 * eps(dtype)
    assert error(triangles.apply(forward), triangles.sweep((unit @ x)[None], backward=False)) < 30 * eps(dtype)


def test_a_solid_mesh_takes_fewer_sweeps_than_cg_takes_steps():
    matrix, steps = grid(24, 3), []
    b = matrix @ normal(0, 24**3)
    x, _ = cg(matrix, b, rtol=1e-10, callback=steps.append)
    result = solved_as_definite(matrix, b)
    assert (result.orth_steps, result.rank) == (0, 24**3)
    assert result.sweeps < len(steps) / 2
    assert error(result, x) < 1e-7


@no_lu()
def test_a_plate_gets_a_sparse_factor_on_the_matrix_itself():
    matrix, b = sparse.csr_array(grid(60) @ grid(60)), np.ones(3600)
    result = solved_as_definite(matrix, b)
    assert stages(result) == ["conjugate gradients with supernodal Cholesky and SSOR"]
    assert result.orth_steps < 0.6 * solve(matrix, b, assume_a="gen").orth_steps
    assert error(result, spsolve(matrix, b)) < 1e-8


@pytest.mark.parametrize("storage", ["dense", "sparse"])
def test_phi_is_that_of_the_rows_behind_the_matrix(storage):
    matrix = grid(20).toarray()
    history = solved_as_definite(STORAGES[storage](matrix), np.ones(400), kappa=1).history
    assert history.phi[0] == pytest.approx(kacz.potential(np.linalg.cholesky(matrix).T), rel=1e-8)
    assert (np.diff(history.phi) <= 0).all()
    assert history.phi[-1] == 0


@pytest.mark.parametrize("units", [1, 30])
@pytest.mark.parametrize("kappa", [2, 10, "auto"])
def test_cholesky_on_a_kernel_stops_early_at_the_kappa_that_it_reports(kappa, units):
    scale = np.geomspace(1, units, 1000)
    matrix = gallery.gaussian_kernel(1000, dimension=2, shift=0.1, rng=0) * scale * scale[:, None]
    solver, b = kacz.RandomizedKaczmarz(matrix, kappa=kappa, rng=0), matrix @ normal(0, 1000)
    result = solver.solve(b)
    values = solver._working().spectrum()
    assert error(result, np.linalg.solve(matrix, b)) < 1e-5
    assert values[0] / values[-1] / 2 <= result.kappa_estimate <= 2 * values[0] / values[-1]
    assert kappa == "auto" or values[0] / values[-1] <= 2 * kappa
    assert kappa != 10 or 0 < result.orth_steps < 0.6 * 1000 * 999 / 2
    assert solver.solve(b).orth_steps == 0


@pytest.mark.parametrize("adjoint", [False, True])
@pytest.mark.slow
def test_a_kernel_is_never_held_whole(adjoint):
    points, b = normal(0, 2500), normal(1, 2500)

    def rows(ids):
        return np.exp(-((points[ids, None] - points) ** 2)) + 0.01 * (ids[:, None] == np.arange(2500))

    source = kacz.RowSource(rows, (2500, 2500))
    result, peak = peak_memory(lambda: solved_as_definite(source, b, adjoint=adjoint, memory=2**22))
    assert peak < 1.3 * 2**22
    assert result.sweeps < 25
    assert error(result, np.linalg.solve(rows(np.arange(2500)), b)) < 1e-8


@pytest.mark.parametrize("adjoint", [False, True])
def test_a_kernel_on_disk(tmp_path, adjoint):
    matrix = gallery.gaussian_kernel(700, dimension=2, rng=0)
    np.save(tmp_path / "kernel.npy", matrix)
    stored, b = np.load(tmp_path / "kernel.npy", mmap_mode="r"), normal(0, 700)
    assert error(solved_as_definite(stored, b, adjoint=adjoint, memory=2**20), np.linalg.solve(matrix, b)) < 1e-8


@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize(
    "matrix",
    [
        neumann(20),
        sparse.block_diag([neumann(n) for n in range(1, 13)] + [grid(4)], format="csr"),
        neumann(12) @ neumann(12),
        abs(neumann(15)),
        gradients(15).T @ sparse.diags_array(np.geomspace(1e-3, 1e3, 420)) @ gradients(15),
    ],
)
def test_neumann_problems_and_graphs_in_several_parts(matrix, noise):
    count = matrix.shape[0]
    b, x0 = matrix @ normal(0, count) + noise * normal(1, count), normal(2, count)
    result = solved_as_definite(matrix, b, x0=x0, rtol=1e-13)
    assert (result.status is kacz.Status.LEAST_SQUARES) == bool(noise)
    assert result.rank == np.linalg.matrix_rank(matrix.toarray())
    assert error(result, x0 + lstsq(matrix, b - matrix @ x0)) < 1e-6


@pytest.mark.parametrize("rtol", [None, 0])
@pytest.mark.parametrize("repeated", [3, 40])
def test_a_kernel_with_repeated_points_gets_the_least_norm(repeated, rtol):
    points = normal(0, (400, 3))
    points[:repeated] = points[-repeated:]
    matrix = np.exp(-np.linalg.norm(points[:, None] - points, axis=2))
    b = matrix @ normal(1, 400)
    for options in ({}, {"kappa": 30}, {"orthogonalize": False}):
        result = solve(matrix, b, rtol=rtol, **options)
        assert result.converged
        assert error(result, lstsq(matrix, b)) < 1e-5


@pytest.mark.parametrize("storage", list(STORAGES))
@pytest.mark.parametrize("lowest", [-1, -1e-3, -1e-9])
@pytest.mark.parametrize("nullity", [0, 2])
def test_an_indefinite_matrix_is_solved_all_the_same(storage, lowest, nullity):
    matrix = hermitian(np.concatenate([np.linspace(2, 1, 80), [lowest], np.zeros(nullity)]))
    b = normal(1, len(matrix))
    result = solve(STORAGES[storage](matrix), b, assume_a="pos")
    assert result.converged
    assert error(result, lstsq(matrix, b)) < (1e-4 if lowest == -1e-9 else 1e-6)


@pytest.mark.parametrize("assumed", [None, "pos"])
@pytest.mark.parametrize("change", [1e-9, 1e-5, 1])
@pytest.mark.parametrize("storage", ["dense", "sparse"])
def test_a_singular_matrix_that_is_not_quite_symmetric(storage, change, assumed):
    matrix = neumann(10).toarray()
    matrix[41, 41:43] += [change, -change]
    b = normal(0, 100)
    assert error(solve(STORAGES[storage](matrix), b, assume_a=assumed), lstsq(matrix, b)) < 1e-7


@pytest.mark.parametrize(
    "options", [{"assume_a": "gen"}, {"selection": "cyclic"}, {"schedule": "block"}, {"accelerate": False}]
)
def test_rules_and_schedules_keep_to_the_rows_of_the_matrix(options):
    matrix = hermitian(np.linspace(2, 1, 30))
    result = solve(matrix, np.ones(30), **options)
    assert stages(result) == ["Kaczmarz with " + ("Householder QR" if "assume_a" in options else "block Gram–Schmidt")]
    assert result.history.phi[0] == pytest.approx(kacz.potential(matrix))


def test_an_operator_is_general_unless_said_to_be_definite_and_then_needs_no_rmatvec():
    matrix, b = grid(15), np.ones(225)
    assert methods(solve(aslinearoperator(matrix), b))[-1] in ("CGLS", "Kaczmarz")
    forward_only = LinearOperator(matrix.shape, matrix.dot, dtype=float)
    assert error(solved_as_definite(forward_only, b, assume_a="pos"), spsolve(matrix, b)) < 1e-9
    with pytest.raises(TypeError, match="rmatvec as well as matvec, or assume_a='pos'"):
        solve(forward_only, b)
    with pytest.raises(ValueError, match="not Hermitian, and has no rmatvec"):
        solve(LinearOperator(matrix.shape, sparse.triu(matrix).dot, dtype=float), b, assume_a="pos")


def test_an_operator_that_defeats_the_sweeps_is_read_whole():
    matrix, x = hermitian(np.geomspace(1, 1e-12, 100)), normal(0, 100)
    result = solved_as_definite(aslinearoperator(matrix), matrix @ x, assume_a="pos", rtol=0)
    assert result.sweeps < 300
    assert error(result, x) < 1e-3


@pytest.mark.parametrize(
    "options",
    [{"damp": 1}, {"weights": [1, 2]}, {"selection": "cyclic"}, {"bounds": (0, 1)}, {"noise": 1}, {"rcond": 0.1}],
)
def test_options_that_need_the_general_method_are_refused(options):
    with pytest.raises(ValueError, match=f"assume_a='pos' cannot be combined with {next(iter(options))}"):
        solve(np.eye(2), [1, 1], assume_a="pos", **options)


def test_assume_a_is_checked():
    with pytest.raises(ValueError, match="needs a square A"):
        solve(np.ones((3, 2)), np.ones(3), assume_a="pos")
    with pytest.raises(ValueError, match="must be one of 'pos', 'gen'"):
        solve(np.eye(2), [1, 1], assume_a="sym")


def test_a_callback_sees_its_own_right_hand_sides_only():
    matrix, b, states = neumann(10) @ neumann(10), normal(0, (100, 2)), []
    solved_as_definite(matrix, b, callback=states.append)
    for state in states:
        true = np.linalg.norm(b - matrix @ state.x, axis=0)
        assert (np.abs(state.residual_norm - true) < 1e-9 + 1e-13 * norm(state.x)).all()
