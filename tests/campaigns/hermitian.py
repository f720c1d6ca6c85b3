"""A seeded campaign of Hermitian systems.

They are definite, singular, indefinite or not quite symmetric. The referee is that of the random campaign.
"""

import numpy as np
import scipy.linalg

from ..helpers import DTYPES, normal
from .random_systems import ALLOWED, Case, has_default_method, referee, run  # noqa: F401


def with_eigenvalues(rng, n, dtype, digits):
    values = rng.choice([np.geomspace(1, 10.0**-digits, n), np.where(np.arange(n) < 3, 1, 10.0**-digits)])
    values[n - min(n - 1, rng.choice([0, 0, 1, 2, 6, n // 2])) :] = 0
    if rng.random() < 0.25:
        values[rng.integers(n)] *= -1
    basis = np.linalg.qr(normal(rng, (n, n), dtype))[0]
    return basis * values @ basis.conj().T


def kernel(rng, n, dtype, digits):
    points = rng.standard_normal((n, rng.integers(1, 6)))
    points[rng.integers(n, size=rng.choice([0, 0, 2]))] = points[0]
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    return np.exp(-(distances ** rng.choice([1, 2])) / 3) + rng.choice([0, 1, 1]) * 10.0**-digits * np.eye(n)


def laplacian(rng, n, dtype, digits):
    links = (rng.random((n, n)) < rng.choice([1, 3]) / n) * 10 ** rng.uniform(-digits / 3, 0, (n, n))
    links = np.triu(links + np.eye(n, k=1) * rng.integers(2), 1)
    links = links + links.T
    grounded = np.zeros(n)
    grounded[rng.integers(n, size=rng.choice([0, 0, 1, n]))] = rng.choice([1, 10.0**-digits, -0.01])
    return np.diag(links.sum(axis=1) + grounded) + rng.choice([-1, -1, -1, 1]) * links


def stiffness(rng, n, dtype, digits):
    strains = normal(rng, (n + rng.choice([-3, -1, 0, n]) * (n > 3), n), dtype)
    strains = np.triu(np.tril(strains, 3), -2) if len(strains) <= n else strains * (rng.random(strains.shape) < 3 / n)
    return strains.conj().T @ strains


def draw(seed):
    rng = np.random.default_rng(seed)
    dtype = DTYPES[rng.choice([0, 1, 1, 1, 2, 3])]
    single, wide_type = np.finfo(dtype).bits == 32, np.promote_types(dtype, float)
    n = int(rng.choice([1, 2, 3, 10, 30, 30, 70, 150]) if seed % 20 else rng.integers(300, 600))
    kind = rng.choice([with_eigenvalues, kernel, laplacian, stiffness])
    matrix = kind(rng, n, wide_type, rng.choice([0, 1, 2, 4] if single else [0, 2, 4, 8, 12])).astype(wide_type)
    if rng.random() < 0.15:
        units = 10 ** (rng.uniform(-1, 1, n) * rng.choice([0.5, 1] if single else [1, 3]))
        matrix = matrix * units * units[:, None]
    if rng.random() < 0.1:
        matrix = scipy.linalg.block_diag(np.zeros((1, 1)), matrix)
    if rng.random() < 0.08:
        matrix[rng.integers(n), rng.integers(n)] *= 1 + 10 ** rng.uniform(-14, 0)
    matrix = (matrix * rng.choice([1, 1, 1, -1]) / (np.abs(matrix).max() or 1)).astype(dtype)
    shape = (len(matrix), 2 if rng.random() < 0.15 else 1)
    b = matrix @ normal(rng, shape, wide_type)
    b = b + rng.choice([0, 0, 1e-8, 1e-3, 1]) * (np.abs(b).max() or 1) * normal(rng, shape, wide_type)
    storage = str(rng.choice(["dense", "dense", "sparse", "sparse", "operator", "source"]))
    options = {"rng": int(rng.integers(1000)), "maxiter": 3000}
    for chance, more in (
        (0.9 if storage == "operator" else 0.1, {"assume_a": "pos"}),
        (0.15, {"x0": normal(rng, len(matrix), dtype)}),
        (0.2, {"rtol": rng.choice([0, 0, 1e-3])}),
        (0.3, [{"orthogonalize": False}, {"kappa": 2.0}, {"kappa": 30.0}, {"memory": 40_000}][rng.integers(4)]),
    ):
        options |= more if rng.random() < chance else {}
    shift = int(rng.choice([-1, 1])) * (60 if single else 900) if rng.random() < 0.05 else 0
    return Case(matrix, b.astype(dtype), shift, storage, bool(rng.integers(2)), options)
