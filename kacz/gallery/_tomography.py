"""Parallel-beam tomography."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._base.checks import count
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


def _projection(n: int, angle: float, offsets: Array) -> tuple[Array, Array, Array]:
    """For the rays x·cos + y·sin = offset: how many pixels each crosses, which ones, and the length inside each."""
    cosine, sine = np.cos(angle), np.sin(angle)
    steep = abs(cosine) >= abs(sine)  # then a ray meets at most two pixels in each row, and otherwise in each column
    lead, slope = (cosine, sine / cosine) if steep else (-sine, cosine / sine)
    middle = n / 2 + offsets[:, None] / lead + slope * (np.arange(n) + 0.5 - n / 2)
    width = max(abs(slope), 1e-9)
    first = np.floor(middle - width / 2)
    share = np.minimum((first + 1 - middle) / width + 0.5, 1)
    cells = (first[..., None] + np.arange(2)).astype(np.int32)
    lengths = np.stack([share, 1 - share], axis=-1) / abs(lead)
    bands = np.arange(n, dtype=np.int32)[:, None]
    hit = (cells >= 0) & (cells < n) & (lengths > 1e-9)
    return hit.sum(axis=(1, 2)), (bands * n + cells if steep else cells * n + bands)[hit], lengths[hit]


def parallel_beam(
    n: int, angles: int | ArrayLike = 180, *, detectors: int | None = None, dtype: DTypeLike = np.float64
) -> tuple[Any, Array]:
    """Line integrals through an n×n image: (M, x), a CSR array of exact ray lengths and the flattened phantom.

    `angles` is a count, spread evenly over half a turn, or the angles in radians. There are `detectors` rays to an
    angle (n by default), a pixel apart, so ``(M @ x).reshape(-1, detectors)`` is the sinogram.
    """
    from scipy import sparse

    n, dtype = count("n", n, 1), working_dtype("dtype", dtype)
    rays = n if detectors is None else count("detectors", detectors, 1)
    spread = np.ndim(angles) == 0
    turns = (
        np.linspace(0, np.pi, count("angles", angles, 1), endpoint=False) if spread else finite_array("angles", angles)
    )
    offsets = np.arange(rays) - (rays - 1) / 2
    views = []
    for angle in turns.ravel():
        counts, pixels, lengths = _projection(n, float(angle), offsets)
        pointers = np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
        views.append(sparse.csr_array((lengths.astype(dtype), pixels, pointers), shape=(rays, n * n)))
        views[-1].sort_indices()
    return sparse.vstack(views, format="csr"), phantom(n).ravel().astype(dtype)
