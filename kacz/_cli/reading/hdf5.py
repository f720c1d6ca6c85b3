"""HDF5, which is also MATLAB's version 7.3."""

import math
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from ..._base.extras import require
from ..._base.types import Array
from .found import Found, Request, own_path
from .hdf5_storage import has_chosen_fill, lacking_filter, written_share
from .limits import require_room
from .named import choose
from .numpy_files import Transposed

_PARTS = (("real", "imag"), ("r", "i"))
_OCTAVE = "OCTAVE_NEW_FORMAT"  # marks a variable: a group with its type, and its value in the order of Fortran
_CONVENTIONS = ("scale_factor", "add_offset", "_FillValue", "missing_value", "valid_range", "valid_min", "valid_max")
# HDF5's own fill value stands wherever nothing was written. One such as 0 or 1 is meant as data, and -9999 is not.
_SMALLEST_SENTINEL = 99


def _attribute(node: Any, *names: str) -> str:
    value = next((node.attrs[name] for name in names if name in node.attrs), "")
    return value.decode() if isinstance(value, bytes) else str(value)


def _sparse_layout(group: Any) -> tuple[str, tuple[int, ...], tuple[str, str]] | None:
    """The format, the shape, and the names of the indices and pointers, from MATLAB, Octave, AnnData or h5sparse."""
    if _OCTAVE in group.parent.attrs and {"nr", "nc", "ridx", "cidx"} <= set(group):
        return "csc", (int(group["nr"][()]), int(group["nc"][()])), ("ridx", "cidx")
    if "MATLAB_sparse" in group.attrs:
        return "csc", (int(group.attrs["MATLAB_sparse"]), group["jc"].size - 1), ("ir", "jc")
    layout = _attribute(group, "encoding-type", "h5sparse_format", "format")[:3]
    shape = group.attrs.get("shape", group.attrs.get("h5sparse_shape"))
    return (
        (layout, tuple(map(int, shape)), ("indices", "indptr"))
        if layout in ("csr", "csc") and shape is not None
        else None
    )


def _holds_numbers(dataset: Any) -> bool:
    is_numeric = dataset.dtype.kind in "biufc" or dataset.dtype.names in _PARTS
    is_marked = {"MATLAB_empty", "MATLAB_object_decode", "OCTAVE_EMPTY_MATRIX"} & set(dataset.attrs)
    is_text = _attribute(dataset, "MATLAB_class") == "char" or (
        _OCTAVE in dataset.parent.attrs and b"string" in bytes(dataset.parent["type"][()])
    )
    return is_numeric and dataset.shape is not None and not (is_marked or is_text)


def _shapes(group: Any, h5py: Any, path: str = "") -> dict[str, tuple[int, ...]]:
    """Links are not followed: they could lead in circles, or to other files."""
    if "pandas_type" in group.attrs:
        raise ValueError("it holds a pandas store, whose layout is pickled: save the table with to_parquet or to_csv")
    shapes: dict[str, tuple[int, ...]] = {}
    for name in group:
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink) or path.count("/") > 16:
            continue
        if isinstance(node := group[name], h5py.Group):
            layout = _sparse_layout(node)
            shapes |= {path + name: layout[1]} if layout else _shapes(node, h5py, f"{path}{name}/")
        elif isinstance(node, h5py.Dataset) and _holds_numbers(node):
            shapes[path + name] = node.shape
    return shapes


