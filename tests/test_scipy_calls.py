"""lstsq, lsqr and nnls beside their namesakes."""

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from scipy.sparse.linalg import lsqr

import kacz

from .helpers import DTYPES, STORAGES, eps, error, norm, normal, system


@pytest.mark.parametrize("columns", [(), (1,), (3,)])
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(("shape", "rank"), [((30, 8), None), ((8, 30), None), (8, None), ((30, 8), 5)])
def test_lstsq_returns_what_scipy_does(shape, rank, dtype, columns):
    matrix = system(shape, 10, dtype, rank)[0]
    b = normal(1, (len(matrix), *columns), dtype)
    ours, theirs = kacz.linalg.lstsq(matrix, b), scipy.linalg.lstsq(matrix, b, 100 * eps(dtype))
    assert (ours[2], ours[3]) == (theirs[2], None)
    for found, expected in zip(ours[:2], theirs[:2], strict=True):
        expected = expected if np.iscomplexobj(found) else np.real(expected)  # SciPy 1.18 has complex residues
        tolerance = 1e3 * eps(dtype) * norm(np.nan_to_num(expected))
        np.testing.assert_allclose(found, expected, atol=tolerance, rtol=0, strict=True)


def test_nnls_takes_maxiter_by_position_as_scipy_1_15_does():
    matrix, b = system((40, 12), 100, noise=0.1)
    assert error(kacz.linalg.nnls(matrix, b, 1000)[0], scipy.optimize.nnls(matrix, b)[0]) < 1e-10


def test_lstsq_cuts_by_cond_and_takes_stacks():
    matrices, b = np.array([system((9, 5), 1e4, seed=seed)[0] for seed in range(3)]), normal(0, 9)
    x, _, ranks, _ = kacz.linalg.lstsq(matrices, b, 5e-3)
    assert ranks.tolist() == [3, 3, 3]
    assert error(x, [scipy.linalg.lstsq(matrix, b, 5e-3)[0] for matrix in matrices]) < 1e-11


@pytest.mark.parametrize("storage", STORAGES)
def test_lstsq_and_nnls_take_what_scipy_cannot(storage):
    matrix, b = system((40, 12), 100, noise=0.1)
    for name, module in (("lstsq", scipy.linalg), ("nnls", scipy.optimize)):
        ours, theirs = getattr(kacz.linalg, name)(STORAGES[storage](matrix), b), getattr(module, name)(matrix, b)
        assert error(ours[0], theirs[0]) < 1e-10
        assert ours[1] == pytest.approx(theirs[1])


@pytest.mark.parametrize("has_start", [False, True])
@pytest.mark.parametrize(("noise", "damp"), [(0, 0), (0.1, 0), (0.1, 0.2)])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("storage", ["dense", "sparse", "operator"])
def test_lsqr_returns_what_scipy_does(storage, dtype, noise, damp, has_start):
    matrix, b = system((40, 12), 10, dtype, noise=noise)
    arguments = {
        "damp": damp,
        "atol": 1e-12,
        "btol": 1e-12,
        "iter_lim": 500,
        "x0": normal(3, 12, dtype) if has_start else None,
    }
    ours, theirs = kacz.linalg.lsqr(STORAGES[storage](matrix), b, **arguments), lsqr(matrix, b, **arguments)
    assert error(ours[0], theirs[0]) < 1e-9
    assert ours[1] == theirs[1]
    assert ours[3:5] == pytest.approx(theirs[3:5], abs=1e-9)
    assert ours[5] == pytest.approx(
        np.nan if storage == "operator" else np.hypot(norm(matrix), damp * 12**0.5), nan_ok=True
    )
    assert ours[7:9] == pytest.approx((0, norm(theirs[0])), abs=1e-9)
    assert np.isnan([ours[6], *ours[9]]).all()


def test_a_low_limit_regularizes_as_in_lsqr():
    matrix, image = kacz.gallery.parallel_beam(16, 20)
    b = matrix @ image + 0.1 * normal(0, 320)
    ours, theirs = kacz.linalg.lsqr(matrix, b, iter_lim=7), lsqr(matrix, b, iter_lim=7)
    assert ours[1:3] == theirs[1:3] == (7, 7)
    assert error(ours[0], theirs[0]) < 1e-9


def test_lsqr_on_a_zero_side_and_with_a_low_conlim():
    assert kacz.linalg.lsqr(np.eye(2), [0, 0])[1:3] == (0, 0)
    with pytest.warns(UserWarning, match="conlim"):
        kacz.linalg.lsqr(np.eye(2), [1, 1], conlim=10)


def test_kaczmarz_takes_every_start_of_gmres():
    matrix, b = system(9)
    assert kacz.linalg.kaczmarz(matrix, b, "Mb", M=np.eye(9) / 2, atol=np.inf)[1] == 0
    assert (
        error(kacz.linalg.kaczmarz(matrix, b, "Mb", M=np.linalg.inv(matrix), maxiter=0)[0], np.linalg.solve(matrix, b))
        < 1e-12
    )
