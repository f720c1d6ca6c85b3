"""kacz compile. That its list holds every signature that the tests compile is checked in conftest.py."""

import os
import pkgutil
import subprocess
import sys
from importlib import import_module

import pytest
from numba import types
from numba.extending import is_jitted

from kacz import _kernels
from kacz._cli import main
from kacz._kernels import signatures
from kacz._kernels.jit import kernel

from ..helpers import ROOT


def test_every_kernel_is_listed():
    modules = [import_module(f"kacz._kernels.{each.name}") for each in pkgutil.iter_modules(_kernels.__path__)]
    found = {each for module in modules for each in vars(module).values() if is_jitted(each)}
    public = {each for each in found if not each.__name__.startswith("_")}
    assert public == {each for _, each, _ in signatures.kernels()}


def halved(x):
    return x / 2


@pytest.fixture
def one_kernel(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    listed = [(types.float64,), (types.complex128,)]
    monkeypatch.setattr(signatures, "kernels", lambda: [("halved", kernel(halved), listed)])


def test_it_compiles_what_is_missing_and_says_where_that_went(one_kernel, tmp_path, capsys):
    for count in (2, 0):
        assert main(["compile"]) == 0
        printed = capsys.readouterr().out
        assert f"compiled {count} of them" in printed
        assert str(tmp_path) in printed


def test_it_fails_if_nothing_can_be_stored(one_kernel, monkeypatch, capsys):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert main(["compile"]) == 2
    assert "NUMBA_CACHE_DIR" in capsys.readouterr().err


SOLVES = """
import numpy as np, kacz
from numba.core import event

with event.install_recorder("numba:compile") as recorder:
    for dtype in "fdFD":
        matrix = kacz.gallery.convection_diffusion(30, dimension=2, peclet=0.5).astype(dtype)
        b, tall = np.ones(900, dtype), matrix[:, :700]
        for options in ({}, {"assume_a": "gen"}, {"accelerate": False}):
            kacz.solve(matrix, b, **options)
        kacz.solve(matrix + matrix.T, b)
        kacz.solve(tall, b, adjoint=False)
        kacz.linalg.factor(matrix).inv_diagonal()
    for options in ({"bounds": (0, 1)}, {"l1": 0.1}):
        kacz.solve(tall.real, b.real, adjoint=False, **options)
print([each.data["dispatcher"] for _, each in recorder.buffer])
"""


@pytest.mark.slow
def test_no_solve_compiles_afterwards():
    subprocess.run([sys.executable, "-m", "kacz", "compile"], check=True, capture_output=True, cwd=ROOT)
    assert subprocess.check_output([sys.executable, "-W", "ignore", "-c", SOLVES], text=True, cwd=ROOT) == "[]\n"
