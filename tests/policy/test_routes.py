"""Which stages each kind of system goes through, and what a result says of them."""

import gc
import pickle
import re
import tracemalloc
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import kacz
from kacz import gallery

from ..campaigns import bounded, hermitian, random_systems, structured
from ..helpers import STORAGES, differences, error, gradients, grid, lstsq, methods, norm, normal, solve, stages, system
from ..methods.test_heavy_rows import pinned_line

TALL, NOISY = system((120, 15), noise=0.1)
INEXACT = LinearOperator(TALL.shape, TALL.dot, (TALL + 1e-3 * normal(5, TALL.shape)).T.dot, dtype=float)
HEAVY = np.r_[1e12, np.ones(119)]
SIGNAL = gallery.shaw(60)[0] @ gallery.shaw(60)[1] + 1e-3 * normal(0, 60)

ROUTES = {
    "consistent": (*system(30), {}, ["Kaczmarz"]),
    "inconsistent": (TALL, NOISY, {}, ["Kaczmarz", "iterative refinement"]),
    "definite": (grid(12), np.ones(144), {}, ["conjugate gradients"]),
    "indefinite": (grid(12) - 3 * sparse.eye_array(144), np.ones(144), {}, ["conjugate gradients", "Kaczmarz"]),
    "sparse fit": (
        gradients(50) @ grid(50), normal(0, 4900), {},
        ["Kaczmarz", "CGLS", "supernodal Cholesky", "iterative refinement"],
    ),
    "graph": (gradients(50), normal(0, 4900), {}, ["conjugate gradients on a graph Laplacian"]),
    "flow": (gradients(50).T, normal(0, 2500), {}, ["conjugate gradients on a graph Laplacian"]),
    "operator": (aslinearoperator(normal(0, (900, 300))), normal(1, 900), {}, ["CGLS"]),
    "no orth": (TALL, NOISY, {"orthogonalize": False}, ["Kaczmarz", "extended Kaczmarz"]),
    "textbook": (*system(12, 2), {"orthogonalize": False, "accelerate": False}, ["plain Kaczmarz"]),
    "rcond": (TALL, NOISY, {"rcond": 1e-8}, ["iterative refinement"]),
    "damped and tall": (TALL, NOISY, {"damp": 0.1}, ["iterative refinement"]),
    "damped and wide": (TALL.T, NOISY[:15], {"damp": 0.1}, ["Kaczmarz"]),
    "heavy row": (TALL, NOISY, {"weights": HEAVY}, ["Kaczmarz", "dense QR", "iterative refinement"]),
    "bounds": (TALL, NOISY, {"bounds": (0, None)}, ["active set"]),
    "bounds without orth": (TALL, NOISY, {"bounds": (0, None), "orthogonalize": False}, ["GPCG"]),
    "lasso": (TALL, NOISY, {"l1": 0.01}, ["active set for the lasso"]),
    "total variation": (TALL, NOISY, {"l1": 0.01, "penalty": differences(15)}, ["ADMM"]),
    "noise": (gallery.shaw(60)[0], SIGNAL, {"noise": "auto"}, ["CGLS"]),
    "noise and bounds": (gallery.shaw(60)[0], SIGNAL, {"noise": 0.02, "bounds": (0, None)}, ["FISTA"]),
    "approximate adjoint": (INEXACT, TALL.sum(axis=1), {"check_adjoint": False}, ["Orthomin"]),
    "quantile": (
        TALL, np.r_[9, TALL[1:].sum(axis=1)], {"orthogonalize": False, "selection": "quantile"}, ["quantile Kaczmarz"],
    ),
    "solved already": (TALL, 0 * NOISY, {}, []),
}  # fmt: skip
every_route = pytest.mark.parametrize(("matrix", "b", "options", "expected"), ROUTES.values(), ids=ROUTES)
CAMPAIGNS = st.sampled_from([random_systems, structured, hermitian, bounded])


