"""Reading an array from a file. The content decides the format, and nothing is ever unpickled."""

import gzip
import io
import math
import warnings
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from .delimited import parse_delimited
from .limits import memory_size, require_room
from .matrix_market import parse_matrix_market
from .text import decode


def split_name(argument: str) -> tuple[Path, str | None]:
    """FILE or FILE:NAME."""
    file, colon, name = argument.rpartition(":")
    if colon and not Path(argument).exists() and Path(file).is_file():
        return Path(file), name
    return Path(argument), None


def _check_npy(file: IO[bytes], size: int) -> None:
    version = np.lib.format.read_magic(file)
    read_header = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise ValueError("it holds pickled Python objects, which are never loaded")
    claimed = math.prod(shape) * dtype.itemsize
    require_room(claimed, shape if len(shape) == 2 else ())
    if claimed > size - file.tell():
        raise ValueError(f"it is truncated: its header claims {claimed} bytes of data, but it has {size - file.tell()}")
    file.seek(0)


def _choose(arrays: dict[str, Any], name: str | None, wants_rhs: bool) -> Any:
    """The array named, or else the only one, or the only one of the expected name or kind."""
    if name is not None:
        if name not in arrays:
            raise ValueError(f"it has no numeric array named {name!r}, only {', '.join(arrays) or 'none'}")
        return arrays[name]
    expected = [key for key in arrays if key.rsplit(".")[-1] in (("b",) if wants_rhs else ("A", "M"))]
    of_kind = [key for key, array in arrays.items() if (sum(n > 1 for n in array.shape) == (1 if wants_rhs else 2))]
    for keys in (list(arrays), expected, of_kind):
        if len(keys) == 1:
            return arrays[keys[0]]
    raise ValueError(
        f"it holds {', '.join(arrays)}: pick one with FILE:NAME" if arrays else "it holds no numeric array"
    )


def _read_npz(file: IO[bytes], name: str | None, wants_rhs: bool) -> Any:
    from scipy import sparse

    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
        if not all(member.filename.endswith(".npy") for member in members):
            raise ValueError("it is a zip archive or a spreadsheet, not .npz: unpack it, or save it as CSV")
        require_room(sum(member.file_size for member in members), ())
        for member in members:
            with archive.open(member) as content:
                _check_npy(content, member.file_size)
    file.seek(0)
    with np.load(file, allow_pickle=False) as arrays:
        if not {"format", "shape", "data"} <= set(arrays.files):
            return _choose(
                {key: arrays[key] for key in arrays.files if arrays[key].dtype.kind in "biufc"}, name, wants_rhs
            )
        require_room(0, tuple(arrays["shape"].tolist()))
    file.seek(0)
    return sparse.load_npz(file)


def _read_mat(file: IO[bytes], name: str | None, wants_rhs: bool) -> Any:
    import scipy.io

    if scipy.io.matlab.matfile_version(file)[0] == 2:
        raise ValueError("it is a MATLAB 7.3 file: save it again with save(..., '-v7')")
    for _, shape, kind in scipy.io.whosmat(file):
        require_room(0 if kind in ("sparse", "logical") else 8 * math.prod(shape), shape)
    found = scipy.io.loadmat(file, spmatrix=False)
    for key, value in list(found.items()):
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:  # a struct, such as Problem.A
            found.update({f"{key}.{field}": value[field].item() for field in value.dtype.names})
    numeric = {key: value for key, value in found.items() if hasattr(value, "dtype") and value.dtype.kind in "biufc"}
    return _choose({key: value for key, value in numeric.items() if not key.startswith("__")}, name, wants_rhs)


def _unpacked(file: IO[bytes]) -> IO[bytes]:
    content, limit = io.BytesIO(), memory_size() // 8
    with gzip.open(file) as packed:
        while piece := packed.read(2**24):
            if content.write(piece) and content.tell() > limit:
                raise ValueError("it unpacks to more than memory can work on")
    content.seek(0)
    return content


def _read(file: IO[bytes], suffix: str, name: str | None, decimal: str | None, equations: int | None) -> Any:
    head, size = file.read(128), file.seek(0, io.SEEK_END)
    file.seek(0)
    if head.startswith(b"\x1f\x8b"):
        return _read(_unpacked(file), suffix, name, decimal, equations)
    if head.startswith(b"PK\x03\x04"):
        return _read_npz(file, name, equations is not None)
    if head.startswith(b"MATLAB ") or (suffix == ".mat" and b"\0\0" in head):
        return _read_mat(file, name, equations is not None)
    if name is not None:
        raise ValueError("only .npz and .mat files hold named arrays")
    if head.startswith(b"\x93NUMPY"):
        _check_npy(file, size)
        return np.load(file, allow_pickle=False)
    if size > memory_size() // 8:
        raise ValueError("it is too large to parse as text in this machine's memory")
    text = decode(file.read())
    if text.lstrip()[:14].lower() == "%%matrixmarket":
        return parse_matrix_market(text)
    if suffix == ".mtx" and text.strip():  # its size line and index pairs would pass for a dense table
        raise ValueError("it does not begin with %%MatrixMarket")
    return parse_delimited(text, decimal, equations)


def read_array(argument: str, decimal: str | None, equations: int | None = None) -> Any:
    """A dense or sparse array. Giving `equations` says that it is the right-hand side."""
    path, name = split_name(argument)
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            suffix = Path(path.name.lower().removesuffix(".gz")).suffix
            array = _read(file if file.seekable() else io.BytesIO(file.read()), suffix, name, decimal, equations)
    except Exception as error:  # the readers report damage with all kinds of exception
        reason = getattr(error, "strerror", None) or str(error) or type(error).__name__
        prefix = "" if type(error) is ValueError or getattr(error, "strerror", None) else "it is truncated or damaged: "
        raise ValueError(f"cannot read {argument}: {prefix}{reason}") from None
    if equations is not None and hasattr(array, "toarray"):
        require_room(8 * math.prod(array.shape), array.shape)
    return array
