"""Stopping early on noisy, ill-posed systems."""

import itertools

import numpy as np
import pytest
from scipy import sparse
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
def test_the_periodogram_stops_near_the_best_iterate(seed, dtype):
    matrix, x = gallery.shaw(200)
    b, level = noisy((matrix @ x).astype(dtype), 1e-3, seed)
    result = solve(matrix, b, noise="auto")
    assert result.converged
    assert result.residual_norm == pytest.approx(level, rel=0.2)
    assert error(result, x) <= 2 * min(error(iterate, x) for iterate in itertools.islice(lsqr_iterates(matrix, b), 15))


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
