"""Sparse Cholesky and QR as a caller meets them, against LAPACK, SuperLU and answers known in closed form."""

import csv
import gzip
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import lsmr, spsolve

import kacz
from kacz import gallery

from ..campaigns import detours, pins, random_systems, structured
from ..helpers import (
    DTYPES,
    data_file,
    differences,
    dummies,
    eps,
    error,
    gradients,
    grid,
    lstsq,
    norm,
    normal,
    peak_memory,
    solve,
    stages,
)
from ..prices import no_graphs, no_lu, sparse_factors_at_once


def mean_free_fit(matrix, b):
    """The least-norm minimizer where the constants are the null space."""
    rest = sparse.csc_array(matrix[:, 1:])
    x = np.r_[0, spsolve(sparse.csc_array(rest.conj().T @ rest), rest.conj().T @ b)]
    return x - x.mean()


def solved_by_factor(matrix, b, **options):
    with no_lu():
        result = solve(sparse.csr_array(matrix), b, assume_a="gen", **options)
    assert result.converged
    with_orth = [stage.name for stage in result.stages if stage.orth_steps]
    assert with_orth
    assert all("supernodal Cholesky" in name or "multifrontal QR" in name for name in with_orth)
    return result


@given(
    shape=st.tuples(st.integers(2, 70), st.integers(2, 70)), share=st.floats(0.3, 1), dtype=st.sampled_from(DTYPES),
    noisy=st.booleans(), columns=st.sampled_from([1, 8]), seed=st.integers(0, 1000),
)  # fmt: skip
def test_any_shape_and_rank(shape, share, dtype, noisy, columns, seed):
    rng, rank = np.random.default_rng(seed), max(1, round(share * min(shape)))
    core = np.eye(rank) * 3 + np.round(normal(rng, (rank, rank), dtype)) * (rng.random((rank, rank)) < 1 / rank) / 4
    rows, unknowns = (rng.permutation(np.r_[np.arange(rank), rng.integers(rank, size=n - rank)]) for n in shape)
    matrix = (core[rows][:, unknowns] * rng.integers(1, 5, (shape[0], 1)) * rng.integers(1, 5, shape[1])).astype(dtype)
    b = matrix @ normal(rng, (shape[1], columns), dtype) + noisy * normal(rng, (shape[0], columns), dtype)
    with sparse_factors_at_once():
        result = solve(sparse.csr_array(matrix), b, rtol=0)
    assert (result.converged, result.x.dtype) == (True, dtype)
    is_found = "iterative refinement" in stages(result)[-1] or (rank == shape[0] and result.orth_steps)
    assert result.rank == rank or (result.rank is None and not is_found)
    assert error(result, lstsq(matrix, b)) < max(1e-9, 1e3 * eps(dtype))


@pytest.mark.parametrize("dtype", [float, complex])
def test_noisy_fits_whose_condition_the_shifts_leave_high(dtype):
    converged = 0
    for seed, kappa in enumerate(np.geomspace(3e9, 1e12, 20)):
        matrix = gallery.conditioned((100, 40), kappa, dtype=dtype, rng=seed)
        case = random_systems.Case(
            matrix, normal(seed, (100, 1), dtype), 0, "sparse", False, {"rng": 0, "maxiter": 400}
        )
        with sparse_factors_at_once():
            result = random_systems.run(case)
        assert random_systems.referee(case, result) is None, f"seed {seed}"
        converged += result.converged
    assert converged >= 15


@pytest.mark.slow
@pytest.mark.parametrize("campaign", [random_systems, structured])
def test_the_campaigns_with_nothing_but_a_sparse_factor(campaign):
    cases = (replace(campaign.draw(seed), storage="sparse") for seed in range(300))
    for seed, case in enumerate(cases):
        if campaign.has_default_method(case) and "bounds" not in case.options:
            case.options["maxiter"] = 500
            with sparse_factors_at_once():
                assert campaign.referee(case, campaign.run(case)) is None, f"seed {seed}"


