"""Inconsistent systems, and the options that change the problem."""

import re

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import lsq_linear, nnls
from scipy.sparse.linalg import aslinearoperator

import kacz

from ..helpers import DTYPES, STORAGES, data_file, eps, error, load, lstsq, norm, normal, solve, system

METHODS = {
    "block": (np.asarray, {}),
    "star": (np.asarray, {"schedule": "star"}),
    "no orth": (np.asarray, {"orthogonalize": False}),
    "textbook": (np.asarray, {"orthogonalize": False, "accelerate": False, "selection": "cyclic"}),
    "random": (np.asarray, {"orthogonalize": False, "selection": "uniform"}),
    "sparse": (sparse.csr_array, {}),
    "sparse only": (sparse.csr_array, {"memory": 0}),
    "operator": (aslinearoperator, {}),
}
every_method = pytest.mark.parametrize("method", METHODS)
both_shapes = pytest.mark.parametrize("shape", [(40, 12), (12, 20)])


def solve_by(method, matrix, b, **options):
    storage, own = METHODS[method]
    result = solve(storage(matrix), b, **own, **options)
    assert result.converged
    return result


@every_method
@pytest.mark.parametrize("noise", [1e-8, 1])
@pytest.mark.parametrize(("shape", "rank"), [((60, 15), None), ((60, 15), 9), ((20, 20), 12), ((15, 40), 8)])
def test_least_norm_least_squares(method, shape, rank, noise):
    matrix, b = system(shape, 5, complex, rank, noise)
    result = solve_by(method, matrix, b)
    assert result.status is kacz.Status.LEAST_SQUARES
    assert error(result, lstsq(matrix, b)) < 1e-13 + 1e-8 * noise


@given(st.integers(1, 40), st.integers(1, 40), st.floats(0, 1), st.sampled_from(DTYPES), st.integers(0, 1000))
def test_any_shape_and_rank(m, d, share, dtype, seed):
    matrix, b = system((m, d), 10, dtype, max(1, round(share * min(m, d))), 0.5, seed)
    assert error(solve(matrix, b, rtol=0), lstsq(matrix, b)) < 3000 * eps(dtype)


@pytest.mark.parametrize("kappa", [1e3, 1e6, 1e11])
def test_tall_noisy_systems_are_as_accurate_as_qr(kappa):
    matrix, b = system((3000, 60), kappa, noise=1e-3)
    basis, x = np.linalg.qr(matrix)[0], solve(matrix, b).x
    assert norm(basis.T @ (b - matrix @ x)) < 10 * norm(basis.T @ (b - matrix @ lstsq(matrix, b))) + 10 * eps(
        float
    ) * norm(x)


@pytest.mark.parametrize("storage", ["dense", "sparse", "no orth"])
@pytest.mark.parametrize(
    "name",
    [
        "lsq/illc1033",
        "lsq/well1850",
        "lsq/WorldCities",
        "lsq/ash958",
        "rankdef/Maragal_1",
        "rankdef/Maragal_4",
        "rankdef/gent113",
    ],
)
@pytest.mark.slow
def test_public_least_squares_problems(name, storage):
    matrix = load(name)
    b = load(f"{name}_b") if re.search("illc|well|Maragal", name) else normal(0, matrix.shape[0])
    values, expected = scipy.linalg.svdvals(matrix.toarray()), lstsq(matrix, b)
    kappa = values[0] / values[values > 1e-12 * values[0]].min()
    result = solve(
        matrix.toarray() if storage == "dense" else matrix,
        b,
        orthogonalize=storage != "no orth",
        rtol=0,
        maxiter=100_000,
    )
    assert result.converged
    sensitivity = kappa * (1 + kappa * norm(b - matrix @ expected) / (values[0] * norm(expected)))
    assert error(result, expected) < 30 * eps(float) * sensitivity


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["Norris", "Longley", "Wampler1", "Wampler4", "Filip"])
def test_nist_certified_values_within_a_digit_of_householder(name, seed):
    lines = data_file(f"nist/{name}.dat").read_text().splitlines()
    certified = np.array([float(line.split()[1]) for line in lines[30:60] if re.match(r"\s*B\d", line)])
    data = np.loadtxt(lines[60:])
    y, t = data[:, 0], data[:, 1:]
    matrix = np.column_stack([np.ones(len(y)), t]) if name == "Longley" else t ** np.arange(len(certified))
    basis, upper = scipy.linalg.qr(matrix, mode="economic")
    householder = np.abs(scipy.linalg.solve_triangular(upper, basis.T @ y) / certified - 1).max()
    result = solve(matrix, y, rtol=0, rng=seed)
    assert result.converged
    assert np.abs(result.x / certified - 1).max() <= 10 * householder