def assert_counts_add_up(result):
    assert sum(stage.sweeps for stage in result.stages) == result.sweeps
    assert sum(stage.orth_steps for stage in result.stages) == result.orth_steps
    assert all(stage.name and stage.reason for stage in result.stages)


@every_route
def test_each_kind_of_system_takes_its_route(matrix, b, options, expected):
    result = solve(matrix, b, **options)
    assert (result.converged, methods(result)) == (True, expected)
    assert_counts_add_up(result)
    text = " ".join(result.explain().split()).lower()
    assert all(stage.name.lower() in text and stage.reason.lower() in text for stage in result.stages)
    assert len(re.findall(r"began because \w", text)) == len(expected)
    assert str(result.status) in text


@every_route
def test_a_solve_of_n_sweeps_needs_no_higher_limit(matrix, b, options, expected):
    free = solve(matrix, b, **options)
    capped = solve(matrix, b, maxiter=free.sweeps, **options)
    assert (capped.status, stages(capped), capped.rank) == (free.status, stages(free), free.rank)
    assert np.array_equal(capped.x, free.x) or expected == ["ADMM"]  # which polishes x only under a generous limit


@given(CAMPAIGNS, st.integers(0, 5000), st.sampled_from([0, 1, 2, 5, 40]))
def test_counts_add_up_wherever_a_solve_is_cut_off(campaign, seed, limit):
    case = campaign.draw(seed)
    case.options["maxiter"] = limit
    result = campaign.run(case)
    assert result.sweeps <= limit
    assert_counts_add_up(result)


def test_the_limit_costs_no_further_sweep():
    matrix, calls = normal(0, (900, 300)), []
    operator = LinearOperator(matrix.shape, matrix.dot, lambda y: calls.append(1) or y @ matrix, dtype=float)

    def products(**options):
        calls.clear()
        solve(operator, normal(1, 900), rtol=0, **options)
        return len(calls)

    assert products(maxiter=5) == products(callback=lambda state: state.sweeps == 5)


def test_the_last_stage_says_what_interrupted_it():
    matrix, b = grid(30), np.ones(900)
    assert "callback" in solve(matrix, b, callback=lambda _: True).stages[-1].reason
    assert "maxiter" in solve(matrix, b, rtol=0, maxiter=2).stages[-1].reason


def test_right_hand_sides_share_the_stages_that_they_go_through():
    mixed = solve(TALL, np.c_[TALL.sum(axis=1), NOISY])
    assert methods(mixed) == ["Kaczmarz", "iterative refinement"]
    assert error(mixed, np.c_[np.ones(15), lstsq(TALL, NOISY)]) < 1e-12
    many = solve(gallery.shaw(60)[0], SIGNAL[:, None] + 1e-3 * normal(1, (60, 9)), noise=np.geomspace(0.02, 2, 9))
    assert stages(many) == ["CGLS"]
    assert_counts_add_up(many)


@pytest.mark.parametrize("storage", STORAGES)
def test_method_names_only_what_ran(storage):
    result = solve(STORAGES[storage](TALL), NOISY)
    assert ("extended" in result.method, "dense QR" in result.method) == (False, True)
    assert stages(result)[-1] == "iterative refinement with dense QR"


