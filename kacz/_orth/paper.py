"""Working rows under one of the paper's own schedules."""

import math
from typing import Any

import numpy as np

from .._blas import TRANSPOSE, combine_conjugates, norms, product, reciprocal
from .._options import Options
from .._rows.base import Rows
from .._rows.dense import DenseRows
from .._threads import worker_count
from .._types import Array
from .block import BlockRows
from .potential import certified_kappa, target_potential
from .walk import Walk
from .working import Working

_AUTO_KAPPA = 10.0  # the bound is loose by about 2 here, and sweeps then need some 50 rounds at most


def _independent_rows(system: Rows, rng: np.random.Generator) -> Array:
    blocks = BlockRows(system, rng)
    blocks.span_all()
    return np.sort(blocks.members[blocks.factor.roots])


class PaperRows(Working):
    """Only an independent subset is orthogonalized: on dependent rows the steps blow rounding errors up."""

    paced = True

    def __init__(self, system: Rows, rng: np.random.Generator, options: Options) -> None:
        super().__init__(system, rng)
        self.name = f"{options.schedule} orth"
        self.sources = _independent_rows(system, rng)
        start = system.take(self.sources)
        self._unit = reciprocal(norms(start), system.dtype)
        start *= self._unit[:, None]
        target = target_potential(options.kappa or _AUTO_KAPPA, start.shape, system.dtype)
        self.walk = Walk(start, options.schedule, target, rng, worker_count(options.threads), undo=False)
        self.scale = np.ones_like(self._unit)
        self._steps_a_sweep = (options.orth_ratio or len(start)) * len(start)
        self._due = 0.0
        self._publish()

    def _publish(self) -> None:
        walk = self.walk
        self.rows = DenseRows(walk.rows)
        self.steps, self.gained, self.exhausted = walk.steps, walk.gained, walk.finished
        self.kappa_bound = certified_kappa(walk.phi, walk.rows.shape, walk.rows.dtype) if walk.is_exact else math.inf

    def advance(self) -> None:
        self._due += self._steps_a_sweep
        self.walk.advance(self._due - self.steps)
        self._publish()

    def reduce(self, residual: Array) -> tuple[Any, Array]:
        return None, product(residual[:, self.sources] * self._unit, self.walk.record, TRANSPOSE)

    def reduce_adjoint(self, carry: Any, rhs: Array) -> Array:
        residual = np.zeros((len(rhs), self.system.shape[0]), rhs.dtype)
        residual[:, self.sources] = combine_conjugates(rhs, self.walk.record) * self._unit
        return residual
