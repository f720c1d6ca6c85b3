"""The systems of other campaigns, cut short at every sweep by `maxiter` and by a callback.

What then claims to have converged must satisfy its campaign's referee, and no x may be worse than the start.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from ..helpers import eps, norm
from . import hermitian, near_singular, random_systems, structured

SOURCES = (hermitian, random_systems, near_singular, structured)
_MOST_SWEEPS = 40


@dataclass
class Case:
    source: int
    inner: object


def draw(seed):
    source, first = seed % len(SOURCES), seed // len(SOURCES)
    cases = (SOURCES[source].draw(first + k * (10**6 + 1)) for k in itertools.count())
    return Case(source, next(case for case in cases if case.matrix.size <= 5000))


def _run_with(case, **options):
    return SOURCES[case.source].run(replace(case.inner, options=case.inner.options | options))


def run(case):
    return _run_with(case, maxiter=_MOST_SWEEPS)


def _is_worse_than_start(case, result):
    """Plain sweeps do not minimize the residual, and heavy rows have rounding errors that may exceed all of b."""
    inner, options = case.inner, case.inner.options
    if SOURCES[case.source] is structured or {"accelerate", "bounds", "damp", "weights", "real"} & options.keys():
        return False
    b, x = (each if each.ndim == 2 else each[:, None] for each in (inner.b, result.x))
    start = options.get("x0", 0 * x[:, 0])[:, None]
    slack = 100 * eps(b.dtype) * (norm(b) + norm(np.abs(inner.matrix) @ np.abs(start)))
    return norm(b - inner.matrix @ x) > (1 + 1e-3) * norm(b - inner.matrix @ start) + slack


def referee(case, result):
    stopped = replace(case.inner, options=case.inner.options | {"callback": None})  # so the rank may be unknown
    for sweep in range(1, result.sweeps + 1):
        for name, value in (("maxiter", sweep), ("callback", lambda state, last=sweep: state.sweeps >= last)):
            cut = _run_with(case, **{name: value})
            if fault := SOURCES[case.source].referee(stopped, cut):
                return f"cut at sweep {sweep} by {name}: {fault}"
            if _is_worse_than_start(case, cut):
                return f"cut at sweep {sweep} by {name}: worse than the start"
    return None


def has_default_method(case):
    return False
