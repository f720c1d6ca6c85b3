"""Thread limits for BLAS, and a pool of ordinary threads for the compiled loops."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

_MOST_WORKERS = 8  # the row loops are bound by memory, which a few cores saturate


class _Limits:
    """BLAS limits are global, so overlapping solves get the lowest, and the last one out restores the original."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders: list[tuple[int, int]] = []  # each limit with its thread
        self.most = 1
        self.original: Any = None

    @property
    def held(self) -> list[int]:
        return [count for _, count in self.holders]


_limits = _Limits()


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_MOST_WORKERS, thread_name_prefix="kacz")


def _forget_parent_threads() -> None:
    _pool.cache_clear()
    _limits.lock = threading.Lock()
    if _limits.held:  # only the forking thread lives on, so no other will lift its limit
        _limits.holders = [entry for entry in _limits.holders if entry[0] == threading.get_ident()]
        _apply_limits()


def _apply_limits() -> None:
    if _limits.held:
        _controller().select(user_api="blas").limit(limits=min(_limits.most, *_limits.held))
    else:
        _limits.original.restore_original_limits()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_parent_threads)


def blas_threads(count: int | None) -> AbstractContextManager[None]:
    return nullcontext() if count is None else _limited(count)


@contextmanager
def _limited(count: int) -> Iterator[None]:
    pools = _controller().select(user_api="blas")
    with _limits.lock:
        # Only ever lowered: some OpenBLAS builds crash when given more threads than they started with.
        if not _limits.held:
            _limits.most = min((pool["num_threads"] for pool in pools.info()), default=count)
        limiter = pools.limit(limits=min(count, _limits.most, *_limits.held))
        _limits.original = _limits.original if _limits.held else limiter
        _limits.holders.append(entry := (threading.get_ident(), count))
    try:
        yield
    finally:
        with _limits.lock:
            _limits.holders.remove(entry)
            _apply_limits()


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
    futures = [start_beside(function, *job) for job in jobs[1:]]
    try:
        function(*jobs[0])
        for future in futures:
            future.result()
    except BaseException:
        wait(futures)  # they write into arrays that the caller is about to drop
        raise
