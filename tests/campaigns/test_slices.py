"""A quick slice of the differential campaign, and proof that its referee can fail."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import nnls

import kacz

from .. import exact
from ..helpers import error, lstsq, system
from . import bounded, decays, disguises, estimates, graphs, hermitian, penalized, sequences, simulations, structured
from .random_systems import Case, draw, has_default_method, referee, run


@pytest.mark.parametrize("first", range(0, 600, 100))
@pytest.mark.slow
def test_a_slice_of_the_campaign(first):
    for seed in range(first, first + 100):
        case = draw(seed)
        result = run(case)
        assert referee(case, result) is None, f"seed {seed}"
        may_run_out = case.storage != "dense" and (case.options["maxiter"] == 300 or "bounds" in case.options)
        assert result.converged or not has_default_method(case) or may_run_out, f"seed {seed}"
        is_wandering = result.sweeps >= 1500 and result.stages[-1].name == "active set with weighted QR"
        assert not is_wandering, f"seed {seed}"


@pytest.mark.parametrize("seed", [3600, 4155])
def test_a_null_vector_voids_the_estimate_on_which_orth_stopped(seed):
    case = hermitian.draw(seed)
    assert referee(case, run(case)) is None


@pytest.mark.parametrize("first", [0, 100])
@pytest.mark.slow
def test_a_slice_of_the_hermitian_campaign(first):
    for seed in range(first, first + 100):
        case = hermitian.draw(seed)
        result = run(case)
        assert referee(case, result) is None, f"seed {seed}"
        assert result.converged or not has_default_method(case), f"seed {seed}"


@pytest.mark.parametrize(
    "seeds",
    [range(200), [529, 767, 829, 1630, 4655, 5205, 5633, 9823, 14677, 16710, 17709], [4633, 11849, 13073, 16959]],
)
def test_a_slice_of_the_bounded_campaign(seeds):
    for seed in seeds:
        case = bounded.draw(seed)
        assert bounded.referee(case, run(case)) is None, f"seed {seed}"


def test_the_bounded_referee_catches_a_point_short_of_the_optimum():
    matrix, b = system((20, 12), noise=0.1)
    case = Case(matrix, b[:, None], 0, "dense", False, {"bounds": (0, np.inf)})
    result = run(case)
    assert bounded.referee(case, result) is None
    assert "gradient" in bounded.referee(case, replace(result, x=result.x * (1 - 1e-9)))


@pytest.mark.parametrize("seed", [7373, 10356, 12223, 13104, 106318])
def test_cases_near_rounding_level(seed):
    case = draw(seed)
    assert referee(case, run(case)) is None


def test_the_referee_catches_wrong_answers():
    matrix, b = system((20, 12), rank=8, noise=0.1)
    case = Case(matrix, b[:, None], 0, "dense", False, {"rng": 0})
    result, directions = run(case), np.linalg.svd(matrix)[2]

    def verdict(shift, **changes):
        x = result.x + shift[:, None]
        return referee(case, replace(result, x=x, residual_norm=np.linalg.norm(case.b - matrix @ x, axis=0), **changes))

    assert verdict(0 * directions[0]) is None
    assert "can still be fitted" in verdict(1e-6 * directions[0])
    assert "null space" in verdict(1e-5 * directions[-1])
    assert "solved, with a residual" in verdict(0 * directions[0], status=kacz.Status.SOLVED)
    assert "not finite" in verdict(np.nan * directions[0])


@pytest.mark.parametrize("first", range(0, 480, 120))
@pytest.mark.slow
def test_a_slice_of_the_structured_campaign(first):
    for seed in range(first, first + 120):
        case = structured.draw(seed)
        assert structured.referee(case, structured.run(case)) is None, f"seed {seed}"


@pytest.mark.parametrize("seed", [1338, 1494, 1950, 1986, 2477, 2526, 3822, 6175, 7269, 7457, 10733, 14077, 17155])
def test_structured_cases_at_the_edge_of_a_method(seed):
    case = structured.draw(seed)
    assert structured.referee(case, structured.run(case)) is None


@pytest.mark.parametrize(
    "seeds", [range(120), [125, 233, 457, 720, 922, 1291, 3437, 4433, 4993, 6764, 7490, 8497, 9858, 15886, 19026]]
)
def test_a_slice_of_the_decays(seeds):
    for seed in seeds:
        case = decays.draw(seed)
        assert decays.referee(case, decays.run(case)) is None, f"seed {seed}"


def test_the_exact_reference_agrees_with_lapack_and_nnls():
    matrix, b = system((20, 6), noise=0.5)
    doubled = matrix[:, [0, 1, 2, 3, 4, 5, 0]]
    assert error(exact.least_squares(doubled, b).x, lstsq(doubled, b)) < 1e-13
    bounds = np.zeros(6), np.full(6, np.inf)
    assert error(exact.least_squares(matrix, b, bounds=bounds, start=np.ones(6)).x, nnls(matrix, b)[0]) < 1e-13


def test_the_structured_referee_sees_past_heavy_rows_and_large_columns():
    matrix = np.c_[np.ones(12), np.arange(12) % 2, np.arange(12) % 2, 1e18 * np.linspace(1, 2, 12)]
    weights, b = np.r_[2.0**40, np.ones(11)], np.arange(12) % 2 + 0.01 * np.cos(np.arange(12))
    case = structured.Case("", matrix, matrix, b, weights, True, "dense", {})
    result = structured.run(case)

    def verdict(shift):
        return structured.referee(case, replace(result, x=result.x + shift))

    assert verdict(0) is None
    assert "fitted values off" in verdict(np.array([0, 1e-5, 1e-5, 0]))
    assert "x off" in verdict(np.array([0, 1e-5, -1e-5, 0]))


@pytest.mark.slow
def test_a_slice_of_the_penalized_campaign():
    assert not any(penalized.fault(seed) for seed in range(60))


@pytest.mark.slow
def test_a_slice_of_the_error_estimates():
    share, median = estimates.summary(range(100))
    assert share >= 0.99
    assert median < 100


@pytest.mark.parametrize(
    "first", [0, pytest.param(340, marks=pytest.mark.slow), pytest.param(680, marks=pytest.mark.slow)]
)
def test_a_slice_of_the_disguises(first):
    counts = disguises.tally(range(first, first + 340))
    assert disguises.passes(counts), counts


@pytest.mark.parametrize("seed", [1353, 18944])
def test_disguises_that_need_corrections_block_by_block(seed):
    assert disguises.outcome(disguises.draw(seed)) == "agrees"


def test_the_disguises_catch_a_solver_that_goes_by_the_given_sizes(monkeypatch):
    def by_lstsq(matrix, b, **options):
        return solve(matrix, b, **options | {"rcond": 1e-14})

    solve = kacz.solve
    monkeypatch.setattr(kacz, "solve", by_lstsq)
    assert disguises.tally(range(34))["wrong"] > 10


@pytest.mark.parametrize("first", [0, 80])
@pytest.mark.slow
def test_a_slice_of_the_graphs(first):
    assert graphs.tally(range(first, first + 80)) == {"agrees": 80}


@pytest.mark.parametrize("seed", [164, 235, 248, 311, 807, 1751])
def test_graphs_with_faint_links_or_rare_columns_in_far_units(seed):
    assert graphs.outcome(graphs.draw(seed)) == "agrees"


def test_the_graph_referee_catches_a_part_in_the_null_space(monkeypatch):
    case = next(
        case
        for case in map(graphs.draw, range(1, 400, 4))
        if not (case.matrix.sum(axis=1).any() or case.options.get("damp"))
    )
    result = graphs.run(case)
    monkeypatch.setattr(graphs, "run", lambda _: replace(result, x=result.x + 0.1 * abs(result.x).max()))
    assert "x is off" in graphs.outcome(case)


@pytest.mark.parametrize("first", [0, pytest.param(200, marks=pytest.mark.slow)])
def test_a_slice_of_the_simulations(first):
    assert simulations.tally(range(first, first + 200)) == {"agrees": 200}


@pytest.mark.slow
def test_a_slice_of_the_sequences():
    faults, recycled = sequences.tally(range(200))
    assert not faults
    assert recycled > 10


def test_the_simulation_referee_catches_a_small_error(monkeypatch):
    case = next(
        case for case in map(simulations.draw, range(1, 99, 4)) if case.dtype is np.float64 and not case.options
    )
    result = simulations.run(case)
    monkeypatch.setattr(simulations, "run", lambda _: replace(result, x=1.001 * result.x))
    assert "x is off" in simulations.outcome(case)
