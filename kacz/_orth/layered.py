"""One round of implicit orth on top of unfinished blocks, to remove what they left of a few outlying directions.

Roots that are single rows catch such directions only roughly, which leaves κ near 10. But the coefficients of their
stars say how to combine rows so as to catch the rest, for a single product: a step of subspace iteration.
"""

from typing import Any

import numpy as np

from .._types import Array
from .block import BlockRows
from .estimate import Probe
from .implicit import ImplicitRows
from .working import Working


class LayeredRows(Working):
    """The layer is dropped when block orth goes on."""

    exhausted = False

    def __init__(self, base: BlockRows, rng: np.random.Generator, memory: int) -> None:
        self.base, self._layer = base, ImplicitRows(base.rows, rng, memory)
        self._layer.add_roots(base.star_coefficients())
        self.name, self.system, self.gained = base.name, base.system, base.gained
        self.rows, self.scale = self._layer.rows, self._layer.scale
        self.steps, self.noise = base.steps + self._layer.steps, base.noise + self._layer.noise

    def round_cost(self) -> float:
        return self.base.round_cost()

    def finish_cost(self) -> float:
        return self.base.finish_cost()

    def reduce(self, residual: Array) -> tuple[Any, Array]:
        lower, rhs = self.base.reduce(residual)
        upper, rhs = self._layer.reduce(rhs)
        return (lower, upper), rhs

    def lift(self, carry: Any, v: Array) -> Array:
        return self.base.lift(carry[0], self._layer.lift(carry[1], v))

    def probe(self) -> Probe:
        return self._layer.probe()

    def spectrum(self) -> Array:
        return np.concatenate([self._layer.spectrum(), np.ones(self.base.factor.rank)])
