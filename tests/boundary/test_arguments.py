"""Input types, and the errors for bad ones."""

import numpy as np
import pytest
from scipy import sparse

import kacz

from ..helpers import error, solve, system

M, B = system(12)
X = np.linalg.solve(M, B)


def spoiled(array, value):
    array = array.copy()
    array.flat[5] = value
    return array


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"A": spoiled(M, np.nan)}, "A contains NaN or inf"),
        ({"A": spoiled(M, np.inf)}, "A contains NaN or inf"),
        ({"A": sparse.csr_array(spoiled(M, np.nan))}, "A contains NaN or inf"),
        ({"A": np.ma.masked_greater(M, 0)}, "A has masked"),
        ({"A": B}, "A must be a matrix"),
        ({"A": [[1, 2], [3]]}, "A must be a rectangular"),
        ({"A": [["a"]]}, "A must hold numbers"),
        ({"A": None}, "A must hold numbers"),
        ({"A": M[:, :5]}, "did you mean adjoint=False"),
        ({"b": spoiled(B, np.nan)}, r"b contains NaN or inf, first at b\[5\]"),
        ({"b": np.ma.masked_greater(B, 0)}, "b has masked"),
        ({"b": B[None]}, "did you mean b.T"),
        ({"b": 1.0}, "b must have shape"),
        ({"x0": B[:3]}, "x0 must have shape"),
        ({"x0": spoiled(B, np.inf)}, "x0 contains"),
        ({"weights": -np.ones(12)}, "weights must be real and not negative"),
        ({"weights": np.ones(3)}, "weights must have shape"),
        ({"bounds": (1, 0)}, "bounds are crossed"),
        ({"bounds": 3}, "bounds must be a pair"),
        ({"bounds": (np.nan, None)}, "bounds must be real and not NaN"),
        ({"selection": [0, 12]}, "selection must hold equation numbers"),
        ({"relaxation": lambda step: 2.5, "orthogonalize": False}, r"relaxation\(0\) = 2.5"),
        ({"tolerance": 1}, "tolerance"),
        *[
            ({name: value}, name)
            for name, values in {
                "rtol": [-1, np.nan, "x"], "atol": [-1], "maxiter": [-1, 2.5, np.inf], "kappa": [0.5, "big"],
                "damp": [-1, 1j], "relaxation": [0, 2], "schedule": ["ring"], "selection": ["best", ("quantile", 1)],
                "threads": [0], "rng": ["seed", -1], "orthogonalize": ["no"], "adjoint": [None], "callback": [3],
                "noise": [-1, "some", [1, 2]], "fill": [0.5], "memory": [-1], "progress": ["yes"],
            }.items()
            for value in values
        ],
    ],
)  # fmt: skip
def test_bad_input_is_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        kacz.solve(**{"A": M, "b": B, **arguments})


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ({"orthogonalize": False, "kappa": 5}, ("kappa", "orthogonalize")),
        ({"orthogonalize": False, "schedule": "star"}, ("schedule", "orthogonalize")),
        ({"orth_ratio": 2}, ("orth_ratio", "schedule")),
        ({"fill": 3, "schedule": "block"}, ("fill", "schedule")),
        ({"fill": 3}, ("fill", "sparse")),
        ({"average": 3}, ("average", "accelerate")),
        ({"selection": "quantile"}, ("quantile", "orthogonalize")),
        ({"noise": 0.1, "kappa": 5}, ("noise", "kappa")),
        ({"schedule": "block", "memory": 10}, ("schedule", "memory")),
        ({"b": B * 1j, "bounds": (0, 1)}, ("bounds", "real")),
    ],
)
def test_a_combination_that_cannot_work_names_both_options(options, names):
    with pytest.raises(ValueError, match=".*".join(names)):
        kacz.solve(**{"A": M, "b": B, **options})


@pytest.mark.parametrize(
    ("matrix", "b", "dtype"),
    [
        ([[2, 1], [0, 1]], [4, 2], np.float64),
        (np.array([[2, 1], [0, 1]], np.int8), np.array([4, 2], np.uint8), np.float64),
        (np.array([[2, 1], [0, 1]], np.float32), np.array([4.0, 2.0]), np.float64),
        (np.array([[2, 1], [0, 1]], np.float16), np.array([4, 2], np.float32), np.float32),
        (np.array([[2, 1], [0, 1]], np.float32), np.array([4, 2], np.complex64), np.complex64),
        (np.array([[2, 1], [0, 1]], ">f8"), np.array([4, 2], object), np.float64),
        (np.ma.array([[2.0, 1.0], [0.0, 1.0]]), (4, 2), np.float64),
    ],
)
def test_input_types(matrix, b, dtype):
    x = solve(matrix, b).x
    assert x.dtype == dtype
    np.testing.assert_allclose(x, [1, 2], rtol=1e-6)


@pytest.mark.parametrize(
    "options", [{}, {"orthogonalize": False}, {"schedule": "star"}, {"bounds": (0, 1)}, {"damp": 0.1}]
)
@pytest.mark.parametrize(
    "view", [lambda a: a, lambda a: a[::-1, ::-1], lambda a: np.repeat(a, 2, axis=1)[:, ::2], np.asfortranarray]
)
def test_the_callers_arrays_are_only_read(options, view):
    arrays = {"A": view(M.copy()), "b": B.copy(), "x0": np.ones(12), "weights": np.full(12, 2.0)}
    before = {name: array.copy() for name, array in arrays.items()}
    for array in arrays.values():
        array.flags.writeable = False
    result = kacz.solve(**arrays, **options, rng=0)
    assert error(result, kacz.solve(**before, **options, rng=0).x) < 1e-8
    assert not any(np.shares_memory(result.x, array) for array in arrays.values())


@pytest.mark.parametrize("part", ["data", "indices", "indptr"])
@pytest.mark.parametrize("options", [{}, {"assume_a": "gen"}, {"orthogonalize": False}, {"l1": 0.1}])
def test_a_sparse_matrix_may_be_read_only(part, options):
    """As joblib hands it to its workers."""
    matrix, b = kacz.gallery.convection_diffusion(30, dimension=2, peclet=0.5).tocsr(), np.ones(900)
    expected = kacz.solve(matrix, b, adjoint=False, rng=0, **options).x
    getattr(matrix, part).flags.writeable = False
    assert np.array_equal(kacz.solve(matrix, b, adjoint=False, rng=0, **options).x, expected)
