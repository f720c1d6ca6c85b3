"""One round of implicit orth on top of unfinished blocks, to remove what they left of a few outlying directions.

Roots that are single rows catch such directions only roughly, which leaves κ near 10. But the components along
them say how to combine rows so as to catch the rest, for a single product: a step of subspace iteration.
"""

from typing import Any

import numpy as np

from ..._base.types import Array
from ..._sweeps.cgls import LinearMap
from ..estimate import Probe
from ..implicit.deflated import ImplicitRows
from ..working import Outlook, Progress, Working


class SubspaceIteration(Working):
    """`combinations` has a row for each root of `base`. The layer is dropped when block orth goes on."""

    def __init__(self, base: Working, combinations: Array, rng: np.random.Generator, memory: int) -> None:
        self._base, self._layer, self._roots = base, ImplicitRows(base.left.rows, rng, memory), len(combinations)
        self._layer.add_roots(combinations)
        self.system = base.system
        self.left = self._layer.left._replace(noise=base.left.noise + self._layer.left.noise)
        self.progress = Progress(2 * base.progress.steps, base.progress.gained)  # as many roots again, on the same rows

    @property
    def name(self) -> str:
        return f"{self._base.name}, subspace iteration"

    @property
    def is_of_normal_equations(self) -> bool:
        return self._base.is_of_normal_equations

    @property
    def nbytes(self) -> int:
        return self._base.nbytes + self._layer.nbytes

    def outlook(self) -> Outlook | None:
        outlook = self._base.outlook()
        return outlook and outlook._replace(round_pays=False)

    @property
    def base(self) -> Working:
        return self._base

    def reduce(self, residual: Array) -> tuple[Any, Array]:
        lower, rhs = self._base.reduce(residual)
        upper, rhs = self._layer.reduce(rhs)
        return (lower, upper), rhs

    def lift(self, carry: Any, v: Array) -> Array:
        return self._base.lift(carry[0], self._layer.lift(carry[1], v))

    def correct_adjoint(self, x: Array, rest: LinearMap) -> Array:
        return self._base.correct_adjoint(x, lambda v: self._layer.correct_adjoint(v, rest))

    def probe(self) -> Probe:
        return self._layer.probe()

    def spectrum(self) -> Array:
        values = self._layer.spectrum()  # it has the roots of `base` already, if those are swept too
        return np.concatenate([values, np.ones(min(self._roots, min(self.system.shape) - len(values)))])
