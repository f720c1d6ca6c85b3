"""Seeded test problems. Each gives a system matrix M, whose rows are the equations: solve it with ``adjoint=False``."""

from ._classic import hilbert, kahan, lauchli, shaw, vandermonde
from ._grids import convection_diffusion, gradient
from ._spectra import coherent, conditioned, gaussian_kernel, outliers, with_spectrum
from ._tomography import fan_beam, parallel_beam, phantom

__all__ = [
    "coherent",
    "conditioned",
    "convection_diffusion",
    "fan_beam",
    "gaussian_kernel",
    "gradient",
    "hilbert",
    "kahan",
    "lauchli",
    "outliers",
    "parallel_beam",
    "phantom",
    "shaw",
    "vandermonde",
    "with_spectrum",
]
