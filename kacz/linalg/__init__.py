"""Kaczmarz in SciPy's terms. Everything here takes the system matrix M itself, and solves Mx = b."""

from ._direct import lstsq, nnls
from ._factor import factor
from ._kaczmarz import kaczmarz
from ._logdet import estimate_logdet
from ._lsqr import lsqr
from ._operators import pinv, preconditioner

__all__ = ["estimate_logdet", "factor", "kaczmarz", "lsqr", "lstsq", "nnls", "pinv", "preconditioner"]
