"""Dense orth on inner products, and its hand-over to explicit rows."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import kacz
from kacz import gallery
from kacz._orth.dense import gram_schmidt, products
from kacz._orth.dense.pivoted_cholesky import PivotedCholesky, ToUnitLength
from kacz._orth.dense.row_products import CopiedRows, RowsInPlace
from kacz._rows.dense import DenseRows

from ..helpers import DTYPES, eps, error, lstsq, norm, normal, peak_memory, solve, stages, system
from .test_dense import lapack_ratio


@pytest.fixture
def explicit_roots(monkeypatch):
    """The sizes of the blocks that are made on explicit rows."""
    sizes, orthonormalize = [], gram_schmidt.orthonormalize

    def counting(*arguments):
        panel = orthonormalize(*arguments)
        sizes.append(len(panel.chosen))
        return panel

    monkeypatch.setattr(gram_schmidt, "orthonormalize", counting)
    return sizes


@pytest.mark.parametrize("dtype", DTYPES)
def test_against_the_cholesky_factor_of_the_rows_in_their_order(dtype):
    given_rows = gallery.conditioned((90, 140), 8, dtype=dtype, rng=0)
    given_rows /= np.linalg.norm(given_rows, axis=1, keepdims=True)
    rows, rng = given_rows.copy(), np.random.default_rng(0)
    cholesky = PivotedCholesky(
        CopiedRows.of_all(rows),
        gram_schmidt.error_probes(90, None, rows.dtype, rng),
        0.02,
        rng,
    )
    assert (cholesky.advance(20, 20), cholesky.advance_in_order(30), cholesky.advance(25, 10)) == (20, 30, 10)
    assert np.array_equal(rows, given_rows[cholesky.order])
    working = ToUnitLength(cholesky).solve(rows.T).T
    assert np.abs(working[:60] @ working.conj().T - np.eye(60, 90)).max() < 300 * eps(dtype)
    assert np.abs(np.linalg.norm(working, axis=1) - 1).max() < 300 * eps(dtype)
    fall = kacz.potential(given_rows.T) - kacz.potential(working.T)
    assert cholesky.gained == pytest.approx(fall, rel=1e3 * eps(dtype))
    lower = np.linalg.cholesky(rows @ rows.conj().T)
    assert error(cholesky.coefficients_of(slice(60, None)), lower[60:, :60]) < 300 * eps(dtype)


@pytest.mark.parametrize(("shape", "rank"), [(300, None), ((200, 500), None), ((2000, 200), None), (300, 270)])
@pytest.mark.parametrize("dtype", [float, complex])
def test_no_row_is_formed_while_the_pivots_keep_their_digits(shape, rank, dtype, explicit_roots):
    matrix, b = system(shape, 1e5, dtype, rank)
    result = solve(matrix, b, rtol=0)
    assert explicit_roots == []
    assert result.rank == (rank or min(matrix.shape))
    assert lapack_ratio(matrix, result.x, b) < 30
    assert error(result, lstsq(matrix, b)) < 30 * 1e5 * eps(dtype)


@pytest.mark.parametrize("small", [1, 5, 150])
def test_explicit_rows_start_afresh_where_the_last_pivots_have_no_digits(small, explicit_roots):
    matrix = gallery.with_spectrum(400, np.concatenate([np.linspace(2, 1, 400 - small), np.full(small, 1e-11)]), rng=0)
    x = normal(1, 400)
    result = solve(matrix, matrix @ x, kappa=1, rtol=0)
    assert sum(explicit_roots) == 400
    assert (result.rank, stages(result)) == (400, ["Kaczmarz with block Gram–Schmidt"])
    assert error(result, x) < 30 * error(np.linalg.solve(matrix, matrix @ x), x)


def test_explicit_rows_take_over_where_the_digits_will_not_last(explicit_roots):
    matrix, b = system(600, 1e11)
    result = solve(matrix, b, rtol=0)
    assert sum(explicit_roots) == 600
    assert (np.diff(result.history.orth_steps) >= 0).all()
    assert result.history.phi[0] == pytest.approx(kacz.potential(matrix.T), rel=1e-4)


@settings(max_examples=40)
@given(
    shape=st.sampled_from([(140, 140), (130, 260), (500, 140), (170, 150)]),
    share=st.floats(0, 1),
    head=st.integers(1, 120),
    nullity=st.sampled_from([0, 0, 1, 6]),
    has_cliff=st.booleans(),
    dtype=st.sampled_from(DTYPES),
    seed=st.integers(0, 1000),
)
@example(shape=(500, 140), share=0.701171875, head=1, nullity=1, has_cliff=True, dtype=np.complex64, seed=665)
@example(shape=(170, 150), share=0.883691886750313, head=1, nullity=1, has_cliff=True, dtype=np.float32, seed=5398)
def test_rank_and_ratio_wherever_the_digits_end(shape, share, head, nullity, has_cliff, dtype, seed):
    least, rank = (1e4 * eps(dtype)) ** share, min(shape) - nullity
    tail = np.full(rank - head, least) if has_cliff else np.geomspace(1, least, rank - head)
    matrix = gallery.with_spectrum(shape, np.concatenate([np.ones(head), tail]), dtype=dtype, rng=seed)
    b = matrix @ normal(seed, shape[1], dtype)
    result = solve(matrix, b, rtol=0, kappa=1, rng=seed)
    assert result.converged
    assert result.rank == rank or (result.rank is None and nullity and least < 100 * eps(dtype) ** 0.5)
    assert lapack_ratio(matrix, result.x, b) < 30
    assert error(result, lstsq(matrix, b)) < 100 * eps(dtype) / least


@pytest.mark.parametrize("dtype", [np.float32, float])
def test_long_rows_of_one_sign_do_not_raise_the_rank(dtype):
    rng = np.random.default_rng(0)
    matrix = (rng.integers(4, size=(200, 20)) @ rng.integers(4, size=(20, 6000))).astype(dtype)
    assert solve(matrix, matrix[:, 0] + matrix[:, 1], kappa=1).rank == 20


def test_a_dependent_row_that_passes_for_a_root_is_found_out(monkeypatch):
    monkeypatch.setattr(products, "_MOST_ERROR", 1e3)
    matrix, b = system(200, 10, rank=180)
    result = solve(matrix, b, kappa=1)
    assert result.rank == 180
    assert error(result, lstsq(matrix, b)) < 1e-12


def test_a_rare_row_is_brought_in_after_roots_on_inner_products():
    matrix, x = normal(0, (6000, 150)), normal(1, 150)
    matrix[:, -3:] = 0
    matrix[[17, 2500, 4999], -3:] = np.eye(3)
    result = solve(matrix, matrix @ x, kappa=1)
    assert error(result, x) < 1e-12
    assert stages(result) == ["Kaczmarz with block Gram–Schmidt"]


@pytest.mark.parametrize(
    ("matrix", "kappa"),
    [
        (gallery.conditioned(200, 1e4, dtype=complex, rng=0), None),
        (gallery.conditioned((700, 150), 1e4, rng=0), None),
        (gallery.conditioned(200, 1e9, dtype=complex, rng=0), None),
        (gallery.outliers(300, 10, 1e4, dtype=complex, rng=0), 30),
        (gallery.conditioned(400, 1e9, rng=0), 1e8),
    ],
)
def test_the_preconditioner_has_its_adjoint_at_every_stage(matrix, kappa):
    inverse = kacz.linalg.preconditioner(matrix, kappa=kappa, rng=0)
    r, x = normal(0, matrix.shape[0], matrix.dtype), normal(1, matrix.shape[1], matrix.dtype)
    assert abs(np.vdot(x, inverse @ r) - np.vdot(inverse.H @ x, r)) < 1e-6 * norm(inverse @ r)


def test_equations_can_be_added_after_a_solve_on_inner_products():
    matrix, b = system((160, 200), 1e6)
    solver = kacz.RandomizedKaczmarz(matrix[:150], adjoint=False, rng=0)
    solver.solve(b[:150])
    assert error(solver.add_equations(matrix[150:], b[150:]), lstsq(matrix, b)) < 1e-8


@pytest.mark.parametrize("kappa", [1e3, 1e6, 1e10])
@pytest.mark.slow
def test_noisy_tall_systems_have_the_accuracy_of_qr(kappa):
    matrix, b = system((20000, 270), kappa, noise=1e-3)
    basis, upper = np.linalg.qr(matrix)
    result, by_qr = solve(matrix, b), np.linalg.solve(upper, b @ basis)
    assert result.status is kacz.Status.LEAST_SQUARES
    assert norm((b - matrix @ result.x) @ basis) < 10 * norm((b - matrix @ by_qr) @ basis)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("flipped", [False, True])
def test_rows_in_place_give_the_factor_of_their_unit_copy(dtype, flipped):
    matrix = system((70, 90), 10, dtype)[0] * np.logspace(-3, 3, 70, dtype="f")[:, None]
    matrix[5] = 0
    given_rows, pool = DenseRows(matrix.conj().T.copy(), True, True) if flipped else DenseRows(matrix), np.r_[:5, 6:70]
    rows, rng = RowsInPlace(given_rows, pool), np.random.default_rng(0)
    cholesky = PivotedCholesky(rows, gram_schmidt.error_probes(69, None, matrix.dtype, rng), 0.02, rng)
    assert (cholesky.advance(20, 12), cholesky.advance_in_order(8)) == (12, 8)
    unit = matrix[pool[cholesky.order]]
    unit /= np.linalg.norm(unit, axis=1, keepdims=True)
    assert error(rows.gathered(), unit) < 10 * eps(dtype)
    assert error(rows.apply(np.eye(90, dtype=dtype)).T, unit) < 10 * eps(dtype)
    cholesky.products = CopiedRows.of(given_rows, pool, cholesky.order)
    assert cholesky.advance(60, 49) == 49
    unit = cholesky.products.own
    working = ToUnitLength(cholesky).solve(unit.T).T
    assert np.abs(working @ working.conj().T - np.eye(69)).max() < 300 * eps(dtype)


@pytest.mark.parametrize(("order", "adjoint", "width"), [("C", False, 0), ("F", False, 800), ("C", True, 0)])
def test_an_early_stop_makes_no_copy(order, adjoint, width):
    matrix = np.eye(2000, 2000 + width) + normal(0, (2000, 20)) @ normal(1, (20, 2000 + width))
    b, given_matrix = normal(2, 2000), np.array(matrix.T if adjoint else matrix, order=order)
    result, peak = peak_memory(lambda: kacz.solve(given_matrix, b, adjoint=adjoint, rng=0))
    assert "partial pivoted Cholesky" in result.method
    assert norm(matrix @ result.x - b) <= 1e-10 * norm(b)
    assert peak < 0.6 * matrix.nbytes
