"""The matrix L of a penalty."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.types import Array, epsilon
from .base import Rows


@dataclass(eq=False)
class Penalty:
    rows: Rows
    has_pairs: bool = False  # the rows are the real and imaginary parts of complex ones, in turn

    def sizes(self, values: Array) -> Array:
        """The modulus of each entry of Lx, repeated for both parts of a pair."""
        if self.has_pairs:
            return np.repeat(np.hypot(values[..., ::2], values[..., 1::2]), 2, axis=-1)
        return np.abs(values)

    def total(self, values: Array) -> float:
        """The 1-norm of Lx."""
        return float(self.sizes(values).sum(dtype=float)) / (1 + self.has_pairs)

    @cached_property
    def single_entries(self) -> tuple[Array, Array]:
        """For each row the column and the size of its only entry, or -1 if it has several. Three products show them."""
        width, dtype = self.rows.shape[1], self.rows.dtype
        random = np.random.default_rng(0).uniform(1, 2, width)
        sums, places, check = self.rows.apply(np.array([np.ones(width), np.arange(width), random], dtype))
        columns = np.divide(places, sums, out=np.zeros_like(sums), where=sums != 0).real
        columns = np.clip(np.round(columns), 0, width - 1).astype(int)
        is_single = np.abs(check - sums * random[columns]) <= 8 * epsilon(dtype) * np.abs(sums)
        return np.where(is_single, columns, -1), np.abs(sums).astype(float)
