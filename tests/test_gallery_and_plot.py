"""Test problems and pictures."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest

import kacz
from kacz import gallery

from .helpers import DTYPES, eps, error, load, solve, system


@pytest.mark.parametrize("dtype", DTYPES)
def test_a_prescribed_spectrum(dtype):
    matrix = gallery.with_spectrum((9, 6), [5, 3, 1, 0.5], dtype=dtype, rng=0)
    assert matrix.dtype == dtype
    assert error(np.linalg.svd(matrix, compute_uv=False), [5, 3, 1, 0.5, 0, 0]) < 10 * eps(dtype)
    assert np.array_equal(matrix, gallery.with_spectrum((9, 6), [5, 3, 1, 0.5], dtype=dtype, rng=0))


def test_named_spectra_and_coherence():
    assert np.linalg.cond(gallery.conditioned((20, 30), 1e5, rng=0)) == pytest.approx(1e5)
    assert (np.linalg.svd(gallery.outliers(40, 5, rng=0), compute_uv=False) > 2.001).sum() == 4
    rows = gallery.coherent((30, 400), 0.9, rng=0)
    assert np.abs((rows @ rows.T)[np.triu_indices(30, 1)] - 0.9).max() < 0.03
    assert np.linalg.eigvalsh(gallery.gaussian_kernel(50, rng=0)).min() >= 1e-3


def test_shaw_matches_the_published_matrix():
    matrix, x = gallery.shaw(100)
    assert error(matrix, load("imaging/shaw_100").toarray()) < 1e-13
    assert error(x, load("imaging/shaw_100_x")) < 1e-13


def test_convection_diffusion_stencil():
    row = gallery.convection_diffusion(3, dimension=2, peclet=2).toarray()[4]
    assert row.reshape(3, 3).tolist() == [[0, -3, 0], [-3, 4, 1], [0, 1, 0]]


@pytest.mark.parametrize("angle", [0, 0.3, np.pi / 4, 1.2, np.pi / 2, 2.0, 3.0, 4.4])
def test_ray_lengths_against_fine_sampling(angle):
    matrix, _ = gallery.parallel_beam(8, [angle], detectors=12)
    along = (np.arange(160_000) + 0.5) / 10_000 - 8
    for row, offset in zip(matrix.toarray(), np.arange(12) - 5.5, strict=True):
        x, y = offset * np.cos(angle) - along * np.sin(angle), offset * np.sin(angle) + along * np.cos(angle)
        sampled = np.histogram2d(-y, x, bins=8, range=[[-4, 4]] * 2)[0] / 10_000
        assert np.abs(row - sampled.ravel()).max() < 2e-4


def test_the_phantom_is_recovered_from_enough_angles():
    matrix, x = gallery.parallel_beam(16, 40, detectors=24)
    assert (x.min(), x.max()) == (0, 1)
    assert error(solve(matrix, matrix @ x), x) < 1e-7


@pytest.fixture
def axes():
    figure, axes = plt.subplots()
    yield axes
    plt.close(figure)


def test_convergence_plot(axes):
    result = solve(*system(20, 1e4), schedule="star")
    assert kacz.plot.convergence(result, axes) is axes
    lines = {line.get_label(): line for each in axes.figure.axes for line in each.lines}
    kacz.plot.convergence(result, axes, label="again")
    assert [each.get_ylabel() for each in axes.figure.axes] == ["residual norm", "κ estimate (dotted)", "Φ (dashed)"]
    assert np.array_equal(lines["residual norm"].get_ydata(), result.history.residual_norm)
    assert np.array_equal(lines["Φ"].get_ydata(), result.history.phi)
    assert np.array_equal(lines["κ estimate"].get_ydata(), result.history.kappa_estimate)
    stop = lines["orth stopped"].get_xdata()[0]
    assert result.history.orth_steps[stop - 1] < result.history.orth_steps[stop] == result.orth_steps


def test_spectra_plot(axes):
    matrix, b = system(30, 1e4)
    solver = kacz.RandomizedKaczmarz(matrix, rng=0)
    solver.solve(b)
    for after in (solver, kacz.orthogonalize(matrix)):
        assert kacz.plot.spectra(matrix, after, axes) is axes
        assert (
            error(axes.lines[-2].get_ydata(), np.linalg.svd(matrix / np.linalg.norm(matrix, axis=0), compute_uv=False))
            < 1e-14
        )
        assert error(axes.lines[-1].get_ydata(), np.ones(30)) < 1e-14


def test_without_axes_the_panels_are_stacked_and_the_stages_marked():
    result = solve(*system((60, 20), 1e4, noise=0.1), schedule="star")
    top = kacz.plot.convergence(result)
    assert kacz.plot.convergence(solve(*system(20, 1e4), schedule="star"), top, label="other") is top
    _, kappa, phi = panels = top.figure.axes
    assert [each.get_ylabel() for each in panels] == ["residual norm", "κ estimate", "Φ"]
    assert len({each.get_xlim() for each in panels}) == 1
    assert phi.get_ylim()[0] == 0
    assert np.array_equal(kappa.lines[0].get_ydata(), result.history.kappa_estimate, equal_nan=True)
    assert [text.xy[0] for text in top.texts] == [0, result.stages[0].sweeps]
    assert f"stage 2: {result.stages[1].name}" in [text.get_text() for text in phi.get_legend().texts]
    plt.close(top.figure)


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    monkeypatch.setitem(sys.modules, "mpi4py.MPI", None)
    with pytest.raises(ImportError, match=r"kacz\[plot\]"):
        kacz.plot.convergence(solve(*system(3)))
    with pytest.raises(ImportError, match=r"kacz\[mpi\]"):
        kacz.mpi.solve(*system(3))


@pytest.mark.parametrize("shape", [5, (1,), (4, 3), (2, 1, 4), (3, 4, 2)])
def test_gradient_lists_the_differences_along_each_axis(shape):
    image = np.random.default_rng(0).standard_normal(shape)
    expected = np.concatenate([np.diff(image, axis=axis).ravel() for axis in range(image.ndim)])
    assert np.allclose(gallery.gradient(shape) @ image.ravel(), expected)


def test_a_distant_source_gives_parallel_rays():
    angles = [0.3, 2.0]
    fan, _ = gallery.fan_beam(12, angles, source_origin=1e9, offset=0.4)
    assert np.allclose(fan.toarray(), gallery.parallel_beam(12, angles, offset=0.4)[0].toarray(), atol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"source_origin": 3}, "inside the image"), ({"source_origin": 50, "source_detector": 20}, "from the source")],
)
def test_an_impossible_scanner_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        gallery.fan_beam(12, **options)


def test_the_spectrum_after_an_early_stop_has_a_value_for_each_row(axes):
    matrix = gallery.outliers(1000, 20, rng=0)
    solver = kacz.RandomizedKaczmarz(matrix, rng=0)
    solver.solve(np.ones(1000))
    assert [len(line.get_ydata()) for line in kacz.plot.spectra(matrix, solver, axes).lines] == [1000, 1000]
