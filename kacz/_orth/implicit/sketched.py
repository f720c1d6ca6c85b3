"""Block orth on a sketch of all rows, which one pass over a matrix on disk gives."""

import math
from typing import Any

import numpy as np

from ..._base.options import Options
from ..._base.types import Array
from ..._rows.base import Rows
from ..._rows.sketch import Sketch
from ..._sweeps.cgls import LinearMap
from ..dense.gram_schmidt import factor_rows
from ..working import Outlook, Progress, Remainder, Working


def sketch_height(width: int) -> int:
    return width + width // 4 + 64


class SketchedRows(Working):
    """A tall system on disk. Combinations of all its rows span them, so one pass replaces the search for a subset."""

    name = "block Gram–Schmidt on a sketch"

    def __init__(self, system: Rows, rng: np.random.Generator, options: Options) -> None:
        super().__init__(system, rng)
        self._sketch = Sketch(sketch_height(system.shape[1]), rng)

    @property
    def nbytes(self) -> int:
        return self.factor.nbytes if self.is_complete else 0

    def outlook(self) -> Outlook | None:
        """An estimate takes more passes than finishing."""
        return None if self.is_complete else Outlook(math.inf, 0.0, False)

    def advance(self) -> None:
        self._unit = self.system.unit_scale()
        combinations = self._sketch.of_rows(self.system, self._unit).astype(self.system.dtype, copy=False)
        self.factor, self._root_scale = factor_rows(combinations, self._rng, math.inf)
        self.left = Remainder.nothing(self.system)
        self.progress = Progress(self.factor.steps, self.factor.gained, self.factor.pivots)

    def spectrum(self) -> Array:
        return np.ones(self.factor.rank) if self.is_complete else super().spectrum()

    def reduce(self, residual: Array) -> tuple[Any, Array]:
        if not self.is_complete:  # the caller's kappa held without any orth
            return None, residual
        return self.factor.reduce(self._sketch.of_vectors(residual * self._unit) * self._root_scale), residual[:, :0]

    def lift(self, carry: Any, v: Array) -> Array:
        return self.factor.project(carry, v) if self.is_complete else v

    def correct_adjoint(self, x: Array, rest: LinearMap) -> Array:
        if not self.is_complete:
            return rest(x)
        reduced, _ = self.factor.project_adjoint(x)
        weights = self.factor.reduce_adjoint(reduced, np.zeros((len(x), self._sketch.height), x.dtype))
        return self._sketch.adjoint(weights * self._root_scale, len(self._unit)) * self._unit
