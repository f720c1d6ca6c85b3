"""pandas, xarray, pydata/sparse, Dask and Zarr."""

import dask.array
import numpy as np
import pandas as pd
import pytest
import sparse
import xarray

import kacz

from ..helpers import error, normal, solve

FRAME = pd.DataFrame(normal(0, (6, 3)), list("uvwxyz"), list("abc"))
SIDE, WEIGHTS = pd.Series(normal(1, 6), FRAME.index), pd.Series(np.arange(1.0, 7), FRAME.index)
LOWER = pd.Series([0.5, -np.inf, 0.1], FRAME.columns)


@pytest.mark.parametrize("wrap", [lambda value: value, xarray.DataArray], ids=["pandas", "xarray"])
@pytest.mark.parametrize("adjoint", [False, True])
def test_labelled_arguments_are_aligned(adjoint, wrap):
    penalty = pd.DataFrame(np.diag([1.0, 2, 3]), columns=FRAME.columns)
    plain = {"weights": WEIGHTS.to_numpy(), "bounds": (LOWER.to_numpy(), None), "penalty": penalty.to_numpy()}
    mixed = {"weights": wrap(WEIGHTS[::-1]), "bounds": (wrap(LOWER[::-1]), None), "penalty": wrap(penalty[list("bca")])}
    found = solve(wrap(FRAME.T if adjoint else FRAME), wrap(SIDE.sort_values()), adjoint=adjoint, damp=1, **mixed)
    assert error(found, solve(FRAME.to_numpy(), SIDE.to_numpy(), damp=1, **plain).x) < 1e-12


@pytest.mark.parametrize("name", ["kaczmarz", "lsqr", "lstsq", "nnls"])
def test_also_in_scipys_terms(name):
    call = getattr(kacz.linalg, name)
    assert np.allclose(call(FRAME, SIDE[::-1])[0], call(FRAME.to_numpy(), SIDE.to_numpy())[0])


def test_also_for_equations_that_arrive():
    solver, b = kacz.RandomizedKaczmarz(FRAME[:1], adjoint=False), FRAME @ [1, 2, 3]
    solver.solve(b[:1])
    assert solver.add_equations(FRAME[1:][list("cab")], b[:0:-1]).x == pytest.approx([1, 2, 3])
    assert solver.solve(b[::-1]).x == pytest.approx([1, 2, 3])


@pytest.mark.parametrize(
    ("matrix", "b", "message"),
    [
        (FRAME, SIDE.reset_index(drop=True), "it lacks 'u'"),
        (FRAME.set_axis(list("uuvvww")), SIDE.set_axis(list("uvwuvw")), "they repeat"),
        (FRAME.assign(town="Ulm"), SIDE, "column 'town' of A has dtype"),
        (FRAME.assign(day=pd.Timestamp(0)), SIDE, "column 'day' of A has dtype"),
        (FRAME.assign(b=FRAME.b.drop("x")), SIDE, "column 'b' of A contains NaN .* row 'x'"),
        (FRAME.assign(n=pd.array([1, None, 3, 4, 5, 6])), SIDE, "column 'n' of A contains NaN .* row 'v'"),
    ],
)
def test_what_cannot_be_aligned_or_read_is_named(matrix, b, message):
    with pytest.raises(ValueError, match=message):
        solve(matrix, b)


def test_nullable_and_boolean_columns_are_numbers():
    mixed = FRAME.assign(n=pd.array([1, 2, 3, 4, 5, 9]), flag=FRAME.a > 0).convert_dtypes()
    assert error(solve(mixed, SIDE), solve(mixed.to_numpy(float), SIDE).x) < 1e-12


@pytest.mark.parametrize(
    ("wrap", "storage"),
    [
        (sparse.COO.from_numpy, "sparse"),
        (sparse.GCXS.from_numpy, "sparse"),
        (lambda values: sparse.COO.from_numpy(values, fill_value=1.0), "dense"),
        (xarray.DataArray, "dense"),
        (lambda values: xarray.DataArray(values).chunk(2), "stored"),
    ],
)
@pytest.mark.slow
def test_each_array_gets_its_own_storage(wrap, storage):
    solver = kacz.RandomizedKaczmarz(wrap(np.eye(3) + 1), adjoint=False)
    assert storage in repr(solver)
    assert solver.solve(wrap(np.full(3, 4.0))).x == pytest.approx(1)


@pytest.mark.parametrize("adjoint", [False, True])
@pytest.mark.parametrize(("chunks", "most"), [((3000, 9), 3), (((10, 5000, 990, 6000), 20), 3), ((12_000, 20), 6)])
def test_chunks_are_read_once_a_pass_if_they_fit(chunks, most, adjoint):
    matrix, reads = normal(0, (12_000, 20)), []
    lazy = dask.array.from_array(matrix, chunks).map_blocks(lambda block: reads.append(1) or block, meta=matrix[:0])
    result = solve(lazy.T if adjoint else lazy, matrix @ np.ones(20), adjoint=adjoint, memory=3 * 2**19)
    assert error(result, np.ones(20)) < 1e-12
    assert len(reads) <= most * lazy.npartitions
