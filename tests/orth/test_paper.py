"""The paper's step, schedules, factorization and theorems."""

import itertools

import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import kacz
from kacz import gallery, theory
from kacz._orth.paper.schedules import draw_batches
from kacz._orth.paper.walk import Walk, apply_batch

from ..helpers import DTYPES, default_rtol, eps, error, lstsq, norm, normal, solve, system

PAPER = ("pair", "matching", "path", "star")


def unit_columns(shape, kappa, dtype=float, seed=0):
    matrix = gallery.conditioned(shape, kappa, dtype=dtype, rng=seed)
    return matrix / np.linalg.norm(matrix, axis=0)


def svd_potential(matrix):
    return -np.log(np.linalg.svd(matrix, compute_uv=False)).sum()


matrices = st.builds(
    lambda n, extra, digits, dtype, seed: unit_columns((n + extra, n), 10**digits, dtype, seed),
    st.integers(2, 8), st.integers(0, 3), st.floats(0, 5), st.sampled_from([float, complex]), st.integers(0, 1000),
)  # fmt: skip


@given(matrices, st.data())
def test_determinant_identity_and_monotonicity_under_any_pairs(matrix, data):
    pairs = list(itertools.permutations(range(matrix.shape[1]), 2))
    for i, j in data.draw(st.lists(st.sampled_from(pairs), min_size=1, max_size=10)):
        after = kacz.orth(matrix, i, j)
        sine = norm(matrix[:, i] - np.vdot(matrix[:, j], matrix[:, i]) * matrix[:, j])
        assert svd_potential(after) == pytest.approx(svd_potential(matrix) + np.log(sine), abs=1e-9)
        assert kacz.potential(after) <= kacz.potential(matrix) + 1e-9
        assert abs(np.vdot(after[:, i], after[:, j])) < 1e-15
        assert np.array_equal(np.delete(after, i, 1), np.delete(matrix, i, 1))
        matrix = after


@given(matrices)
def test_mean_coherence_and_the_one_step_map(matrix):
    n, phi = matrix.shape[1], kacz.potential(matrix)
    assert phi == pytest.approx(svd_potential(matrix), abs=1e-9)
    assert norm(matrix.conj().T @ matrix - np.eye(n)) ** 2 / (n * (n - 1)) >= theory.coherence_bound(phi, n) - 1e-14
    expected = np.mean([kacz.potential(kacz.orth(matrix, i, j)) for i, j in itertools.permutations(range(n), 2)])
    assert expected <= theory.one_step(phi, n) + 1e-9


@given(matrices)
def test_facts_on_kappa_and_distance(matrix):
    phi, values = kacz.potential(matrix), np.linalg.svd(matrix, compute_uv=False)
    lower, upper = theory.log_kappa_bounds(phi, matrix.shape[1])
    assert lower - 1e-9 <= np.log(values[0] / values[-1]) <= upper + 1e-9
    assert upper <= min(np.log(2) + phi, np.sqrt(2 * phi) + phi**1.5 / 4) + 1e-12
    assert norm(values - 1) <= theory.distance_bound(phi) + 1e-14  # the polar factor is the nearest basis


def test_the_kappa_bound_is_attained_by_two_vectors():
    matrix = unit_columns((5, 2), 30)
    assert theory.kappa_bounds(kacz.potential(matrix), 2)[1] == pytest.approx(np.linalg.cond(matrix))
    assert theory.kappa_bounds(5000, 10)[1] == np.inf
    assert theory.log_kappa_bounds(5000, 10) == pytest.approx((500, 5000 + np.log(2)))


def test_potential_at_both_ends():
    assert kacz.potential([[1, 1e-12], [0, 1]]) == pytest.approx(0.5e-24, rel=1e-10, abs=0)
    assert kacz.potential([[1, 1], [0, 1e-14]]) == pytest.approx(np.log(1e14))
    hard = unit_columns(40, 1e14)
    assert kacz.potential(hard) == pytest.approx(svd_potential(hard), rel=1e-3)
    assert kacz.potential(np.ones((2, 3))) == kacz.potential([[1, 0], [1, 0]]) == np.inf


def test_columns_of_any_length():
    matrix, lengths = unit_columns((6, 4), 100, complex), np.array([1e-200, 3, 1e200, 1])
    assert kacz.potential(matrix * lengths) == pytest.approx(kacz.potential(matrix))
    assert error(kacz.orth(matrix * lengths, 0, 2)[:, 0], kacz.orth(matrix, 0, 2)[:, 0]) < 1e-13


@pytest.mark.parametrize(
    ("i", "j", "message"),
    [(0, 0, "different"), (0, 9, "out of range"), (0, 1, "parallel"), (0, 2, "column 2 of A is zero")],
)
def test_orth_refuses(i, j, message):
    with pytest.raises(ValueError, match=message):
        kacz.orth([[1, 2, 0], [3, 6, 0]], i, j)


