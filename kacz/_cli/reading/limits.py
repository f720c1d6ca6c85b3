"""Refusing input that is larger than memory can work on."""

import os
from contextlib import suppress
from pathlib import Path

from ..._base.result import in_bytes

_SHARE = 4  # a solve needs a few copies
_VECTORS = 24  # bytes along each side, which with that share make a dozen vectors


def default_limit() -> int:
    """A quarter of the memory that this process can have."""
    sizes = [2**48]
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):  # a container's share
        with suppress(ValueError, OSError):
            sizes.append(int(Path("/sys/fs/cgroup", name).read_text()))
    with suppress(ImportError):
        import resource

        caps = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
        sizes += [cap for cap in caps if cap > 0]
    return min(sizes) // _SHARE


def too_large(what: str, limit: int) -> ValueError:
    return ValueError(f"{what}, and the limit for an input in memory is {in_bytes(limit)}; --max-input changes it")


def require_room(size: int, shape: tuple[int, ...], limit: int) -> None:
    """`size` is the bytes of the entries."""
    needed = size + _VECTORS * sum(shape) * (len(shape) == 2 and min(shape) > 1)
    if needed > limit:
        array = f"a {'×'.join(map(str, shape))} array" if shape else "data"
        raise too_large(f"it claims {array} of {in_bytes(needed)}", limit)
