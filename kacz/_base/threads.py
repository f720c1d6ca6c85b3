"""Thread limits for BLAS, and a pool of ordinary threads for the compiled loops."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

_POOL = "kacz-worker"
_MOST_WORKERS = 8  # the row loops are bound by memory, which a few cores saturate


class _Limits:
    """BLAS limits are global, so overlapping solves get the lowest, and the last one out restores the original."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders: list[tuple[int, int]] = []  # each limit with its thread
        self.original: list[int] = []  # for each BLAS

    @property
    def held(self) -> list[int]:
        return [count for _, count in self.holders]


_limits = _Limits()


@cache
def _libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_MOST_WORKERS, thread_name_prefix=_POOL)


def _forget_parent_threads() -> None:
    _pool.cache_clear()
    _limits.lock = threading.Lock()
    if _limits.held:  # only the forking thread lives on, so no other will lift its limit
        _limits.holders = [entry for entry in _limits.holders if entry[0] == threading.get_ident()]
        _apply_limits(_limits.original)


def _apply_limits(own: list[int] | None = None) -> None:
    """MKL and OpenMP count for each thread by itself, so one that leaves gets its `own` counts back."""
    for k, library in enumerate(_libraries()):
        # Only ever lowered: some OpenBLAS builds crash when given more threads than they started with.
        count = min([_limits.original[k], *_limits.held])
        if (
            own
            and _limits.held
            and (library.internal_api == "mkl" or library.info().get("threading_layer") == "openmp")
        ):
            count = own[k]
        # From version 3.8 the usual call heeds only the first thread that makes it, and then locks all others out.
        getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_parent_threads)


def blas_threads(count: int | None) -> AbstractContextManager[None]:
    return nullcontext() if count is None else _limited(count)


@contextmanager
def _limited(count: int) -> Iterator[None]:
    with _limits.lock:
        own = [library.num_threads or count for library in _libraries()]
        _limits.original = _limits.original if _limits.held else own
        _limits.holders.append(entry := (threading.get_ident(), count))
        _apply_limits()
    try:
        yield
    finally:
        with _limits.lock:
            _limits.holders.remove(entry)
            _apply_limits(own)


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def worker_count(threads: int | None) -> int:
    return min(threads or core_count(), _MOST_WORKERS)


def workers_allowed() -> int:
    """Under the limits of the solves at work."""
    return worker_count(min(_limits.held, default=None))


def start_beside(function: Callable[..., object], *arguments: Any) -> Future[object]:
    return _pool().submit(function, *arguments)


def run_together(function: Callable[..., object], jobs: Sequence[tuple[Any, ...]]) -> None:
    """Call function(*job) for every job at once; the calling thread takes the first."""
    # One of the pool takes them all, or it could wait for threads that are all waiting too.
    own = len(jobs) if threading.current_thread().name.startswith(_POOL) else 1
    futures = [start_beside(function, *job) for job in jobs[own:]]
    try:
        for job in jobs[:own]:
            function(*job)
        for future in futures:
            future.result()
    except BaseException:
        wait(futures)  # they write into arrays that the caller is about to drop
        raise