class _Values:
    """A dataset whose complex numbers may be pairs, unpacked and masked by netCDF's CF conventions."""

    def __init__(self, dataset: Any, path: str | None, request: Request) -> None:
        self._dataset, self._request, self.shape, self.chunks = dataset, request, dataset.shape, dataset.chunks
        stated = {name: np.ravel(dataset.attrs[name]) for name in _CONVENTIONS if name in dataset.attrs}
        if wrong := [name for name, value in stated.items() if value.dtype.kind not in "biufc" or not value.size]:
            raise ValueError(f"the attribute {wrong[0]} of {dataset.name} is not a number")
        self._scale, self._offset = stated.get("scale_factor", [1])[0], stated.get("add_offset", [0])[0]
        self._fills: dict[str, Array] = {
            name: stated[name] for name in ("_FillValue", "missing_value") if name in stated
        }
        if dataset.dtype.kind in "iuf" and not abs(float(dataset.fillvalue)) < _SMALLEST_SENTINEL:
            self._fills.setdefault("fill value", np.ravel(dataset.fillvalue))
        self._range = stated.get("valid_range", [*stated.get("valid_min", [None]), *stated.get("valid_max", [None])])
        self._is_unsigned = dataset.dtype.kind == "i" and _attribute(dataset, "_Unsigned").lower() == "true"
        self.dtype = np.promote_types(dataset.dtype[0], np.complex64) if dataset.dtype.names else dataset.dtype
        if self.dtype.kind in "iu" and (stated or self._fills or self._is_unsigned):
            self.dtype = np.dtype(float)
        if (share := written_share(dataset, path)) < 1:
            self._check_unwritten(f"{1 - share:.0%} of {dataset.name} was never written")

    def _check_unwritten(self, what: str) -> None:
        """That part is missing values if the fill value is one, and data only if the writer has chosen it."""
        fill = self._dataset.fillvalue
        if self.dtype.kind != "c" and (np.isnan(fill) or any(fill in each for each in self._fills.values())):
            return
        if not has_chosen_fill(self._dataset):
            raise ValueError(f"{what}: write the rest, or if that is meant as zeros, create it with fillvalue=0")
        self._request.notes.append(f"{what}, and is read as its fill value {fill}")

    def _missing(self, stored: Array) -> Iterator[tuple[str, Array]]:
        for name, fills in self._fills.items():
            yield (
                f"its {name} {fills[0]}",
                np.isin(stored, fills.astype(stored.dtype) if stored.dtype.kind == "f" else fills),
            )
        for beyond, limit in zip((np.less, np.greater), self._range, strict=True):
            if limit is not None:
                yield f"a value beyond its valid range, which ends at {limit}", beyond(stored, limit)

    def __getitem__(self, key: Any) -> Array:
        try:
            stored = np.asarray(self._dataset[key])
        except OSError as error:
            raise ValueError(cause) if (cause := lacking_filter(self._dataset)) else error from None
        if stored.dtype.names:
            stored = stored[stored.dtype.names[0]] + 1j * stored[stored.dtype.names[1]]
        values = stored.view(stored.dtype.str.replace("i", "u")) if self._is_unsigned else stored
        values = values.astype(self.dtype, copy=False)
        if (self._scale, self._offset) != (1, 0):
            values = (values * self._scale + self._offset).astype(self.dtype)
        for what, is_missing in self._missing(stored):
            if is_missing.any() and not self._request.drops_missing:
                raise ValueError(
                    f"{self._dataset.name} has missing values: it holds {what}{self._request.if_missing()}"
                )
            values = np.where(is_missing, np.nan, values) if is_missing.any() else values
        return values


def read_hdf5(file: IO[bytes], is_matlab: bool, request: Request) -> Found:
    from scipy import sparse

    h5py = require("h5py", "hdf5")
    root, kind = h5py.File((path := own_path(file)) or file, "r"), "MATLAB 7.3" if is_matlab else "HDF5"
    shapes, shown = _shapes(root, h5py), dict[str, str]()
    for place in shapes:
        is_octave = _OCTAVE in root[place].parent.attrs
        short = place.replace("/value/", "/").removesuffix("/value") if is_octave else place
        shown[place if request.name == place else short.replace("/", "." if is_matlab or is_octave else "/")] = place
    name = choose({name: shapes[place] for name, place in shown.items()}, request)
    node, shape = root[shown[name]], shapes[shown[name]]
    is_transposed = is_matlab or _OCTAVE in node.parent.attrs
    if isinstance(node, h5py.Group) and (layout := _sparse_layout(node)):
        parts = [node.get(part) for part in ("data", *layout[2])]
        require_room(sum(part.nbytes for part in parts if part is not None), shape, request.limit)
        data, indices, pointers = (
            np.zeros(0) if part is None else _Values(part, path, request)[()].ravel() for part in parts
        )
        arrays = data, indices.astype(np.int64), pointers.astype(np.int64)
        return Found(getattr(sparse, f"{layout[0]}_array")(arrays, shape=shape), kind, name)
    require_room(0, shape, request.limit)
    values = _Values(node, path, request)
    size = math.prod(shape) * values.dtype.itemsize
    if path and len(shape) == 2 and request.stays_on_disk(shape[::-1] if is_transposed else shape, size):
        return Found(Transposed(values) if is_transposed else values, f"{kind}, solved from disk", name)
    require_room(size, shape, request.limit)
    array = values[()]
    if node.dtype.kind in "iuf" and node.fillvalue and (array == node.fillvalue).any():
        request.notes.append(f"{name} holds its fill value {node.fillvalue}, which is read as data")
    return Found(array.T if is_transposed else array, kind, name)
