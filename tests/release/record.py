"""Writes the files beside it from whichever kacz is importable: python tests/release/record.py FORMAT_NUMBER.

Run it on a release whose stored format is new. The files of earlier formats never change.
"""

import argparse
import enum
import importlib
import inspect
import json
import pickle
import sys
from pathlib import Path

import numpy as np
from scipy import sparse

import kacz
from kacz._cli.flags import make_parser

MODULES = ("kacz", "kacz.linalg", "kacz.theory", "kacz.gallery", "kacz.plot", "kacz.mpi")
MATRIX = np.array([[2.0, 1, 0], [0, 1, 3], [1, 0, 1], [1, 1, 1]])
SIDE = np.array([1.0, 2, 3, 5])


def stored_objects():
    solver, states = kacz.RandomizedKaczmarz(MATRIX[:2], adjoint=False, rng=0), []
    solver.solve(SIDE[:2])
    result = kacz.solve(MATRIX, SIDE, adjoint=False, rng=0, callback=states.append)
    return {
        "result": result,
        "several": kacz.solve(1j * MATRIX.T, np.c_[SIDE, -SIDE], rng=0),
        "state": states[-1],
        "history": result.history,
        "path": kacz.RandomizedKaczmarz(MATRIX, adjoint=False, rng=0).path(SIDE, damp=[0.1, 1]),
        "update": solver.add_equations(MATRIX[2:], SIDE[2:]),
        "blocks": kacz.orthogonalize(MATRIX, rng=0),
        "stars": kacz.orthogonalize(MATRIX, schedule="star", kappa=2, rng=0),
    }


def stored_solvers():
    """Those of format 2, which are judged by what they give for `SIDE`."""
    matrix, options = (
        sparse.csr_array(MATRIX),
        {"weights": [1, 2, 3, 4], "damp": 0.5, "penalty": np.diff(np.eye(3), axis=0)},
    )
    grown = kacz.RandomizedKaczmarz(np.empty((0, 3)), adjoint=False)
    grown.add_equations(MATRIX, SIDE)
    return {
        "dense": kacz.RandomizedKaczmarz(1j * MATRIX.T, selection=("sampled_greedy", 2), kappa=3, rng=0),
        "sparse": kacz.RandomizedKaczmarz(matrix, adjoint=False, **options),
        "grown": grown,
        "pinv": kacz.linalg.pinv(matrix, damp=0.1),
        "preconditioner": kacz.linalg.preconditioner(MATRIX[:3]),
    }


def stored_factors():
    """Those of format 4."""
    square, definite = (
        MATRIX[:3],
        sparse.csr_array(sparse.eye_array(3) + sparse.csr_array([[3, 1, 1], [1, 1, 0], [1, 0, 1]])),
    )
    return {
        "dense": kacz.linalg.factor(1j * square.astype(np.float32), threads=1, rng=0),
        "sparse": kacz.linalg.factor(sparse.csr_array(square), assume_a="gen", memory=1e6, rng=0),
        "definite": kacz.linalg.factor(definite, rng=0),
    }


def factor_answer(factor):
    half = factor.half_solve(SIDE[:3]) if "Cholesky" in repr(factor) else []
    return np.r_[factor.solve(SIDE[:3]), factor.slogdet(), factor.inv_diagonal(), half]


def answer(stored):
    return stored.solve(SIDE).x if hasattr(stored, "solve") else stored @ SIDE[: stored.shape[1]]


def plain(value):
    """What can be read from a value, in terms that JSON holds."""
    if isinstance(value, enum.Enum):
        return value.name
    if type(value).__module__.startswith("kacz"):
        found = {name: getattr(value, name) for name in dir(value) if name[0] != "_" and name != "C_inverse"}
        return {name: plain(each() if name == "explain" else each) for name, each in found.items()}
    if isinstance(value, tuple):
        return [plain(item) for item in value]
    if value is None:  # NumPy 2.5 no longer gives it a real and an imaginary part
        return {"dtype": "object", "real": None, "imag": 0}
    array = np.asarray(value)
    if array.dtype.kind in "Ub":
        return array.tolist()
    return {"dtype": array.dtype.name, "real": array.real.tolist(), "imag": array.imag.tolist()}


def _signature(function):
    parameters = inspect.signature(function).parameters.values()
    return [
        [each.name, each.kind.name, "" if each.default is each.empty else repr(each.default)] for each in parameters
    ]


def interface():
    """The parameters of each public call, the statuses, and the flags of the command."""
    calls = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            is_plain = inspect.isfunction(value) or not issubclass(value, enum.Enum | Warning)
            calls[f"{module.__name__}.{name}"] = _signature(value) if is_plain and name != "Factorization" else []
    for name in ("solve", "iterate", "add_equations"):
        calls[f"kacz.RandomizedKaczmarz.{name}"] = _signature(getattr(kacz.RandomizedKaczmarz, name))
    (commands,) = (action for action in make_parser()._actions if isinstance(action, argparse._SubParsersAction))
    flags = [f"{name} {flag}" for name, parser in commands.choices.items() for flag in parser._option_string_actions]
    return {"calls": calls, "flags": flags, "statuses": {status.name: status.value for status in kacz.Status}}


if __name__ == "__main__":
    stem, objects = Path(__file__).with_name(f"format{sys.argv[1]}"), stored_objects()
    solvers, factors = stored_solvers(), stored_factors()
    stem.with_suffix(".pickle").write_bytes(
        pickle.dumps(objects | {"solvers": solvers, "factors": factors}, protocol=4)
    )
    contents = {"interface": interface(), "objects": {name: plain(value) for name, value in objects.items()}}
    contents["answers"] = {name: plain(answer(value)) for name, value in solvers.items()}
    contents["factors"] = {name: plain(factor_answer(value)) for name, value in factors.items()}
    stem.with_suffix(".json").write_text(json.dumps(contents) + "\n")
