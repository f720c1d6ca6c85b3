"""Tomography in two dimensions."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._base.checks import count, number
from .._base.types import Array
from .._boundary.inputs import finite_array, working_dtype

# The head of Shepp and Logan (1974) with Toft's contrasts: density, half-axes, centre, and tilt in degrees.
_ELLIPSES = (
    (1.0, 0.69, 0.92, 0.0, 0.0, 0),
    (-0.8, 0.6624, 0.874, 0.0, -0.0184, 0),
    (-0.2, 0.11, 0.31, 0.22, 0.0, -18),
    (-0.2, 0.16, 0.41, -0.22, 0.0, 18),
    (0.1, 0.21, 0.25, 0.0, 0.35, 0),
    (0.1, 0.046, 0.046, 0.0, 0.1, 0),
    (0.1, 0.046, 0.046, 0.0, -0.1, 0),
    (0.1, 0.046, 0.023, -0.08, -0.605, 0),
    (0.1, 0.023, 0.023, 0.0, -0.606, 0),
    (0.1, 0.023, 0.046, 0.06, -0.605, 0),
)


def phantom(n: int) -> Array:
    """The Shepp–Logan head as an n×n image with values in [0, 1]."""
    centres = (2 * np.arange(count("n", n, 1)) + 1) / n - 1
    points = centres - 1j * centres[:, None]
    image = np.zeros((n, n))
    for density, across, along, x, y, tilt in _ELLIPSES:
        turned = (points - complex(x, y)) * np.exp(-1j * np.radians(tilt))
        image += density * ((turned.real / across) ** 2 + (turned.imag / along) ** 2 <= 1)
    return image.round(12).clip(0, 1)


def _projection(n: int, angles: Array, offsets: Array) -> tuple[Array, Array, Array]:
    """For the rays x·cos + y·sin = offset: how many pixels each crosses, which ones, and the length inside each."""
    cosine, sine = np.cos(angles)[:, None], np.sin(angles)[:, None]
    steep = abs(cosine) >= abs(sine)  # then a ray meets at most two pixels in each row, and otherwise in each column
    lead = np.where(steep, cosine, -sine)
    slope = np.where(steep, sine, -cosine) / lead
    middle = n / 2 + offsets[:, None] / lead + slope * (np.arange(n) + 0.5 - n / 2)
    width = np.maximum(abs(slope), 1e-9)
    first = np.floor(middle - width / 2)
    share = np.minimum((first + 1 - middle) / width + 0.5, 1)
    cells = (np.clip(first, -2, n)[..., None] + np.arange(2)).astype(np.int32)
    lengths = np.stack([share, 1 - share], axis=-1) / abs(lead[..., None])
    bands = np.arange(n, dtype=np.int32)[:, None]
    hit = (cells >= 0) & (cells < n) & (lengths > 1e-9)
    return hit.sum(axis=(1, 2)), np.where(steep[..., None], bands * n + cells, cells * n + bands)[hit], lengths[hit]


def _scan(n: int, turns: Array, tilts: Array, offsets: Array, pixel: float, dtype: DTypeLike) -> tuple[Any, Array]:
    """Each ray of a view is tilted against the view's angle, and passes the centre at its offset in pixels."""
    from scipy import sparse

    dtype, views = working_dtype("dtype", dtype), []
    for angle in turns:
        counts, pixels, lengths = _projection(n, angle - tilts, offsets)
        pointers = np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
        views.append(sparse.csr_array(((pixel * lengths).astype(dtype), pixels, pointers), (len(offsets), n * n)))
        views[-1].sort_indices()
    return sparse.vstack(views, format="csr"), phantom(n).ravel().astype(dtype)


def _turns(angles: int | ArrayLike, span: float) -> Array:
    if np.ndim(angles) == 0:
        return np.linspace(0, span, count("angles", angles, 1), endpoint=False)
    turns = finite_array("angles", angles).ravel()
    if turns.size == 0 or turns.dtype.kind == "c":
        raise ValueError("angles must be a count, or at least one real angle in radians")
    return turns.astype(float)


def _cells(detectors: int, offset: float) -> Array:
    return (
        np.arange(count("detectors", detectors, 1))
        - (detectors - 1) / 2
        + number("offset", offset, -math.inf, above=True)
    )


def parallel_beam(
    n: int,
    angles: int | ArrayLike = 180,
    *,
    detectors: int | None = None,
    offset: float = 0.0,
    dtype: DTypeLike = np.float64,
) -> tuple[Any, Array]:
    """Line integrals through an n×n image: (M, x), a CSR array of exact ray lengths and the flattened phantom.

    `angles` is a count, spread evenly over half a turn, or the angles in radians. There are `detectors` rays to an
    angle (n by default), a pixel apart, so ``(M @ x).reshape(-1, detectors)`` is the sinogram. The middle of the
    detector lies `offset` cells beyond the image of the centre of rotation.
    """
    n = count("n", n, 1)
    cells = _cells(n if detectors is None else detectors, offset)
    return _scan(n, _turns(angles, np.pi), 0 * cells, cells, 1.0, dtype)


def fan_beam(
    n: int,
    angles: int | ArrayLike = 360,
    *,
    detectors: int | None = None,
    source_origin: float | None = None,
    source_detector: float | None = None,
    detector_size: float | None = None,
    pixel_size: float = 1.0,
    offset: float = 0.0,
    dtype: DTypeLike = np.float64,
) -> tuple[Any, Array]:
    """As `parallel_beam` for a point source and a flat detector. A count of angles is spread over a whole turn.

    At angle 0 the source is below the image, and it turns counterclockwise, as in ASTRA's "fanflat". All lengths, those
    in M included, are in one unit of your choice.

    Parameters
    ----------
    source_origin, source_detector : float, optional
        From the source to the centre of rotation, and to the detector. By default 2 and 4 times the image's width.
    detector_size : float, optional
        Of one cell. By default that of a pixel as magnified on the detector.
    """
    n, pixel = count("n", n, 1), number("pixel_size", pixel_size, above=True)
    near = 2 * n * pixel if source_origin is None else number("source_origin", source_origin, above=True)
    far = 2 * near if source_detector is None else number("source_detector", source_detector, above=True)
    if near < n * pixel / math.sqrt(2):
        raise ValueError(f"source_origin = {near:g} puts the source inside the image, which is {n * pixel:g} wide")
    if far < near:
        raise ValueError("source_detector is measured from the source, so it cannot be less than source_origin")
    size = pixel * far / near if detector_size is None else number("detector_size", detector_size, above=True)
    tilts = np.arctan(_cells(n if detectors is None else detectors, offset) * size / far)
    return _scan(n, _turns(angles, 2 * np.pi), tilts, near / pixel * np.sin(tilts), pixel, dtype)
