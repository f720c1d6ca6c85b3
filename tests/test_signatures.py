"""Every option shows in every call that takes it."""

import inspect
import subprocess
import sys

import pytest

import kacz

from .helpers import ROOT

OPTIONS = {
    name: parameter
    for function in (kacz.RandomizedKaczmarz, kacz.RandomizedKaczmarz.solve)
    for name, parameter in inspect.signature(function).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
}
FOR_ONE_SOLVE = {"x0", "atol", "bounds", "real", "noise", "callback", "progress"}


@pytest.mark.parametrize(
    ("function", "absent", "scipys"),
    [
        (kacz.solve, set(), set()),
        (kacz.mpi.solve, {"check_adjoint"}, set()),
        (kacz.linalg.kaczmarz, {"adjoint"}, {"x0", "rtol", "callback"}),
        (kacz.linalg.pinv, {"adjoint", "penalty", "l1", "check_adjoint", *FOR_ONE_SOLVE}, {"weights"}),
    ],
)
def test_the_signatures_agree_with_the_solver(function, absent, scipys):
    own = inspect.signature(function).parameters
    assert OPTIONS.keys() - own.keys() == absent
    for name in OPTIONS.keys() - absent - scipys:
        assert (own[name].default, own[name].annotation) == (OPTIONS[name].default, OPTIONS[name].annotation)


def test_help_explains_every_option():
    assert [name for name in OPTIONS if f"\n{name} : " not in kacz.solve.__doc__] == []


@pytest.mark.slow
def test_mypy_catches_a_misspelling(tmp_path):
    options = ("rtol=1e-3, selection=('quantile', 0.7), bounds=(0, None)", "rtoll=1e-3", "schedule='stars'")
    program = "import kacz\n" + "".join(f"kacz.solve([[1]], [1], {each})\n" for each in options)
    (tmp_path / "program.py").write_text(program)
    command = [
        sys.executable,
        "-m",
        "mypy",
        "--cache-dir",
        tmp_path,
        "--follow-imports",
        "silent",
        tmp_path / "program.py",
    ]
    lines = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, timeout=600).stdout.splitlines()
    assert [line.split(":")[1] for line in lines if ": error:" in line] == ["3", "4"]
