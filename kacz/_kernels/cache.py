"""A guard on Numba's cache, so that a full disk or a damaged file costs a compilation, and never the solve.

Numba stamps a kernel with its own file alone, but compiles in constants, flags and functions from others, and an
upgrade leaves the cache in place. So the stamp here is of all the kernels' files.
"""

import hashlib
import pickle
import zlib
from contextlib import suppress
from importlib.resources import files
from typing import Any

from numba.core.serialize import dumps


def _digest_of_sources() -> str:
    sources = sorted((each for each in files(__package__).iterdir() if each.name.endswith(".py")), key=str)
    return hashlib.sha256(b"".join(each.read_bytes() for each in sources)).hexdigest()


_SOURCES = _digest_of_sources()  # now, since an upgrade may replace the files under a running process


class GuardedFiles:
    """Stands in for Numba's index and data files of one function.

    Each entry carries a checksum, since damaged machine code may load and then crash. It also carries what it was
    compiled for: after a failed write, or two at once, the index can point to the code of another signature.
    """

    def __init__(self, stored: Any) -> None:
        self._files = stored
        stored._source_stamp = stored._source_stamp, _SOURCES

    def __getattr__(self, name: str) -> Any:
        return getattr(self._files, name)

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # a damaged pickle can raise anything
            checksum, content = self._files.load(key)
            if zlib.crc32(content) == checksum:
                purpose, compiled = pickle.loads(content)
                return compiled if purpose == (key, self._files._source_stamp) else None
        return None

    def save(self, key: Any, compiled: Any) -> None:
        content = dumps(((key, self._files._source_stamp), compiled))
        for _ in range(2):
            with suppress(Exception):
                return self._files.save(key, (zlib.crc32(content), content))
            with suppress(OSError):
                self._files.flush()  # an index that cannot be read is begun afresh
        return None


def guard(dispatcher: Any) -> Any:
    """Raises AttributeError if Numba has changed, in which case the function goes without a cache."""
    cache = dispatcher._cache
    cache._cache_file, save = GuardedFiles(cache._cache_file), cache.save_overload

    def save_if_possible(signature: Any, result: Any) -> None:
        with suppress(OSError):  # the directory has gone, or cannot be written any more
            save(signature, result)

    cache.save_overload = save_if_possible
    return dispatcher
