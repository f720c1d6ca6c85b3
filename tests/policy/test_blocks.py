"""The search for a block of equations that no norm sees, on all right-hand sides at once."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from kacz._base.options import Options
from kacz._methods.system import System
from kacz._methods.task import Point
from kacz._policy.blocks import _missed
from kacz._policy.factor_routes import conduct
from kacz._rows.dense import DenseRows

from ..helpers import norm, normal


def gaps(sizes):
    present = np.unique(np.frexp(sizes[sizes > 0])[1])
    return 2.0 ** (present[1:][np.diff(present) >= 7] - 3)


def missed_by_a_plain_loop(matrix, lengths, b, x, residual, share):
    terms = (np.abs(matrix) @ np.abs(x) + np.abs(b)) / lengths
    for gap in np.union1d(gaps(np.abs(b) / lengths), gaps(terms))[::-1]:
        if norm((residual / lengths)[terms < gap]) > share * norm(terms[terms < gap]):
            return residual * (terms < gap)
    return 0 * residual


@given(st.integers(0, 10_000), st.sampled_from([3, 30, 100]), st.sampled_from([float, complex]))
def test_all_sides_at_once_as_each_by_itself(seed, decades, dtype):
    rng, share = np.random.default_rng(seed), 1e-10
    matrix = normal(rng, (12, 12), dtype) * np.kron(np.eye(4), np.ones((3, 3))) * np.repeat([1e4, 1], 6)[:, None]
    x = normal(rng, (9, 12), dtype) * np.repeat(
        10 ** rng.uniform(-decades, 0, (9, 4)) * (rng.random((9, 4)) < 0.9), 3, 1
    )
    b = x @ matrix.T
    residual = b * 10 ** rng.uniform(-16, -8, b.shape)
    system = System(DenseRows(matrix), Options(), rng, conduct)
    found = _missed(system, b, Point(x, residual, np.linalg.norm(residual, axis=1)), share)
    for side, each in enumerate(zip(b, x, residual, strict=True)):
        assert np.array_equal(found[side], missed_by_a_plain_loop(matrix, system.scales.row_weights, *each, share))