@pytest.mark.parametrize("schedule", PAPER)
@pytest.mark.slow
def test_expectation_tail_and_hitting_time_over_many_runs(schedule):
    start, n, beta = unit_columns(5, 30).T.copy(), 5, 0.05
    phi = kacz.potential(start.T)

    def walk(seed, target, steps):
        process = Walk(start, schedule, target, np.random.default_rng(seed), 1, undo=False)
        process.advance(steps, cut_batch=True)
        return process

    for steps in (8, 40, 160):
        assert np.mean([svd_potential(walk(seed, 0, steps).rows) for seed in range(100)]) <= theory.expectation_bound(
            phi, n, steps
        )
    times = np.array([walk(seed, beta, np.inf).steps for seed in range(200)])
    assert times.mean() <= theory.hitting_time_bound(phi, n, beta)
    grid = np.arange(0, 4000, 50)
    assert ((times[:, None] > grid).mean(axis=0) <= theory.tail_bound(phi, n, grid, beta)).all()


def test_theory_against_the_papers_formulas():
    rate = 1 - np.exp(-2)
    assert theory.expectation_bound(2, 11, 500) == pytest.approx(2 / np.e)
    assert theory.one_step(3, 11) == pytest.approx(3 - (1 - np.exp(-6)) / 200)
    assert theory.hitting_time_bound(9, 11, 0.01) == pytest.approx(200 / rate * (9 + 5 * np.e))
    assert theory.hitting_time_bound(0.5, 11, 1e-4) == pytest.approx(200 * np.e / rate * 9)
    steps = theory.sufficient_steps(9, 11, 0.1, 0.01)
    assert steps == np.ceil(2 * np.e**3 / (np.e**2 - 1) * 100 * (9 + 8 * np.e) * 5)
    assert theory.tail_bound(9, 11, steps, 0.025**2) <= 0.01 < theory.tail_bound(9, 11, steps - 1, 0.025**2)
    assert theory.kappa_bounds(0.025**2, 11)[1] <= 1.1
    with pytest.raises(ValueError, match="phi"):
        theory.distance_bound(-1)


@pytest.mark.parametrize("triangular", [False, True])
@pytest.mark.parametrize("n", [4, 5])
@pytest.mark.parametrize("schedule", PAPER)
def test_edge_marginals_are_uniform(schedule, n, triangular):
    edges, _ = draw_batches(schedule, n, 20_000, np.random.default_rng(0), triangular)
    counts = np.zeros((n, n))
    np.add.at(counts, tuple(edges.T), 1)
    allowed = np.tri(n, k=-1, dtype=bool) if triangular else ~np.eye(n, dtype=bool)
    assert not counts[~allowed].any()
    assert scipy.stats.chisquare(counts[allowed]).pvalue > 1e-4


@pytest.mark.parametrize("workers", [1, 2, 3])
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(("schedule", "length"), [("pair", 1), ("matching", 4), ("path", 8), ("star", 8)])
def test_a_batch_reads_the_old_vectors_and_equals_its_edges_one_by_one(schedule, length, dtype, workers):
    matrix = unit_columns((12, 9), 10, dtype)
    edges, _ = draw_batches(schedule, 9, 1, np.random.default_rng(0))
    at_once, one_by_one = matrix.copy(), matrix
    for i, j in edges:
        at_once[:, i], one_by_one = kacz.orth(matrix, i, j)[:, i], kacz.orth(one_by_one, i, j)
    rows, gains = np.vstack([matrix.T, np.zeros((workers, 12), dtype)]).copy(order="C"), np.empty(length)
    apply_batch(rows, edges, np.empty(length, dtype), np.empty(length, rows.real.dtype), gains, workers)
    assert len(edges) == length
    assert max(error(rows[:9].T, at_once), error(rows[:9].T, one_by_one)) < 10 * eps(dtype)
    assert gains.sum() == pytest.approx(svd_potential(matrix) - svd_potential(at_once), abs=300 * eps(dtype))


@pytest.mark.parametrize("schedule", ["matching", "path", "star"])
@pytest.mark.slow
def test_the_result_does_not_depend_on_the_thread_count(schedule):
    matrix = normal(0, (11_000, 200))
    with pytest.warns(kacz.ConvergenceWarning):
        one, three = (kacz.orthogonalize(matrix, schedule=schedule, maxsteps=2000, rng=0, threads=n) for n in (1, 3))
    assert np.array_equal(one.Q, three.Q)
    assert np.array_equal(one.C, three.C)


