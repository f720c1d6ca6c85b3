"""python -m tests.campaigns.sequences [COUNT [FIRST]]

The systems of other campaigns under their own referees, each solved after others: by `with_matrix` from a neighbour
of full rank, whose orth is then offered whatever it costs, or by a solver that has had other right-hand sides.
"""

import sys
import warnings
from collections import Counter
from contextlib import nullcontext
from unittest import mock

import numpy as np
from scipy import sparse

import kacz
from kacz._solver.one_call import solve_options, solver_options

from ..helpers import normal
from ..prices import old_orth_at_any_price, sparse_factors_at_once
from . import hermitian, random_systems, simulations, structured


def _neighbour(rng, matrix):
    """With the same pattern and symmetry."""
    factors = normal(rng, matrix.shape)
    factors = 1 + 10 ** rng.uniform(-8, 0) * (factors + factors.T if len(set(matrix.shape)) == 1 else factors) / 4
    changed = sparse.csr_array(matrix).multiply(factors).tocsr() if sparse.issparse(matrix) else matrix * factors
    return changed.astype(np.result_type(matrix.dtype, np.float32))


def after_others(rng, taken):
    """In the place of `kacz.solve`. `taken` counts the stages."""

    def solve(matrix, b, **options):
        is_changed = (sparse.issparse(matrix) or isinstance(matrix, np.ndarray)) and rng.random() < 0.75
        solver = kacz.RandomizedKaczmarz(_neighbour(rng, matrix) if is_changed else matrix, **solver_options(options))
        b = b[:, 0] if (is_one := np.shape(b)[1:] == (1,) and options.get("x0") is None) else b
        with warnings.catch_warnings(action="ignore"):
            for _ in range(3):
                solver.solve(normal(rng, np.shape(b), np.asarray(b).dtype) * np.abs(b), **solve_options(options))
        result = (solver.with_matrix(matrix) if is_changed else solver).solve(b, **solve_options(options))
        taken.update({stage.name[:3] + " ended" * (stage is result.stages[-1]) for stage in result.stages})
        vars(result).update({"x": result.x[:, None], "residual_norm": result.residual_norm[None]} if is_one else {})
        return result

    return solve


def fault(seed, taken):
    rng, campaign = np.random.default_rng(seed), (simulations, structured, random_systems, hermitian)[seed % 4]
    is_forced = rng.random() < 0.3 and campaign is not structured  # whose referee expects a dense factor at need
    case, prices = campaign.draw(seed // 4), sparse_factors_at_once() if is_forced else nullcontext()
    with mock.patch.object(kacz, "solve", after_others(rng, taken)), old_orth_at_any_price(), prices:
        if campaign is simulations:
            return None if (found := campaign.outcome(case)) in ("agrees", "unconverged") else found
        return campaign.referee(case, campaign.run(case))


def tally(seeds):
    taken = Counter()
    faults = {seed: found for seed in seeds if (found := fault(seed, taken))}
    return faults, taken["GCR ended"]


if __name__ == "__main__":
    count, first = (*map(int, sys.argv[1:]), 0)[:2] if sys.argv[1:] else (6000, 0)
    faults, recycled = tally(range(first, first + count))
    print(*(f"seed {seed}: {found}\n" for seed, found in faults.items()), sep="", end="")
    print(f"{count - len(faults)} passed, {recycled} of them on the old orth alone")
    sys.exit(bool(faults))
