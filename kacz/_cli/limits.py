"""Refusing files that claim more than memory holds."""

import os
from contextlib import suppress
from pathlib import Path


def memory_size() -> int:
    sizes = [2**48]
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):  # a container's share
        sizes.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(sizes)


def require_room(size: int, shape: tuple[int, ...]) -> None:
    """`size` is the bytes of the entries. A solve also holds a dozen vectors along each side."""
    needed = size + 96 * sum(shape)
    if needed > memory_size():
        raise ValueError(
            f"its header claims a {'×'.join(map(str, shape))} array that needs {needed / 2**30:,.0f} GiB, "
            f"but this machine has {memory_size() / 2**30:,.0f} GiB of memory"
        )
