"""Ordering, the tree and the fronts, against dense Cholesky and a plain elimination of the pattern."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from kacz._orth.sparse.elimination_tree import analyse, lay_out
from kacz._orth.sparse.gram import Gram
from kacz._orth.sparse.level_sets import widest_level
from kacz._orth.sparse.multifrontal_qr import MultifrontalQR, with_every_overlap
from kacz._orth.sparse.ordering import Nodes, by_dissection, by_minimum_degree
from kacz._orth.sparse.supernodal_cholesky import SupernodalCholesky

from ..helpers import error, grid, normal
from ..prices import threads_at_once

NONE = np.zeros(0, int)
patterns = st.tuples(st.integers(1, 60), st.sampled_from([0.01, 0.05, 0.2, 1.0]), st.integers(0, 1000))


def independent_rows(n, density, seed, dtype=float):
    dense = normal(seed, (n, n + 3), dtype) * (np.random.default_rng(seed).random((n, n + 3)) < density)
    return sparse.csr_array(np.c_[dense, np.eye(n)])


def filled(gram, order):
    pattern = gram.toarray()[np.ix_(order, order)] != 0
    for j in range(len(order)):
        later = j + np.flatnonzero(pattern[j:, j])
        pattern[np.ix_(later, later)] = True
    return np.tril(pattern)


def factored(matrix, workers=1, ordering=by_minimum_degree):
    gram = Gram(matrix, NONE, matrix.dtype)
    tree = analyse(gram.products, ordering(gram.products))
    return gram, tree, SupernodalCholesky(gram.products, tree, lay_out(gram.products, tree), gram.shifts, workers)


def cholesky(matrix, order):
    unit = matrix.toarray()[order]
    unit /= np.linalg.norm(unit, axis=1, keepdims=True)
    return np.linalg.cholesky(unit @ unit.conj().T)


@given(patterns, st.sampled_from([by_minimum_degree, by_dissection]))
def test_the_tree_has_the_counts_and_rows_of_a_plain_elimination(pattern, ordering):
    gram, tree, fronts = factored(independent_rows(*pattern), ordering=ordering)
    assert sorted(tree.order) == list(range(pattern[0]))
    lower, layout = filled(gram.products, tree.order), fronts.layout
    assert (
        tree.steps.sum()
        == lower.sum() - len(lower)
        == filled(gram.products, ordering(gram.products)).sum() - len(lower)
    )
    for front in range(len(tree.heights)):
        reached = lower[:, tree.firsts[front] : tree.firsts[front + 1]].any(axis=1)
        assert layout.rows[layout.reach[front] : layout.reach[front + 1]].tolist() == np.flatnonzero(reached).tolist()


def test_minimum_degree_finds_no_fill_in_a_shuffled_tree_and_little_in_a_grid():
    rng = np.random.default_rng(0)
    names, parents = rng.permutation(300), [rng.integers(i) for i in range(1, 300)]
    edges = sparse.csr_array((np.ones(299), (names[1:], names[parents])), shape=(300, 300))
    graph = (edges + edges.T + sparse.eye_array(300)).tocsr()
    assert analyse(graph, by_minimum_degree(graph)).steps.sum() == 299
    mesh = grid(60)
    ours, peer = (analyse(mesh, ordering(mesh)).steps.sum() for ordering in (by_minimum_degree, by_dissection))
    assert ours < 1.2 * peer


def test_the_widest_level_of_a_grid_is_two_diagonals():
    assert widest_level(grid(20), grid(20)) == (39, 20)
    assert widest_level(grid(20)) == (20, 39)


@given(patterns, st.sampled_from([float, complex]), st.sampled_from([1, 7]), st.booleans())
def test_fronts_are_the_cholesky_factor(pattern, dtype, count, reflected):
    matrix = independent_rows(*pattern, dtype)
    gram, tree, fronts = factored(matrix)
    if reflected:
        fronts = MultifrontalQR(matrix, gram, *with_every_overlap(matrix, gram, tree))
    fronts.factor()
    order = fronts.tree.order
    lower, v = cholesky(matrix, order), normal(0, (count, pattern[0]), dtype)
    assert error(fronts.solve(v), np.linalg.solve(lower, v[:, order].T).T) < 1e-11
    assert error(fronts.solve_adjoint(v)[:, order], np.linalg.solve(lower.conj().T, v.T).T) < 1e-11
    assert fronts.gained == pytest.approx(-np.log(lower.diagonal().real).sum(), abs=1e-9)


@pytest.mark.parametrize("dtype", [float, complex])
def test_wide_fronts_threads_and_reflections_agree(dtype, monkeypatch):
    monkeypatch.setattr("kacz._orth.sparse.fronts._THREADED_COST", 0)
    matrix = sparse.block_diag(
        [grid(14) + 4 * sparse.eye_array(196), independent_rows(300, 0.2, 0, dtype)], format="csr"
    )
    gram, tree, fronts = factored(matrix, workers=3)
    v = normal(0, (1, 496), dtype)
    for each in (fronts, MultifrontalQR(matrix, gram, *with_every_overlap(matrix, gram, tree))):
        each.factor()
        order = each.tree.order
        assert error(each.solve(v), np.linalg.solve(cholesky(matrix, order), v[:, order].T).T) < 1e-10


@given(patterns, st.sampled_from([float, complex]), st.integers(2, 5), st.integers(1, 3))
def test_subtrees_are_factored_and_substituted_side_by_side(pattern, dtype, workers, count):
    matrix, v = independent_rows(*pattern, dtype), normal(0, (count, pattern[0]), dtype)
    with threads_at_once():
        _, tree, fronts = factored(matrix, workers)
        fronts.factor()
    lower = cholesky(matrix, tree.order)
    assert error(fronts.solve(v), np.linalg.solve(lower, v[:, tree.order].T).T) < 1e-11
    assert error(fronts.solve_adjoint(v)[:, tree.order], np.linalg.solve(lower.conj().T, v.T).T) < 1e-11
    assert np.array_equal(fronts.solve(v), fronts.solve(v))


@pytest.mark.parametrize("ordering", [by_minimum_degree, by_dissection])
@pytest.mark.parametrize("dropped", [0.0, 0.05])
def test_the_unknowns_of_a_node_are_ordered_as_one_for_about_the_same_fill(ordering, dropped):
    rng, line = np.random.default_rng(0), abs(grid(10, 1))
    upper = sparse.triu(sparse.kron(sparse.kron(sparse.kron(line, line), line), np.ones((3, 3))), 1, format="csr")
    upper.data *= rng.random(upper.nnz) >= dropped
    shuffle = rng.permutation(3000)
    matrix = sparse.csr_array(upper + upper.T + sparse.eye_array(3000))[shuffle][:, shuffle].sorted_indices()
    with threads_at_once():
        nodes = Nodes(matrix)
    assert nodes.graph.shape[0] < 1200
    merged, plain = (analyse(matrix, order).steps.sum() for order in (nodes.order(ordering), ordering(matrix)))
    assert merged < 1.15 * plain


def test_reflections_see_rows_whose_inner_product_cancels_exactly():
    matrix = sparse.csr_array(sparse.kron(sparse.eye_array(20) + sparse.eye_array(20, k=1) / 2, [[1.0, 1], [1, -1]]))
    gram, tree, _ = factored(matrix)
    fronts, v = MultifrontalQR(matrix, gram, *with_every_overlap(matrix, gram, tree)), normal(0, (1, 40))
    fronts.factor()
    order = fronts.tree.order
    assert error(fronts.solve(v), np.linalg.solve(cholesky(matrix, order), v[:, order].T).T) < 1e-12


def test_a_pivot_that_is_not_positive_raises_the_shifts():
    gram, tree, _ = factored(sparse.csr_array(np.ones((2, 1))))
    gram.products.data[gram.products.indices != [0, 0, 1, 1]] += 1e-12
    fronts = SupernodalCholesky(gram.products, tree, lay_out(gram.products, tree), gram.shifts, 1)
    fronts.factor()
    assert 1e-12 < fronts.shifts[0] < 2e-11
