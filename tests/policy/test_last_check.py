"""No converged x is beaten by the start, by zero or by an iterate, and none with a null part is solved."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import kacz
from kacz._policy import routes
from kacz._policy.executor import Route, Step
from kacz._policy.judge.verdict import Grade, Verdict

from ..helpers import error, grid, lstsq, norm, normal, solve, system, with_warnings

MATRIX, B = system((60, 8), noise=0.5)
BEST = lstsq(MATRIX, B)


def claiming(monkeypatch, x, after_the_route=False):
    """Has a stage certify this x as the optimum."""
    honest = Route(*routes.SOLVE._steps)

    def claim(case):
        if after_the_route:
            yield from honest(case)
        return Verdict(x[None] * (norm(case.task.b) / norm(B)), np.array([Grade.LEAST_SQUARES]))

    monkeypatch.setattr(routes.SOLVE, "_steps", (Step(claim),))


def test_a_true_claim_stands(monkeypatch):
    claiming(monkeypatch, BEST, after_the_route=True)
    assert solve(MATRIX, B).status is kacz.Status.LEAST_SQUARES


@pytest.mark.parametrize(
    ("factor", "options", "after_the_route", "expected"),
    [(2.5, {}, False, 0), (2.5, {"x0": 3 * BEST}, False, 0), (1.1, {"x0": BEST}, False, 1), (1.001, {}, True, 1)],
)
def test_a_claim_that_is_beaten_ends_unconverged_at_the_better_x(
    monkeypatch, factor, options, after_the_route, expected
):
    claiming(monkeypatch, factor * BEST, after_the_route)
    with pytest.warns(kacz.ConvergenceWarning):
        result = solve(MATRIX, B, **options)
    assert result.status is kacz.Status.STAGNATED
    assert norm(result.x - expected * BEST) < 1e-10


def test_the_rounding_error_of_a_huge_x_counts_against_it(monkeypatch):
    """The two large terms cancel exactly, so the residual is only lucky to be that of x = 0."""
    claiming(monkeypatch, np.array([2.0**70, -(2.0**70)]))
    with pytest.warns(kacz.ConvergenceWarning):
        result = solve(np.ones((60, 2)), B)
    assert (result.converged, result.x.tolist()) == (False, [0, 0])


@given(st.integers(1, 25), st.booleans(), st.integers(0, 100))
def test_a_semidefinite_solve_that_is_cut_short_is_solved_only_at_the_least_norm(last, by_callback, seed):
    links = -sparse.triu(grid(7), 1).multiply(10 ** np.random.default_rng(seed).uniform(-2, 2, (49, 49)))
    matrix = sparse.csr_array(sparse.diags_array((links + links.T) @ np.ones(49)) - links - links.T)
    b = matrix @ normal(seed, 49)
    cut = {"callback": lambda state: state.sweeps >= last} if by_callback else {"maxiter": last}
    result = with_warnings(solve, matrix, b, **cut)[0]
    assert not result.converged or error(result, lstsq(matrix.toarray(), b)) < 1e-5
