"""Working rows under one of the paper's own schedules."""

import math
from typing import Any

import numpy as np

from ..._base.blas import TRANSPOSE, combine_conjugates, norms, product, reciprocal
from ..._base.options import Options
from ..._base.threads import worker_count
from ..._base.types import Array
from ..._rows.base import Rows
from ..._rows.dense import DenseRows
from ..._sweeps.cgls import LinearMap
from ..dense.block import BlockRows
from ..estimate import Estimate, estimate, kappa_from_potential
from ..working import Outlook, Progress, Remainder, Working
from .potential import certified_kappa, target_potential
from .walk import Walk

_AUTO_KAPPA = 10.0  # the bound is loose by about 2 here, and sweeps then need some 50 rounds at most


def _independent_rows(system: Rows, rng: np.random.Generator) -> Array:
    blocks = BlockRows(system, rng)
    blocks.span_all()
    return np.sort(blocks.members[blocks.factor.roots])


class PaperRows(Working):
    """Only an independent subset is orthogonalized: on dependent rows the steps blow rounding errors up."""

    def __init__(self, system: Rows, rng: np.random.Generator, options: Options) -> None:
        super().__init__(system, rng)
        self._schedule = options.schedule
        self._sources = _independent_rows(system, rng)
        start = system.take(self._sources)
        self._unit = reciprocal(norms(start), system.dtype)
        start *= self._unit[:, None]
        target = target_potential(options.kappa or _AUTO_KAPPA, start.shape, system.dtype)
        self.walk = Walk(start, options.schedule, target, rng, worker_count(options.threads), undo=False)
        self._steps_a_sweep = (options.orth_ratio or len(start)) * len(start)
        self._due = 0.0
        self._publish()

    @property
    def name(self) -> str:
        return f"{self._schedule} orth"

    @property
    def nbytes(self) -> int:
        return self.walk.rows.nbytes + self.walk.record.nbytes

    def _publish(self) -> None:
        walk = self.walk
        bound = certified_kappa(walk.phi, walk.rows.shape, walk.rows.dtype) if walk.is_exact else math.inf
        self.left = Remainder(DenseRows(walk.rows), np.ones_like(self._unit), sources=self._sources)
        self.progress = Progress(walk.steps, walk.gained, kappa_bound=bound)

    def outlook(self) -> Outlook | None:
        return None if self.walk.finished else Outlook(math.inf, math.inf, False)  # these go by pace, not by cost

    def advance(self) -> None:
        self._due += self._steps_a_sweep
        self.walk.advance(self._due - self.walk.steps)
        self._publish()

    def known_figures(self) -> Estimate | None:
        if self.is_complete:
            return super().known_figures()
        phi = max(self.walk.phi, 0.0)
        kappa = kappa_from_potential(phi, len(self._unit))
        if self.walk.finished:  # near the end a few pairs hold all of Φ, so the spectrum is far from geometric
            kappa = max(kappa, estimate(self.probe(), math.inf).kappa)
        return Estimate(phi, min(kappa, self.progress.kappa_bound))

    def reduce(self, residual: Array) -> tuple[Any, Array]:
        return None, product(residual[:, self._sources] * self._unit, self.walk.record, TRANSPOSE)

    def correct_adjoint(self, x: Array, rest: LinearMap) -> Array:
        residual = np.zeros((len(x), self.system.shape[0]), x.dtype)
        residual[:, self._sources] = combine_conjugates(rest(x), self.walk.record) * self._unit
        return residual
