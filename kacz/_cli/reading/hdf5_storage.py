"""Whether a file holds all of a dataset. HDF5 gives the fill value for whatever it lacks, without a word."""

import math
import os
from pathlib import Path
from typing import Any

from ..._base.extras import require

_MOST_DEPTH = 8
_FILTERS = {307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32008: "bitshuffle", 32013: "ZFP", 32015: "Zstandard"}


def lacking_filter(dataset: Any) -> str | None:
    settings, h5z = dataset.id.get_create_plist(), require("h5py.h5z", "hdf5")
    for number, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5z.filter_avail(number):
            known = _FILTERS.get(number) or name.decode() or "unnamed"
            return (
                f"{dataset.name} is packed by the filter {number} ({known}), which is not installed: "
                "set HDF5_PLUGIN_PATH to its folder, or save the dataset with gzip"
            )
    return None


def _source_path(name: str, own: str) -> Path | None:
    """Where HDF5 looks for it."""
    given, home = Path(name), Path(own).resolve().parent
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(home)).split(os.pathsep)
    folders = [*map(Path, filter(None, prefixes)), Path(own).parent, Path(), home]
    rest = given.name if given.is_absolute() else name
    paths = [Path(own)] if name == "." else [given] * given.is_absolute() + [Path(each, rest) for each in folders]
    return next(filter(Path.is_file, paths), None)


def _virtual_share(dataset: Any, own: str | None, depth: int) -> float:
    h5py, mapped = require("h5py", "hdf5"), 0.0
    if own is None:
        raise ValueError(f"{dataset.name} is a virtual dataset: give its file unpacked, and beside its sources")
    for place, file_name, name, _ in dataset.virtual_sources():
        absent = f"{dataset.name} is a virtual dataset, and its source {name} in {file_name} is absent"
        if depth > _MOST_DEPTH or (path := _source_path(file_name, own)) is None:
            raise ValueError(f"{absent}: copy that file beside this one")
        with h5py.File(path, "r") as file:
            if not isinstance(source := file.get(name), h5py.Dataset):
                raise ValueError(f"{absent} from that file")
            is_unlimited = place.get_select_type() == h5py.h5s.SEL_HYPERSLABS and place.is_regular_hyperslab()
            is_unlimited = is_unlimited and any(h5py.h5s.UNLIMITED in each for each in place.get_regular_hyperslab())
            size = source.size if is_unlimited else min(source.size, place.get_select_npoints())
            mapped += size * written_share(source, str(path), depth + 1)
    return mapped / dataset.size


def written_share(dataset: Any, own: str | None, depth: int = 0) -> float:
    """`own` is the path of its file. A chunk that was only begun cannot be told from a whole one."""
    if not dataset.size:
        return 1.0
    if dataset.is_virtual:
        return _virtual_share(dataset, own, depth)
    if dataset.external:
        sizes = [min(size, os.path.getsize(name) - start) for name, start, size in dataset.external]
        return sum(sizes) / dataset.nbytes
    if dataset.chunks:
        chunks = math.prod(-(-size // step) for size, step in zip(dataset.shape, dataset.chunks, strict=True))
        return dataset.id.get_num_chunks() / chunks
    return float(dataset.id.get_storage_size() > 0)


def has_chosen_fill(dataset: Any) -> bool:
    return dataset.id.get_create_plist().fill_value_defined() == require("h5py.h5d", "hdf5").FILL_VALUE_USER_DEFINED
