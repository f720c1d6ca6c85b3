"""Orth in single precision changes the time and the memory of a solve, and not its answer."""

from contextlib import nullcontext

import numpy as np
import pytest
from scipy import sparse

import kacz
from kacz import gallery

from ..helpers import error, grid, lstsq, normal, solve, stages, system
from ..prices import as_if_large, ldl_at_once, lu_at_once, single_at_once, sparse_factors_at_once

SINGLE = "in single precision"


def turned(matrix, dtype):
    """A unitary similarity makes it complex, and keeps its spectrum."""
    phases = sparse.diags_array(np.exp(1j * normal(0, matrix.shape[0])))
    return phases @ matrix @ phases.conj() if dtype is complex else matrix


def plate(side=14, shift=0.0):
    return sparse.csr_array(grid(side) @ grid(side) - shift * sparse.eye_array(side**2))


KINDS = {
    "supernodal Cholesky": (plate, sparse_factors_at_once),
    "supernodal LDLᴴ": (lambda: plate(shift=1.0), ldl_at_once),
    "supernodal LU": (lambda: gallery.convection_diffusion(20, dimension=2, peclet=5), lu_at_once),
    "LAPACK's Cholesky": (lambda: gallery.gaussian_kernel(400, dimension=12, width=2, rng=0), as_if_large),
}


def in_single(matrix, b, prices=nullcontext, **options):
    with prices(), single_at_once():
        return solve(matrix, b, **options)


@pytest.mark.parametrize("unit", [1.0, 1e-60, 1e60])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("name", KINDS)
def test_sweeps_win_back_all_digits(name, dtype, unit):
    make, prices = KINDS[name]
    matrix = unit * turned(make(), dtype)
    result = in_single(matrix, matrix @ (x := normal(1, matrix.shape[0], dtype)), prices, rtol=1e-14)
    assert f"{name} {SINGLE}" in result.method
    assert result.converged
    assert error(result, x) < 1e-10


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_tall_fit_has_the_digits_of_lapack(dtype):
    matrix, b = system((3000, 40), 100, dtype, noise=0.1)
    result = in_single(matrix, b)
    assert SINGLE in result.method
    assert (result.status, result.rank) == (kacz.Status.LEAST_SQUARES, 40)
    assert error(result, lstsq(matrix, b)) < 1e-9


@pytest.mark.parametrize("changes", [{"kappa": 1e6}, {"rank": 30}])
def test_a_tall_fit_with_too_large_a_kappa_is_done_in_double(changes):
    matrix, b = system((3000, 40), noise=0.1, **changes)
    result = in_single(matrix, b)
    assert (SINGLE in result.method, result.rank) == (False, changes.get("rank", 40))
    assert error(result, lstsq(matrix, b)) < 1e-6


def test_double_precision_takes_over_where_kappa_is_too_large():
    matrix = sparse.csr_array(grid(400, 1) @ grid(400, 1))
    result = in_single(matrix, matrix @ (x := normal(0, 400)), sparse_factors_at_once, rtol=1e-15)
    assert ("supernodal Cholesky" in result.method, SINGLE in result.method) == (True, False)
    assert error(result, x) < 1e-5


def test_a_singular_matrix_keeps_its_least_norm():
    edges = gallery.gradient((12, 12))
    matrix = sparse.csr_array(edges.T @ edges @ edges.T @ edges)
    result = in_single(matrix, b := normal(0, 144), sparse_factors_at_once)
    assert (result.converged, SINGLE in result.method) == (True, False)
    assert error(result, lstsq(matrix, b)) < 1e-8


def test_single_precision_serves_where_only_it_fits():
    matrix, b = plate(60), normal(0, 3600)
    with sparse_factors_at_once():
        in_double = solve(matrix, b, memory=10**9, kappa=1.0)
        result = solve(matrix, b, memory=int(0.95 * in_double._notes.orth_bytes), maxiter=200)
    assert (result.converged, SINGLE in result.method, SINGLE in in_double.method) == (True, True, False)
    assert error(result, in_double.x) < 1e-6


@pytest.fixture(scope="module")
def solid():
    return sparse.csr_array(grid(32, 3) @ grid(32, 3))


@pytest.mark.slow
@pytest.mark.parametrize(("sides", "is_single"), [(1, True), (40, False)])
def test_large_fronts_are_in_single_precision_for_few_right_hand_sides(solid, sides, is_single):
    with sparse_factors_at_once():
        result = solve(solid, solid @ (x := normal(0, (solid.shape[0], sides))))
    assert (SINGLE in result.method) == is_single
    assert error(result, x) < 1e-7


@pytest.mark.slow
def test_a_kept_solver_turns_to_double_precision_once_that_is_cheaper(solid):
    solver, x = kacz.RandomizedKaczmarz(solid, adjoint=False, rng=0), normal(0, (30, solid.shape[0]))
    with sparse_factors_at_once():
        results = [solver.solve(solid @ each) for each in x]
    assert (SINGLE in stages(results[0])[-1], SINGLE in stages(results[-1])[-1]) == (True, False)
    assert results[-1].sweeps < results[1].sweeps
    assert error([each.x for each in results], x) < 1e-7


def test_small_fronts_stay_in_double_precision():
    with sparse_factors_at_once():
        assert SINGLE not in solve(plate(), np.ones(196)).method
