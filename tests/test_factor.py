"""`kacz.linalg.factor`, against dense LAPACK and grids with known spectra."""

import pickle
import re
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import LinAlgError
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator, eigsh

from kacz import gallery
from kacz._orth.regular import parity
from kacz.linalg import factor

from .helpers import DTYPES, STORAGES, eps, error, grid, grid_eigenvalues, laplacian, normal, weighted_gradients
from .prices import threads_at_once

EYE = sparse.eye_array(144)
KINDS = {
    "supernodal Cholesky": grid(12),
    "supernodal LDLᴴ": sparse.csr_array(grid(12) - 0.9 * EYE),
    "supernodal LU": gallery.convection_diffusion(12, dimension=2).tocsr()[np.random.default_rng(0).permutation(144)],
    "LAPACK's Cholesky": grid(12).toarray(),
    "LAPACK's LU": gallery.conditioned(144, 100, rng=0),
}
every_kind = pytest.mark.parametrize("name", KINDS)


def of_kind(name, dtype):
    phases = sparse.diags_array(np.exp(1j * normal(0, 144)))
    return (phases @ KINDS[name] @ phases.conj() if np.dtype(dtype).kind == "c" else KINDS[name]).astype(dtype)


def dense(matrix):
    array = matrix.toarray() if sparse.issparse(matrix) else matrix
    return array.astype(np.promote_types(array.dtype, float))


def assert_knows_all(made, matrix, tolerance):
    whole = dense(matrix)
    inverse, (sign, log) = np.linalg.inv(whole), np.linalg.slogdet(whole)
    assert (made.slogdet().sign, made.slogdet().logabsdet) == pytest.approx((sign, log), rel=tolerance, abs=tolerance)
    size = np.abs(inverse).max()
    assert np.abs(made.inv_diagonal() - inverse.diagonal()).max() < tolerance * size
    wanted = inverse * (whole.T != 0) if sparse.issparse(matrix) else inverse
    assert np.abs(dense(made.selected_inverse()) - wanted).max() < tolerance * size


@every_kind
@pytest.mark.parametrize("dtype", DTYPES)
def test_each_kind_agrees_with_lapack_in_the_precision_of_the_matrix(name, dtype):
    made, tolerance = factor(matrix := of_kind(name, dtype), rng=0), 2000 * eps(dtype)
    assert re.match(f"<{name} .*of a 144×144 .* {np.dtype(dtype)} matrix>", repr(made))
    assert_knows_all(made, matrix, tolerance)
    assert made.inv_diagonal().dtype == made.selected_inverse().dtype == made.slogdet().sign.dtype == dtype
    for trans, form in (("N", dense(matrix)), ("T", dense(matrix).T), ("H", dense(matrix).conj().T)):
        for shape in (144, (144, 1), (144, 7), (144, 60)):
            x = made.solve(b := normal(1, shape, dtype), trans)
            assert (x.shape, x.dtype) == (b.shape, dtype)
            assert error(x, np.linalg.solve(form, b)) < tolerance


@every_kind
def test_a_wider_right_hand_side_gets_its_own_digits(name):
    made, b = factor(matrix := of_kind(name, np.float32)), normal(0, (144, 2), complex)
    assert error(made.solve(b, "T"), np.linalg.solve(dense(matrix).T, b)) < 1e-12
    assert made.solve(np.zeros((144, 0))).shape == (144, 0)


@every_kind
@pytest.mark.parametrize("unit", [1e-250, 1e250])
def test_units_near_the_ends_of_the_range(name, unit):
    made, plain, b = factor(unit * KINDS[name]), factor(KINDS[name]), normal(0, 144)
    assert error(unit * made.solve(b), plain.solve(b)) < 1e-11
    assert error(unit * made.inv_diagonal(), plain.inv_diagonal()) < 1e-11
    assert made.slogdet()[1] == pytest.approx(plain.slogdet()[1] + 144 * np.log(unit), rel=1e-13)