@every_method
@both_shapes
@pytest.mark.parametrize("warm", [False, True])
def test_damping_with_weights_whatever_the_start(method, shape, warm):
    matrix, b = system(shape, 5, complex, noise=0.1)
    weights = np.linspace(0.5, 2, len(b))
    expected = lstsq(
        np.vstack([weights[:, None] * matrix, 0.3 * np.eye(shape[1])]),
        np.concatenate([weights * b, np.zeros(shape[1])]),
    )
    result = solve_by(method, matrix, b, damp=0.3, weights=weights, x0=10 * normal(7, shape[1]) if warm else None)
    assert error(result, expected) < 1e-8
    assert result.residual_norm == pytest.approx(norm(weights * (b - matrix @ result.x)))


@every_method
def test_a_zero_weight_deletes_its_row(method):
    matrix, b = system((30, 10), 3, noise=0.1)
    b[::3] = 1e30
    kept = np.arange(30) % 3 > 0
    assert error(solve_by(method, matrix, b, weights=kept), lstsq(matrix[kept], b[kept])) < 1e-9


@every_method
@both_shapes
def test_real_unknowns_of_a_complex_system(method, shape):
    matrix, b = system(shape, 3, complex)
    result = solve_by(method, matrix, b, real=True)
    assert result.x.dtype == float
    assert error(result, lstsq(np.vstack([matrix.real, matrix.imag]), np.concatenate([b.real, b.imag]))) < 1e-8


@every_method
@pytest.mark.parametrize(("shape", "damp"), [((40, 12), 0), ((40, 12), 0.2), ((12, 20), 0.2)])
def test_bounds_give_the_constrained_minimizer(method, shape, damp):
    matrix, b = system(shape, 5, noise=0.1)
    lower, upper = np.where(np.arange(shape[1]) % 2, -0.3, -np.inf), 0.4
    stacked = np.vstack([matrix, damp * np.eye(shape[1])]), np.concatenate([b, np.zeros(shape[1])])
    result = solve_by(method, matrix, b, bounds=(lower, upper), damp=damp, x0=np.ones(shape[1]))
    assert ((result.x >= lower) & (result.x <= upper)).all()
    assert error(result, lsq_linear(*stacked, (lower, upper), method="bvls").x) < 1e-8


@pytest.mark.parametrize("kappa", [1e4, 1e8])
def test_bounds_on_ill_conditioned_systems(kappa):
    matrix, b = system((150, 60), kappa, noise=1e-4)
    assert solve_by("block", matrix, b, bounds=(0, None)).residual_norm == pytest.approx(
        nnls(matrix, b, maxiter=10_000)[1], rel=1e-9
    )


@every_method
@pytest.mark.parametrize("options", [{}, {"damp": 0.1}, {"bounds": (-1, 1)}])
def test_an_untouched_unknown_stays_at_zero(method, options):
    matrix, b = system((20, 8), 3, noise=0.1)
    matrix[:, 3] = 0
    assert abs(solve_by(method, matrix, b, **options).x[3]) < 1e-14


@pytest.mark.parametrize("share", [1e-1, 1e-3, 1e-5])
@pytest.mark.parametrize("name", ["b1", "b2", "b3"])
def test_magnetic_particle_imaging_matches_nnls(name, share):
    matrix, b = load("imaging/mpi_S").toarray(), load(f"imaging/mpi_{name}")
    damp = share * np.linalg.norm(matrix, 2)
    stacked = np.vstack([matrix.real, matrix.imag, damp * np.eye(64)]), np.concatenate([b.real, b.imag, np.zeros(64)])
    result = solve_by("block", matrix, b, damp=damp, real=True, bounds=(0, None))
    assert error(result, nnls(*stacked, maxiter=10_000)[0]) < 1e-5


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("seed", range(8))
def test_a_side_that_is_all_residual_is_at_its_optimum(seed, storage):
    matrix, b = system((17, 5), 1e7, noise=1, seed=seed)
    basis = np.linalg.qr(matrix)[0]
    result = solve(STORAGES[storage](matrix), b - basis @ (basis.T @ b))
    assert result.status is kacz.Status.LEAST_SQUARES
    assert norm(matrix @ result.x) < 1e-7 * norm(b)
