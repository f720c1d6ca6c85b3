"""The log-determinant of a definite matrix, without a whole factor."""

from typing import Any, NamedTuple

from numpy.linalg import LinAlgError

from .._base.checks import generator, number
from .._base.options import Options
from .._base.result import warn_caller
from .._base.threads import blas_threads
from .._base.types import Seed, double_dtype
from .._boundary.inputs import as_rows, check_square
from .._boundary.options import parse_memory, parse_threads
from .._methods.quadrature import NotDefiniteError
from .._methods.structures import definite_form
from .._methods.system import System
from .._orth.definite.structure import Definite
from .._policy.factor_routes import conduct
from .._policy.log_determinant import log_determinant

_USUAL_ERROR = 1e-3  # for each unknown


class LogDeterminant(NamedTuple):
    value: float
    error: float


def estimate_logdet(
    M: Any, atol: float | None = None, rng: Seed = None, *, memory: float | None = None, threads: int | None = None
) -> LogDeterminant:
    """log det M for a Hermitian positive definite M, and its standard error.

    Partial orth gives most of it exactly, and random probes estimate the rest. There is more of whichever is cheaper,
    up to a whole factor, until the error is below `atol`. The true value is within three errors 99 times in 100.

    Parameters
    ----------
    M : array, sparse matrix, RowSource or LinearOperator
    atol : float, optional
        1e-3·n by default. If `memory` keeps it out of reach, there is a `ConvergenceWarning`.
    rng, memory, threads
        As for `kacz.RandomizedKaczmarz`.

    Examples
    --------
    >>> import kacz.linalg
    >>> round(kacz.linalg.estimate_logdet([[4, 2], [2, 2]]).value, 6)
    1.386294
    """
    threads = parse_threads(threads)
    options, rng = Options(assume_a="pos", memory=parse_memory(memory), threads=threads), generator(rng)
    with blas_threads(threads):
        rows = check_square(as_rows("M", M, False, options.memory, is_hermitian=True))
        atol = _USUAL_ERROR * rows.shape[0] if atol is None else number("atol", atol)
        form = definite_form(System(rows.in_dtype(double_dtype(rows.dtype)), options, rng, conduct))
        try:
            if form is None or not (isinstance(form.square, Definite) and form.square.sign > 0):
                raise NotDefiniteError
            form.square.is_promised = True
            value, error = log_determinant(form, atol)
        except NotDefiniteError:
            raise LinAlgError(
                "M is not Hermitian positive definite, to working precision: "
                "kacz.linalg.factor(M).slogdet() takes any nonsingular matrix"
            ) from None
    if error > atol and not form.conditioner.working.is_complete:
        warn_caller(f"the error of the log-determinant is {error:.3g}, and not {atol:.3g}: more orth needs more memory")
    return LogDeterminant(value, error)
