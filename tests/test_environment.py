"""A cache that fails, and signals that arrive inside METIS."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest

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


ORDERING = """
import os, signal, subprocess, sys, kacz, pymetis
from kacz._orth.sparse.ordering import by_dissection

def interrupted(graph):
    pymetis.nested_dissection = ordering
    {}
    return ordering(graph)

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
