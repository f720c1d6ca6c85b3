"""MATLAB's files up to version 7, and Octave's text files."""

import math
import re
import struct
import zlib
from typing import IO, Any

import numpy as np

from .found import Found, Request
from .limits import require_room
from .named import choose
from .text import pieces

_OPAQUE = ("char", "cell", "object", "function", "opaque", "unknown")
_COMPRESSED = 15
_OCTAVE_ARRAY = re.compile(r"# name: (\w+)\n# type: (?:global )?([\w ]+)\n((?:# (?:nnz|rows|columns): \d+\n)+)([^#]*)")


def _unpacked_sizes(file: IO[bytes]) -> list[int]:
    """Of each variable of a version 5 file. A sparse matrix or a struct does not show it by its shape."""
    file.seek(126)
    order, sizes = "<" if file.read(2) == b"IM" else ">", []
    while len(tag := file.read(8)) == 8:
        kind, stored = struct.unpack(f"{order}II", tag)
        end = file.tell() + stored
        inner = zlib.decompressobj().decompress(file.read(min(stored, 4096)), 8) if kind == _COMPRESSED else tag
        sizes.append(struct.unpack(f"{order}II", inner)[1])
        file.seek(end)
    return sizes


def _numeric(name: str, value: Any) -> dict[str, Any]:
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:  # a struct, such as Problem.A
        parts = (_numeric(f"{name}.{field}", value[field].item()) for field in value.dtype.names)
        return {key: array for part in parts for key, array in part.items()}
    return {name: value} if hasattr(value, "dtype") and value.dtype.kind in "biufc" else {}


def read_mat(file: IO[bytes], request: Request) -> Found:
    import scipy.io

    sizes = _unpacked_sizes(file) if scipy.io.matlab.matfile_version(file)[0] == 1 else None
    file.seek(0)
    variables = scipy.io.matlab.varmats_from_mat(file) if sizes is not None else [(None, file)]
    contents: dict[str, tuple[IO[bytes], tuple[int, ...], str, int]] = {}
    for (_, part), size in zip(variables, sizes or [0] * len(variables), strict=True):
        try:
            contents |= {name: (part, shape, kind, size) for name, shape, kind in scipy.io.whosmat(part)}
        except TypeError:  # an object of one of MATLAB's classes, which has no shape
            continue

    def load(name: str) -> dict[str, Any]:
        part, shape, kind, size = contents[name]
        require_room(size if kind in ("sparse", "logical") else max(size, 8 * math.prod(shape)), shape, request.limit)
        return _numeric(name, scipy.io.loadmat(part, variable_names=[name], spmatrix=False)[name])

    named = [name for name, (_, _, kind, _) in contents.items() if kind not in _OPAQUE and not name.startswith("__")]
    fields = {key: array for name in named if contents[name][2] == "struct" for key, array in load(name).items()}
    shapes = {name: contents[name][1] for name in named if contents[name][2] != "struct"}
    name = choose(shapes | {key: array.shape for key, array in fields.items()}, request)
    return Found(fields[name] if name in fields else load(name)[name], "MATLAB", name)


def read_octave(file: IO[bytes], request: Request) -> Found:
    from scipy import sparse

    whole = "".join(text for _, text in pieces(file, request))
    arrays = {match[1]: match for match in _OCTAVE_ARRAY.finditer(whole)}
    counts = {name: [int(size) for size in re.findall(r"\d+", match[3])] for name, match in arrays.items()}
    name = choose(
        {name: tuple(sizes[-2:]) for name, sizes in counts.items() if arrays[name][2].endswith("matrix")}, request
    )
    kind, shape = arrays[name][2], tuple(counts[name][-2:])
    text = re.sub(r"\(([^,]+),([^)]+)\)", lambda pair: repr(complex(float(pair[1]), float(pair[2]))), arrays[name][4])
    numbers = np.array(text.split(), complex if "complex" in kind else float)
    is_sparse, is_diagonal = "sparse" in kind, "diagonal" in kind
    require_room(0, shape, request.limit)
    if len(numbers) != (3 * counts[name][0] if is_sparse else min(shape) if is_diagonal else math.prod(shape)):
        raise ValueError(f"it is truncated, or {name} has another number of values than its header claims")
    if is_sparse:
        values = sparse.coo_array((numbers[2::3], tuple(numbers[k::3].real.astype(int) - 1 for k in (0, 1))), shape)
    else:
        values = sparse.diags_array(numbers, shape=shape) if is_diagonal else numbers.reshape(shape)
    return Found(values, "Octave text", name)
