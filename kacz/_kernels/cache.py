"""A guard on Numba's cache, so that a full disk or a damaged file costs a compilation, and never the solve.

Numba stamps a kernel with its own file alone, but compiles in constants, flags and functions from others, and an
upgrade leaves the cache in place. So the stamp here is of all the kernels' files.
"""

import hashlib
import inspect
import pickle
import zlib
from contextlib import suppress
from importlib.resources import files
from typing import Any

from numba.core import config
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps


def _digest_of_sources() -> str:
    sources = sorted((each for each in files(__package__).iterdir() if each.name.endswith(".py")), key=str)
    return hashlib.sha256(b"".join(each.read_bytes() for each in sources)).hexdigest() if sources else ""


_SOURCES = _digest_of_sources()  # now, since an upgrade may replace the files under a running process


class GuardedFiles:
    """Stands in for Numba's index and data files of one function. It reads several folders, and writes the last.

    Each entry carries a checksum, since damaged machine code may load and then crash. It also carries what it was
    compiled for: after a failed write, or two at once, the index can point to the code of another signature.
    """

    def __init__(self, folders: list[str], name: str, stamp: Any) -> None:
        self._folders, self._stamp = [IndexDataCacheFile(each, name, stamp) for each in dict.fromkeys(folders)], stamp

    def load(self, key: Any) -> Any:
        for folder in self._folders:
            with suppress(Exception):  # a damaged pickle can raise anything
                checksum, content = folder.load(key)
                if zlib.crc32(content) == checksum:
                    purpose, compiled = pickle.loads(content)
                    if purpose == (key, self._stamp):
                        return compiled
        return None

    def save(self, key: Any, compiled: Any) -> None:
        content = dumps(((key, self._stamp), compiled))
        for _ in range(2):
            with suppress(Exception):
                self._folders[-1].save(key, (zlib.crc32(content), content))
                return
            with suppress(OSError):
                self.flush()  # an index that cannot be read is begun afresh

    def flush(self) -> None:
        self._folders[-1].flush()


class _FirstChoice:
    """Locates the folder that Numba tries first, even if it cannot be written."""

    @staticmethod
    def from_function(function: Any, file: str) -> Any:
        named, beside_the_package = CompileResultCacheImpl._locator_classes[:2]
        return (named if getattr(config, "CACHE_DIR", "") else beside_the_package)(function, file)


class _Places(CompileResultCacheImpl):
    _locator_classes: Any = (*CompileResultCacheImpl._locator_classes, _FirstChoice)


class GuardedCache(FunctionCache):
    """Numba passes over a folder that it cannot write. But `kacz compile` may have filled it, as another user."""

    _impl_class: Any = _Places

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        folders = [_FirstChoice.from_function(function, inspect.getfile(function)).get_cache_path(), self.cache_path]
        stamp = _SOURCES or self._impl.locator.get_source_stamp()  # which may be a time, and copying changes that
        self._cache_file = GuardedFiles(folders, self._impl.filename_base, stamp)

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError):  # the directory has gone, or cannot be written
            super().save_overload(signature, result)


def is_stored(kernel: Any, signature: tuple[Any, ...]) -> bool:
    return kernel._cache.load_overload(signature, kernel.targetctx) is not None
