"""Price lists that bring each kind of sparse orth to systems so small that sweeps or dense orth would be chosen."""

import math
from contextlib import contextmanager
from unittest import mock

from kacz._orth.working import Orth
from kacz._policy.budget.rule import MARKUP

_DENSE = Orth.DENSE_ROWS, Orth.DENSE_COLUMNS


def _prices(free, barred):
    return mock.patch.dict(MARKUP, dict.fromkeys(free, 0.0) | dict.fromkeys(barred, math.inf))


def stars_at_once():
    """Exact sparse factors are free, and no other is to be had."""
    return _prices(
        (Orth.NESTED_STARS, Orth.GATHERED_STARS, Orth.SPARSE_QR), (*_DENSE, Orth.SAMPLED_STARS, Orth.LAPLACIAN)
    )


def no_graphs():
    return _prices((), (Orth.SAMPLED_STARS, Orth.LAPLACIAN))


def graphs_at_once():
    """Laplacians and their sampled stars cost next to nothing, and dense factors are not to be had."""
    return mock.patch.dict(MARKUP, {Orth.LAPLACIAN: 0.0, Orth.SAMPLED_STARS: 1e-9} | dict.fromkeys(_DENSE, math.inf))


@contextmanager
def interior_point_at_once():
    with stars_at_once(), mock.patch("kacz._policy.budget.bounded._fits", return_value=False):
        yield


def signs_at_once():
    return _prices((Orth.SIGNED_STARS,), ())


@contextmanager
def old_orth_at_any_price():
    steps = mock.patch("kacz._policy.budget.repeats.recycling_steps", return_value=40)
    with steps, mock.patch("kacz._policy.budget.factors.is_one_block", return_value=False):
        yield


@contextmanager
def as_if_large():
    """CGLS gets its trial, and dense rows their Cholesky factor, as they do on systems of thousands of rows."""
    trial = mock.patch.multiple("kacz._policy.budget.trials", _CHEAP_ORTH=0, LARGE=0)
    cholesky = mock.patch("kacz._policy.factor_routes.FEWEST_ROOTS", 8)
    with trial, cholesky, mock.patch("kacz._policy.budget.factors.ONE_BLOCK", 0):
        yield
