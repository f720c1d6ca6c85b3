"""Other libraries' arrays as those of NumPy or SciPy."""

import sys
from typing import Any

import numpy as np

from .._base.types import Array


def _is_a(value: Any, module: str, name: str) -> bool:
    kind = getattr(sys.modules.get(module), name, None)  # whoever holds one has imported it
    return kind is not None and isinstance(value, kind)


def _column_values(name: str, column: Any) -> Array:
    values = column.to_numpy()
    if values.dtype == object and not any(isinstance(item, str | bytes) for item in values):
        try:
            filled = np.where(column.isna().to_numpy(), np.nan, values)
            values = filled.astype(complex if any(isinstance(item, complex) for item in values) else float)
        except (TypeError, ValueError):
            pass
    if values.dtype.kind not in "biufc":
        raise ValueError(f"{name} has dtype {column.dtype}, and must hold numbers")
    if not np.isfinite(values).all():
        label = column.index.tolist()[np.argmin(np.isfinite(values))]
        raise ValueError(f"{name} contains NaN or inf, or a missing value, first in row {label!r}")
    return values


def _frame_values(name: str, frame: Any) -> Array:
    if all(isinstance(dtype, np.dtype) and dtype.kind in "iufc" for dtype in frame.dtypes):
        values = frame.to_numpy()
        if np.isfinite(values).all():
            return values
    return np.column_stack([_column_values(f"column {label!r} of {name}", column) for label, column in frame.items()])


def unwrapped(name: str, value: Any) -> Any:
    if _is_a(value, "xarray", "DataArray") and (value.chunks or getattr(value.variable, "_in_memory", True)):
        value = value.data
    if _is_a(value, "sparse", "SparseArray"):
        if value.ndim == 2 and value.fill_value == 0:
            return value.asformat("coo").to_scipy_sparse()
        return value.todense()
    if _is_a(value, "pandas", "DataFrame"):
        return _frame_values(name, value)
    return _column_values(name, value) if _is_a(value, "pandas", "Series") and name != "bounds" else value
