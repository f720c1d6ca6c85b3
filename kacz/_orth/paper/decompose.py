"""Writing unit rows as factorᵀ·(better rows), under any schedule, until Φ certifies a given κ."""

import math
from typing import NamedTuple

import numpy as np

from ..._base.blas import product, reciprocal
from ..._base.types import Array
from ..dense.gram_schmidt import BlockGramSchmidt, factor_rows
from .potential import exact_potential, orthonormal_potential, target_potential
from .walk import Walk

_WIDEST_BLOCK = 512
_FINE_BLOCK = 16
_MOST_PASSES = 4


class Decomposition(NamedTuple):
    rows: Array
    factor: Array
    phi: float | None  # exact, if it has been evaluated
    steps: list[int]
    excess: list[float]  # Φ after so many steps, less the final Φ
    converged: bool


def _require_independent(rank: int, count: int) -> None:
    if rank < count:
        raise ValueError(f"the {count} columns of A are linearly dependent: the numerical rank found is {rank}")


def _is_done(phi: float, target: float, rows: Array) -> bool:
    return phi <= max(target, 1e3 * orthonormal_potential(len(rows), rows.dtype))


def by_walk(
    rows: Array,
    schedule: str,
    kappa: float | None,
    triangular: bool,
    limit: float,
    rng: np.random.Generator,
    workers: int,
) -> Decomposition:
    _require_independent(factor_rows(rows.copy(), rng)[0].rank, len(rows))
    target = target_potential(kappa, rows.shape, rows.dtype)
    walk = Walk(rows, schedule, target, rng, workers, undo=True, triangular=triangular)
    walk.advance(limit, cut_batch=True)
    if not walk.is_exact:
        walk.evaluate()
    steps, excess = [step for step, _ in walk.history], [phi - walk.phi for _, phi in walk.history[:-1]]
    return Decomposition(walk.rows, walk.record, walk.phi, steps, [*excess, 0.0], _is_done(walk.phi, target, rows))


class _Pass:
    """One pass of the block schedule, which may stop part of the way."""

    def __init__(self, rows: Array, ordered: bool, rng: np.random.Generator) -> None:
        self.factor = BlockGramSchmidt(rows.shape[1], rows.dtype, rng)
        self.factor.admit(rows)
        self._rows, self._ordered = rows, ordered
        self.trail: list[tuple[int, float]] = []

    def run(self, size: int, wanted_gain: float = math.inf, limit: float = math.inf) -> None:
        factor = self.factor
        while (pending := len(factor.pending)) and factor.gained < wanted_gain:
            roots = min(size, pending)
            while roots * (roots - 1) // 2 + roots * (pending - roots) > limit - factor.steps and roots:
                roots -= 1
            if roots == 0:
                break
            factor.advance(roots, self._ordered)
            self.trail.append((factor.steps, factor.gained))

    def result(self) -> tuple[Array, Array]:
        """The unit rows in their original order, and L with (the rows before) = L·(the rows after)."""
        factor = self.factor
        count, roots, rest = len(factor.lengths), factor.roots, factor.unfinished_ids
        lower = np.zeros((count, count), factor.dtype)
        lower[:, roots] = factor.lower()
        lengths = np.linalg.norm(factor.unfinished, axis=1)
        lower[rest, rest] = lengths
        rows = self._rows
        if not np.array_equal(np.concatenate([roots, rest]), np.arange(count)):  # else every row is still in its place
            rows = np.empty_like(rows)
            rows[roots] = factor.basis()
        rows[rest] = factor.unfinished * reciprocal(lengths, factor.dtype)[:, None]
        return rows, lower


def by_blocks(
    rows: Array, kappa: float | None, triangular: bool, limit: float, rng: np.random.Generator
) -> Decomposition:
    count = len(rows)
    target = target_potential(kappa, rows.shape, rows.dtype)
    to_the_end = target <= orthonormal_potential(count, rows.dtype) and limit == math.inf
    phi = None
    if not to_the_end:
        _require_independent(factor_rows(rows.copy(), rng)[0].rank, count)
        phi = exact_potential(rows)
    lower: Array | None = None
    steps, gains = [0], [0.0]
    for number in range(_MOST_PASSES):
        if phi is not None and phi <= target:
            break
        current = _Pass(rows, triangular or to_the_end, rng)  # with every row a root, pivoting gains nothing
        if phi is None:
            current.run(_WIDEST_BLOCK)
        else:  # small blocks, so that the stop comes soon after the certificate allows it
            current.run(min(_FINE_BLOCK, 1 + count // 32), phi - target, limit - steps[-1])
        _require_independent(current.factor.rank + len(current.factor.pending), count)
        rows, step = current.result()
        lower = step if lower is None else product(lower, step)
        steps, gains = (
            steps + [steps[-1] + s for s, _ in current.trail],
            gains + [gains[-1] + g for _, g in current.trail],
        )
        if phi is not None:
            phi = exact_potential(rows)
        elif len(current.trail) <= 1 or (number > 0 and current.factor.gained < 0.1):
            break  # one block is orthonormal in itself; several are if they started out nearly so
    factor = np.eye(count, dtype=rows.dtype) if lower is None else lower.T
    converged = phi is None or _is_done(phi, target, rows)
    return Decomposition(rows, factor, phi, steps, [gains[-1] - gain for gain in gains], converged)
