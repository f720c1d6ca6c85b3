"""Solvers, factorizations and operators survive pickle and deepcopy."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import kacz

from ..helpers import STORAGES, differences, error, normal, system

COPIES = pytest.mark.parametrize("copied", [copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))])


@COPIES
@pytest.mark.parametrize("adjoint", [False, True])
@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights": np.linspace(1, 2, 14), "damp": 0.1, "penalty": differences(14), "l1": 0.01},
        {"selection": ("sampled_greedy", 3), "kappa": 2, "schedule": "star", "memory": 1e7},
        {"selection": np.arange(14)[::-1], "orthogonalize": False},
    ],
)
def test_a_copy_solves_as_the_original_does(copied, storage, adjoint, options):
    matrix, b = system(14, 10, complex)
    solver = kacz.RandomizedKaczmarz(STORAGES[storage](matrix), adjoint=adjoint, rng=0, **options)
    first, second = copied(solver).solve(b), solver.solve(b)
    assert (first.equation, first.sweeps, first.stages) == (second.equation, second.sweeps, second.stages)
    assert np.array_equal(first.x, second.x)
    assert error(copied(solver).solve(b), first.x) < 1e-5


@COPIES
@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array])
def test_added_equations_and_their_solution_go_along(copied, wrap):
    matrix, b = system(6)
    solver = kacz.RandomizedKaczmarz(wrap(matrix[:2]), adjoint=False)
    solver.solve(b[:2])
    solver = copied(solver)
    solver.add_equations(matrix[2:4], b[2:4])
    assert error(copied(solver).add_equations(matrix[4:], b[4:]), np.linalg.solve(matrix, b)) < 1e-12


@COPIES
def test_labels_go_along(copied):
    solver = kacz.RandomizedKaczmarz(pd.DataFrame(np.eye(2), ["u", "v"]), adjoint=False)
    assert copied(solver).solve(pd.Series({"v": 2, "u": 1})).x == pytest.approx([1, 2])


@COPIES
@pytest.mark.parametrize("storage", ["dense", "sparse", "operator"])
@pytest.mark.parametrize("make", [kacz.linalg.pinv, kacz.linalg.preconditioner])
def test_operators_are_the_same_map(copied, make, storage):
    operator, v = make(STORAGES[storage](system((30, 20))[0])), normal(0, 30)
    image = operator @ v
    assert error(copied(operator) @ v, image) < 1e-9
    assert error(copied(operator.H) @ image, operator.H @ image) < 1e-9


@COPIES
def test_a_factorization_whose_inverse_was_used(copied):
    found = kacz.orthogonalize(system((9, 4))[0])
    image = found.C_inverse @ np.ones(4)
    assert np.array_equal(copied(found).C_inverse @ np.ones(4), image)
    assert np.array_equal(copied(found.C_inverse) @ np.ones(4), image)


def test_a_later_format_is_refused_clearly(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr("kacz._solver.record.FORMAT", 99)
        stored = pickle.dumps(kacz.RandomizedKaczmarz(np.eye(2)))
    with pytest.raises(ValueError, match="format 99, and needs a newer kacz"):
        pickle.loads(stored)
