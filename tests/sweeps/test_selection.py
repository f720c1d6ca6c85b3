"""Selection rules and relaxation, against plain reference loops."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import kacz

from ..helpers import DTYPES, default_rtol, eps, error, lstsq, norm, normal, solve, stages, system

RULES = ("cyclic", "symmetric", "shuffled", "uniform", "norm", "greedy", "sampled_greedy")
TEXTBOOK = {"orthogonalize": False, "accelerate": False, "rtol": 0}
storages = pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])


def uneven_system(dtype=float):
    matrix = (normal(0, (14, 9), dtype) * np.arange(1, 15)[:, None]).astype(dtype)
    matrix[np.abs(matrix) < 1] = 0
    return matrix, normal(1, 14, dtype)


def kaczmarz(matrix, b, order, relaxation=lambda step: 1, clip=lambda x: x):
    """Every iterate of the textbook loop. An entry of `order` may be a list, of which the furthest row is taken."""
    x, iterates = clip(np.zeros(matrix.shape[1], np.promote_types(matrix.dtype, float))), []
    for step, rows in enumerate(order):
        i = max(np.atleast_1d(rows), key=lambda i: abs(b[i] - matrix[i] @ x) / norm(matrix[i]))
        x = clip(x + relaxation(step) * (b[i] - matrix[i] @ x) / norm(matrix[i]) ** 2 * matrix[i].conj())
        iterates.append(x)
    return iterates


def one_sweep(rule, matrix, rng):
    m = len(matrix)
    return {
        "cyclic": lambda: range(m),
        "symmetric": lambda: [*range(m), *range(m)[::-1]],
        "shuffled": lambda: rng.permutation(m),
        "uniform": lambda: rng.integers(m, size=m),
        "norm": lambda: rng.choice(
            m, m, p=np.linalg.norm(matrix.astype(complex), axis=1) ** 2 / norm(matrix.astype(complex)) ** 2
        ),
        "greedy": lambda: [range(m)] * m,
        "sampled_greedy": lambda: rng.integers(m, size=(m, 16)),
    }[rule]()


@storages
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("rule", RULES)
def test_iterates_are_the_textbooks(rule, dtype, storage):
    (matrix, b), rng = uneven_system(dtype), np.random.default_rng(0)
    order = [rows for _ in range(3) for rows in one_sweep(rule, matrix, rng)]
    result = solve(storage(matrix), b, selection=rule, maxiter=3, **TEXTBOOK)
    assert result.sweeps == 3
    assert error(result, kaczmarz(matrix, b, order)[-1]) < 100 * eps(dtype)


@pytest.mark.parametrize(
    "storage", [np.asarray, sparse.csr_array, aslinearoperator, lambda a: kacz.RowSource(a.__getitem__, a.shape)]
)
def test_a_callers_order_with_a_relaxation_schedule_and_bounds(storage):
    (matrix, b), order = uneven_system(), [3, 3, 0, 13, 7]

    def relaxation(step):
        return 1.5 / (1 + step / 4)

    result = solve(
        storage(matrix), b, selection=order, relaxation=relaxation, bounds=(-0.02, 0.05), maxiter=4, **TEXTBOOK
    )
    assert error(result, kaczmarz(matrix, b, order * 4, relaxation, lambda x: x.clip(-0.02, 0.05))[-1]) < 1e-14


@storages
def test_k_cyclic_sweeps_equal_k_warm_started_ones(storage):
    (matrix, b), x = uneven_system(), None
    for _ in range(120):
        x = solve(storage(matrix), b, selection="cyclic", relaxation=0.7, maxiter=1, x0=x, **TEXTBOOK).x
    assert np.array_equal(x, solve(storage(matrix), b, selection="cyclic", relaxation=0.7, maxiter=120, **TEXTBOOK).x)


def test_zero_weights_give_the_iterates_of_the_smaller_system():
    (matrix, b), kept = uneven_system(), np.arange(14) % 4 > 0
    options = {"selection": "uniform", "maxiter": 5, **TEXTBOOK}
    assert error(solve(matrix, b, weights=kept, **options), solve(matrix[kept], b[kept], **options).x) < 1e-14


@pytest.mark.parametrize("dtype", [float, np.complex64])
def test_tail_averaging_is_the_mean_over_row_steps(dtype):
    matrix, b = uneven_system(dtype)
    result = solve(matrix, b, selection="cyclic", average=2, maxiter=5, **TEXTBOOK)
    assert result.x.dtype == dtype
    assert error(result, np.mean(kaczmarz(matrix, b, list(range(14)) * 5)[28:], axis=0)) < 100 * eps(dtype)


def test_tail_averaging_passes_the_noise_horizon():
    matrix, b = system((300, 10), 2, noise=0.3)
    last, mean = (
        solve(matrix, b, selection="norm", maxiter=300, **TEXTBOOK, **extra) for extra in ({}, {"average": 5})
    )
    assert error(mean, lstsq(matrix, b)) < error(last, lstsq(matrix, b)) / 20


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array, aslinearoperator])
@pytest.mark.slow
def test_the_default_average_tends_to_the_weighted_least_squares_solution(storage):
    lengths, weights = 10 ** np.random.default_rng(0).uniform(-1, 1, (2, 150))
    matrix = normal(0, (150, 20)) * lengths[:, None]
    b = matrix.sum(axis=1) + normal(1, 150)
    expected = lstsq(matrix * weights[:, None] ** 0.3, b * weights**0.3)
    early, late = (
        error(solve(storage(matrix), b, weights=weights**0.3, average=10, maxiter=sweeps, **TEXTBOOK), expected)
        for sweeps in (60, 5000)
    )
    assert late < early / 5  # a mean of 100 times the steps has a tenth of the sampling error, and no bias is left


@pytest.mark.parametrize("accelerate", [False, True])
@pytest.mark.parametrize(
    ("shape", "rank", "noise"),
    [(12, None, 0), ((8, 15), None, 0), ((30, 8), None, 0), ((30, 8), None, 0.1), ((10, 14), 6, 0.1)],
)
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.slow
def test_every_rule_converges_to_lapacks_answer(rule, dtype, shape, rank, noise, accelerate):
    matrix, b = system(shape, 3, dtype, rank, noise)
    result = solve(matrix, b, selection=rule, orthogonalize=False, accelerate=accelerate)
    assert result.converged
    assert error(result, lstsq(matrix, b)) < 10 * default_rtol(dtype)


@pytest.mark.parametrize("rule", ["auto", "cyclic", "uniform"])
def test_acceleration_saves_sweeps(rule):
    matrix, b = system(60, 20)
    plain, fast = (solve(matrix, b, selection=rule, orthogonalize=False, accelerate=on).sweeps for on in (False, True))
    assert fast < plain / 2


@pytest.mark.parametrize("rule", [*RULES, np.arange(300)[::-1]])
def test_rules_also_sweep_between_blocks(rule):
    matrix = kacz.gallery.outliers(300, 4, rng=0)
    b = matrix @ normal(0, 300)
    result = solve(matrix, b, selection=rule, kappa=8)
    assert stages(result)[0].startswith("Kaczmarz with partial block Gram–Schmidt")
    assert norm(b - matrix @ result.x) <= 1e-10 * norm(b)


@pytest.mark.parametrize("rule", ["auto", "shuffled", "uniform", "norm", "sampled_greedy", "quantile"])
def test_random_rules_obey_rng(rule):
    first, again, other = (
        solve(*uneven_system(), selection=rule, maxiter=2, rng=seed, **TEXTBOOK).x for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@storages
@pytest.mark.parametrize("dtype", DTYPES)
def test_quantile_recovers_x_from_corrupted_data(dtype, storage):
    matrix, x = normal(0, (1000, 30), dtype), normal(1, 30, dtype)
    b, corrupted = matrix @ x, np.arange(0, 1000, 20)
    b[corrupted] += np.geomspace(1, 1e12, 50)
    result = solve(storage(matrix), b, selection="quantile", orthogonalize=False)
    assert result.converged
    assert error(result, x) < 10 * default_rtol(dtype)
    assert np.array_equal(result.rejected, corrupted)


def test_quantile_does_not_call_sound_equations_outliers():
    matrix = normal(0, (200, 6))
    matrix[5:, 0] = 0  # only five equations see the first unknown, and from the start they look like outliers
    with pytest.warns(kacz.ConvergenceWarning):
        assert not solve(matrix, matrix @ [1e6, 1, 1, 1, 1, 1], selection="quantile", orthogonalize=False).converged


@storages
@pytest.mark.parametrize("selection", ["auto", "symmetric", [*range(45), 3, 3, 7]])
@pytest.mark.parametrize("dtype", [float, complex])
def test_cgmn_leaves_errors_of_kappa_and_not_its_square_in_the_null_space(dtype, selection, storage):
    left, right = (np.linalg.qr(normal(seed, (45, 12), dtype))[0] for seed in (0, 1))
    matrix = left * [*[1] * 10, 3e-3, 3e-5] @ right.conj().T
    result = solve(storage(matrix), left @ normal(2, 12, dtype), orthogonalize=False, selection=selection)
    assert result.converged
    assert stages(result) == ["Kaczmarz with CGMN"]
    assert error(right @ (right.conj().T @ result.x), result.x) < 1e5 * eps(dtype)