@pytest.mark.parametrize("storage", [np.array, sparse.csr_array])
@pytest.mark.parametrize("shift", [0, 1, 1 + 0.1j])
@pytest.mark.parametrize("place", [(3, 100), (100, 3)])
def test_a_faint_one_way_coupling_counts_between_unknowns_of_far_different_sizes(storage, shift, place):
    matrix = np.kron(np.eye(2), grid(9).toarray() - shift * np.eye(81))
    x = np.where(np.arange(162) // 81 == place[0] // 81, 1e-18, 1.0) * np.random.default_rng(0).uniform(1, 2, 162)
    matrix[place] = 1e-18
    assert factor(storage(matrix)).solve(matrix @ x) == pytest.approx(x, rel=1e-11, abs=0)
    used = factor(storage(matrix.T))
    for _ in range(20):
        used.solve(matrix.sum(axis=0))
    assert used.solve(matrix @ x, "T") == pytest.approx(x, rel=1e-11, abs=0)


def test_a_complex_symmetric_matrix_gets_its_own_factor():
    made = factor(matrix := sparse.csr_array(grid(12) - (1 + 0.1j) * EYE))
    assert "LDLᵀ" in repr(made)
    assert_knows_all(made, matrix, 1e-11)


@pytest.mark.parametrize(("side", "dimension", "shift"), [(150, 2, 0), (22, 3, 0), (60, 2, 0.7)])
def test_a_grid_has_the_determinant_and_the_trace_of_its_spectrum(side, dimension, shift):
    values, matrix = grid_eigenvalues(side, dimension) - shift, grid(side, dimension)
    made = factor(matrix - shift * sparse.eye_array(len(values)))
    assert made.slogdet() == pytest.approx((np.sign(values).prod(), np.log(np.abs(values)).sum()), rel=1e-11)
    assert made.inv_diagonal().sum() == pytest.approx((1 / values).sum(), rel=1e-9)


def test_no_shift_shows_in_a_matrix_that_is_nearly_singular():
    made = factor(sparse.csr_array([[1, 1], [1, 1 + 2.0**-40]]))
    assert made.slogdet().logabsdet == pytest.approx(-40 * np.log(2), abs=1e-3)


@pytest.mark.parametrize("shift", [2, 3, 1 - 1e-9])
def test_no_replaced_or_tiny_pivot_shows(shift):
    assert_knows_all(factor(matrix := sparse.csr_array(grid(12) - shift * EYE), rng=0), matrix, 1e-11)


def test_the_last_resort_is_partial_pivoting():
    matrix = KINDS["supernodal LU"]
    with mock.patch("kacz._methods.factorizations.Factorizations.matched_lu", return_value=None):
        made = factor(matrix)
        assert "partial pivoting" in repr(made)
        assert_knows_all(made, matrix, 1e-12)


def test_only_a_factor_that_needs_it_is_refined():
    with mock.patch("kacz._methods.checked_factor.refine", side_effect=AssertionError("refined")):
        factor(grid(30)).solve(np.ones(900))
        with pytest.raises(AssertionError, match="refined"):
            factor(grid(60) - 0.7 * sparse.eye_array(3600), rng=0).solve(np.ones(3600))


@pytest.mark.parametrize("assume_a", [None, "gen"])
def test_stored_zeros_are_places_of_the_selected_inverse(assume_a):
    matrix = sparse.csr_array(grid(6) + sparse.eye_array(36, k=20))
    matrix.data[matrix.data == 1] = 0
    found = factor(matrix, assume_a=assume_a).selected_inverse()
    assert found.nnz == matrix.nnz
    assert error(found.diagonal(-20), np.linalg.inv(matrix.toarray()).diagonal(-20)) < 1e-12


@pytest.mark.parametrize("name", ["supernodal Cholesky", "LAPACK's Cholesky"])
@pytest.mark.parametrize("dtype", [float, complex])
def test_half_solves_are_with_a_root(name, dtype):
    units = sparse.diags_array(10 ** np.linspace(-3, 3, 144))
    made = factor(matrix := units @ of_kind(name, dtype) @ units)
    half = made.half_solve(np.eye(144))
    assert np.allclose(half @ dense(matrix) @ half.conj().T, np.eye(144))
    assert error(made.half_solve(np.eye(144), "H"), half.conj().T) < 1e-13
    assert error(made.half_solve(np.eye(144), "T"), half.T) < 1e-13


@pytest.mark.parametrize("matrix", [KINDS["supernodal LDLᴴ"], KINDS["LAPACK's LU"], -grid(12)])
def test_half_solves_need_a_positive_definite_matrix(matrix):
    with pytest.raises(LinAlgError, match="positive definite"):
        factor(matrix).half_solve(np.ones(144))
    with pytest.raises(LinAlgError, match="assume_a='pos' does not hold"):
        factor(matrix, assume_a="pos")


@pytest.mark.parametrize("name", [name for name in KINDS if "supernodal" in name])
def test_refactoring_keeps_the_ordering_and_leaves_the_old_factor(name):
    made, b = factor(matrix := KINDS[name]), normal(0, 144)
    before, changed = made.solve(b), 1.5 * matrix
    with mock.patch("kacz._orth.sparse.analysis.Nodes", side_effect=AssertionError):
        assert error(made.refactor(changed).solve(b), before / 1.5) < 1e-12
    assert np.array_equal(made.solve(b), before)
    assert_knows_all(made.refactor(grid(5)), grid(5), 1e-12)


def test_the_inverse_serves_shift_and_invert():
    inverse = factor(grid(20) - sparse.eye_array(400)).inverse
    found, values = eigsh(grid(20), 3, sigma=1, OPinv=inverse, v0=normal(0, 400))[0], grid_eigenvalues(20, 2)
    assert np.abs(found[:, None] - values).min(axis=1).max() < 1e-12
    matrix, b = of_kind("supernodal LU", complex), normal(0, (144, 2), complex)
    assert error(matrix.conj().T @ (factor(matrix).inverse.H @ b), b) < 1e-12


@every_kind
def test_threads_share_a_factor(name):
    with threads_at_once():
        made, sides = factor(KINDS[name]), normal(0, (24, 144, 30))
        with ThreadPoolExecutor(12) as pool:
            found = list(pool.map(lambda b: (made.solve(b), made.inv_diagonal()), sides))
    inverse = np.linalg.inv(dense(KINDS[name]))
    assert error([x for x, _ in found], inverse @ sides) < 1e-12
    assert error([diagonal for _, diagonal in found], np.tile(inverse.diagonal(), (24, 1))) < 1e-12


@every_kind
def test_a_factor_keeps_nothing_of_the_callers_and_changes_nothing(name):
    matrix, b = KINDS[name].copy(), normal(0, 144)
    made = factor(matrix)
    made.solve(b)
    assert np.array_equal(dense(matrix), dense(KINDS[name]))
    assert np.array_equal(b, normal(0, 144))
    matrix *= 0
    assert_knows_all(pickle.loads(pickle.dumps(made)), KINDS[name], 1e-11)
    assert np.array_equal(pickle.loads(pickle.dumps(made.inverse)) @ b, made.solve(b))


def test_a_pickle_has_the_same_root_whatever_ordering_it_had():
    wider = sparse.csr_array(grid(12) + 0.1 * (sparse.eye_array(144, k=100) + sparse.eye_array(144, k=-100)))
    made, b = factor(wider).refactor(grid(12)), normal(0, 144)
    assert error(factor(grid(12)).half_solve(b), made.half_solve(b)) > 0.1
    assert error(pickle.loads(pickle.dumps(made)).half_solve(b), made.half_solve(b)) < 1e-14


def test_labels_are_aligned():
    frame = pd.DataFrame([[2.0, 1], [0, 4]], index=["a", "b"], columns=["u", "v"])
    assert factor(frame).solve(pd.Series({"b": 4, "a": 3})) == pytest.approx([1, 1])
    assert factor(frame).solve(pd.Series({"v": 5, "u": 2}), "T") == pytest.approx([1, 1])


def test_rows_from_a_source_are_read_whole():
    assert_knows_all(factor(STORAGES["source"](KINDS["LAPACK's LU"])), KINDS["LAPACK's LU"], 1e-11)


@pytest.mark.parametrize("storage", ["dense", "sparse"])
@pytest.mark.parametrize(
    "matrix",
    [
        np.arange(1, 10).reshape(3, 3) / 10,
        np.zeros((2, 2)),
        [[1, 0], [1, 0]],
        0.1 * laplacian(gallery.gradient((25, 25))).toarray(),
        laplacian(weighted_gradients((9, 9), 8)).toarray(),
        gallery.hilbert(14),
    ],
)
def test_a_singular_matrix_points_to_pinv(matrix, storage):
    with pytest.raises(LinAlgError, match=r"singular.*pinv"):
        factor(STORAGES[storage](np.asarray(matrix, float)))


@every_kind
def test_a_factor_that_does_not_fit_says_what_it_needs(name):
    with pytest.raises(MemoryError, match="needs") as raised:
        factor(KINDS[name], memory=100)
    needed = int(re.search(r"memory=([\d_]+)", str(raised.value))[1])
    assert name in repr(factor(KINDS[name], memory=needed))


@pytest.mark.parametrize(
    ("call", "kind", "words"),
    [
        (lambda: factor(np.ones((2, 3))), ValueError, "square.*pinv"),
        (lambda: factor(np.ones(3)), ValueError, "2-D"),
        (lambda: factor(aslinearoperator(np.eye(2))), TypeError, "operator"),
        (lambda: factor([[1, np.nan], [0, 1]]), ValueError, "NaN"),
        (lambda: factor(sparse.csr_array([[1, np.inf], [0, 1]])), ValueError, "NaN or inf"),
        (lambda: factor(np.eye(2), assume_a="sym"), ValueError, "assume_a"),
        (lambda: factor(np.eye(2)).solve([1, np.nan]), ValueError, "NaN"),
        (lambda: factor(np.eye(2)).solve([1, 2, 3]), ValueError, r"shape \(2,\)"),
        (lambda: factor(np.eye(2)).solve([1, 2], trans="C"), ValueError, "trans"),
    ],
)
def test_bad_input_is_named(call, kind, words):
    with pytest.raises(kind, match=words):
        call()


@given(st.integers(1, 40).flatmap(lambda n: st.permutations(range(n))))
def test_the_parity_is_the_determinant(order):
    assert parity(np.array(order)) == np.linalg.det(np.eye(len(order))[order])
