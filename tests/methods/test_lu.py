"""Sparse square systems without symmetry, against SuperLU and LAPACK."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import kacz
from benchmarks import lu_systems as systems
from kacz._orth import memory
from kacz._orth.lu.working import LURows

from ..helpers import DTYPES, data_file, eps, error, lstsq, methods, normal, solve, stages
from ..prices import lu_at_once

LU = "iterative refinement with supernodal LU"


def flow(side=40, peclet=5):
    return kacz.gallery.convection_diffusion(side, dimension=2, peclet=peclet)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("adjoint", [False, True])
def test_a_general_matrix_is_factored_at_once(dtype, adjoint):
    matrix = (flow(peclet=0.9) * (1 + 0.5j if np.dtype(dtype).kind == "c" else 1)).astype(dtype)[
        normal(0, 1600).argsort()
    ]
    x = normal(1, (1600, 2), dtype)
    result = solve(matrix.conj().T if adjoint else matrix, matrix @ x, adjoint=adjoint)
    assert (stages(result), result.rank, result.x.dtype, result.phi) == ([LU], 1600, dtype, 0)
    assert error(result, x) < 100 * eps(dtype)


def test_phi_begins_at_that_of_the_unit_rows():
    matrix = flow(20)
    with lu_at_once():
        result = solve(matrix, np.ones(400))
    dense = matrix.toarray() / np.linalg.norm(matrix.toarray(), axis=1, keepdims=True)
    assert result.history.phi[0] == pytest.approx(-np.linalg.slogdet(dense)[1])


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: systems.newton_step_on_a_line(20_000), "banded LU"),
        (lambda: systems.newton_step_on_a_line(9000, 4), "banded LU"),
        (lambda: systems.cyclic_chain(20_000), "BiCGStab"),  # two steps of its leak prove it regular
        (lambda: systems.cyclic_chain(20_000, 1 - 1e-9), "supernodal LU"),
    ],
)
def test_little_fill_takes_few_sweeps(make, name):
    b = 1 + normal(0, (matrix := make()).shape[0])
    result = solve(matrix, b)
    assert (result.converged, name in stages(result)[-1], result.sweeps < 15) == (True, True, True)
    assert error(result, spsolve(matrix.tocsc(), b)) < 1e-7


def test_each_nuclide_of_a_burnup_step_is_right():
    matrix, b = systems.burnup_step(600), np.r_[np.zeros(595), np.full(5, 1e20)]
    with lu_at_once():
        result = solve(matrix, b, assume_a="gen")
    terms = abs(matrix) @ abs(result.x) + b
    assert (abs(b - matrix @ result.x) <= 1e-6 * terms).all()
    assert terms[terms > 0].min() < 1e-20 * terms.max()
    assert error(solve(matrix, b), result.x) < 1e-9


@pytest.mark.parametrize("name", ["power_flow", "oseen3d", "cahn_hilliard", "dg_convection"])
@pytest.mark.slow
def test_assembled_systems(name):
    matrix = sparse.load_npz(data_file(f"assembled/{name}.npz"))
    result = solve(matrix, matrix @ (x := normal(0, matrix.shape[0])))
    assert (stages(result)[-1], result.sweeps < 20) == (LU, True)
    assert error(result, x) < 1e-11


@pytest.mark.parametrize("noise", [0, 1])
def test_a_singular_matrix_still_gets_the_least_norm(noise):
    matrix = flow(20).toarray()
    matrix[7] = matrix[30] - matrix[200] / 3
    b = matrix @ normal(0, 400) + noise * normal(1, 400)
    with lu_at_once():
        result = solve(sparse.csr_array(matrix), b)
    assert "singular" in result.stages[0].reason
    assert result.converged
    assert error(result, lstsq(matrix, b)) < 1e-8


def test_an_unstable_recurrence_is_not_solved_for_its_rounding_errors():
    matrix = sparse.csr_array(sparse.eye_array(90) - 2 * sparse.eye_array(90, k=-1))
    with lu_at_once():
        result = solve(matrix, matrix @ normal(0, 90), assume_a="gen")
    assert (result.converged, "LU" in result.method, np.abs(result.x).max() < 10) == (True, True, True)


def test_superlu_follows_where_the_fixed_order_fails(monkeypatch):
    exact = LURows._supernodal

    def spoiled(working):
        factor = exact(working)
        factor._lower[-1][:] *= -1
        return factor

    monkeypatch.setattr(LURows, "_supernodal", spoiled)
    result = solve(flow(), flow() @ (x := normal(0, 1600)))
    assert stages(result) == [LU, "iterative refinement with SuperLU"]
    assert error(result, x) < 1e-13


def test_sweeps_win_where_the_factor_is_dear():
    assert solve(kacz.gallery.convection_diffusion(30, peclet=5), np.ones(27_000)).orth_steps == 0


def test_the_default_memory_grows_and_the_callers_is_kept(monkeypatch):
    monkeypatch.setattr(memory, "factor_budget", lambda rows, options: options.memory or 10**5)
    matrix, b = flow(70, 50), np.ones(4900)
    assert stages(solve(matrix, b))[-1] == LU
    cramped = solve(matrix, b, memory=1_200_000)
    assert "LU" not in cramped.method
    assert "memory" in cramped.explain()


@pytest.mark.parametrize("change", [1e-7, 0.3])
def test_a_changed_matrix_keeps_the_factor_or_the_order_whatever_its_zeros(change, monkeypatch):
    first, b = flow(60).tolil(), normal(0, 3600)
    first[:2] = sparse.eye_array(2, 3600)
    solver, orderings = kacz.RandomizedKaczmarz(first, adjoint=False, rng=0), []
    solver.solve(b)
    order = kacz._orth.sparse.analysis.by_minimum_degree
    monkeypatch.setattr(
        "kacz._orth.sparse.analysis.by_minimum_degree", lambda *given: orderings.append(0) or order(*given)
    )
    for seed in range(4):
        matrix = first.tocsr()
        matrix.data *= 1 + change * np.random.default_rng(seed).uniform(-1, 1, matrix.nnz)
        matrix.data[50 + 5 * seed :: 500] *= change < 0.1
        result = (solver := solver.with_matrix(matrix)).solve(b)
        assert error(result, spsolve(matrix.tocsc(), b)) < 1e-8
        assert (methods(result) == ["GCR"]) == (change < 0.1)
    assert len(orderings) <= 1


@pytest.mark.parametrize("decades", [6, 12])
def test_mixed_units_do_not_hide_a_dominant_diagonal(decades):
    matrix, b = systems.leontief(2000, decades), np.eye(1, 2000, 1999)[0]
    result = solve(matrix, b)
    assert (methods(result)[-1], result.sweeps < 15) == ("BiCGStab", True)
    assert error(result, np.linalg.solve(matrix.toarray(), b)) < 1e-8
