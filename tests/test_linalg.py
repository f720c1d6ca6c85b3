"""Kaczmarz in SciPy's terms."""

from itertools import count

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator, bicgstab, gmres, lsqr

import kacz
from kacz import gallery
from kacz.linalg import kaczmarz, pinv, preconditioner

from .helpers import DTYPES, default_rtol, eps, error, load, lstsq, norm, normal, system


@pytest.mark.parametrize("solver", [gmres, kaczmarz])
def test_kaczmarz_replaces_gmres(solver):
    matrix, b, seen = gallery.convection_diffusion(8, peclet=0.5), np.ones((512, 1)), []
    jacobi = sparse.diags_array(1 / matrix.diagonal())
    x, info = solver(
        matrix,
        b,
        x0=np.zeros(512),
        rtol=1e-8,
        atol=0.0,
        restart=30,
        maxiter=50,
        M=jacobi,
        callback=seen.append,
        callback_type="pr_norm",
    )
    assert info == 0
    assert norm(b[:, 0] - matrix @ x) <= 1e-8 * norm(b)
    assert seen[-1] < 1e-6 < seen[0]
    assert solver(matrix, b, rtol=1e-14, restart=1, maxiter=2)[1] == 2


def test_kaczmarz_passes_x_to_the_callback_and_uses_a_good_preconditioner():
    (matrix, b), seen = system(40, 100), []
    x, _ = kaczmarz(matrix, b, callback=seen.append, orthogonalize=False, rng=0)
    assert np.array_equal(seen[-1], x)
    assert kaczmarz(matrix, b, M=np.linalg.inv(matrix), maxiter=0)[1] == 0


def sources(dtype):
    tall = gallery.conditioned((500, 20), 100, dtype=dtype, rng=0)
    return {
        "dense": (gallery.conditioned((50, 70), 100, dtype=dtype, rng=0), {}),
        "tall": (tall, {}),
        "partly orthogonalized": (gallery.outliers(200, 5, 100, dtype=dtype, rng=0), {"kappa": 8}),
        "sparse": ((gallery.convection_diffusion(9, dimension=2, peclet=1.5) * normal(0, (), dtype)).astype(dtype), {}),
        "operator": (aslinearoperator(gallery.outliers(200, 5, 100, dtype=dtype, rng=0)), {"memory": 400_000}),
        "source": (kacz.RowSource(tall.__getitem__, tall.shape, dtype), {}),
    }


@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
@pytest.mark.parametrize("kind", sources(float))
@pytest.mark.slow
def test_the_preconditioner_is_a_fixed_linear_map_with_a_true_adjoint(kind, dtype):
    matrix, options = sources(dtype)[kind]
    operator, (m, d) = preconditioner(matrix, rng=0, **options), matrix.shape
    explicit, r = operator @ np.eye(m, dtype=dtype), normal(0, m, np.promote_types(dtype, np.complex64))
    assert (operator.shape, operator.dtype, explicit.dtype) == ((d, m), dtype, dtype)
    assert error(operator @ r, explicit @ r) < 1e3 * eps(dtype)
    assert error(operator.H @ np.eye(d, dtype=dtype), explicit.conj().T) < 1e3 * eps(dtype)


@pytest.mark.parametrize("solver", [gmres, bicgstab])
@pytest.mark.parametrize("name", ["convection", "outliers", "operator", "square/orsirr_1", "square/west0479"])
@pytest.mark.slow
def test_the_preconditioner_cuts_krylov_iterations(name, solver):
    dense = gallery.outliers(300, 10, 1e4, rng=0)
    matrix = {
        "convection": gallery.convection_diffusion(10),
        "outliers": dense,
        "operator": aslinearoperator(dense),
    }.get(name)
    matrix = load(name) if matrix is None else matrix
    b = matrix @ normal(0, matrix.shape[1])

    def iterations(**extra):
        counter, kind = count(), {"callback_type": "legacy"} if solver is gmres else {}
        with np.errstate(all="ignore"):
            x, _ = solver(matrix, b, rtol=1e-8, maxiter=3000, callback=lambda _: next(counter), **kind, **extra)
        return next(counter) if norm(b - matrix @ x) <= 2e-8 * norm(b) else 3000

    assert iterations(M=preconditioner(matrix, rng=0)) < iterations() / 3


@pytest.mark.parametrize("make", [preconditioner, pinv])
def test_lsqr_needs_fewer_iterations_on_the_preconditioned_system(make):
    matrix = gallery.convection_diffusion(12, dimension=2, peclet=0.5)
    b, right = np.ones(144), make(matrix, rng=0)
    y, _, iterations = lsqr(aslinearoperator(matrix) @ right, b, atol=1e-9, btol=1e-9)[:3]
    assert norm(b - matrix @ (right @ y)) < 1e-6 * norm(b)
    assert iterations < lsqr(matrix, b, atol=1e-9, btol=1e-9)[2] / 5


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array, aslinearoperator])
def test_pinv_matches_lapack(storage, dtype):
    matrix = gallery.conditioned((14, 9), 10, rank=6, dtype=dtype, rng=0)
    operator, expected = pinv(storage(matrix), rng=0), lstsq(matrix, np.eye(14))
    assert operator.dtype == (operator @ np.ones(14, dtype)).dtype == dtype
    assert error(operator @ np.eye(14, dtype=dtype), expected) < 30 * default_rtol(dtype)
    assert error(operator.H @ np.eye(9, dtype=dtype), expected.conj().T) < 30 * default_rtol(dtype)
