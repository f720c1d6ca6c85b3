"""Which border columns depend on the graph's, from a spanning forest.

Along a forest the graph's unknowns can meet any right-hand side exactly. So a combination of the border columns is in
the range of the graph just if the unknowns that cancel it on the forest cancel it on all other rows too. That takes no
iteration, and does not depend on the rows' weights.
"""

import numpy as np
import scipy.linalg

from ..._base.blas import norms, product, reciprocal
from ..._base.types import Array, epsilon
from ..._rows.base import usual
from ..._rows.shared import SharedRows
from ..._rows.sparse import SparseRows, line_norms, scale_rows
from .incidence import Incidence

_SAMPLED = 4  # rows for each border column, in each round
_MOST_ROUNDS = 12
_NULL = 8  # rounding errors of the terms that a null vector may leave
_LEAST_NULL = 2e-13  # the sums along the forest have errors of their own
_TERMS = 6  # a row has three, and the random combination may double them
_CLEAR = 1e-5  # a shorter remainder that is not null would cost the null vectors too many digits
_MOST_NOISE = 1e-3


class _Forest:
    def __init__(self, incidence: Incidence) -> None:
        from scipy import sparse
        from scipy.sparse.csgraph import breadth_first_order, connected_components

        self._edges, size = incidence.edges, incidence.matrix.shape[1]
        rows, firsts = incidence.entries_of(2)
        low, high = self._edges.indices[firsts], self._edges.indices[1:][firsts]
        is_new = np.append(True, (low[1:] != low[:-1]) | (high[1:] != high[:-1]))[: len(low)]
        rows, firsts, low, high = rows[is_new], firsts[is_new], low[is_new], high[is_new]
        links = sparse.csr_array((np.ones(len(low)), (low, high)), (size + 1, size + 1))
        self._parts = connected_components(links, directed=False)[1][:size]
        roots = np.zeros(self._parts.max() + 1, int)
        roots[self._parts] = np.arange(size)
        links = links + sparse.csr_array((np.ones(len(roots)), (np.full(len(roots), size), roots)), links.shape)
        order, parents = breadth_first_order(links, size, directed=False)
        self._order, self._places = order[1:], np.zeros(size + 1, np.uint32)
        self._places[self._order] = np.arange(size)

        # The row that leads to each vertex, and its entries there and at the parent.
        self._rows, own, other = np.zeros(size, int), np.full(size, np.inf), np.zeros(size)
        for child, parent, turn in ((low, high, 0), (high, low, 1)):
            leads = np.flatnonzero(parents[child] == parent)
            places = self._places[child[leads]]
            chosen = np.full(size, -1)
            chosen[places] = leads
            leads = chosen[places := np.flatnonzero(chosen >= 0)]
            self._rows[places], at = rows[leads], firsts[leads]
            own[places], other[places] = self._edges.data[at + turn], self._edges.data[at + 1 - turn]
        self._inverse, self._signs = 1 / own, np.sign(other / own)
        self._above = np.arange(size + 1, dtype=np.uint64), self._places[parents[self._order]]
        self._find_anchors()

    def _down(self, steps: Array, signs: Array) -> Array:
        """u = steps − signs·u[parent], from the roots down. `steps` are in that order."""
        from ..._kernels.gauss_seidel import sweep

        found = np.zeros(steps.shape)
        for given, each in zip(np.ascontiguousarray(steps), found, strict=True):
            sweep((*self._above, signs), given, each, False)
        return found.take(self._places[:-1], axis=1)

    def _find_anchors(self) -> None:
        """A row with one entry, or one that closes an odd cycle, fixes the constant on its part."""
        edges = self._edges
        self._flips = self._down((self._inverse == 0)[None] * 1.0, self._signs)[0]
        pulls = edges @ self._flips
        rows = np.flatnonzero(pulls)
        rows = rows[np.abs(pulls[rows]) > np.abs(edges.data[edges.indptr[rows]]) / 2]
        anchors = np.full(self._parts.max() + 1, -1)
        anchors[self._parts[edges.indices[edges.indptr[rows]]]] = rows
        self._anchors = np.maximum(anchors, 0)
        self._anchor_inverse = np.divide(1.0, pulls[self._anchors], out=np.zeros(len(anchors)), where=anchors >= 0)

    def rows(self) -> Array:
        """Those that it rests on, which span all others on the graph's columns."""
        return np.union1d(self._rows[self._inverse != 0], self._anchors[self._anchor_inverse != 0])

    def cancelling(self, incidence: Incidence, lengths: Array) -> tuple[Array, Array]:
        """Each border column at unit length, with the unknowns that cancel it; and the size of the terms in those."""
        matrix, border = incidence.matrix, incidence.border
        steps = matrix[self._rows][:, border].T.toarray(order="C") * (-self._inverse / lengths[:, None])
        vectors = self._down(steps, self._signs)
        terms = np.sqrt(self._down(np.square(steps, out=steps), -np.abs(self._signs)))
        vectors[np.arange(len(border)), border] = 1 / lengths
        if self._anchor_inverse.any():
            constants = ((matrix[self._anchors] @ vectors.T).T * self._anchor_inverse)[:, self._parts]
            vectors -= constants * self._flips
            terms += np.abs(constants)
        return vectors, terms


