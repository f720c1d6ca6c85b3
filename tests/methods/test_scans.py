"""Scanner geometries against ASTRA, other libraries' projectors, and a measured scan."""

import astra
import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import kacz
from kacz import gallery

from ..helpers import data_file, error, norm, normal, solve


def projector(kind, n, rays, pixel=1.0):
    half = n * pixel / 2
    operator = astra.OpTomo(astra.create_projector(kind, rays, astra.create_vol_geom(n, n, -half, half, -half, half)))
    LinearOperator.__init__(operator, operator.dtype, operator.shape)  # ASTRA omits this, and SciPy 1.18 needs it
    return operator


@pytest.mark.parametrize("offset", [0.0, 2.3])
@pytest.mark.parametrize("is_fan", [False, True])
def test_the_geometries_are_those_of_astra(is_fan, offset):
    angles, image = np.linspace(0.1, 6, 23), normal(0, 400)
    if is_fan:
        geometry = {"source_origin": 40, "source_detector": 70, "detector_size": 0.8, "pixel_size": 0.5}
        matrix, _ = gallery.fan_beam(20, angles, detectors=31, offset=offset, **geometry)
        rays = astra.create_proj_geom("fanflat", 0.8, 31, angles, 40, 30)
    else:
        matrix, _ = gallery.parallel_beam(20, angles, detectors=31, offset=offset)
        rays = astra.create_proj_geom("parallel", 1.0, 31, angles)
    operator = projector(
        "line_fanflat" if is_fan else "line", 20, astra.geom_postalignment(rays, offset), 1 - is_fan / 2
    )
    assert error(matrix @ image, operator @ image) < 1e-3


@pytest.mark.parametrize("dtype", [np.float32, float])
def test_astra_projectors_solve(dtype):
    operator = projector("line", 16, astra.create_proj_geom("parallel", 1.0, 24, np.linspace(0, np.pi, 40, False)))
    image = gallery.phantom(16).ravel()
    result = solve(operator, (operator @ image).astype(dtype))
    assert (result.converged, result.x.dtype) == (True, dtype)
    assert error(result, image) < 1e-2


def test_radon_and_iradon_of_scikit_image_reconstruct():
    from skimage.transform import iradon, radon

    angles, image = np.linspace(0, 180, 36, endpoint=False), gallery.phantom(24).ravel()
    operator = LinearOperator(
        (34 * 36, 24 * 24),
        lambda x: radon(x.reshape(24, 24), angles, circle=False, preserve_range=True).ravel(),
        lambda y: iradon(y.reshape(34, 36), angles, 24, None, circle=False).ravel(),
        dtype=float,
    )
    noise = 0.02 * normal(0, 34 * 36)
    result = solve(operator, operator @ image + noise, check_adjoint=False, noise=2 * norm(noise))
    assert result.status is kacz.Status.SOLVED
    assert error(result, image) < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("through", ["fan_beam", "OpTomo"])
def test_a_measured_scan_is_reconstructed_with_default_options(through):
    with np.load(data_file("imaging/htc2022_ta.npz")) as file:
        scan = dict(file)
    angles, b = np.deg2rad(scan["angles_deg"][::4]), scan["sinogram"][::4]
    near, far, cell = (float(scan[f"{name}_mm"]) for name in ("source_origin", "source_detector", "detector_pixel"))
    pixel = 2 * float(scan["image_pixel_mm"])
    if through == "fan_beam":
        geometry = {"source_origin": near, "source_detector": far, "detector_size": cell, "pixel_size": pixel}
        matrix, _ = gallery.fan_beam(256, angles, detectors=560, dtype=np.float32, **geometry)
    else:
        matrix = projector(
            "line_fanflat", 256, astra.create_proj_geom("fanflat", cell, 560, angles, near, far - near), pixel
        )
    result = solve(matrix, b.ravel(), noise="auto")
    reference = scan["recon_fbp"].reshape(256, 2, 256, 2).mean(axis=(1, 3))
    assert result.converged
    assert result.sweeps < 80
    assert np.corrcoef(result.x, reference.ravel())[0, 1] >= 0.98
