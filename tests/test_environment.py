"""A cache that fails or is stale, BLAS under several threads, and signals that arrive inside METIS."""

import ctypes
import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.linalg.cython_blas
from threadpoolctl import threadpool_info, threadpool_limits

from kacz._base.threads import blas_threads
from kacz._kernels import routines
from kacz._kernels.jit import kernel

from .helpers import ROOT


def doubled(x):
    return 2 * x


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """The kernel as a new process would find it."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    return lambda: kernel(doubled)


def zeroed_inside(content):
    middle = len(content) // 4
    return content[:middle] + bytes(200) + content[middle + 200 :]


@pytest.mark.parametrize("damage", [lambda _: b"", lambda content: content[: len(content) // 2], zeroed_inside])
@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_costs_one_compilation(fresh, tmp_path, files, damage):
    assert fresh()(1.5) == 3
    (path,) = tmp_path.rglob(files)
    path.write_bytes(damage(path.read_bytes()))
    for hits in (0, 1):
        again = fresh()
        assert (again(1.5), len(again.stats.cache_hits)) == (3, hits)


def test_the_code_of_another_signature_is_never_loaded(fresh, tmp_path):
    first = fresh()
    assert (first(1.5), first(1j)) == (3, 2j)
    real, other = sorted(tmp_path.rglob("*.nbc"))
    other.write_bytes(real.read_bytes())
    assert fresh()(1j) == 2j


def test_a_full_disk_does_not_stop_a_kernel(fresh, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    function = fresh()
    monkeypatch.setattr(os, "replace", full)
    assert function(np.float32(2)) == 4
    assert not list(tmp_path.rglob("*.nb?"))


@pytest.mark.parametrize("has_own_folder", [True, False])
def test_a_cache_is_read_where_it_cannot_be_written(fresh, tmp_path, monkeypatch, has_own_folder):
    def refuse(dir):
        if not (has_own_folder and dir.startswith(str(tmp_path / "home"))):
            raise PermissionError(13, "Permission denied")
        return open(os.devnull)

    assert fresh()(1.5) == 3
    monkeypatch.setattr("tempfile.TemporaryFile", refuse)  # how Numba tests a folder
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    for hits in (1, 1 + has_own_folder):
        again = fresh()
        assert (again(1.5), again(1j), len(again.stats.cache_hits)) == (3, 2j, hits)


SUBSTITUTION = """
import numpy as np
from kacz._kernels import fronts, routines
x, zero, ends = np.full((1, 1), 6.0), np.zeros(1, int), np.arange(2)
work = np.empty((1, 1)), np.zeros(4, routines.blas_integer()), routines.addresses(x.dtype)
fronts.substitute_many(zero, ends, ends, zero, ends, np.array([2.0]), x, *work, False)
print(x.item(), len(fronts.substitute_many.stats.cache_hits))
"""


@pytest.mark.slow
def test_a_kernel_is_compiled_again_once_a_file_that_it_draws_on_has_changed(tmp_path):
    shutil.copytree(ROOT / "kacz", tmp_path / "kacz", ignore=shutil.ignore_patterns("__pycache__"))
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}

    def quotient_and_hits():
        return subprocess.check_output([sys.executable, "-c", SUBSTITUTION], text=True, cwd=tmp_path, env=settings)

    assert [quotient_and_hits(), quotient_and_hits()] == ["3.0 0\n", "3.0 1\n"]
    source = tmp_path / "kacz" / "_kernels" / "routines.py"
    swapped = source.read_text().replace("ONE, ZERO, MINUS_ONE =", "MINUS_ONE, ZERO, ONE =")
    source.write_text(swapped.replace("[1, 0, -1]", "[-1, 0, 1]"))
    assert quotient_and_hits() == "3.0 0\n"


@pytest.mark.parametrize("dtype", [np.dtype(float), np.dtype(complex)])
def test_every_call_points_to_the_same_live_constants(dtype):
    """Two threads that miss the cache together each run the function."""
    first, second = (routines.addresses.__wrapped__(dtype) for _ in range(2))
    assert np.array_equal(first, second)
    stored = ctypes.string_at(int(first[routines.ONE]), 3 * dtype.itemsize)
    assert np.frombuffer(stored, dtype).tolist() == [1, 0, -1]


def test_sizes_go_to_blas_in_the_integers_that_it_declares(monkeypatch):
    is_narrow = ", int *," in repr(scipy.linalg.cython_blas.__pyx_capi__["dgemm"])
    assert routines.blas_integer() == (np.int32 if is_narrow else np.int64)
    monkeypatch.setattr("scipy.show_config", lambda mode: {"Build Dependencies": {"blas": {"cython blas ilp64": True}}})
    assert routines.blas_integer.__wrapped__() == np.int64


def blas_counts():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def counts_under(limit):
    with limit(1):
        return blas_counts()


def test_a_limit_holds_in_any_thread_and_leaves_the_caller_free_to_set_one():
    before = blas_counts()
    with ThreadPoolExecutor(1) as pool:
        with threadpool_limits(2):
            assert pool.submit(counts_under, blas_threads).result() == {1}
        assert counts_under(blas_threads) == pool.submit(counts_under, threadpool_limits).result() == {1}
    assert blas_counts() == before


def test_the_last_of_overlapping_solves_gives_blas_its_threads_back():
    entered, leave = threading.Event(), threading.Event()

    def hold():
        with blas_threads(1):
            entered.set()
            leave.wait(60)

    with threadpool_limits(2), ThreadPoolExecutor(1) as pool:
        before = blas_counts()
        with blas_threads(1):
            later = pool.submit(hold)
            entered.wait(60)
        during = blas_counts()
        leave.set()
        later.result()
        assert (during, blas_counts()) == ({1}, before)


ORDERING = """
import os, signal, subprocess, sys, kacz, pymetis
from kacz._orth.sparse.ordering import by_dissection

def interrupted(graph, **options):
    pymetis.nested_dissection = ordering
    {}
    return ordering(graph, **options)

ordering, pymetis.nested_dissection = pymetis.nested_dissection, interrupted
print(len(by_dissection(kacz.gallery.convection_diffusion(45).tocsr())))
"""
TERMINATE = "subprocess.Popen(['sh', '-c', f'sleep 0.1; kill {os.getpid()}'])"
STARVE = "import resource; size = int(open('/proc/self/statm').read().split()[0]) * resource.getpagesize(); "
STARVE += "resource.setrlimit(resource.RLIMIT_AS, (size + 2**21,) * 2)"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc, and sends POSIX signals")
@pytest.mark.parametrize(
    ("event", "status", "printed"),
    [
        (TERMINATE, -signal.SIGTERM, ""),
        (f"signal.signal(signal.SIGTERM, lambda *_: print('handled')); {TERMINATE}", 0, f"handled\n{45**3}"),
        (STARVE, 1, "MemoryError"),
    ],
)
def test_metis_keeps_no_signal_to_itself(event, status, printed):
    ended = subprocess.run([sys.executable, "-c", ORDERING.format(event)], capture_output=True, text=True, cwd=ROOT)
    assert (ended.returncode, printed in ended.stdout + ended.stderr) == (status, True), ended.stderr
