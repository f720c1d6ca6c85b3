"""Price lists that bring each kind of sparse orth to systems so small that sweeps or dense orth would be chosen."""

import math
from contextlib import contextmanager
from unittest import mock

from kacz._orth.working import Orth
from kacz._policy.budget.rule import MARKUP

_DENSE = Orth.DENSE_ROWS, Orth.DENSE_COLUMNS


def _prices(free, barred):
    return mock.patch.dict(MARKUP, dict.fromkeys(free, 0.0) | dict.fromkeys(barred, math.inf))


def sparse_factors_at_once():
    """Exact sparse factors are free, and no other is to be had. LU is not among them."""
    return _prices(
        (Orth.SPARSE_CHOLESKY, Orth.GATHERED_CHOLESKY, Orth.SPARSE_QR),
        (*_DENSE, Orth.SAMPLED_CHOLESKY, Orth.LAPLACIAN, Orth.LU),
    )


def no_graphs():
    return _prices((), (Orth.SAMPLED_CHOLESKY, Orth.LAPLACIAN))


def graphs_at_once():
    """Laplacians and their sampled factors cost next to nothing, and dense factors are not to be had."""
    return mock.patch.dict(MARKUP, {Orth.LAPLACIAN: 0.0, Orth.SAMPLED_CHOLESKY: 1e-9} | dict.fromkeys(_DENSE, math.inf))


@contextmanager
def interior_point_at_once():
    with sparse_factors_at_once(), mock.patch("kacz._policy.budget.bounded._fits", return_value=False):
        yield


def ldl_at_once():
    return _prices((Orth.LDL,), (Orth.LU,))


def lu_at_once():
    return _prices((Orth.LU,), ())


@contextmanager
def augmented_at_once():
    """For any sparse fit, stiff or not."""
    stiff = mock.patch("kacz._policy.conditions.may_be_stiff", return_value=True)
    with lu_at_once(), stiff, mock.patch("kacz._policy.budget.factors.has_few_columns", return_value=False):
        yield


def data_space_at_once():
    return _prices((Orth.DATA_SPACE,), ())


def no_data_space():
    return _prices((), (Orth.DATA_SPACE,))


def no_lu():
    return _prices((), (Orth.LU,))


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


@contextmanager
def single_at_once():
    """Any complete factor is tried in single precision, and is kept for however many solves."""
    prices = mock.patch.multiple("kacz._policy.budget.precision", _MORE_STEPS=0, _DIGITS=0, _FIT_STEPS=0, _TALL=2)
    with prices, mock.patch.multiple("kacz._orth.definite.dense", _DEAR_ROUND=0, _WIDEST_BLOCK=8):
        yield


@contextmanager
def threads_at_once(workers=3):
    """However small a sparse factor is, it is ordered by nodes, and made and applied on several threads."""
    with (
        mock.patch("kacz._base.threads.core_count", return_value=workers),
        mock.patch.multiple("kacz._orth.sparse.fronts", _THREADED_COST=0, _THREADED_ENTRIES=0),
        mock.patch.multiple("kacz._orth.sampled.cholesky", _ENTRIES_A_THREAD=20, _MOST_CUT=0.9),
        mock.patch("kacz._orth.square.triangles._THREADED_ENTRIES", 0),
        mock.patch("kacz._orth.sparse.ordering._SMALL", 0),
    ):
        yield


def only_probes():
    """No orth is ever due."""
    return mock.patch("kacz._policy.budget.rule.is_due", return_value=False)
