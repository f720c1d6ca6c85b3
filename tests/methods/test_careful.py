"""Systems that are singular to rounding, on which a fast method's answer does not stand."""

import numpy as np
import pytest
from scipy import sparse

import kacz

from .. import exact
from ..helpers import STORAGES, error, grid, lstsq, norm, normal, solve, stages, with_warnings

CAREFUL = "iterative refinement with complete pivoting"


@pytest.mark.parametrize("storage", STORAGES)
def test_centred_data_of_low_rank(storage):
    for seed in range(25):
        data = normal(seed, (30, 2)) @ normal(seed + 100, (2, 12)) + 3 * normal(seed + 200, 12)
        matrix, b = data - data.mean(axis=0), normal(seed + 300, 30)
        result = solve(STORAGES[storage](matrix), b)
        assert result.converged
        assert error(result, np.linalg.lstsq(matrix, b, rcond=1e-10)[0]) < 1e-9


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize(("terms", "end"), [(12, 1), (25, 10), (30, 100), (44, 1000)])
def test_many_monomials_fit_as_well_as_lapack_on_unit_columns(terms, end, noise):
    times = np.linspace(0, 1, 200)
    matrix, b = np.vander(end * times, terms, increasing=True), np.sin(5 * times) + noise * normal(0, 200)
    unit = matrix / np.linalg.norm(matrix, axis=0)
    result = solve(matrix, b, rtol=0)
    assert result.converged
    assert norm(b - matrix @ result.x) < 10 * norm(b - unit @ lstsq(unit, b))


@pytest.mark.parametrize("storage", ["dense", "sparse"])
def test_a_dominant_matrix_with_deep_wells_is_singular(storage):
    starts, ends = (grid(10) < 0).nonzero()
    potential = 40 * np.outer(np.cos(np.arange(10) * np.pi / 5), np.cos(np.arange(10) * np.pi / 10)).ravel()
    rates = sparse.csr_array((np.exp((potential[starts] - potential[ends]) / 2), (starts, ends))).toarray()
    matrix = (np.diag(rates.sum(axis=1) + np.eye(100)[0]) - rates).T
    for seed in range(16):
        b = matrix @ normal(seed, 100)
        result = solve(STORAGES[storage](matrix), b)
        assert result.converged
        assert error(result, lstsq(matrix, b)) < 1e-6


def test_complex_rows_under_weights_over_thirty_decades():
    matrix, b = normal(0, (20, 4), complex), normal(1, 20, complex)
    weights = np.r_[1e15, 1e8, np.full(18, 1e-15)]
    real = np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])
    expected = exact.least_squares(real, np.r_[b.real, b.imag], np.tile(weights, 2)).x
    result = solve(matrix, b, weights=weights)
    assert stages(result)[-1] == CAREFUL
    assert error(result, expected[:4] + 1j * expected[4:]) < 1e-12


@pytest.mark.parametrize("rank", [8, 5])
def test_an_ordinary_fit_pays_nothing(rank):
    result = solve(normal(0, (60, rank)) @ normal(1, (rank, 8)), normal(2, 60))
    assert result.rank == rank
    assert CAREFUL not in stages(result)


def test_without_room_to_tell_noise_from_data_there_is_a_warning(monkeypatch):
    monkeypatch.setattr("kacz._policy.judge.rank.can_orth_columns", lambda system: False)
    matrix = normal(0, (30, 3)) @ normal(1, (3, 30)) * (1 + 3e-14 * normal(2, (30, 30)))
    result, caught = with_warnings(solve, matrix, matrix @ normal(3, 30))
    assert (result.converged, result.rank) == (True, None)
    assert [each.category for each in caught] == [kacz.ConvergenceWarning]
    assert "may rest on directions that are rounding error" in str(caught[0].message)