@pytest.mark.parametrize("dtype", DTYPES)
def test_a_grid_takes_few_sweeps_and_a_second_solve_no_orth(dtype):
    matrix = (gallery.convection_diffusion(70, dimension=2, peclet=0.1) * normal(0, (), dtype)).astype(dtype)
    solver, sides = kacz.RandomizedKaczmarz(matrix, adjoint=False, assume_a="gen", rng=0), normal(1, (4900, 8), dtype)
    first, second = solver.solve(sides[:, 0]), solver.solve(sides)
    assert (first.converged, second.converged, first.sweeps < 40, second.sweeps < 8) == (True,) * 4
    assert first.orth_steps > 0 == second.orth_steps
    assert error(second, spsolve(matrix.astype(complex).tocsc(), sides.astype(complex))) < 1e3 * eps(dtype)


def test_phi_falls_by_exactly_the_potential():
    matrix = grid(30)
    history = solve(matrix, np.ones(900), kappa=1.5, assume_a="gen").history
    assert history.phi[0] == pytest.approx(kacz.potential(matrix.toarray()), rel=1e-8)
    assert (np.diff(history.phi) <= 0).all()
    assert history.phi[-1] == 0


@pytest.mark.parametrize("assume_a", ["gen", None])
def test_a_callers_kappa_gets_the_whole_factor_unless_it_holds_already(assume_a):
    matrix = grid(40) + 0.05 * sparse.eye_array(1600)
    loose, tight = (solve(matrix, np.ones(1600), kappa=kappa, assume_a=assume_a) for kappa in (1000, 1.5))
    assert loose.orth_steps == 0 < tight.orth_steps
    assert (loose.converged, tight.converged, 5 < loose.kappa_estimate <= 1000, tight.kappa_estimate) == (1, 1, 1, 1)


def test_sweeps_that_win_pay_for_no_orth():
    matrix = gallery.convection_diffusion(24)
    for b in (np.ones(24**3), normal(0, 24**3)):
        assert solve(matrix, b).orth_steps == 0


@pytest.mark.parametrize("strength", [1e6, 1e10])
def test_smoothers_beyond_the_digits_of_the_inner_products(strength):
    steps, y = differences(8000, 2), np.sin(np.linspace(0, 9, 8000)) + 0.1 * normal(0, 8000)
    square = sparse.eye_array(8000) + strength * steps.T @ steps
    stacked = solved_by_factor(sparse.vstack([sparse.eye_array(8000), strength**0.5 * steps]), np.r_[y, np.zeros(7998)])
    for result in (stacked, solved_by_factor(square, y)):
        assert result.sweeps < 100
        assert error(result, spsolve(square.tocsc(), y)) < 16 * strength * eps(float)


def test_a_long_line_has_its_parabola():
    k = np.arange(1, 100_001.0)
    assert error(solved_by_factor(grid(100_000, 1), np.ones(100_000)), k * (100_001 - k) / 2) < 1e-7


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", ["tall", "square"])
def test_inconsistent_singular_grids_get_the_least_norm_answer(shape, dtype):
    steps = gradients(50)
    matrix = steps if shape == "tall" else steps.T @ steps
    b = normal(0, matrix.shape[0], dtype)
    with no_graphs():
        result = solved_by_factor(matrix.astype(dtype), b)
    assert (result.status, result.rank, result.sweeps < 60) == (kacz.Status.LEAST_SQUARES, 2499, True)
    assert error(result, mean_free_fit(matrix, b)) < max(1e-8, 1e3 * eps(dtype))


@pytest.mark.parametrize("transposed", [False, True])
def test_damping_and_weights(transposed):
    matrix = gradients(40).T if transposed else gradients(40)
    weights, b = 10 ** np.random.default_rng(0).uniform(-1, 1, matrix.shape[0]), normal(1, matrix.shape[0])
    scaled = sparse.diags_array(weights) @ matrix
    square = sparse.csc_array(scaled.T @ scaled + 1e-4 * sparse.eye_array(matrix.shape[1]))
    with no_graphs():
        result = solved_by_factor(matrix, b, weights=weights, damp=1e-2)
    assert error(result, spsolve(square, scaled.T @ (weights * b))) < 1e-7


