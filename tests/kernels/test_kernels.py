"""Kernels against plain NumPy twins. The row steps have theirs in test_selection, and the pair step in test_paper."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from kacz._base.options import Options
from kacz._kernels import coherence, conjugate_steps, pairs, projections
from kacz._orth.sparse.pairs import PairedRows
from kacz._rows.sparse import SparseRows
from kacz._sweeps import partition

from ..helpers import DTYPES, eps, error, norm, normal


def sparse_unit_rows(shape, dtype, seed=0):
    dense = normal(seed, shape, dtype) * (np.random.default_rng(seed).random(shape) < 0.25)
    dense[np.arange(shape[0]), np.arange(shape[0]) % shape[1]] += 2
    return sparse.csr_array(dense / np.linalg.norm(dense, axis=1, keepdims=True))


@pytest.mark.parametrize("dtype", DTYPES)
def test_pair_records(dtype):
    start = sparse_unit_rows((6, 9), dtype).toarray()
    rows, edges = start.copy(), np.array([[0, 1], [2, 0], [0, 5], [3, 2], [1, 3]])
    cosines, sines, gains = np.empty(5, dtype), np.empty(5, rows.real.dtype), np.empty(5)
    assert pairs.orth_batches(start.copy(), edges, np.array([2, 5]), cosines, sines, gains, 0.0) == 2
    assert pairs.orth_batches(rows, edges, np.array([2, 5]), cosines, sines, gains, np.inf) == 5
    expected = np.eye(6, dtype=complex)
    for (i, j), c, s in zip(edges, cosines, sines, strict=True):
        expected[i] = (expected[i] - c * expected[j]) / s
    forward, backward = np.eye(6, dtype=dtype), np.eye(6, dtype=dtype)
    pairs.repeat_edges(forward, edges, cosines, sines)
    pairs.undo_edges(backward, edges, cosines, sines)
    assert max(
        error(forward, expected), error(backward.T, np.linalg.inv(expected)), error(rows, expected @ start)
    ) < 10 * eps(dtype)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("workers", [1, 2])
def test_component_averaged_sweep(workers, symmetric, dtype, monkeypatch):
    monkeypatch.setattr(partition, "_ENTRIES_A_PART", 1)
    matrix = sparse_unit_rows((12, 15), dtype)
    dense, x, b = matrix.toarray(), normal(1, 15, dtype), normal(2, 12, dtype)
    groups = np.array_split(np.arange(12), [np.searchsorted(matrix.indptr, matrix.nnz / 2)] if workers == 2 else 1)
    counts = np.maximum(sum(dense[group].any(axis=0) for group in groups), 1)
    expected = np.zeros(15, complex)
    for group in groups:
        local = x.astype(complex)
        for i in [*group, *group[::-1]] if symmetric else group:
            local += 0.8 * (b[i] - dense[i] @ local) / (counts @ np.abs(dense[i]) ** 2) * counts * dense[i].conj()
        expected += (local - x) / counts
    sweep = partition.PartitionedSweep(SparseRows(matrix), np.ones(12, dense.real.dtype), 0.8, workers)
    if symmetric:
        change = -(2 / 0.8 - 1) * sweep.back(sweep.steps_from(x[None], b[None]))[0]
    else:
        sweep.sweep(moved := x[None].copy(), b[None])
        change = moved[0] - x
    assert error(change, expected) < 50 * eps(dtype)


@pytest.mark.parametrize("dtype", [float, complex])
def test_conjugate_steps_fit_a_small_system_exactly_and_leave_a_zero_side_alone(dtype):
    matrix, b = normal(0, (9, 5), dtype), normal(1, (2, 9), dtype) * [[1], [0]]
    x, direction, residual = *np.zeros((2, 2, 5), dtype), b.copy()
    state, sums = np.array([[1.0, 1], [0, 0], [0, 0], [0, 0]]), np.array([[0, 0], [norm(b) ** 2, 0]])
    for _ in range(5):
        conjugate_steps.square(gradient := residual @ matrix.conj(), sums)
        assert not conjugate_steps.turn(direction, gradient, state, sums, 0.0)
        conjugate_steps.square(image := direction @ matrix.T, sums)
        conjugate_steps.advance(x, direction, residual, image, state, sums)
    assert error(x, np.linalg.lstsq(matrix, b.T)[0].T) < 1e-12


def test_rows_beyond_the_limit_are_skipped():
    x, steps = np.zeros(3), np.zeros(3)
    projections.project(
        np.eye(3), np.ones(3), np.array([1.0, 5, -2]), x, np.arange(3), np.ones(3), steps, 2.0, None, None
    )
    assert x.tolist() == steps.tolist() == [1, 0, -2]


@given(st.sampled_from([float, complex]), st.integers(0, 1000))
def test_best_partners_against_the_full_gram_matrix(dtype, seed):
    matrix = sparse_unit_rows((4, 8), dtype, seed)  # so small that no list of candidates overflows
    dense = matrix.toarray()
    gram = dense @ dense.conj().T - np.eye(4)
    partners, cosines, shares = coherence.best_partners(matrix.indptr, matrix.indices, matrix.data, 8)
    np.testing.assert_allclose(np.abs(cosines), np.abs(gram).max(axis=1), atol=1e-6)
    for i in np.flatnonzero(partners >= 0):
        assert cosines[i] == pytest.approx(gram[i, partners[i]])
        assert shares[i] == np.count_nonzero(dense[i] * dense[partners[i]])


@given(st.sampled_from(DTYPES), st.integers(0, 1000))
def test_sparse_orth_applies_the_papers_step_to_rows_and_b(dtype, seed):
    matrix = sparse_unit_rows((14, 16), dtype, seed)
    working = PairedRows(SparseRows(matrix), np.random.default_rng(0), Options(fill=3.0))
    working.advance()
    expected = matrix.toarray().astype(complex)
    for batch in working._batches:
        assert not set(batch.targets) & set(batch.roots)
        for i, j in zip(batch.targets, batch.roots, strict=True):
            expected[i] -= np.vdot(expected[j], expected[i]) * expected[j]
            expected[i] /= norm(expected[i])
    x = normal(0, 16, dtype)
    assert error(working.left.rows.csr().toarray(), expected) < 1e3 * eps(dtype)
    assert error(working.reduce((matrix @ x)[None])[1][0], expected @ x) < 1e3 * eps(dtype)
