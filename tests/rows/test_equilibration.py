"""Scales that take the units out of a matrix, and the lines that may be rounding error."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import kacz
from kacz._rows.dense import DenseRows
from kacz._rows.equilibration import equilibrate
from kacz._rows.roundoff import roundoff_columns, roundoff_rows
from kacz._rows.sparse import SparseRows

from ..helpers import grid, normal

HOLDERS = [DenseRows, lambda matrix: SparseRows(sparse.csr_array(matrix))]


def equilibrated(matrix, hold=DenseRows):
    lengths, scale, _ = equilibrate(hold(matrix), True)
    return matrix * (1 if scale is None else scale) / lengths[:, None]


@given(st.integers(0, 1000), st.sampled_from(HOLDERS), st.sampled_from([float, complex]), st.booleans())
def test_any_units_leave_a_moderate_kappa(seed, hold, dtype, is_banded):
    rng = np.random.default_rng(seed)
    even = (
        (grid(6).toarray() + np.eye(36)).astype(dtype)
        if is_banded
        else kacz.gallery.conditioned(36, 9, dtype=dtype, rng=rng)
    )
    rows, columns = 10 ** rng.uniform(-15, 15, (2, 36))
    found = equilibrated(rows[:, None] * even * columns, hold)
    assert np.allclose(np.linalg.norm(found, axis=1), 1)
    assert np.linalg.cond(found) < 2**8 * np.linalg.cond(even)


def test_the_scales_are_powers_of_two():
    _, scale, hides_columns = equilibrate(DenseRows(normal(0, (50, 4)) * [1, 1e-7, 3e9, 1]), True)
    assert hides_columns
    assert (np.frexp(scale)[0] == 0.5).all()


@pytest.mark.parametrize("dtype", [float, np.float32, complex])
def test_a_dense_design_with_dummies_gets_the_units_of_its_nonzeros(dtype):
    rng = np.random.default_rng(0)
    design = np.c_[np.ones(9000), rng.uniform(1e6, 3e6, 9000), np.eye(70)[rng.zipf(1.5, 9000) % 70]].astype(dtype)
    found = equilibrated(design)
    assert np.allclose(np.linalg.norm(found, axis=1), 1)
    assert np.abs(found[design != 0]).min() > 0.05


@pytest.mark.parametrize("count", [1, 20])
def test_a_few_large_singular_values_are_not_taken_for_units(count):
    assert equilibrate(DenseRows(kacz.gallery.outliers(800, count, rng=0)), True).column_scale is None


@pytest.mark.parametrize("factor", [1, 2, 3, 0.1])
@pytest.mark.parametrize(
    ("line", "size", "is_stray"),
    [
        (np.sin(np.pi * np.arange(40)), 1, True),
        (1e-17 * normal(1, 40), 1, True),
        (1e-9 * normal(1, 40), 1, False),
        (1e-17 * (np.arange(40) == 3), 1, False),
        (np.ones(40), 1.7e18, False),
        (np.arange(40) % 5, 1.7e15, False),
        (np.arange(40) % 3 - 1, 1e20, False),
    ],
)
def test_which_lines_are_stray(line, size, is_stray, factor):
    matrix = factor * np.c_[size * normal(0, (40, 6)), line]
    columns, rows = DenseRows(matrix), DenseRows(matrix.T)
    assert roundoff_columns(columns, columns.column_norms(), lambda: columns.norms).tolist() == [6] * is_stray
    assert roundoff_rows(rows, rows.norms).tolist() == [6] * is_stray


def test_a_block_of_short_lines_is_not_stray():
    rows = DenseRows(normal(0, (40, 12)) * np.repeat([1, 1e-18], [8, 4]))
    assert len(roundoff_columns(rows, rows.column_norms(), lambda: rows.norms)) == 0
