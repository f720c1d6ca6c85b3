"""LinearOperators in and out."""

from itertools import count

import numpy as np
import pylops
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, bicgstab, gmres, lsqr

import kacz
from kacz import gallery
from kacz.linalg import kaczmarz, pinv, preconditioner

from .helpers import DTYPES, default_rtol, eps, error, load, lstsq, norm, normal, solve, system
from .test_sparse import peak_memory


def by_vectors(matrix):
    return LinearOperator(matrix.shape, lambda x: matrix @ x, lambda y: matrix.conj().T @ y, dtype=matrix.dtype)


@pytest.mark.parametrize("adjoint", [False, True])
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(("shape", "rank"), [(90, None), ((40, 120), None), ((200, 40), None), (90, 30)])
def test_operators_match_lapack(shape, rank, dtype, adjoint):
    matrix, b = system(shape, 100, dtype, rank)
    result = solve(by_vectors(matrix.conj().T if adjoint else matrix), b, adjoint=adjoint)
    assert result.x.dtype == dtype
    assert error(result, lstsq(matrix, b)) < 100 * default_rtol(dtype)


def test_a_large_operator_with_outliers_is_deflated_and_never_expanded():
    n = 40_000
    values = np.concatenate([np.geomspace(1e6, 2, 30), np.linspace(1, 2, n - 30)])
    operator = LinearOperator(
        (n, n),
        lambda x: np.fft.ifft(values * np.fft.fft(x)),
        lambda y: np.fft.ifft(values * np.fft.fft(y)),
        dtype=complex,
    )
    b = normal(0, n, complex)
    result, peak = peak_memory(lambda: solve(operator, b, rtol=1e-8, memory=2**28))
    assert norm(b - operator @ result.x) <= 1e-8 * norm(b)
    assert result.method == "implicit orth with sweeps"
    assert result.sweeps < 150
    assert peak < 2**28


def test_pylops_operators():
    operator = pylops.VStack([pylops.FirstDerivative(60), 0.5 * pylops.Identity(60)])
    b = normal(0, 120)
    assert error(solve(operator, b), lstsq(operator.todense(), b)) < 1e-9


def test_a_real_operator_with_a_complex_right_hand_side():
    matrix, b = system(20)[0], normal(0, 20, complex)
    operator = LinearOperator((20, 20), lambda x: matrix @ x.real, lambda y: matrix.T @ y.real, dtype=float)
    assert error(solve(operator, b), np.linalg.solve(matrix, b)) < 1e-9


@pytest.mark.parametrize(
    ("backward", "message"),
    [
        (None, "no adjoint"),
        (lambda m, y: m.T @ y, "not the adjoint"),
        (lambda m, y: 2 * m.conj().T @ y, "not the adjoint"),
        (lambda m, y: np.nan * y, "NaN"),
    ],
)
def test_a_missing_or_wrong_adjoint_is_refused_up_front(backward, message):
    matrix = normal(0, (9, 9), complex)
    operator = LinearOperator((9, 9), lambda x: matrix @ x, backward and (lambda y: backward(matrix, y)), dtype=complex)
    with pytest.raises((TypeError, ValueError), match=message):
        kacz.RandomizedKaczmarz(operator)


@pytest.mark.parametrize("solver", [gmres, kaczmarz])
def test_kaczmarz_replaces_gmres(solver):
    matrix, b, seen = gallery.convection_diffusion(8), np.ones((512, 1)), []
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
def test_the_preconditioner_is_a_fixed_linear_map_with_a_true_adjoint(kind, dtype):
    matrix, options = sources(dtype)[kind]
    operator, (m, d) = preconditioner(matrix, rng=0, **options), matrix.shape
    explicit, r = operator @ np.eye(m, dtype=dtype), normal(0, m, np.promote_types(dtype, np.complex64))
    assert (operator.shape, operator.dtype, explicit.dtype) == ((d, m), dtype, dtype)
    assert error(operator @ r, explicit @ r) < 1e3 * eps(dtype)
    assert error(operator.H @ np.eye(d, dtype=dtype), explicit.conj().T) < 1e3 * eps(dtype)


@pytest.mark.parametrize("solver", [gmres, bicgstab])
@pytest.mark.parametrize("name", ["convection", "outliers", "operator", "square/orsirr_1", "square/west0479"])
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
