"""`kacz.linalg.estimate_logdet`, against LAPACK and grids with known spectra."""

from unittest import mock

import numpy as np
import pytest
from numpy.linalg import LinAlgError
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import kacz
from kacz._orth.conditioner import Conditioner
from kacz.linalg import estimate_logdet, factor

from .helpers import STORAGES, grid, grid_eigenvalues, laplacian, weighted_gradients
from .prices import only_probes


def with_orth(matrix, atol=None, **options):
    """And the name of the last factor."""
    names, advance = [""], Conditioner.advance

    def noted(conditioner):
        advance(conditioner)
        names.append(conditioner.name)

    with mock.patch.object(Conditioner, "advance", noted):
        return estimate_logdet(matrix, atol, 0, **options), names[-1]


def assert_near(found, truth, atol):
    assert abs(found.value - truth) <= 3 * found.error <= 3 * atol


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("atol", [None, 1e-6])
def test_every_storage(storage, atol):
    found = estimate_logdet(STORAGES[storage](grid(20).toarray()), atol, 0)
    assert_near(found, np.log(grid_eigenvalues(20, 2)).sum(), atol or 0.4)


@pytest.mark.parametrize("dtype", [float, np.float32, complex])
def test_a_smooth_kernel_needs_few_roots(dtype):
    phases = np.exp(1j * np.arange(2500)) if dtype is complex else np.ones(2500)
    kernel = (phases[:, None] * kacz.gallery.gaussian_kernel(2500, dimension=2, rng=0) * phases.conj()).astype(dtype)
    found, name = with_orth(kernel, 0.5)
    assert "Nyström" in name
    assert_near(found, np.linalg.slogdet(kernel.astype(phases.dtype))[1], 0.5)


def test_the_tolerance_decides_between_a_sampled_and_an_exact_factor():
    medium = laplacian(weighted_gradients([32] * 3, 10), 1.0)
    truth = factor(medium).slogdet().logabsdet
    for atol, kind in ((33, "sampled Cholesky"), (1e-3, "supernodal Cholesky")):
        found, name = with_orth(medium, atol)
        assert name == kind
        assert_near(found, truth, atol)


def test_a_large_operator_is_never_formed():
    matrix, products = grid(30, 3), []
    operator = LinearOperator(matrix.shape, lambda x: products.append(1) or matrix @ x, dtype=float)
    assert_near(estimate_logdet(operator, rng=0), np.log(grid_eigenvalues(30, 3)).sum(), 27)
    assert len(products) < 2000


def test_the_error_includes_the_bias_of_a_rule_that_is_cut_short():
    values = np.geomspace(1e-6, 1, 3000)
    operator = STORAGES["operator"](sparse.diags_array(values))
    with only_probes(), mock.patch("kacz._methods.quadrature._MOST_STEPS", 10), pytest.warns(kacz.ConvergenceWarning):
        found = estimate_logdet(operator, rng=0)
    assert 1000 < found.value - np.log(values).sum() < 3 * found.error


def test_the_same_seed_gives_the_same_estimate():
    assert (
        estimate_logdet(grid(20, 3), 80, 1)
        == estimate_logdet(grid(20, 3), 80, 1)
        != estimate_logdet(grid(20, 3), 80, 2)
    )


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize(
    "matrix",
    [
        -grid(10),
        grid(20) - 0.05 * sparse.eye_array(400),
        laplacian(kacz.gallery.gradient((20, 20))),
        laplacian(kacz.gallery.gradient((20, 20))) @ laplacian(kacz.gallery.gradient((20, 20))),
        kacz.gallery.convection_diffusion(5),
        sparse.diags_array([1.0, 0, 1]),
    ],
)
def test_a_matrix_that_is_not_definite_is_refused(matrix, storage):
    with pytest.raises(LinAlgError, match="not Hermitian positive definite"):
        estimate_logdet(STORAGES[storage](matrix.toarray()), rng=0)


@pytest.mark.parametrize(
    ("arguments", "words"), [((np.ones((2, 3)),), "square"), (([[np.nan]],), "NaN"), ((np.eye(2), -1), "atol")]
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        estimate_logdet(*arguments)
