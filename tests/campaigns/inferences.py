"""Standard errors and leverages of fits of any rank, in any units and storage, against the SVD in the natural ones."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

import kacz

from ..helpers import STORAGES, differences, dummies, normal


def generic(rng, m, dtype):
    return kacz.gallery.conditioned((m, int(rng.integers(1, m // 2))), 10 ** rng.uniform(0, 7), dtype=dtype, rng=rng)


def repeated(rng, m, dtype):
    """Some columns are exact combinations of others, or empty."""
    matrix = np.round(3 * normal(rng, (m, int(rng.integers(2, m // 3))), dtype))
    mix = rng.integers(-2, 3, (matrix.shape[1], 2)) * (rng.random((matrix.shape[1], 2)) < 2 / matrix.shape[1])
    return np.c_[matrix, matrix @ mix]


def effects(rng, m, dtype):
    """With an intercept, covariates, and one that the first dummies absorb."""
    sets = [dummies(rng.integers(rng.integers(2, m // 5), size=m)).toarray() for _ in range(rng.integers(1, 4))]
    absorbed = sets[0] @ normal(rng, sets[0].shape[1])
    return np.c_[np.ones(m), normal(rng, (m, 2), dtype), absorbed, np.hstack(sets)]


def scattered(rng, m, dtype):
    shape = m, int(rng.integers(2, m * 3 // 4))
    return np.sign(normal(rng, shape, dtype)) * (rng.random(shape) < 2.5 / shape[1])


MAKERS = (generic, repeated, effects, scattered)


@dataclass
class Case:
    natural: np.ndarray
    units: np.ndarray
    b: np.ndarray
    storage: str
    options: dict
    errors: dict


def draw(seed):
    rng = np.random.default_rng(seed)
    m, dtype = int(rng.integers(20, 60 if rng.random() < 0.7 else 400)), rng.choice([float, float, complex])
    natural, options = MAKERS[seed % len(MAKERS)](rng, m, dtype), {}
    if rng.random() < 0.4:
        options["weights"] = 10 ** rng.uniform(-1, 1, m) * (rng.random(m) > 0.05) * rng.choice([1, 1e30])
    size = options.get("weights", np.ones(1)).max()
    if rng.random() < 0.3:
        options["damp"] = size * 10 ** rng.uniform(-2, 1)
        options |= {"penalty": differences(natural.shape[1])} if rng.random() < 0.5 < natural.shape[1] - 1 else {}
    storage, bits = (
        rng.choice(list(STORAGES), p=[0.4, 0.4, 0.1, 0.1]),
        rng.choice([0, 5, 11, 20]) * ("damp" not in options),
    )
    units = np.ldexp(1.0, rng.integers(-bits, bits + 1, natural.shape[1]))
    errors = ({}, {"sigma": 2.0}, {"robust": True}, {"clusters": rng.integers(6, size=m)})[rng.integers(4)]
    return Case(natural, units, normal(rng, m, dtype) * 10 ** rng.uniform(-20, 20), storage, options, errors)


def run(case):
    solver = kacz.RandomizedKaczmarz(
        STORAGES[case.storage](case.natural * case.units), adjoint=False, rng=0, **case.options
    )
    return SimpleNamespace(converged=True, info=solver.inference(solver.solve(case.b), **case.errors))


def by_svd(case):
    """Which unknowns are estimable, the degrees of freedom, the leverages, the covariance, and κ."""
    (m, d), options = case.natural.shape, case.options
    weights, penalty = options.get("weights", np.ones(m)), options.get("penalty", np.eye(d)) @ np.eye(d)
    stacked = np.vstack([weights[:, None] * case.natural, options.get("damp", 0) * penalty])
    left, values, right = np.linalg.svd(stacked, full_matrices=False)
    rank, used = int((values > 1e-12 * values[0]).sum()), np.count_nonzero(weights)
    inverse, hat = (right[:rank].conj().T / values[:rank]) @ left[:, :rank].conj().T, left[:m, :rank]
    leverages, residual = (np.abs(hat) ** 2).sum(axis=1), weights * case.b - hat @ (hat.conj().T @ (weights * case.b))
    freedom, terms = used - leverages.sum(), inverse[:, :m] * residual
    if "clusters" in case.errors:
        count = len(set(case.errors["clusters"][weights > 0]))
        terms = terms @ dummies(case.errors["clusters"]) * (count / (count - 1) * (used - 1) / freedom) ** 0.5
    elif "robust" in case.errors:
        terms *= (used / freedom) ** 0.5
    else:
        terms = inverse * case.errors.get("sigma", np.linalg.norm(residual) / freedom**0.5)
    estimable = np.linalg.norm(right[rank:], axis=0) < 1e-8
    return estimable, freedom, leverages, terms @ terms.conj().T, values[0] / values[rank - 1]


def referee(case, result):
    info, (estimable, freedom, leverages, covariance, kappa) = result.info, by_svd(case)
    tolerance, deviations = 1e-8 + 1e-13 * kappa, np.sqrt(covariance.diagonal().real)
    if not np.array_equal(info.estimable, estimable):
        return f"{info.estimable.sum()} unknowns are called estimable, and {estimable.sum()} are"
    if not abs(info.df_resid - freedom) < 100 * tolerance:
        return f"{info.df_resid} degrees of freedom, not {freedom}"
    if not (worst := np.abs(info.leverages() - leverages).max()) < tolerance:
        return f"a leverage is off by {worst:.1e}"
    found, few = info.stderr() * case.units, np.flatnonzero(estimable)[:3]
    if not np.array_equal(np.isnan(found), ~estimable):
        return "the standard errors of NaN are not those of the unknowns that are not estimable"
    allowed = tolerance * np.maximum(deviations, deviations[estimable].max(initial=0.0) / 100)
    if not (np.abs(found - deviations) <= allowed)[estimable].all():
        return f"a standard error is off by {np.nanmax(np.abs(found / deviations - 1)):.1e}"
    errors = info.covariance(few) * np.outer(case.units[few], case.units[few]) - covariance[np.ix_(few, few)]
    return (
        None
        if (np.abs(errors) <= 3 * np.outer(allowed[few], allowed[few]) / tolerance).all()
        else "a covariance is off"
    )


def has_default_method(case):
    return True
