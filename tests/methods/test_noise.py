"""Stopping early on noisy, ill-posed systems."""

import itertools

import numpy as np
import pytest
from scipy import sparse
from scipy.ndimage import gaussian_filter1d
from scipy.sparse.linalg import lsqr

import kacz
from kacz import gallery

from ..helpers import error, load, norm, normal, solve, system


def noisy(b, share, seed):
    noise = normal(seed, b.shape, b.dtype)
    return b + share * norm(b) / norm(noise) * noise, share * norm(b)


def lsqr_iterates(matrix, b):
    return (lsqr(matrix, b, atol=0, btol=0, conlim=0, iter_lim=k)[0] for k in itertools.count(1))


@pytest.mark.parametrize("seed", range(5))
def test_discrepancy_principle_on_shaw_keeps_up_with_lsqr(seed):
    matrix, x = load("imaging/shaw_100").toarray(), load("imaging/shaw_100_x")
    b, level = noisy(matrix @ x, 1e-3, seed)
    peer = next(iterate for iterate in lsqr_iterates(matrix, b) if norm(b - matrix @ iterate) <= 1.02 * level)
    result = solve(matrix, b, noise=level)
    assert result.converged
    assert result.history.residual_norm[-1] <= 1.02 * level < result.history.residual_norm[-2]
    assert error(result, x) <= 1.5 * error(peer, x)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("seed", range(5))
def test_an_unknown_level_stops_near_the_best_iterate(seed, dtype):
    matrix, x = gallery.shaw(200)
    b, level = noisy((matrix @ x).astype(dtype), 1e-3, seed)
    result = solve(matrix, b, noise="auto")
    assert result.converged
    assert result.residual_norm == pytest.approx(level, rel=0.2)
    assert error(result, x) <= 2 * min(error(iterate, x) for iterate in itertools.islice(lsqr_iterates(matrix, b), 15))


def test_a_white_residual_stops_the_sweeps_before_the_turning_point_is_confirmed():
    matrix, x = gallery.shaw(200)
    counts = [solve(matrix, noisy(matrix @ x, 1e-3, seed)[0], noise="auto").sweeps for seed in range(9)]
    assert np.median(counts) < 18  # the turning point alone takes about 26


def test_the_periodogram_refuses_a_signal_that_looks_like_noise():
    with pytest.raises(ValueError, match="looks like white noise"):
        solve(*system(200, 100), noise="auto")


def test_each_right_hand_side_stops_at_its_own_level():
    matrix, x = gallery.shaw(100)
    (first, low), (second, high) = noisy(matrix @ x, 1e-4, 0), noisy(matrix @ x, 1e-2, 1)
    both = solve(matrix, np.column_stack([first, second]), noise=[low, high])
    assert error(both.x[:, 1], solve(matrix, second, noise=high).x) < 1e-6
    assert both.residual_norm[0] <= 1.02 * low


@pytest.mark.parametrize(
    "options", [{}, {"bounds": (0, 1)}, {"selection": "shuffled", "relaxation": 0.2}, {"damp": 0.1}]
)
@pytest.mark.parametrize("known", [True, False])
def test_barely_touched_rows_do_not_spoil_a_reconstruction(options, known):
    matrix, x = gallery.parallel_beam(32, 60)
    lengths = np.where(np.arange(matrix.shape[0]) % 50 == 7, 1e-7, 1.0)
    faint = sparse.diags_array(lengths) @ matrix
    b, level = noisy(faint @ x, 0.02, 0)
    result = solve(faint, b, noise=level if known else "auto", **options)
    assert result.status is kacz.Status.SOLVED
    assert error(result, x) < 0.3


def scan(size, angles, share, is_white=True):
    matrix, x = gallery.parallel_beam(size, angles)
    noise = normal(size + angles, (angles, size))
    noise = noise if is_white else gaussian_filter1d(noise, 1.0) + 0.5 * noise[0]  # blur in the detector, and rings
    level = share * norm(matrix @ x)
    return matrix, matrix @ x + level / norm(noise) * noise.ravel(), x, level


def errors_by_sweep(matrix, b, x, bounds):
    solver = kacz.RandomizedKaczmarz(matrix, adjoint=False)
    return [error(state.x, x) for state in solver.iterate(b, noise=0, bounds=bounds, rtol=0, maxiter=300)]


SCANS = pytest.mark.parametrize(("size", "angles", "share"), list(itertools.product((28, 40), (25, 70), (0.015, 0.06))))


@SCANS
@pytest.mark.parametrize("bounds", [None, (0, None)])
@pytest.mark.parametrize("is_white", [True, False])
def test_an_unknown_level_stops_near_the_best_sweep(size, angles, share, is_white, bounds):
    matrix, b, x, _ = scan(size, angles, share, is_white)
    errors, result = errors_by_sweep(matrix, b, x, bounds), solve(matrix, b, noise="auto", bounds=bounds)
    assert result.status is kacz.Status.SOLVED
    assert result.sweeps <= 5 * np.argmin(errors) + 15
    assert error(result, x) <= 1.4 * min(errors)


@SCANS
@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_a_level_stated_too_low_warns_and_gives_a_good_iterate(size, angles, share, bounds):
    matrix, b, x, level = scan(size, angles, share)
    assert solve(matrix, b, noise=level, bounds=bounds).converged
    with pytest.warns(kacz.ConvergenceWarning, match="stated noise is too low"):
        result = solve(matrix, b, noise=level / 100, bounds=bounds)
    assert error(result, x) <= 1.4 * min(errors_by_sweep(matrix, b, x, bounds))
    assert result.residual_norm == pytest.approx(norm(b - matrix @ result.x))


@pytest.mark.parametrize("stated", [0.0, 0.5, 0.8])
@pytest.mark.parametrize("share", [1e-4, 1e-2])
def test_a_severely_ill_posed_problem_survives_a_level_too_low(share, stated):
    matrix, x = gallery.shaw(100)
    b, level = noisy(matrix @ x, share, 0)
    with pytest.warns(kacz.ConvergenceWarning, match="stated noise is too low"):
        assert error(solve(matrix, b, noise=stated * level), x) < 0.25


def test_nearly_exact_data_has_no_clear_stop_and_says_so():
    matrix, b, x, _ = scan(40, 25, 0.001)
    with pytest.warns(kacz.ConvergenceWarning, match="no clear stop"):
        assert error(solve(matrix, b, noise="auto"), x) < 1.1 * min(errors_by_sweep(matrix, b, x, None))


def test_exact_data_is_solved():
    matrix, b, x, _ = scan(24, 50, 0.0)
    assert error(solve(matrix, b, noise="auto"), x) < 1e-7