@pytest.mark.parametrize("options", [{}, {"bounds": (0, None)}, {"damp": 0.1}])
@pytest.mark.parametrize("level", [0, 1e-9, "auto"])
@pytest.mark.parametrize("storage", ["dense", "sparse"])
def test_sweeps_that_reach_the_minimizer_above_the_noise_need_no_orth(storage, level, options):
    t = np.linspace(0, 1, 120)
    matrix = np.cos(np.pi * np.outer(t, np.arange(4)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", kacz.ConvergenceWarning)
        result = solve(STORAGES[storage](matrix), np.exp(t), noise=level, **options)
    assert result.orth_steps == 0 < result.sweeps


def test_a_minimizer_above_the_stated_noise_is_shown_to_be_one():
    matrix, b = normal(0, (300, 12)), normal(1, 300)
    with pytest.warns(kacz.ConvergenceWarning, match="too low"):
        result = solve(matrix, b + matrix.sum(axis=1), noise=1e-3, damp=0, rtol=0, x0=lstsq(matrix, b) + 1)
    assert (result.status, result.orth_steps) == (kacz.Status.LEAST_SQUARES, 0)
    assert norm(result.x - 1 - lstsq(matrix, b)) < 1e-12


def test_orth_follows_only_once_the_sweeps_under_noise_have_failed():
    result = solve(*pinned_line(90, 1e12), noise=1e-12)
    assert (result.stages[0].name, result.stages[0].orth_steps) == ("CGLS", 0)
    assert (result.converged, result.orth_steps > 0) == (True, True)


def held_after(call):
    gc.collect()
    before = tracemalloc.get_traced_memory()[0]
    result = call()
    gc.collect()
    return result, tracemalloc.get_traced_memory()[0] - before


@pytest.fixture
def traced():
    tracemalloc.start()
    yield
    tracemalloc.stop()


@pytest.mark.parametrize(
    "matrix",
    [gallery.conditioned(300, 1e6, rng=0), gallery.conditioned((100, 900), 1e11, rng=0), grid(50) @ grid(50)],
    ids=["inner products", "explicit rows", "sparse"],
)
def test_the_memory_that_explain_gives_is_what_the_solver_holds(matrix, traced):
    b = matrix @ np.ones(matrix.shape[1])
    solve(matrix, b)
    solver = kacz.RandomizedKaczmarz(matrix, adjoint=False, rng=0)
    result, held = held_after(lambda: solver.solve(b, rtol=0))
    size, unit = re.search(r"Orth took ([\d.]+) (\w)iB", result.explain()).groups()
    assert 0.5 < float(size) * 2 ** {"K": 10, "M": 20}[unit] / held < 1.5


def test_explain_says_how_far_orth_went():
    early = solve(kacz.gallery.outliers(800, 10, rng=0), np.ones(800))
    pattern = r"stopped after (\d+)% of a full factorization, at κ ≈ ([\d.]+), estimated from Φ ≈ ([\d.]+)\."
    share, kappa, phi = map(float, re.search(pattern, early.explain()).groups())
    assert share == round(100 * early.orth_steps / (800 * 799 / 2)) < 100
    assert (kappa, phi) == pytest.approx((early.kappa_estimate, early.phi), rel=0.01)
    assert "100% of a full" in solve(kacz.gallery.conditioned(300, 1e6, rng=0), np.ones(300)).explain()
    assert "No orth was done" in solve(kacz.gallery.conditioned(600, 2, rng=0), np.ones(600)).explain()


@pytest.mark.parametrize(
    ("matrix", "options", "bounds"),
    [
        (sparse.eye_array(576), {"penalty": gradients(24), "l1": 2.0}, None),
        (normal(0, (400, 60)), {"weights": np.r_[1e14, np.ones(399)]}, None),
        (normal(0, (400, 60)), {"l1": 1.0}, (0, None)),
        (sparse.hstack([gradients(25), 1e-17 * normal(0, (1200, 1))]), {}, None),
    ],
    ids=["ADMM", "heavy row", "lasso", "column of rounding error"],
)
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::numpy.exceptions.RankWarning")
def test_a_reused_solver_keeps_no_temporary_factor(matrix, options, bounds, traced):
    solver, height = kacz.RandomizedKaczmarz(matrix, adjoint=False, rng=0, **options), matrix.shape[0]

    def solve_all(seeds):
        signal = np.where(np.arange(height) < height // 2, 5.0, 0.0)
        return sum(solver.solve(signal + normal(seed, height), bounds=bounds).orth_steps for seed in seeds)

    _, first = held_after(lambda: solve_all(range(2)))
    steps, more = held_after(lambda: solve_all(range(2, 10)))
    assert (steps > 0) == ("l1" in options)  # only the factors of a 1-norm depend on b
    assert more < first / 2 + 50_000


def test_stages_and_the_explanation_survive_a_pickle():
    result = solve(TALL, NOISY)
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.stages, copy.explain()) == (result.stages, result.explain())
