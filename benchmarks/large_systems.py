"""Large sparse systems: public ones where they are at hand, and generated ones."""

import csv
import gzip
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from kacz import gallery

from .harness import Mode, consistent_side

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
Case = tuple[str, Any, Any]


def public(name: str) -> Any:
    """None if it is absent."""
    path = next(DATA.glob(f"*/{name}.npz"), None)
    return None if path is None else sparse.csr_array(sparse.load_npz(path)) * 1.0


def public_side(name: str) -> Any:
    return np.load(next(DATA.glob(f"*/{name}_b.npz")))["b"].astype(float)


def _differences(n: int, order: int = 1) -> Any:
    matrix = sparse.eye_array(n, format="csr")
    for _ in range(order):
        matrix = matrix[1:] - matrix[:-1]
    return matrix


def dummies(codes: Any) -> Any:
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))


def diffusion(n: int) -> Any:
    return gallery.convection_diffusion(n, dimension=2, peclet=0.5)


def random_pattern(mode: Mode) -> Any:
    shape = mode.size(200_000), mode.size(20_000)
    return sparse.random_array(shape, density=6 / shape[1], rng=0).tocsr()


def square_cases(mode: Mode) -> Iterator[Case]:
    steps = _differences(mode.size(20_000), 2)
    matrices = {
        "Poisson 2-D": gallery.convection_diffusion(mode.size(300), dimension=2, peclet=0),
        "nonsymmetric diffusion 2-D": diffusion(mode.size(316)),
        "banded smoother": sparse.csr_array(sparse.eye_array(steps.shape[1]) + 1e6 * steps.T @ steps),
    }
    names = ("s3rmt3m3", "wang4", "poisson3Da", "kim1", "shallow_water1")
    for name, matrix in (matrices | {name: public(name) for name in names[: 1 if mode.quick else None]}).items():
        if matrix is not None:
            yield name, matrix, consistent_side(matrix)


def rectangular_cases(mode: Mode) -> Iterator[Case]:
    """The name of an inconsistent one ends in "noisy"."""
    rng = np.random.default_rng(0)
    for name in ("abtaha2", "Maragal_5", "lp_cre_b", "lp_ken_18")[: 1 if mode.quick else None]:
        if (matrix := public(name)) is not None:
            yield name, matrix, consistent_side(matrix)
            is_tall = matrix.shape[0] > matrix.shape[1]
            tall = matrix if is_tall else matrix.T.tocsr()
            yield f"{name}{'' if is_tall else ' transposed'}, noisy", tall, rng.standard_normal(tall.shape[0])

    n = mode.size(20_000)
    signal = np.sin(np.linspace(0, 9, n)) + 0.1 * rng.standard_normal(n)
    smoother = sparse.vstack([sparse.eye_array(n), 1e3 * _differences(n, 2)], format="csr")
    yield "second-difference smoother, noisy", smoother, np.r_[signal, np.zeros(n - 2)]

    steps, same = _differences(mode.size(400)), sparse.eye_array(mode.size(400))
    gradients = sparse.vstack([sparse.kron(steps, same), sparse.kron(same, steps)], format="csr")
    weights = sparse.diags_array(10 ** rng.uniform(-1.5, 1.5, gradients.shape[0]))
    yield "weighted image gradients, noisy", weights @ gradients, rng.standard_normal(gradients.shape[0])

    m = mode.size(300_000)
    workers = rng.integers(2 * m // 15, size=m)
    firms = (workers // 20 + (rng.random(m) < 0.1) * rng.integers(-30, 30, m)) % (m // 150)
    numbers = np.c_[np.ones(m), rng.normal(50, 10, m), rng.lognormal(10, 1, m)]
    design = sparse.hstack([numbers, *map(dummies, (workers, firms, rng.integers(12, size=m)))], format="csr")
    yield "worker and firm effects, noisy", design, np.sin(workers) + np.cos(firms) + rng.standard_normal(m)

    scattered = random_pattern(mode)
    yield "random pattern, well conditioned, noisy", scattered, rng.standard_normal(scattered.shape[0])

    if not mode.quick and (DATA / "large" / "flights.csv.gz").exists():
        yield "flights, noisy", *flights()


def flights() -> tuple[Any, Any]:
    with gzip.open(DATA / "large" / "flights.csv.gz", "rt") as file:
        names, *lines = csv.reader(file)
    table = dict(zip(names, np.array([line for line in lines if not {"", "NA"} & set(line)]).T, strict=True))
    b, *numbers = (table.pop(name).astype(float) for name in ("arr_delay", "distance", "air_time", "dep_delay"))
    factors = [dummies(np.unique(column, return_inverse=True)[1]) for column in table.values()]
    return sparse.hstack([np.column_stack([np.ones(len(b)), *numbers]), *factors], format="csr"), b
