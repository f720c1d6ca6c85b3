"""The labels of pandas and xarray objects, by which the arguments of a solve are aligned with A."""

import sys
from typing import Any, NamedTuple

import numpy as np

from .._base.types import Array


def _index(value: Any, axis: int) -> Any:
    pandas, xarray = sys.modules.get("pandas"), sys.modules.get("xarray")  # whoever holds one has imported it
    if pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame):
        return value.axes[axis] if axis < value.ndim else None
    if xarray is not None and isinstance(value, xarray.DataArray) and axis < value.ndim:
        return value.indexes.get(value.dims[axis])
    return None


def _aligned(name: str, value: Any, axis: int, labels: Any, what: str) -> Any:
    own = None if labels is None else _index(value, axis)
    if own is None or len(own) != len(labels):  # the check of shapes has the better message
        return value
    labels = sys.modules["pandas"].Index(labels) if isinstance(labels, list) else labels
    if own.equals(labels):
        return value
    places = own.get_indexer(labels) if own.is_unique and labels.is_unique else None
    if places is None or (places < 0).any():
        fault = (
            "they repeat, in another order" if places is None else f"it lacks {labels.tolist()[np.argmin(places)]!r}"
        )
        raise ValueError(
            f"the index of {name} does not match the labels of the {what}: {fault}. "
            f"To pair them by position, pass {name}.to_numpy()"
        )
    return value.isel({value.dims[axis]: places}) if hasattr(value, "isel") else value.take(places, axis=axis)


class Labels(NamedTuple):
    equations: Any
    unknowns: Any

    @classmethod
    def of(cls, matrix: Any, adjoint: bool, weights: Any) -> "Labels":
        if _index(matrix, 0) is not None and matrix.ndim != 2:
            return cls(None, None)
        equations = _index(matrix, int(adjoint))
        return cls(_index(weights, 0) if equations is None else equations, _index(matrix, int(not adjoint)))

    def by_equation(self, name: str, value: Any) -> Any:
        return _aligned(name, value, 0, self.equations, "equations")

    def by_unknown(self, name: str, value: Any, axis: int = 0) -> Any:
        return _aligned(name, value, axis, self.unknowns, "unknowns")

    def on_equations(self, values: Any) -> Any:
        """Values in the order of the equations, with their labels if they have any."""
        if (pandas := sys.modules.get("pandas")) is None or values is None or self.equations is None:
            return values
        return pandas.Series(values, self.equations)

    def check_same_unknowns(self, other: "Labels", name: str) -> None:
        if self.unknowns is not None and other.unknowns is not None and list(self.unknowns) != list(other.unknowns):
            raise ValueError(f"A must label its unknowns as before, and in the same order, since {name} goes by those")

    def of_bounds(self, bounds: Any) -> Any:
        is_pair = self.unknowns is not None and isinstance(bounds, tuple | list)
        return [self._of_limit(limit) for limit in bounds] if is_pair else bounds

    def _of_limit(self, limit: Any) -> Any:
        """One with a single label would otherwise be broadcast to every unknown."""
        if (own := _index(limit, 0)) is not None and len(own) < len(self.unknowns):
            missing = next((label for label in self.unknowns if label not in own), None)
            raise ValueError(
                f"the index of bounds does not match the labels of the unknowns: it lacks {missing!r}. "
                "Reindex it, with an infinite fill_value for the unknowns that have no bound"
            )
        return self.by_unknown("bounds", limit)

    def followed_by(self, added: "Labels") -> "Labels":
        is_known = self.equations is not None and added.equations is not None
        return self._replace(equations=[*self.equations, *added.equations] if is_known else None)

    def as_lists(self) -> tuple[list[Any] | None, ...]:
        return tuple(None if labels is None else list(labels) for labels in self)


def as_places(name: str, which: Any, labels: Any, count: int) -> Array:
    """The numbers of the unknowns that are picked by number, label, slice or mask. One alone gives a 0-d array."""
    if which is None or isinstance(which, slice):
        return np.arange(count)[which or slice(None)]
    known = {} if labels is None else {label: k for k, label in enumerate(labels)}
    is_one = isinstance(which, str) or not np.iterable(which) or (isinstance(which, tuple) and which in known)
    items = [which] if is_one else list(which)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != count:
            raise ValueError(f"{name}, as a mask, must have an entry for each of the {count} unknowns")
        return np.flatnonzero(items)
    for item in items:
        if isinstance(item, int | np.integer) and not -count <= item < count:
            raise ValueError(f"{name} has the number {item}, but the {count} unknowns count from 0")
        if not isinstance(item, int | np.integer) and item not in known:
            raise ValueError(f"{name} has {item!r}, which is neither the number nor the label of an unknown")
    places = np.array([item % count if isinstance(item, int | np.integer) else known[item] for item in items], int)
    return places.reshape(()) if is_one else places


def as_groups(name: str, labels: Any, count: int) -> Array:
    """A code from 0 for each of the equations' labels."""
    values = np.asarray(labels)
    if values.shape != (count,):
        raise ValueError(f"{name} must have shape ({count},), one label for each equation, not {values.shape}")
    codes: dict[Any, int] = {}
    if values.dtype == object:  # which may not be comparable
        groups = np.array([codes.setdefault(value, len(codes)) for value in values], int)
    else:
        distinct, groups = np.unique(values, return_inverse=True)
        codes = dict.fromkeys(distinct, 0)
    if any(value is None or str(value == value) != "True" for value in codes):  # NaN, NaT and pandas' NA are not
        raise ValueError(f"{name} has missing values")
    return groups