@pytest.mark.parametrize("separate", [1, 40])
@pytest.mark.slow
def test_fixed_effects_beside_columns_in_natural_units(separate):
    rng, m = np.random.default_rng(0), 6000
    workers = np.arange(m) % 600
    firms = workers % separate + separate * rng.integers(120 // separate, size=m)
    data = np.c_[1.7e18 + 1e17 * rng.random(m), 1e-6 * rng.random(m)]
    effects = sparse.hstack([np.ones((m, 1)), dummies(workers), dummies(firms)]).toarray()
    b = np.sin(workers) + data @ [1e-17, 1e6] + normal(rng, m)
    unit = np.linalg.norm(data, axis=0)
    rest = data / unit - effects @ lstsq(effects, data / unit)
    slopes = lstsq(rest, b) / unit
    with sparse_factors_at_once():
        result = solved_by_factor(np.c_[effects, data], b)
    assert result.rank == 722 - separate
    np.testing.assert_allclose(result.x[-2:], slopes, rtol=1e-9)
    assert error(result.x[:-2], lstsq(effects, b - data @ slopes)) < 1e-8


def test_a_column_of_rounding_error_in_a_large_design_gets_no_coefficient():
    steps = gradients(50)
    b, nyquist = normal(0, steps.shape[0]), np.sin(np.pi * (np.arange(steps.shape[0]) % 50))
    with pytest.warns(np.exceptions.RankWarning, match="column 2500"):
        result = solve(sparse.hstack([steps, nyquist[:, None]]), b)
    assert result.converged
    assert not any("dense" in stage.name or "pivoting" in stage.name for stage in result.stages)
    assert error(result, np.r_[mean_free_fit(steps, b), 0]) < 1e-9


@pytest.mark.parametrize("weight", [1, 1e12])
def test_a_dense_row_or_column_does_not_fill_the_factor(weight):
    steps, ones = gradients(70), np.ones((1, 4900))
    b = normal(0, steps.shape[0])
    expected = mean_free_fit(steps, b)
    tall = solved_by_factor(sparse.vstack([steps, weight * ones]), np.r_[b, 0])
    bordered = solved_by_factor(
        sparse.block_array([[steps.T @ steps, ones.T], [weight * ones, None]]), np.r_[steps.T @ b, 0]
    )
    assert max(error(tall, expected), error(bordered.x[:-1], expected)) < 1e-7
    assert max(tall.orth_steps, bordered.orth_steps) < 100 * 4900


@pytest.mark.slow
@pytest.mark.parametrize("limit", [{"memory": 6_400_000}, {"fill": 13}])
@no_lu()
def test_a_tree_that_does_not_fit_gives_way_to_pairs(limit):
    matrix, b = grid(90), np.ones(8100)
    whole, most = peak_memory(lambda: solved_by_factor(matrix, b))
    part, peak = peak_memory(lambda: solve(matrix, b, assume_a="gen", **limit))
    assert (part.converged, "orth on coherent pairs" in stages(part)[0]) == (True, True)
    assert error(part, whole.x) < 1e-8
    assert 0 < part.orth_steps < min(whole.orth_steps, 13 * matrix.nnz)
    assert peak < min(most, 6_400_000 + 100 * matrix.nnz)


@pytest.mark.parametrize("tall", [False, True])
def test_the_preconditioner_and_pinv(tall):
    matrix = sparse.csr_array(sparse.vstack([gradients(50), sparse.eye_array(1, 2500)])) if tall else grid(50)
    x, y = normal(0, 2500), normal(1, matrix.shape[0])
    for make, tolerance in ((kacz.linalg.preconditioner, 1e-6), (kacz.linalg.pinv, 1e-8)):
        operator = make(matrix, rng=0)
        assert error(operator @ (matrix @ x), x) < tolerance
        assert x @ (operator @ y) == pytest.approx((operator.H @ x) @ y, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "memplus", "bayer10", "wang4", "poisson3Da", "kim1", "s3rmt3m3", "shallow_water1", "Maragal_5", "abtaha2",
        "lp_cre_b", "lp_ken_18",
    ],
)  # fmt: skip
def test_every_large_public_matrix_converges(name):
    matrix = sparse.load_npz(data_file(f"large/{name}.npz"))
    x = matrix.conj().T @ normal(0, matrix.shape[0])  # in the row space, so no solution is shorter
    result = solve(matrix, matrix @ x)
    assert result.converged
    assert norm(matrix @ (result.x - x)) <= 1e-10 * norm(matrix @ x)
    assert norm(result.x) <= (1 + 1e-6) * norm(x)


