"""Refusing masked entries, whose fill values would otherwise be solved as data."""

from typing import Any

import numpy as np

from .._base.types import Array


def _has_masked_entries(value: Any) -> bool:
    if isinstance(value, list | tuple):
        nested = not set(map(type, value)) <= {int, float, complex}
        return nested and any(map(_has_masked_entries, value))
    return isinstance(value, np.ndarray) and hasattr(value, "mask") and bool(np.any(value.mask))


def unmasked(name: str, value: Any) -> Array:
    """`value` as a plain array. A lazy one is evaluated first, since only then does its mask show."""
    if hasattr(value, "__dask_graph__"):
        value = value.compute()
    if not isinstance(value, list | tuple):
        value = np.asanyarray(value)
    if _has_masked_entries(value):
        raise MaskError(f"{name} has masked entries: fill them, and give their equations zero weights")
    return np.asarray(value)


class MaskError(ValueError):
    """Tells a mask apart from NumPy's own complaints about a conversion."""