@pytest.mark.parametrize("schedule", [*PAPER, "block"])
def test_tracked_phi_equals_recomputed_phi(schedule):
    matrix = unit_columns((30, 20), 1e4, complex)
    with pytest.warns(kacz.ConvergenceWarning, match="stopped after"):
        f = kacz.orthogonalize(matrix, schedule=schedule, maxsteps=150, rng=0)
    steps, phi = f.history
    assert not f.converged
    assert 100 < f.steps == steps[-1] <= 150
    assert (phi[0], phi[-1]) == pytest.approx((svd_potential(matrix), svd_potential(f.Q)))
    assert (np.diff(phi) <= 1e-10).all()
    walk = Walk(
        matrix.T.copy(), "pair" if schedule == "block" else schedule, 0, np.random.default_rng(0), 1, undo=False
    )
    walk.advance(500)
    assert not walk.is_exact
    assert walk.phi == pytest.approx(svd_potential(walk.rows), abs=1e-9)


@pytest.mark.parametrize("kappa", [None, 1.5, 100])
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("triangular", [False, True])
@pytest.mark.parametrize("schedule", [*PAPER, "block"])
@pytest.mark.slow
def test_approximate_qr(schedule, triangular, dtype, kappa):
    matrix = gallery.conditioned((40, 21), 1e4 if eps(dtype) > 1e-10 else 1e10, dtype=dtype, rng=0) * np.arange(
        1, 22, dtype=np.float32
    )
    f = kacz.orthogonalize(matrix, schedule=schedule, triangular=triangular, kappa=kappa, rng=0)
    assert f.Q.dtype == f.C.dtype == dtype
    assert error(f.Q @ f.C, matrix) < 30 * 21 * eps(dtype)
    assert np.linalg.cond(f.Q.astype(complex)) <= f.kappa_bound <= (kappa or 1 + 30 * 21 * eps(dtype))
    assert not triangular or np.array_equal(f.C, np.triu(f.C))
    if kappa == 100:
        assert f.kappa_bound > 2  # it did not go on for long after the certificate held


@pytest.mark.parametrize("schedule", [*PAPER, "block"])
def test_the_triangular_limit_is_qr(schedule):
    matrix = gallery.conditioned((20, 10), 100, dtype=complex, rng=0)
    upper = scipy.linalg.qr(matrix, mode="economic")[1]
    f = kacz.orthogonalize(matrix, schedule=schedule, triangular=True, rng=0)
    assert error(f.C, upper * np.sign(upper.diagonal().real)[:, None]) < 1e-12
    assert error(matrix @ (f.C_inverse @ np.eye(10)), f.Q) < 1e-12
    assert error(f.C_inverse.H @ matrix.conj().T, f.Q.conj().T) < 1e-12


@pytest.mark.parametrize("triangular", [False, True])
@pytest.mark.parametrize(
    "matrix",
    [
        gallery.conditioned((700, 600), 1e12, rng=0),
        gallery.kahan(60),
        gallery.lauchli(30),
        np.zeros((4, 0)),
        np.ones((3, 1)),
    ],
)
def test_block_orthonormalizes_hard_columns(matrix, triangular):
    f, n = kacz.orthogonalize(matrix, triangular=triangular, rng=0), matrix.shape[1]
    assert norm(f.Q.T @ f.Q - np.eye(n)) <= 30 * n * eps(float)
    assert norm(f.Q @ f.C - matrix) <= 30 * eps(float) * norm(matrix)


@pytest.mark.parametrize("options", [{}, {"kappa": 10}, {"triangular": True}, {"schedule": "star"}])
@pytest.mark.parametrize(("shape", "rank"), [((30, 12), 7), ((5, 9), 5)])
def test_dependent_columns_name_the_rank(shape, rank, options):
    with pytest.raises(ValueError, match=f"rank found is {rank}"):
        kacz.orthogonalize(gallery.conditioned(shape, 100, rank=rank, rng=0), rng=0, **options)


@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
@pytest.mark.parametrize(
    ("shape", "rank", "noise"),
    [(25, None, 0), ((10, 30), None, 0), ((200, 20), None, 0), (25, 12, 0), ((60, 15), 10, 0.1)],
)
@pytest.mark.parametrize("schedule", PAPER)
@pytest.mark.slow
def test_each_schedule_drives_the_solver(schedule, shape, rank, noise, dtype):
    matrix, b = system(shape, 100, dtype, rank, noise)
    result = solve(matrix, b, schedule=schedule)
    assert result.converged
    assert error(result, lstsq(matrix, b)) < 300 * default_rtol(dtype)


def test_the_papers_solver_stops_on_the_certified_bound():
    matrix, b = system(30, 1e10)
    solver = kacz.RandomizedKaczmarz(matrix, adjoint=False, schedule="pair", kappa=5, rng=0)
    result = solver.solve(b, rtol=1e-14)
    assert result.converged
    values = np.sort(solver._working().spectrum())[::-1]
    assert values[0] / values[-1] <= result.kappa_bound <= 5
    assert result.history.orth_steps[-3] == result.orth_steps


@pytest.mark.parametrize("ratio", [0.5, 1, 7])
def test_orth_ratio(ratio):
    result = solve(*system(20, 1e8), schedule="pair", orth_ratio=ratio, rtol=0, maxiter=10)
    assert result.orth_steps == ratio * 20 * 10
