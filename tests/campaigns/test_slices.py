"""A quick slice of each campaign, the cases that are pinned, and proof that the referees can fail."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import nnls

import kacz

from .. import exact
from ..helpers import error, lstsq, system
from . import bounded, disguises, graphs, near_singular, pins, runner, simulations, structured
from .random_systems import Case, referee, run

QUICK = {
    "bounded": 200,
    "decays": 120,
    "disguises": 340,
    "simulations": 200,
    "near_singular": 120,
    "noisy": 60,
    "factors": 100,
}
SLOW = {
    "random_systems": 600, "structured": 480, "hermitian": 200, "disguises": 1000, "graphs": 160, "simulations": 400,
    "sequences": 200, "forced": 400, "cut_short": 40, "estimates": 100, "unsymmetric": 300, "sparse_fits": 300,
    "detours": 60, "single": 400, "factors": 600, "determinants": 100, "inferences": 200, "paths": 100,
}  # fmt: skip
SLICES = [(name, 0, count) for name, count in QUICK.items()] + [
    pytest.param(name, first, min(first + 100, count), marks=pytest.mark.slow)
    for name, count in SLOW.items()
    for first in range(QUICK.get(name, 0), count, 100)
]


@pytest.mark.parametrize(("name", "first", "end"), SLICES)
def test_a_slice(name, first, end):
    assert not runner.faults_among(name, range(first, end))


@pytest.mark.slow
def test_a_slice_of_the_penalties():
    assert set(runner.run_seeds("penalized", range(80))[0].values()) <= {"unconverged"}


@pytest.mark.parametrize(("name", "title"), pins.every())
def test_a_pinned_case(name, title):
    campaign, case = runner.named(name), pins.load(name, title)
    assert campaign.referee(case, campaign.run(case)) is None


def test_a_pin_keeps_its_case(monkeypatch, tmp_path):
    monkeypatch.setattr(pins, "FOLDER", tmp_path)
    pins.save("disguises", 3, "kept")
    kept, drawn = pins.load("disguises", "kept"), disguises.draw(3)
    assert np.array_equal(disguises.run(kept).x, disguises.run(drawn).x)


def test_the_runner_knows_which_steps_ran():
    taken = runner.run_seeds("bounded", range(3))[1]
    assert any("of BOUNDED " in label for label in taken)
    assert any("1-norm" in label for label in runner.steps().keys() - taken)


def test_the_runner_allows_only_the_stated_share():
    outcomes = {0: "unconverged", 1: "x is off"}
    assert runner.faults("graphs", outcomes, 1000) == {1: "x is off"}
    assert runner.faults("graphs", dict.fromkeys(range(9), "unconverged"), 1000)


def test_the_bounded_referee_catches_a_point_short_of_the_optimum():
    matrix, b = system((20, 12), noise=0.1)
    case = Case(matrix, b[:, None], 0, "dense", False, {"bounds": (0, np.inf)})
    result = run(case)
    assert bounded.referee(case, result) is None
    assert "gradient" in bounded.referee(case, replace(result, x=result.x * (1 - 1e-9)))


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


def test_the_disguises_catch_a_solver_that_goes_by_the_given_sizes(monkeypatch):
    def by_lstsq(matrix, b, **options):
        return solve(matrix, b, **options | {"rcond": 1e-14})

    solve = kacz.solve
    monkeypatch.setattr(kacz, "solve", by_lstsq)
    assert len(runner.faults_among("disguises", range(34))) > 10


def test_the_graph_referee_catches_a_part_in_the_null_space():
    cases = map(graphs.draw, range(1, 400, 4))
    case = next(case for case in cases if not (case.matrix.sum(axis=1).any() or case.options.get("damp")))
    result = graphs.run(case)
    assert "x is off" in graphs.referee(case, replace(result, x=result.x + 0.1 * abs(result.x).max()))


def test_the_simulation_referee_catches_a_small_error():
    cases = map(simulations.draw, range(1, 99, 4))
    case = next(case for case in cases if case.dtype is np.float64 and not case.options)
    result = simulations.run(case)
    assert "x is off" in simulations.referee(case, replace(result, x=1.001 * result.x))


@pytest.mark.parametrize("maker", [near_singular.low_rank, near_singular.monomials])
def test_the_referee_of_singular_matrices_catches_a_solver_that_keeps_all_or_too_little(maker):
    cases = map(near_singular.draw, range(near_singular.MAKERS.index(maker), 160, len(near_singular.MAKERS)))
    rcond, faults = 0 if maker is near_singular.low_rank else 1e-8, []
    for case in cases:
        result = replace(near_singular.run(case), x=np.linalg.lstsq(case.matrix, case.b, rcond=rcond)[0])
        faults.append(near_singular.referee(case, result))
    assert sum(map(bool, faults)) >= 10
