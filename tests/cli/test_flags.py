"""The solver's options as flags, and Ctrl-C."""

import inspect
import json
import os
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import kacz as library
from kacz._cli.flags import parse

from ..helpers import ROOT, solve
from .files import B, M

VECTOR = np.array([0.5, 0.25, 2.0])


def test_every_option_has_a_flag():
    solver = library.RandomizedKaczmarz
    options = {*inspect.signature(solver).parameters, *inspect.signature(solver.solve).parameters}
    renamed = {"orthogonalize", "accelerate", "rng", "bounds"}
    assert options - set(vars(parse(["solve", "M", "b"]))) == {"self", "A", "b", "callback", "check_adjoint", *renamed}


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--l1 1 --damp 0.5", {"l1": 1, "damp": 0.5}),
        ("--l1 1 --penalty gradient", {"l1": 1, "penalty": library.gallery.gradient(3)}),
        ("--damp 1 --penalty gradient:1x3", {"damp": 1, "penalty": library.gallery.gradient(3)}),
        ("--damp 1 --penalty M.csv --weights v.txt", {"damp": 1, "penalty": M, "weights": VECTOR}),
        ("--lower v.txt --upper 3", {"bounds": (VECTOR, 3)}),
        ("--schedule star --kappa 2 --orth-ratio 1 --memory 1G", {"schedule": "star", "kappa": 2, "orth_ratio": 1}),
        ("--no-orth --selection sampled_greedy:2", {"orthogonalize": False, "selection": ("sampled_greedy", 2)}),
        (
            "--no-orth --no-accelerate --selection 2,0,1 --relaxation 0.5 --average 1 --x0 v.txt --rtol 0 --maxiter 3",
            {"orthogonalize": False, "accelerate": False, "selection": [2, 0, 1], "relaxation": 0.5, "average": 1}
            | {"x0": VECTOR, "rtol": 0, "maxiter": 3},
        ),
    ],
)
def test_flags_do_what_the_options_do(kacz, flags, options):
    np.savetxt("v.txt", VECTOR)
    found, expected = json.loads(kacz("--json", *flags.split())[1]), solve(M, B, **options)
    assert (found["x"], found["sweeps"]) == (pytest.approx(expected.x, abs=1e-13), expected.sweeps)


def test_the_intercept_is_neither_penalized_nor_bounded(kacz):
    found = json.loads(kacz("--json", "--intercept", "--l1", "1000", "--upper", "0.1")[1])
    assert found["x"] == pytest.approx([B.mean(), 0, 0, 0])


def test_no_input_and_no_read_only_file_is_replaced(kacz):
    np.savetxt("v.txt", VECTOR)
    assert "input file" in kacz("--weights", "v.txt", "-o", "v.txt")[2]
    Path("v.txt").chmod(0o444)
    assert "read-only" in kacz("-o", "v.txt")[2]
    assert np.array_equal(np.loadtxt("v.txt"), VECTOR)


INTERRUPT = """
import os, signal, sys

def interrupt(event, arguments):
    if event == {event!r} and {text!r} in str(arguments[0]):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:  # as the compiler's callbacks do
            pass

sys.addaudithook(interrupt)
"""


@pytest.mark.slow
@pytest.mark.parametrize(("event", "text"), [("import", "numpy"), ("import", "numba"), ("os.rename", ".part")])
@pytest.mark.parametrize("command", [[sys.executable, "-m", "kacz"], [str(Path(sys.executable).with_name("kacz"))]])
def test_ctrl_c_at_any_moment_leaves_no_trace(kacz, command, event, text):
    if not Path(command[0]).exists():
        pytest.skip("the kacz command is not installed beside this Python")
    kacz()
    Path("sitecustomize.py").write_text(INTERRUPT.format(event=event, text=text))
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([os.getcwd(), str(ROOT)])}
    arguments = [*command, "solve", "M.csv", "b.txt", "--lower", "0", "-o", "x.npy"]
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a job in the background inherits SIG_IGN
    ended = subprocess.run(arguments, capture_output=True, text=True, env=environment, timeout=300, preexec_fn=listen)
    assert (ended.returncode, ended.stderr) == (130, "kacz: interrupted\n")
    assert set(os.listdir()) - {"__pycache__"} == {"M.csv", "b.txt", "sitecustomize.py"}