def test_qr_filters_a_null_space_that_has_no_room_to_be_listed():
    case = pins.load("detours", "null_space_filtered_by_qr")
    result, matrix, b = detours.run(case), case.inner.matrix, case.inner.b
    assert result.converged
    assert stages(result)[-2:] == ["multifrontal QR", "iterative refinement with supernodal Cholesky"]
    assert error(result, np.linalg.lstsq(matrix, b, rcond=1e-12)[0]) < 1e-7


@pytest.mark.slow
def test_a_large_deficient_fit_has_the_least_norm():
    matrix = sparse.load_npz(data_file("large/lp_ken_18.npz")).T.tocsr()
    b = normal(0, matrix.shape[0])
    assert error(solved_by_factor(matrix, b), lsmr(matrix, b, atol=1e-14, btol=1e-14, conlim=0)[0]) < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_thousand_dependent_columns_beside_dense_rows(seed):
    matrix = sparse.load_npz(data_file("large/Maragal_5.npz"))
    b = normal(seed, matrix.shape[0])
    result = solved_by_factor(matrix, b, rng=seed)
    assert result.rank == 2308  # that of the SVD, whose values fall from 2e-4 to 4e-14 there
    assert norm(matrix.T @ (b - matrix @ result.x)) < 1e-11 * norm(b)


@pytest.mark.slow
def test_the_flights_regression():
    with gzip.open(data_file("large/flights.csv.gz"), "rt") as file:
        names, *lines = csv.reader(file)
    table = dict(zip(names, np.array([line for line in lines if not {"", "NA"} & set(line)]).T, strict=True))
    b = table.pop("arr_delay").astype(float)
    numbers = np.column_stack(
        [np.ones(len(b)), *(table.pop(n).astype(float) for n in ("distance", "air_time", "dep_delay"))]
    )
    factors = [dummies(np.unique(column, return_inverse=True)[1]) for column in table.values()]
    result = solved_by_factor(sparse.hstack([numbers, *factors]), b)
    assert result.residual_norm / norm(b) == pytest.approx(0.30433049, abs=5e-9)
    sums = [part.sum() for part in np.split(result.x, np.cumsum([4] + [f.shape[1] for f in factors[:-1]]))[1:]]
    np.testing.assert_allclose(sums, result.x[0], atol=1e-6 * norm(result.x))  # orthogonal to each dummy trap


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "openpty"), reason="this platform has no pseudo-terminals")
def test_a_terminal_is_told_once_why_it_waits(tmp_path):
    script = "import kacz; kacz.solve([[2.0, 1], [0, 1]], [1, 1], orthogonalize=False)"
    seen = []
    for _ in range(2):
        ours, theirs = os.openpty()
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        subprocess.run([sys.executable, "-c", script], stderr=theirs, env=environment, check=True, timeout=300)
        os.write(theirs, b"end")
        seen.append(os.read(ours, 1000).count(b"compiling"))
        os.close(ours), os.close(theirs)
    assert seen == [1, 0]


def test_a_callers_own_numba_function_without_a_module_compiles_beside_ours():
    import numba

    import kacz._kernels.jit  # noqa: F401

    exec("def double(x): return 2 * x", names := {})
    assert numba.njit(names["double"])(2) == 4
