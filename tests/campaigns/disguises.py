"""A system must give the same answer in every disguise.

Each seed draws a system in natural units, where it is well understood, and one disguise of it: other units, another
order, storage, convention, seed or tolerance. Both are solved, and must agree in status, rank and x, as far as κ of the
natural form allows. A wrong answer is one that claims to have converged, and does not warn.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.exceptions import RankWarning

import kacz

from ..helpers import STORAGES, default_rtol, eps, norm, with_warnings, wrong_rank
from . import engineering, hermitian, random_systems, structured
from .engineering import Assembled

SLACK = 100
ALLOWED = {"unconverged": 0.001, "warned": 0.004}


def _from_structured(rng):
    while (case := structured.draw(int(rng.integers(10**6)))).ideal is not case.matrix:
        pass
    lengths = np.abs(case.matrix).max(axis=0)
    columns = 2.0 ** np.frexp(lengths)[1]
    return Assembled(case.matrix / columns.astype(case.b.dtype), case.b, case.weights, columns)


def _from_random(rng):
    """Those whose rows and columns are of even sizes, since they are to be the natural form."""
    while True:
        case = (random_systems if rng.random() < 0.7 else hermitian).draw(int(rng.integers(10**6)))
        sizes = [np.linalg.norm(case.matrix, axis=axis) for axis in (0, 1)]
        if 0 < case.matrix.size < 5000 and all(0 < each.max() < 30 * each.min() for each in sizes):
            return Assembled(case.matrix, case.b[:, 0], *(np.ones(size) for size in case.matrix.shape))


SOURCES = (*engineering.MAKERS, *[_from_structured] * 4, *[_from_random] * 4)


@dataclass
class Case:
    name: str
    given: Assembled
    disguised: Assembled
    kappa: float
    rank: int
    unfit: float  # the share of b that no x fits
    storage: str = "dense"
    adjoint: bool = False
    orders: tuple | None = None
    seed: int = 0
    rtol: float | None = None


def _spectrum(system):
    """κ, the rank and the unfit share of b, of the natural form. None if it has no clear rank."""
    even = system.even.astype(np.promote_types(system.even.dtype, float))
    left, values, _ = np.linalg.svd(even, full_matrices=False)
    rounding = eps(system.even.dtype)
    rank = int(np.count_nonzero(values > 1e4 * rounding**0.9 * values[0]))
    if (values[rank:] > 3 * rounding * values[0]).any() or not (rank and system.side.any()):
        return None
    unfit = norm(system.side - left[:, :rank] @ (left[:, :rank].conj().T @ system.side)) / norm(system.side)
    return values[0] / values[rank - 1], rank, unfit


def _units(rng, count, dtype):
    """Powers of two, for a few blocks or for every line. Any other factor would change the last digits of M."""
    most = 12 if eps(dtype) > 1e-10 else 33
    blocks = np.sort(rng.integers(rng.integers(2, 4), size=count)) if rng.random() < 0.7 else np.arange(count)
    return 2.0 ** rng.integers(-most, most + 1, count + 3)[blocks]


def draw(seed):
    rng, source = np.random.default_rng([seed, 3]), SOURCES[seed % len(SOURCES)]
    while (spectrum := _spectrum(given := source(rng))) is None:
        pass
    case, (m, d), dtype = (
        Case(source.__name__, given, given, *spectrum, seed=seed % 10),
        given.even.shape,
        given.even.dtype,
    )
    is_exact = case.rank == min(m, d) or source is not _from_random  # other factors would lift its rounding errors
    is_moderate = eps(dtype) < 1e-10 or max(np.ptp(np.log2(each)) for each in (given.rows, given.columns)) < 30
    rows, columns = given.rows, given.columns
    if rng.random() < 0.5 and is_moderate:
        rows = rows * (
            rng.choice([2, 3, 0.1, 7e5, 1e-7]) if is_exact and case.rank == min(m, d) else 2.0 ** rng.integers(-20, 20)
        )
    if rng.random() < 0.5 and is_moderate and case.rank == m:
        rows = rows * _units(rng, m, dtype)
    if rng.random() < 0.5 and is_moderate and case.rank == d:
        columns = columns * _units(rng, d, dtype)
    if rng.random() < 0.3 and is_moderate and case.rank == m == d:  # keeps a Hermitian matrix so
        rows, columns = (each * _units(np.random.default_rng(seed), m, dtype) for each in (given.rows, given.columns))
    is_even = all(np.ptp(np.log2(each)) < 4 for each in (rows, columns))
    case.disguised = replace(given, rows=rows, columns=columns)
    case.storage = str(rng.choice(["dense", "sparse", "source", "operator"][: 3 + is_even]))
    case.adjoint, case.rtol = bool(rng.integers(2)), rng.choice([None, None, 0, default_rtol(dtype) / 30])
    case.orders = (rng.permutation(m), rng.permutation(d)) if rng.random() < 0.5 else None
    return case


def _solve(system, storage="dense", adjoint=False, orders=None, **options):
    """The result, its x in natural units, and whether it warned of the rank."""
    dtype, (rows, columns) = system.even.dtype, orders or map(np.arange, system.even.shape)
    matrix = (system.rows[:, None] * system.even * system.columns).astype(dtype)[rows][:, columns]
    b = (system.rows * system.side).astype(dtype)[rows]
    stored = STORAGES[storage](matrix.conj().T if adjoint else matrix)
    result, caught = with_warnings(kacz.solve, stored, b, adjoint=adjoint, **options)
    categories = {each.category for each in caught}
    assert categories <= {kacz.ConvergenceWarning, RankWarning}, caught[0].message
    return result, result.x[np.argsort(columns)] * system.columns, RankWarning in categories


def _reference(case):
    """By the natural form itself where units cannot matter, and otherwise by the system as it was first given."""
    given, (m, d) = case.given, case.given.even.shape
    rows = np.ones(m) if case.rank == m else given.rows
    return _solve(replace(given, rows=rows, columns=np.ones(d) if case.rank == d else given.columns), rng=0, rtol=0)


def _disagreement(case, reference, x):
    """‖x − x*‖ in natural units, over what the tolerance and rounding allow."""
    dtype = case.given.even.dtype
    rtol = default_rtol(dtype) if case.rtol is None else case.rtol
    allowed = SLACK * eps(dtype) * case.kappa * (1 + case.kappa * case.unfit * (case.unfit > 10 * eps(dtype)))
    allowed += SLACK * case.kappa * rtol
    allowed += SLACK * eps(dtype) ** 0.75 * (case.rank < len(x) or case.rank < len(case.given.even))
    size = norm(reference) + norm(case.given.side) / np.linalg.norm(case.given.even, 2)
    return norm(x - reference) / size / allowed


def run(case):
    disguise = case.disguised, case.storage, case.adjoint, case.orders
    result, case.x, case.has_warned = _solve(*disguise, rng=case.seed, rtol=case.rtol)
    return result


def referee(case, result):
    reference, expected, _ = _reference(case)
    if not (result.converged and reference.converged):
        return "unconverged"
    if case.has_warned:
        return "warned"
    if fault := wrong_rank(result, case.rank, {}):
        return fault
    if result.status is kacz.Status.LEAST_SQUARES and case.rank == len(case.given.even):
        return "a least-squares optimum, although the rows are independent"
    if (
        result.status is not kacz.Status.LEAST_SQUARES
        and reference.status is kacz.Status.LEAST_SQUARES
        and case.unfit > 1e-3
    ):
        return f"{result.status.name}, although {case.unfit:.0e} of b cannot be fitted"
    if (excess := _disagreement(case, expected, case.x)) > 1:
        return f"{result.status.name}, but x is off by {excess:.0e} times what is allowed"
    return None


def has_default_method(case):
    return True
