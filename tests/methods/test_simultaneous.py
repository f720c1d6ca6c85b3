"""Large damped and least-squares solves, counted in products against lsqr."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, lsqr

import kacz
from kacz import gallery

from ..helpers import error, lstsq, norm, normal, solve, stages
from ..prices import no_lu


@pytest.fixture(scope="module")
def scan():
    matrix, image = gallery.parallel_beam(24, 60)
    return matrix, matrix @ image + 0.05 * normal(0, matrix.shape[0])


def damped(matrix, b, damp):
    return lstsq(np.vstack([matrix.toarray(), damp * np.eye(matrix.shape[1])]), np.pad(b, (0, matrix.shape[1])))


@pytest.mark.parametrize("rtol", [1e-2, 1e-5, 1e-10])
@pytest.mark.parametrize("rows", [300, None])
def test_damping_bounds_the_error_in_x_at_the_cost_of_lsqr(scan, rows, rtol):
    matrix, b, calls = scan[0][:rows], scan[1][:rows], []
    counted = LinearOperator(matrix.shape, lambda x: calls.append(1) or matrix @ x, lambda y: matrix.T @ y, dtype=float)
    result, expected = solve(counted, b, damp=3.0, rtol=rtol), damped(matrix, b, 3.0)
    peer = lsqr(matrix, b, damp=3.0, atol=0, btol=0, iter_lim=int(0.9 * result.sweeps))[0]
    assert result.status is kacz.Status.LEAST_SQUARES
    assert error(result, expected) <= min(rtol, 1.1 * error(peer, expected))
    assert len(calls) <= result.sweeps + 4


def test_a_far_start_leaves_none_of_its_rounding_errors():
    matrix = sparse.csr_array(normal(0, (4000, 400)) * (normal(3, (4000, 400)) > 1.6))
    result = solve(aslinearoperator(matrix), b := normal(1, 4000), x0=1e3 * normal(2, 400))
    assert (result.converged, stages(result)) == (True, ["CGLS"])
    assert error(result, lstsq(matrix.toarray(), b)) < 1e-13


@pytest.mark.parametrize("wrap", [sparse.csr_array, aslinearoperator])
def test_a_loose_tolerance_ends_least_squares_early(scan, wrap):
    matrix, b = scan
    expected = lstsq(matrix, b)
    loose, tight = solve(wrap(matrix), b, rtol=1e-3), solve(wrap(matrix), b)
    assert loose.converged
    assert loose.residual_norm <= (1 + 2e-3) * norm(b - matrix @ expected)
    assert error(tight, expected) < 1e-9


@pytest.mark.parametrize("damp", [0.0, 1e-3])
@pytest.mark.parametrize("wrap", [sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("kind", ["heavy rows", "short columns"])
@no_lu()
def test_cgls_leaves_uneven_scales_to_orth(scan, kind, wrap, damp):
    matrix, b = scan
    weights, units = np.ones(len(b)), np.ones(matrix.shape[1])
    weights[::200], units[::50] = (1e5, 1) if kind == "heavy rows" else (1, 1e-7)
    matrix, b = sparse.csr_array(matrix * weights[:, None] * units), weights * b
    result = solve(wrap(matrix), b, damp=damp)
    assert stages(result)[0] == "CGLS"
    assert 2 * result.stages[0].sweeps < len(b)  # fewer products than reading an operator takes
    assert result.orth_steps > 400
    assert error(result, damped(matrix, b, damp)) < 1e-5


@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
def test_threaded_products_match_scipy(dtype):
    matrix = sparse.random_array((3000, 2000), density=0.15, format="csr", rng=0, dtype=dtype)
    b = normal(0, 3000, dtype)
    x = solve(matrix, b, damp=5.0).x
    assert norm(matrix.conj().T @ (b - matrix @ x) - 25 * x) < (1e-3 if dtype == np.float32 else 1e-9) * 25 * norm(x)
