"""Fits through the augmented system or the space of the data at once, and fits among empty rows and columns.

Those of other campaigns keep their referees. One with a penalty is judged as the plain fit [M; damp·L].
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

import kacz

from ..helpers import DTYPES, STORAGES, default_rtol, differences, gradients, normal, with_warnings
from ..prices import augmented_at_once, data_space_at_once
from . import decays, near_singular, random_systems, structured

ALLOWED = {"unconverged": 0.005}
SOURCES = (structured, decays, near_singular, random_systems, random_systems, random_systems)
_PADDED, _SMOOTHED = 4, 5


@dataclass
class Case:
    source: int
    inner: object
    height: int = 0  # of M, above the rows of its penalty
    damp: float = 0.0


def _padded(rng, case):
    """With empty lines put in at random."""
    rows, columns = (np.sort(rng.choice(3 * size + 1, size, replace=False)) for size in case.matrix.shape)
    matrix = np.zeros((3 * len(rows) + 1, 3 * len(columns) + 1), case.matrix.dtype)
    b = rng.choice([0, 1]) * np.abs(case.b).max(initial=0) * normal(rng, (len(matrix), case.b.shape[1]), case.b.dtype)
    matrix[np.ix_(rows, columns)], b[rows] = case.matrix, case.b
    options = {name: case.options[name] for name in ("rng", "damp", "rtol") if name in case.options}
    options |= {"x0": normal(rng, matrix.shape[1], matrix.dtype)} if rng.random() < 0.3 else {}
    return replace(case, matrix=matrix, b=b.astype(matrix.dtype), options=options)


def _smoothed(rng):
    side, dtype = int(rng.integers(4, 12)), DTYPES[rng.integers(4)]
    with_ridge = sparse.vstack([gradients(side), sparse.eye_array(side**2) / 16])
    penalty = [gradients(side), differences(side**2, 2), with_ridge][rng.integers(3)].toarray()
    gaps = np.linspace(0, 1, rng.integers(1, side**2 // 3))[:, None] - np.linspace(0, 1, side**2)
    contrasts = np.diff(1.0 * (gaps > 0), append=0) - np.diff(1.0 * (gaps > -0.2), append=0)  # blind to a constant
    matrix = [1 / (0.01 + gaps**2), normal(rng, gaps.shape, dtype), np.abs(gaps) < 0.1, contrasts][rng.integers(4)]
    damp, b = 2.0 ** rng.integers(-12, 8), normal(rng, (len(matrix), rng.choice([1, 3])), dtype)
    stacked, b = np.vstack([matrix, damp * penalty]).astype(dtype), np.pad(b, ((0, len(penalty)), (0, 0)))
    storage = str(rng.choice(list(STORAGES)))
    return Case(_SMOOTHED, random_systems.Case(stacked, b, 0, storage, False, {"rng": 0}), len(matrix), damp)


def draw(seed):
    rng, source = np.random.default_rng([seed, 15]), seed % len(SOURCES)
    if source == _SMOOTHED:
        return _smoothed(rng)
    inner = replace(SOURCES[source].draw(seed // len(SOURCES)), storage="sparse")
    return Case(source, _padded(rng, inner) if source == _PADDED and inner.matrix.size < 3000 else inner)


def run(case):
    if case.source != _SMOOTHED:
        with augmented_at_once():
            return SOURCES[case.source].run(case.inner)
    inner, height = case.inner, case.height
    matrix, penalty = (
        STORAGES[inner.storage](inner.matrix[:height]),
        sparse.csr_array(inner.matrix[height:] / case.damp),
    )
    with data_space_at_once():
        options = {"adjoint": False, "damp": case.damp, "penalty": penalty, "rng": 0}
        result = with_warnings(kacz.solve, matrix, inner.b[:height], **options)[0]
    stacked_norm = np.linalg.norm(inner.b - inner.matrix @ result.x.astype(complex), axis=0)
    is_met = np.all(result.residual_norm <= default_rtol(inner.b.dtype) * np.linalg.norm(inner.b, axis=0))
    status = kacz.Status.LEAST_SQUARES if result.converged and is_met else result.status  # the penalty's rows are not
    return replace(result, residual_norm=stacked_norm, status=status)


def referee(case, result):
    return SOURCES[case.source].referee(case.inner, result)


def has_default_method(case):
    return SOURCES[case.source].has_default_method(case.inner)
