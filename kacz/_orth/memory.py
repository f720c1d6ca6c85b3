"""The memory that each kind of factor is allowed."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from .._base.options import Options
from .._base.types import double_dtype
from .._rows.base import Rows

_DEFAULT_MEMORY = 2**28
_BYTES_AN_ENTRY = 512
_DEFINITE_MEMORY = 3 * 2**29
_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def memory_budget(rows: Rows, options: Options) -> int:
    """Bytes for dense working arrays. A dense matrix is in memory already, so a few copies of it are allowed."""
    if options.memory is not None:
        return options.memory
    own = rows.entries * double_dtype(rows.dtype).itemsize // rows.team.size if rows.storage.is_dense_array else 0
    return _DEFAULT_MEMORY + 6 * own


def definite_budget(rows: Rows, options: Options) -> int:
    """Bytes for the factor of a definite matrix. Where each sweep has to read or compute it, many roots pay."""
    usual = memory_budget(rows, options)
    return max(usual, min(_DEFINITE_MEMORY, physical_memory() // 4)) if options.memory is None else usual


def factor_budget(rows: Rows, options: Options) -> int:
    """Bytes for the factor of sparse rows on one process. Fill grows faster than the matrix, so it gets ample room."""
    if options.memory is not None:
        return options.memory
    return _DEFAULT_MEMORY + min(_BYTES_AN_ENTRY * rows.entries, physical_memory() // 2) // rows.team.size


def square_budget(rows: Rows, options: Options) -> int:
    """Bytes for a factor of a sparse M itself. It is built only once it is due, and nothing leaner could stand in."""
    usual = factor_budget(rows, options)
    return usual if options.memory is not None or rows.is_shared else max(usual, physical_memory() // 2)


@cache
def physical_memory() -> int:
    """Or the limit of the container."""
    try:
        limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    except (AttributeError, ValueError, OSError):  # not every system tells
        limits = [2**34]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # there is none
            limits.append(int(Path(path).read_text()))
    return min(limits)
