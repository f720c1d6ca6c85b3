"""Bringing nested stars to systems so small that sweeps or dense orth would be chosen."""

import math
from unittest import mock

from kacz._orth.working import Orth
from kacz._policy.budget.rule import MARKUP


def stars_at_once():
    """A price list on which sparse factors are free, and dense ones are not to be had."""
    free = dict.fromkeys((Orth.NESTED_STARS, Orth.GATHERED_STARS, Orth.SPARSE_QR), 0.0)
    return mock.patch.dict(MARKUP, free | dict.fromkeys((Orth.DENSE_ROWS, Orth.DENSE_COLUMNS), math.inf))
