"""Kaczmarz in SciPy's terms. Everything here takes the system matrix M itself, and solves Mx = b."""

from ._direct import lstsq, nnls
from ._factor import factor
from ._kaczmarz import kaczmarz
from ._lsqr import lsqr
from ._operators import pinv, preconditioner

