"""A quick slice of the differential campaign, and proof that its referee can fail."""

from dataclasses import replace

import numpy as np
import pytest

import kacz

from .campaign import Case, draw, has_default_method, referee, run
from .helpers import system


@pytest.mark.parametrize("first", range(0, 600, 100))
def test_a_slice_of_the_campaign(first):
    for seed in range(first, first + 100):
        case = draw(seed)
        result = run(case)
        assert referee(case, result) is None, f"seed {seed}"
        assert result.converged or not has_default_method(case) or case.storage != "dense", f"seed {seed}"


@pytest.mark.parametrize("seed", [7373, 12223, 13104, 106318])
def test_cases_near_rounding_level(seed):
    case = draw(seed)
    assert referee(case, run(case)) is None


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
