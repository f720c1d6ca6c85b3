"""Sparse input."""

import numpy as np
import pytest
from scipy import sparse

import kacz
from kacz import gallery

from ..helpers import DTYPES, default_rtol, error, load, lstsq, norm, normal, peak_memory, solve, stages
from ..prices import no_lu
from .test_dense import REAL_MATRICES

OTHER_MATRICES = [
    "lsq/illc1033", "lsq/well1850", "lsq/WorldCities", "lsq/ash958", "rankdef/Maragal_1", "rankdef/Maragal_4",
    "rankdef/gent113", "imaging/mpi_S", "imaging/shaw_100",
]  # fmt: skip


def working_entries(solver):
    return solver._working().left.rows.entries


@pytest.mark.parametrize("name", REAL_MATRICES + OTHER_MATRICES)
@pytest.mark.slow
def test_every_public_matrix_converges(name):
    matrix = load(name)
    b = matrix @ normal(0, matrix.shape[1], matrix.dtype)
    result = solve(matrix, b)
    assert result.converged
    assert norm(b - matrix @ result.x) <= 1e-10 * norm(b)


@pytest.mark.parametrize("name", ["square/west0479", "square/olm1000", "square/orsirr_1", "wide/lp_e226"])
def test_sparse_orth_alone_cuts_the_sweeps(name):
    matrix = load(name)
    b = matrix @ normal(0, matrix.shape[1])
    with_orth = solve(matrix, b, rtol=1e-8, memory=0, assume_a="gen")
    assert set(stages(with_orth)) == {"Kaczmarz with orth on coherent pairs and CGMN"}
    with pytest.warns(kacz.ConvergenceWarning):
        solve(matrix, b, rtol=1e-8, orthogonalize=False, maxiter=2 * with_orth.sweeps)


@pytest.mark.parametrize("adjoint", [False, True])
@pytest.mark.parametrize("family", ["array", "matrix"])
@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia", "dok", "lil"])
def test_every_format(layout, family, adjoint):
    dense = gallery.convection_diffusion(5, dimension=2).toarray() * (1 + 2j) + 1j * np.eye(25, k=3)
    b = normal(0, 25)
    result = solve(getattr(sparse, f"{layout}_{family}")(dense), b, adjoint=adjoint)
    assert error(result, np.linalg.solve(dense.conj().T if adjoint else dense, b)) < 1e-8


@pytest.mark.parametrize("index_type", [np.int32, np.int64])
@pytest.mark.parametrize("dtype", [float, np.int8])
def test_unsorted_duplicate_and_zero_entries_are_read_and_left_alone(index_type, dtype):
    matrix = sparse.csr_array((3, 3), dtype=dtype)
    matrix.data = np.array([1, 100, 100, 0, 3, 0], dtype)
    matrix.indices, matrix.indptr = np.array([2, 0, 0, 0, 1, 1], index_type), np.array([0, 3, 5, 6], index_type)
    for array in (matrix.data, matrix.indices, matrix.indptr):
        array.flags.writeable = False
    assert error(solve(matrix, [1, 2, 0]), lstsq(np.array([[200.0, 0, 1], [0, 3, 0], [0, 0, 0]]), [1, 2, 0])) < 1e-10


def test_indices_out_of_range_are_refused():
    matrix = sparse.csr_array(np.eye(3))
    matrix.indices[1] = 7
    with pytest.raises(ValueError, match="A is not a valid sparse matrix"):
        solve(matrix, np.ones(3))


@pytest.mark.parametrize("fill", [None, 1, 1.2, 4])
def test_the_fill_budget_holds(fill):
    matrix = gallery.convection_diffusion(30, dimension=2, peclet=0.5)
    solver = kacz.RandomizedKaczmarz(matrix, adjoint=False, fill=fill, memory=0, assume_a="gen", rng=0)
    result = solver.solve(np.ones(900))
    assert result.converged
    assert working_entries(solver) <= (fill or 2) * matrix.nnz
    assert fill == 1 or result.orth_steps > 0


def test_orth_backs_off_where_no_rows_are_coherent():
    matrix = sparse.random_array(
        (400, 400), density=0.1, rng=0, data_sampler=lambda size: normal(0, size)
    ) + 7 * sparse.eye_array(400)
    assert solve(matrix, np.ones(400), memory=0).orth_steps < 10


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.slow
def test_a_dense_column_or_row_keeps_memory_linear(transposed):
    n = 30_000
    column = sparse.csr_array((np.full(n, 30.0), (np.arange(n), np.zeros(n, int))), shape=(n, n))
    matrix = sparse.diags_array([1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)) + (
        column.T if transposed else column
    )
    b = matrix @ normal(0, n)
    result, peak = peak_memory(lambda: solve(matrix, b))
    assert norm(b - matrix @ result.x) <= 1e-10 * norm(b)
    assert peak < 200 * matrix.nnz


@no_lu()
def test_a_stubborn_system_goes_dense_only_within_the_budget():
    matrix, b = sparse.csr_array(gallery.conditioned(150, 1e10, rng=0)), normal(0, 150)
    result = solve(matrix, b)
    assert result.converged
    assert "block Gram–Schmidt" in stages(result)[0]
    with pytest.warns(kacz.ConvergenceWarning):
        cramped = solve(matrix, b, memory=10_000, maxiter=500)
    assert stages(cramped)[0] == "Kaczmarz with orth on coherent pairs and CGMN"


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("threads", [2, 3])
def test_threaded_sweeps_keep_the_least_norm_solution(threads, dtype, monkeypatch):
    monkeypatch.setattr("kacz._sweeps.partition._ENTRIES_A_PART", 10)
    dense = normal(0, (60, 150), dtype) * (np.random.default_rng(0).random((60, 150)) < 0.1)
    b = normal(1, 60, dtype)
    assert error(solve(sparse.csr_array(dense), b, threads=threads), lstsq(dense, b)) < 10 * default_rtol(dtype)
