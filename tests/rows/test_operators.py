"""LinearOperators as input."""

import numpy as np
import pylops
import pytest
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import kacz
from kacz._boundary.inputs import as_rows

from ..helpers import DTYPES, default_rtol, differences, error, lstsq, norm, normal, peak_memory, solve, stages, system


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
    assert stages(result) == ["CGLS", "Kaczmarz with randomized deflation and CGLS"]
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


class OnlyVectors(LinearOperator):
    """Scales by a diagonal, which a column would broadcast to a square."""

    def __init__(self, diagonal):
        super().__init__(diagonal.dtype, (len(diagonal),) * 2)
        self.diagonal = diagonal

    def _matvec(self, x):
        assert x.ndim == 1
        return self.diagonal * x

    _rmatvec = _matvec


def refuse(_):
    raise RuntimeError("vectors only")


def awkward_operators(matrix):
    """Each is `matrix` for vectors."""
    n, buffers = matrix.shape[1], [np.empty(size, complex) for size in matrix.shape]
    forward, backward = (lambda x: matrix @ x), (lambda y: matrix.conj().T @ y)
    fft = LinearOperator((n, n), np.fft.fft, lambda y: n * np.fft.ifft(y), dtype=complex)
    return {
        "composed": aslinearoperator(matrix @ np.fft.ifft(np.eye(n))) @ fft,
        "subclass": aslinearoperator(matrix / 2) @ OnlyVectors(np.full(n, 2.0)),
        "wrong blocks": LinearOperator(
            matrix.shape, forward, backward, lambda x: forward(x[::-1]), complex, lambda y: 2 * backward(y)
        ),
        "failing blocks": LinearOperator(matrix.shape, forward, backward, refuse, complex, refuse),
        "one buffer": LinearOperator(
            matrix.shape,
            lambda x: np.matmul(matrix, x, out=buffers[0]),
            lambda y: np.matmul(matrix.conj().T, y, out=buffers[1]),
            dtype=complex,
        ),
    }


@pytest.mark.parametrize("columns", [(), (2,), (30,)])
@pytest.mark.parametrize("kind", awkward_operators(np.eye(2)))
def test_only_matvec_and_rmatvec_are_trusted(kind, columns):
    matrix, x = system((45, 30), 30, complex)[0], normal(1, (30, *columns))
    assert error(solve(awkward_operators(matrix)[kind], matrix @ x), x) < 1e-8


def test_sound_block_products_are_used():
    matrix, widths = system(30)[0], []
    forward = lambda x: widths.append(x.shape[1:]) or matrix @ x  # noqa: E731
    solve(LinearOperator((30, 30), forward, lambda y: matrix.T @ y, forward, float), normal(0, (30, 7)))
    assert (7,) in widths


def in_single(matrix, declared):
    single = matrix.astype("f")
    return LinearOperator(
        matrix.shape, lambda x: single @ x.astype("f"), lambda y: single.T @ y.astype("f"), dtype=declared
    )


@pytest.mark.parametrize("rtol", [None, 1e-12])
@pytest.mark.parametrize("size", [1.0, 1e60])
@pytest.mark.parametrize("declared", ["f", "d"])
def test_single_precision_products_get_single_precision_tolerances(declared, size, rtol):
    matrix, b = system((150, 100), 30, rank=60)
    result = solve(in_single(matrix, declared), size * b, rtol=rtol)
    assert (result.converged, result.x.dtype) == (True, float)
    assert error(result.x / size, lstsq(matrix, b)) < 1e-3


def test_bounds_are_met_in_the_precision_of_the_answer():
    x = solve(in_single(np.eye(3), "f"), [0.0, 0.2, 1.0], bounds=(0.1, 0.3)).x
    assert (x[0], x[2]) == (0.1, 0.3)


def test_a_single_precision_matrix_behind_an_operator_can_still_give_double():
    matrix, b = system(40, 10, np.float32)[0], normal(0, 40)
    assert error(solve(aslinearoperator(matrix), b, rtol=1e-12), np.linalg.solve(matrix.astype(float), b)) < 1e-10


@pytest.mark.parametrize("options", [{}, {"damp": 0.3}, {"bounds": (0, None)}, {"weights": np.linspace(1, 2, 17)}])
@pytest.mark.parametrize("adjoint", [False, True])
def test_real_linear_operators_take_real_unknowns(options, adjoint):
    operator = pylops.signalprocessing.FFT(32, real=True)
    matrix, b = np.column_stack([operator @ unit for unit in np.eye(32)]), normal(0, 17, complex)
    given = operator.H if adjoint else operator
    found = solve(given, b, real=True, adjoint=adjoint, **options)
    assert error(found, solve(matrix, b, real=True, **options).x) < 1e-8
    with pytest.raises(ValueError, match="pass real=True"):
        solve(given, b, adjoint=adjoint)


def mismatched(matrix, share):
    other = matrix + share * norm(matrix) / matrix.size**0.5 * normal(5, matrix.shape)
    return LinearOperator(matrix.shape, lambda x: matrix @ x, lambda y: other.T @ y, dtype=float)


@pytest.mark.parametrize("options", [{}, {"bounds": (-10, 10)}])
def test_an_approximate_adjoint_is_admitted_on_request(options):
    matrix, b = system((80, 40), 3)
    with pytest.raises(ValueError, match="check_adjoint=False"):
        solve(mismatched(matrix, 0.05), b)
    result = solve(mismatched(matrix, 0.05), b, check_adjoint=False, **options)
    assert result.status is kacz.Status.SOLVED
    assert error(result, lstsq(matrix, b)) < 1e-8


@pytest.mark.parametrize("options", [{}, {"damp": 0.1}, {"bounds": (0, None)}])
@pytest.mark.parametrize("share", [0.05, 3.0])
def test_an_approximate_adjoint_never_diverges_or_claims_an_optimum(share, options):
    matrix, b = system((80, 40), 100, noise=0.1)
    with pytest.warns(kacz.ConvergenceWarning, match="did not converge"):
        result = solve(mismatched(matrix, share), b, check_adjoint=False, **options)
    assert result.residual_norm == pytest.approx(norm(b - matrix @ result.x))
    assert result.residual_norm <= norm(b)


def test_an_exact_adjoint_loses_nothing_by_going_unchecked():
    matrix, b = system((80, 40), 100, noise=0.1)
    assert error(solve(by_vectors(matrix), b, check_adjoint=False), lstsq(matrix, b)) < 1e-9


@pytest.mark.parametrize("options", [{"l1": 1}, {"selection": "cyclic"}, {"rcond": 0.1}, {"kappa": 3}])
def test_methods_that_need_the_exact_adjoint_say_so(options):
    with pytest.raises(ValueError, match="approximate adjoint"):
        solve(mismatched(np.eye(9), 0.1), np.ones(9), check_adjoint=False, **options)


def test_the_terms_of_an_operator_are_not_lost_where_they_cancel():
    rows = as_rows("A", aslinearoperator(differences(500)), adjoint=False)
    assert 0.01 < rows.term_sizes(np.ones((1, 500))).min() <= rows.term_sizes(np.ones((1, 500))).max() <= 2
