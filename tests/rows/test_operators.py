"""LinearOperators as input."""

import numpy as np
import pylops
import pytest
from scipy.sparse.linalg import LinearOperator

import kacz

from ..helpers import DTYPES, default_rtol, error, lstsq, norm, normal, peak_memory, solve, system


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


@pytest.mark.slow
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
