"""The reported κ against the SVD of the working rows, for every storage."""

import numpy as np
import pytest
from pyamg.gallery import load_example
from scipy import sparse

import kacz
from kacz import gallery
from kacz._sweeps.ritz import ritz_range

from ..helpers import STORAGES, grid, normal

MATRICES = {
    "recirculating flow": lambda: load_example("recirc_flow")["A"].toarray(),
    "diffusion": lambda: grid(18).toarray(),
    "convection": lambda: gallery.convection_diffusion(7).toarray(),
    "one small value": lambda: gallery.with_spectrum(300, np.r_[np.linspace(2, 1, 299), 0.01], rng=0),
    "tall": lambda: gallery.conditioned((700, 120), 20, rng=0),
    "wide": lambda: grid(18).toarray()[:280],
}


def structure(name):
    """The flow is nearly dominant, and BiCGStab has no working rows to estimate."""
    return {"assume_a": "gen"} if name == "recirculating flow" else {}


@pytest.mark.parametrize("kappa", [5, 30, 1000, "auto"])
@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("name", MATRICES)
@pytest.mark.slow
def test_within_a_factor_of_two(name, storage, kappa):
    matrix = MATRICES[name]()
    solver = kacz.RandomizedKaczmarz(STORAGES[storage](matrix), adjoint=False, kappa=kappa, rng=0, **structure(name))
    result = solver.solve(matrix @ normal(0, matrix.shape[1]))
    values = solver._working().spectrum()
    true_kappa = values.max() / values.min()
    assert result.converged
    if np.isnan(result.kappa_estimate):  # the rows were left as they are, for a dense factor of the columns
        assert (kappa, result.stages[-1].name) == ("auto", "iterative refinement with dense QR")
    else:
        assert true_kappa / 2 <= result.kappa_estimate <= 2 * true_kappa
    assert kappa == "auto" or true_kappa <= 2 * kappa


@pytest.mark.parametrize(
    "options", [{"memory": 0}, {"memory": 0, "selection": "uniform"}, {"memory": 0, "kappa": 1000}]
)
@pytest.mark.parametrize("name", ["recirculating flow", "diffusion"])
def test_also_for_paired_rows(name, options):
    matrix = sparse.csr_array(MATRICES[name]())
    solver = kacz.RandomizedKaczmarz(matrix, adjoint=False, rng=0, **structure(name), **options)
    result = solver.solve(
        matrix @ normal(0, matrix.shape[1]), rtol=1e-8 if "selection" not in options else 1e-4, maxiter=50_000
    )
    values = solver._working().spectrum()
    assert 0.5 <= result.kappa_estimate * values.min() / values.max() <= 2


def test_ritz_values_of_a_full_run_are_the_outer_eigenvalues():
    values, residual = np.array([0.1, 0.5, 2, 3]), np.ones(4)
    direction, steps, momenta = residual.copy(), [], []
    for _ in range(4):
        before = residual @ residual
        steps.append(before / (direction @ (values * direction)))
        residual = residual - steps[-1] * values * direction
        momenta.append(residual @ residual / before)
        direction = residual + momenta[-1] * direction
    assert ritz_range(steps, momenta) == pytest.approx((0.1, 3))
