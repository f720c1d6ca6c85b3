"""The matching and the three kinds of LU, against SciPy's assignment and LAPACK."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linear_sum_assignment

from kacz._orth.lu.matching import match
from kacz._orth.lu.pivoting import BandedLU, SuperLU
from kacz._orth.lu.regularity import Regularity, regularity
from kacz._orth.lu.supernodal import SupernodalLU
from kacz._orth.sparse.elimination_tree import analyse, lay_out
from kacz._orth.sparse.ordering import by_minimum_degree
from kacz._rows.rounding import noise_level
from kacz._rows.sparse import SparseRows

from ..helpers import error, grid, normal


def scattered(n, seed, dtype=float, density=3):
    rng = np.random.default_rng(seed)
    pattern = (rng.random((n, n)) < density / n) | np.eye(n, dtype=bool)[rng.permutation(n)]
    return normal(rng, (n, n), dtype) * pattern


def supernodal(matrix, workers=1):
    both = (abs(matrix) + abs(matrix).T).astype(matrix.dtype).tocsr()
    tree = analyse(both, by_minimum_degree(both))
    lu = SupernodalLU(matrix, matrix.T.tocsr(), tree, lay_out(both, tree), workers)
    lu.compute(matrix.dtype)
    return lu


@given(st.integers(1, 60), st.integers(0, 1000))
def test_the_matching_has_the_largest_product_and_its_scales_prove_it(n, seed):
    rng = np.random.default_rng(seed)
    bits = rng.integers(-40, 40, (n, n))
    matrix = (scattered(n, seed) != 0) * 2.0**bits
    found, gains = match(sparse.csr_array(matrix)), np.where(matrix, bits + 5 * np.eye(n), -np.inf)
    assert gains[found.rows, np.arange(n)].sum() == gains[linear_sum_assignment(gains, maximize=True)].sum()
    assert np.array_equal(found.matched.toarray(), (found.row_scale[:, None] * matrix * found.scale)[found.rows])
    assert abs(found.matched).max() <= 1 <= 64 * found.matched.diagonal().min()


def test_a_pattern_that_is_singular_has_no_matching():
    assert match(sparse.csr_array([[1.0, 2, 3], [4, 0, 0], [5, 0, 0]])) is None


@pytest.mark.parametrize("kind", [supernodal, BandedLU, SuperLU])
@given(st.integers(1, 70), st.sampled_from([1, 3, 30]), st.sampled_from([float, complex]), st.sampled_from([1, 9]))
def test_solves_and_the_determinant(kind, n, density, dtype, count):
    matrix = match(sparse.csr_array(scattered(n, n, dtype, density))).matched
    lu, dense, v = kind(matrix), matrix.toarray(), normal(0, (count, n), dtype)
    assert error(lu.solve(v.copy()), np.linalg.solve(dense, v.T).T) < 1e-8
    assert error(lu.solve_adjoint(v.copy()), np.linalg.solve(dense.conj().T, v.T).T) < 1e-8
    assert lu.log_det == pytest.approx(np.linalg.slogdet(dense)[1], abs=1e-8)


@pytest.mark.parametrize("dtype", [float, complex])
def test_wide_fronts_on_threads(dtype, monkeypatch):
    monkeypatch.setattr("kacz._orth.sparse.fronts._THREADED_COST", 0)
    mesh = grid(20).astype(dtype)
    mesh.data += normal(0, mesh.nnz, dtype) / 4
    matrix = sparse.block_diag([mesh, normal(1, (300, 300), dtype)], format="csr")
    v = normal(2, (1, 700), dtype)
    assert error(supernodal(matrix, workers=3).solve(v)[0], np.linalg.solve(matrix.toarray(), v[0])) < 1e-9


@pytest.mark.parametrize(("gap", "is_regular"), [(0, False), (1e-15, False), (1e-14, False), (1e-9, True)])
def test_the_probe_keeps_clear_of_the_noise_in_computed_entries(gap, is_regular):
    for seed in range(20):
        dense = normal(seed, (30, 30))
        dense[0] = dense[1] - dense[2] + gap * dense[0]
        matrix = sparse.csr_array(dense)
        found = regularity(
            SparseRows(matrix), supernodal(matrix), noise_level(dense.dtype), dense.dtype, np.random.default_rng(seed)
        )
        assert (found in (Regularity.REGULAR, Regularity.GRADED)) == is_regular
