"""`kacz.linalg.factor` on every structure and storage, in any units, against dense LAPACK in the natural ones."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from scipy import sparse

import kacz

from ..helpers import DTYPES, eps, grid, normal
from ..prices import threads_at_once


def _scattered(rng, shape, dtype):
    return normal(rng, shape, dtype) * (rng.random(shape) < rng.choice([2, 4, 20]) / max(shape))


def _mesh(rng, n):
    dimension = int(rng.integers(1, 4))
    return grid(max(2, round(n ** (1 / dimension))), dimension).toarray()


def definite(rng, n, dtype):
    root = _scattered(rng, (n, n), dtype)
    return rng.choice([1, 1, 1, -1]) * (root @ root.conj().T + 10 ** rng.uniform(-6, 0) * np.eye(n))


def spectrum(rng, n, dtype):
    return kacz.gallery.conditioned(n, 10 ** rng.uniform(0, 13), dtype=dtype, rng=rng)


def shifted_mesh(rng, n, dtype):
    """Whole shifts make pivots vanish exactly."""
    mesh = _mesh(rng, n)
    shift = rng.choice([0, 1, 2, 3, 4, rng.uniform(0, 6)]) + (0.1j * rng.random() if dtype is complex else 0)
    return mesh - shift * np.eye(len(mesh))


def symmetric(rng, n, dtype):
    half = _scattered(rng, (n, n), dtype) + np.eye(n)[rng.permutation(n)]
    matrix = half + (half.conj().T if rng.random() < 0.5 else half.T)
    return matrix - np.diag(matrix.diagonal() * rng.choice([0, 1, 1 - 1e-9]))


def saddle_point(rng, n, dtype):
    mesh = _mesh(rng, n)
    shape = max(1, len(mesh) // 3), len(mesh)
    constraints = _scattered(rng, shape, dtype) + np.eye(*shape)
    return np.block([[mesh, constraints.conj().T], [constraints, -rng.choice([0, 1e-10]) * np.eye(shape[0])]])


def unsymmetric(rng, n, dtype):
    return _scattered(rng, (n, n), dtype) + np.eye(n)[rng.permutation(n) if rng.random() < 0.6 else slice(None)]


def signs(rng, n, dtype):
    """Entries of one size give a matching nothing to go by, and cancel exactly."""
    return np.sign(unsymmetric(rng, n, float)).astype(dtype)


def triangular(rng, n, dtype):
    return np.tril(_scattered(rng, (n, n), dtype), -1) / 2 + np.eye(n)


def nearly_symmetric(rng, n, dtype):
    matrix = definite(rng, n, dtype)
    return matrix * (1 + 10 ** rng.uniform(-16, -2) * normal(rng, (n, n)) * (rng.random((n, 1)) < 0.2))


def singular(rng, n, dtype):
    """Up to the rounding of its entries."""
    n, kind = max(n, 3), rng.integers(4)
    if kind == 0:
        return normal(rng, (n, n - 1), dtype) @ normal(rng, (n - 1, n), dtype)
    if kind == 1:
        return (root := _scattered(rng, (n, n - 1), dtype) + np.eye(n, n - 1)) @ root.conj().T
    links = np.minimum(_mesh(rng, n), 0) * rng.uniform(0.1, 1)
    links *= rng.uniform(0.5, 1, links.shape) if kind == 2 else 1
    return links - np.diag(links.sum(axis=1))


MAKERS = (
    definite, spectrum, shifted_mesh, symmetric, saddle_point, unsymmetric, signs, triangular, nearly_symmetric,
    singular,
)  # fmt: skip


@dataclass
class Case:
    natural: np.ndarray
    row_units: np.ndarray
    units: np.ndarray
    given: object
    is_singular: bool
    seed: int


def draw(seed):
    rng, maker = np.random.default_rng(seed), MAKERS[seed % len(MAKERS)]
    dtype = np.dtype(DTYPES[rng.choice(4, p=[0.1, 0.5, 0.1, 0.3])])
    n = int(rng.integers(1, 40 if rng.random() < 0.8 else 300))
    natural = maker(rng, n, complex if dtype.kind == "c" else float).astype(dtype)
    bits = rng.choice([0, 0, 6, 25 if eps(dtype) > 1e-10 else 100])
    row_units, units = np.ldexp(1.0, rng.integers(-bits, bits + 1, (2, len(natural))))
    row_units = units if rng.random() < 0.6 else row_units
    given = (row_units[:, None] * natural * units).astype(dtype)
    storage = (np.array, np.asfortranarray, sparse.csr_array, sparse.csc_matrix, sparse.coo_array)[rng.integers(5)]
    return Case(
        natural.astype(np.promote_types(dtype, float)), row_units, units, storage(given), maker is singular, seed
    )


def run(case):
    with threads_at_once():
        try:
            return SimpleNamespace(converged=True, factor=kacz.linalg.factor(case.given, rng=case.seed))
        except np.linalg.LinAlgError:
            return SimpleNamespace(converged=True, factor=None)


def _solve_fault(case, factor, unit):
    rng, n = np.random.default_rng(case.seed), len(case.natural)
    dense = case.row_units[:, None] * case.natural * case.units
    for trans, matrix, natural, row_units, units in (
        ("N", dense, case.natural, case.row_units, case.units),
        ("H", dense.conj().T, case.natural.conj().T, case.units, case.row_units),
        ("T", dense.T, case.natural.T, case.units, case.row_units),
    ):
        x = normal(rng, (n, 2), factor.dtype)
        b = np.c_[row_units * (natural @ x[:, 0]), row_units * np.eye(n)[0], matrix @ x[:, 1]].astype(factor.dtype)
        residual = b - matrix @ (found := factor.solve(b, trans))
        sizes = [np.abs(each).max(axis=0) for each in (residual / row_units[:, None], found * units[:, None])]
        in_natural = sizes[0][:2] / (np.linalg.norm(natural, np.inf) * sizes[1][:2])
        as_given = np.abs(residual).max(axis=0) / (np.linalg.norm(matrix, np.inf) * np.abs(found).max(axis=0))
        if not (worst := max(*in_natural, *as_given)) < 300 * unit:
            return f"a backward error of {worst / unit:.0f}ε with {trans}"
    return None


def referee(case, result):
    factor, n, unit = result.factor, len(case.natural), eps(case.given.dtype)
    values = np.linalg.svd(case.natural, compute_uv=False)
    kappa = values[0] / max(values[-1], 1e-300 * values[0]) if values[0] else np.inf
    if factor is None:
        return f"refused at κ = {kappa:.1e}" if kappa * unit < 0.01 else None
    if case.is_singular:
        return "a singular matrix was factored"
    if kappa * unit > 0.01:  # then LAPACK is no referee
        return None
    allowed = 30 * max(n, 10) * unit * kappa
    (sign, log), (true_sign, true_log) = factor.slogdet(), np.linalg.slogdet(case.natural)
    true_log += np.log(case.row_units * case.units).sum()
    if not abs(log - true_log) + abs(sign - true_sign) <= allowed + 4 * unit * np.abs(np.log(case.units)).sum():
        return f"slogdet is {sign}, {log}, not {true_sign}, {true_log}"
    inverse, selected, to_natural = (
        np.linalg.inv(case.natural),
        factor.selected_inverse(),
        np.outer(case.units, case.row_units),
    )
    wanted = inverse * (case.natural.T != 0) if sparse.issparse(case.given) else inverse
    errors = sparse.csr_array(selected).toarray() * to_natural - wanted
    diagonal_errors = factor.inv_diagonal() * to_natural.diagonal() - inverse.diagonal()
    if not (worst := max(np.abs(errors).max(), np.abs(diagonal_errors).max()) * values[-1]) <= allowed:
        return f"the inverse is off by {worst:.1e}, where {allowed:.1e} is allowed"
    return _solve_fault(case, factor, unit)


def has_default_method(case):
    return True