def _skeleton(incidence: Incidence) -> Incidence:
    """The rows behind the forests of all members of a team, which hold one of the whole graph."""
    if (team := incidence.team).size == 1:
        return incidence
    own = incidence.matrix[_Forest(incidence).rows() if incidence.edges.nnz else np.zeros(0, int)]
    everyone, places = team.concatenate(np.zeros(own.shape[0], np.int8))
    rows = SharedRows(SparseRows(own), places, len(everyone), team).gathered_csr()
    return Incidence(rows, incidence.units, incidence.border, incidence.precision)


def _sizes(incidence: Incidence, lengths: Array, terms: Array) -> tuple[Array, Array]:
    """The factors that take the weights out of the rows, and the size of each unit border column in such rows."""
    edges, matrix = incidence.edges, incidence.matrix
    is_edge = np.diff(edges.indptr) > 0
    weights = np.zeros(len(is_edge))
    weights[is_edge] = np.abs(edges.data[edges.indptr[:-1][is_edge]])
    sizes = np.maximum(
        terms.max(axis=1), 1 / ((usual(incidence.equations.whole(weights[None])[0]) or 1.0) * incidence.height**0.5)
    )
    if not is_edge.all():
        units, others = np.zeros(matrix.shape[1]), matrix[np.flatnonzero(~is_edge)]
        units[incidence.border] = 1 / (lengths * sizes)
        weights[~is_edge] = line_norms(others.data * units[others.indices], others.indptr)
    return reciprocal(weights, weights.dtype), sizes


def _dependences(remainders: Array, level: float) -> tuple[Array, Array, bool]:
    """The columns within `level` of combinations of the others, a null vector for each, and whether that is clear."""
    upper, order = scipy.linalg.qr(remainders, mode="r", pivoting=True, check_finite=False)
    pivots = np.abs(upper.diagonal())
    rank = int(np.count_nonzero(pivots > level))
    inverse = scipy.linalg.solve_triangular(upper[:rank, :rank], np.eye(rank), check_finite=False)
    null, noise = np.eye(len(order))[order[rank:]], np.minimum(level * norms(inverse), _MOST_NOISE)
    for vector, column in zip(null, upper[:rank, rank:].T, strict=True):
        involved = np.flatnonzero(np.abs(inverse @ column) > noise)  # the others would only add their errors
        if len(involved):
            vector[order[involved]] = -scipy.linalg.lstsq(upper[:rank, involved], column, check_finite=False)[0]
    return order[rank:], null, bool((pivots[:rank] > _CLEAR).all())


def _combined(mix: Array, vectors: Array, terms: Array, level: float) -> Array:
    """Without the entries that are rounding error, which in other units could outweigh all the rest."""
    combined = product(mix, vectors)
    return combined * (np.abs(combined) > level * product(np.abs(mix), terms))


def _in_echelon_form(mix: Array, null: Array) -> Array:
    """What nearly parallel `null` vectors share then cancels, and can be told from the errors that it leaves."""
    upper = np.triu(scipy.linalg.lu_factor(null.T, check_finite=False)[0][: len(null)])
    return scipy.linalg.solve_triangular(upper / upper.diagonal()[:, None], mix, trans="T", check_finite=False)


def dependent_columns(incidence: Incidence, lengths: Array, rng: np.random.Generator) -> tuple[Array, Array] | None:
    """Their places among the border columns, whose `lengths` are given, and a null vector for each. None if unclear.

    A sample of the rows shows which are independent. The rows that refute the others join the sample.
    """
    if not len(lengths):
        return incidence.border, np.zeros((0, incidence.matrix.shape[1]))
    matrix, border, level = incidence.matrix, incidence.border, max(_NULL * epsilon(incidence.precision), _LEAST_NULL)
    skeleton, equations, team = _skeleton(incidence), incidence.equations, incidence.team
    vectors, terms = _Forest(skeleton).cancelling(skeleton, lengths)
    (scale, least), suspects, sample = _sizes(incidence, lengths, terms), np.arange(incidence.height), np.zeros(0, int)
    for _ in range(_MOST_ROUNDS):
        sample = np.append(sample, suspects[rng.integers(len(suspects), size=_SAMPLED * len(border) + 16)])
        is_held, places = equations.find(sample)
        rows = scale_rows(matrix[places], scale[places])
        sizes = np.maximum(least, team.largest(np.abs(rows[:, border].toarray()).max(axis=0, initial=0.0)) / lengths)
        remainders = team.assemble(rows @ vectors.T / sizes, is_held, len(sample))
        dependent, mix, is_clear = _dependences(remainders, level * len(sample) ** 0.5)
        if not len(dependent):
            return dependent, vectors[:0]
        mix = _in_echelon_form(mix, _combined(mix / sizes, vectors, terms, level) / incidence.units)
        null = _combined(mix / sizes, vectors, terms, level)
        shares = rng.uniform(1, 2, (1, len(null))) / np.abs(mix).sum(axis=1)
        is_suspect = np.abs(matrix @ product(shares, null)[0]) * scale > _TERMS * level * len(null)
        suspects = np.flatnonzero(equations.whole(is_suspect[None]))
        if not len(suspects):
            return (dependent, null) if is_clear else None
    return None
