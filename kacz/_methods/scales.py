"""How the rows and columns of a matrix compare in size, once the units are taken out."""

from functools import cached_property

import numpy as np

from .._base.blas import norms
from .._base.options import Options
from .._base.types import Array
from .._orth.memory import memory_budget
from .._rows.base import Rows, spread
from .._rows.equilibration import Equilibration, equilibrate
from .._rows.rounding import Rounding, rounding_level
from .._rows.roundoff import roundoff_columns, roundoff_rows

_SAMPLED = 16  # rows for each one of a sample
_COPIES = 4  # of the matrix, for equilibrating by all of its entries


class Scales:
    """Each is found on first use. `callers` are the scales of the matrix whose columns have been equilibrated here."""

    def __init__(
        self, rows: Rows, options: Options, rounding: Rounding, known: Equilibration | None = None,
        callers: "Scales | None" = None,
    ) -> None:  # fmt: skip
        self._rows, self._options, self._rounding, self._known, self._callers = rows, options, rounding, known, callers

    @cached_property
    def equilibration(self) -> Equilibration:
        if self._known is not None:
            return self._known
        rows = self._rows
        if self._options.damp:  # which sets the units itself
            return Equilibration(rows.norms)
        entries = rows.entries if rows.storage.is_sparse else rows.shape[0] * rows.shape[1]
        has_room = _COPIES * entries * rows.dtype.itemsize <= memory_budget(rows, self._options)
        return equilibrate(rows, has_room)

    @property
    def row_weights(self) -> Array:
        """The lengths of the rows once the columns are equilibrated."""
        return self.equilibration.row_lengths

    @property
    def other_lengths(self) -> Array | None:
        """Those of the rows with the unknowns in their other units, equilibrated or the caller's, if they have any."""
        if self._callers is not None:
            return self._callers._rows.norms
        return None if self.equilibration.column_scale is None else self.row_weights

    @cached_property
    def row_spread(self) -> float:
        return self._rows.spread if self.equilibration.column_scale is None else spread(self.row_weights)

    def _sample_has_long_columns(self) -> bool:
        """Which spares a pass over a tall array."""
        rows, step = self._rows, self._rows.shape[0] // max(1, self._rows.sample_height)
        if not rows.storage.is_dense_array or rows.is_shared or step < _SAMPLED:
            return False
        least = norms(rows.take(rows.owned[::step]).T).min(initial=np.inf)
        return bool(least > rounding_level(rows.shape, rows.dtype) * self._rounding.frobenius)

    @cached_property
    def roundoff_columns(self) -> Array:
        if self._options.damp or self._sample_has_long_columns():
            return np.zeros(0, int)
        return roundoff_columns(self._rows, self._rounding.column_norms, lambda: self.row_weights)

    @cached_property
    def has_tiny_rows(self) -> bool:
        return self._rows.spread * rounding_level(self._rows.shape, self._rows.dtype) >= 1

    @cached_property
    def roundoff_rows(self) -> Array:
        if self._callers is not None:
            return self._callers.roundoff_rows
        return roundoff_rows(self._rows, self.row_weights) if self.has_tiny_rows else np.zeros(0, int)

    @property
    def mild_stiffness(self) -> float:
        """It costs a quarter of the digits, which is not worth a dearer method."""
        return self._rounding.epsilon**-0.25

    @property
    def severe_stiffness(self) -> float:
        """It costs half the digits, beyond which no optimum is claimed."""
        return self._rounding.epsilon**-0.5
