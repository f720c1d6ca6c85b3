"""A seeded differential campaign against LAPACK.

Each seed draws one small system and a set of options. The referee works in double precision from the SVD, and knows
nothing of how the solver decides.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.optimize import lsq_linear

import kacz

from ..helpers import DTYPES, STORAGES, norm, normal

ALLOWED = {"unconverged": 0.005}
SIZES = (0, 1, 2, 3, 5, 10, 10, 20, 20, 50, 50, 90)
RULES = ("cyclic", "symmetric", "shuffled", "uniform", "norm", "greedy", "sampled_greedy")


@dataclass
class Case:
    matrix: np.ndarray  # of moderate size: the solver gets it times 2^shift
    b: np.ndarray
    shift: int
    storage: str
    adjoint: bool
    options: dict


def draw_options(rng, m, d, dtype):
    def chance(p):
        return rng.random() < p

    options = {"rng": int(rng.integers(1000)), "maxiter": 3000}
    if chance(0.25):
        options["orthogonalize"] = False
    elif chance(0.15) and m <= 120:  # with damp all rows are independent, and these schedules cost m³
        options["schedule"] = str(rng.choice(["pair", "matching", "path", "star", "block"]))
    elif chance(0.1):
        options["memory"] = int(rng.choice([0, 20_000]))
    if options.get("orthogonalize", True) and chance(0.1):
        options["kappa"] = float(rng.choice([1.5, 10, 100]))
    if chance(0.2):
        options["selection"] = str(rng.choice(RULES))
    if chance(0.12):
        options |= {"accelerate": False, "maxiter": 600}
    if chance(0.08):
        options["relaxation"] = float(rng.uniform(0.3, 1.6))
    if chance(0.15):
        options["damp"] = float(10 ** rng.uniform(-3, 1))
    if chance(0.15):
        options["weights"] = rng.uniform(0.1, 3, m) * (rng.random(m) > 0.15)
    if np.dtype(dtype).kind == "c" and chance(0.2):
        options["real"] = True
    is_real = np.dtype(dtype).kind != "c" or "real" in options
    if is_real and chance(0.15):
        options["bounds"] = [(0, None), (-0.5, 0.25), (rng.uniform(-1, 0, d), rng.uniform(0, 1, d))][rng.integers(3)]
    if chance(0.2):
        options["x0"] = normal(rng, d, np.finfo(dtype).dtype if is_real else dtype)
    if chance(0.25):
        options |= {"rtol": 0, "maxiter": None if "accelerate" not in options and chance(0.3) else options["maxiter"]}
    return options


def draw(seed):
    rng = np.random.default_rng(seed)
    dtype = DTYPES[rng.integers(4)]
    single = np.finfo(dtype).bits == 32
    m, d = (int(size) for size in rng.choice(SIZES, 2))
    m = m if rng.random() < 0.7 else d if rng.random() < 0.8 else 12 * m
    rank = min(m, d) if rng.random() < 0.6 else int(rng.integers(min(m, d) + 1))
    digits = rng.choice([0, 1, 2, 3, 4] if single else [0, 1, 2, 4, 8, 12])
    wide_type = np.promote_types(dtype, float)
    matrix = kacz.gallery.conditioned((m, d), 10.0**digits, rank=rank, dtype=wide_type, rng=rng)
    if seed % 50 == 49:  # large enough for orth to stop part of the way
        m, d = (int(size) for size in rng.integers(170, 400, 2))
        head = np.geomspace(10.0 ** (digits + 0.5), 2, rng.integers(1, 30))
        values = np.concatenate([head, rng.uniform(1, 2, min(m, d) - len(head) - rng.choice([0, 0, 1, 60]))])
        matrix = kacz.gallery.with_spectrum((m, d), values, dtype=wide_type, rng=rng)
    elif rng.random() < 0.2:
        matrix = normal(rng, (m, d), wide_type) * (rng.random((m, d)) < 3 / max(1, min(m, d)))
    if m > 1 and rng.random() < 0.15:
        matrix[rng.integers(m)] = matrix[rng.integers(m)] * rng.integers(3)
    for axis_shape in ((m, 1), (1, d)):
        if rng.random() < 0.2:
            matrix = matrix * 10 ** (rng.uniform(-1, 1, axis_shape) * rng.choice([1, 2] if single else [1, 3, 6]))
    matrix = (matrix / (np.abs(matrix).max(initial=0) or 1)).astype(dtype)
    columns = 2 if rng.random() < 0.15 else 1
    b = matrix @ normal(rng, (d, columns), wide_type)
    b = b + rng.choice([0, 0, 1e-8, 1e-3, 1]) * (np.abs(b).max(initial=0) or 1) * normal(rng, (m, columns), wide_type)
    b *= rng.random() > 0.02
    options = draw_options(rng, m, d, dtype)
    storage = str(rng.choice(["dense", "dense", "dense", "sparse", "sparse", "operator", "source"]))
    if "greedy" in options.get("selection", "") and storage in ("operator", "source"):
        storage = "dense"
    if "greedy" in options.get("selection", ""):
        options.pop("memory", None)
    if options.get("selection") == "greedy" and m > 120:
        options["selection"] = "sampled_greedy"  # a greedy sweep costs m passes
    if "greedy" in options.get("selection", "") or (storage in ("operator", "source") and options.get("maxiter")):
        options["maxiter"] = 300
    shift = int(rng.choice([-1, 1])) * (60 if single else 900) if rng.random() < 0.1 else 0
    return Case(matrix, b.astype(dtype), shift, storage, bool(rng.integers(2)), options)


def run(case):
    unit = 2.0**case.shift
    matrix = case.matrix * unit
    given = matrix.conj().T if case.adjoint else matrix
    stored = STORAGES[case.storage](given)
    options = case.options | ({"damp": case.options["damp"] * unit} if "damp" in case.options else {})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", kacz.ConvergenceWarning)
        return kacz.solve(stored, case.b * unit, adjoint=case.adjoint, **options)


def plain_form(case):
    """The weighted, real and damped problem as min ‖Mx − b‖ in double precision, and the number of data rows."""
    options, wide_type = case.options, np.promote_types(case.matrix.dtype, float)
    weights = options.get("weights", np.ones(len(case.b)))[:, None]
    matrix, b = weights * case.matrix.astype(wide_type), weights * case.b.astype(wide_type)
    if options.get("real"):
        matrix, b = np.vstack([matrix.real, matrix.imag]), np.vstack([b.real, b.imag])
    height, width = matrix.shape
    if "damp" in options:
        matrix, b = np.vstack([matrix, options["damp"] * np.eye(width)]), np.vstack([b, np.zeros((width, b.shape[1]))])
    return matrix, b, height


def referee_column(case, matrix, b, x, rtol):
    """Why x is not the minimizer to the accuracy claimed, or None."""
    eps, options = float(np.finfo(case.matrix.dtype).eps), case.options
    start = options.get("x0", np.zeros_like(x))
    left, values, right = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    largest, residual = values.max(initial=0), b - matrix @ x
    size = norm(b) or largest * (norm(start) + ("bounds" in options))
    slack = 30 * (eps * (largest * norm(x) + size) + rtol * norm(b))
    if "bounds" in options:
        lower, upper = (
            np.broadcast_to(default if limit is None else limit, x.shape)
            for limit, default in zip(options["bounds"], (-np.inf, np.inf), strict=True)
        )
        if (x < lower - eps).any() or (x > upper + eps).any():
            return "outside the bounds"
        if not largest:
            return None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            best = np.clip(lsq_linear(matrix, b, (lower, upper), method="bvls", tol=1e-15).x, lower, upper)
        excess = norm(residual) - norm(b - matrix @ best) - 300 * eps * largest * norm(best)
        return f"residual {excess:.1e} above that of BVLS" if excess > slack else None

    # A backward stable answer may leave κε of the residual along each singular direction, but no more.
    seen = values > 100 * eps * largest
    fittable = np.abs(left[:, seen].conj().T @ residual) - 100 * eps * largest / values[seen] * norm(residual)
    if norm(np.maximum(fittable, 0)) > slack:
        return f"{norm(np.maximum(fittable, 0)):.1e} of the residual can still be fitted, against {slack:.1e}"
    lengths = np.linalg.norm(matrix, axis=0), np.linalg.norm(matrix, axis=1)
    evenly_scaled = all(side.max(initial=0) <= 1e3 * side[side > 0].min(initial=np.inf) for side in lengths)
    if "damp" not in options and evenly_scaled and not (values[~seen] > eps * largest).any() and seen.any():
        move = x - start
        stray = norm(move - right[seen].conj().T @ (right[seen] @ move))
        kappa = largest / values[seen].min()
        if stray > 30 * (eps * kappa * max(matrix.shape) + max(rtol, eps**0.75) * kappa) * (norm(x) + norm(start)):
            return f"{stray:.1e} of x − x0 lies in the null space"
    return None


def referee(case, result):
    """What is wrong with the result, or None."""
    matrix, b, height = plain_form(case)
    eps = float(np.finfo(case.matrix.dtype).eps)
    dtype = np.finfo(case.matrix.dtype).dtype if case.options.get("real") else case.matrix.dtype
    if result.x.shape != (matrix.shape[1], b.shape[1]) or result.x.dtype != dtype or not np.isfinite(result.x).all():
        return f"x is not finite, or of shape {result.x.shape} and dtype {result.x.dtype}"
    rtol = case.options.get("rtol", 1e-5 if eps > 1e-10 else 1e-10)
    for x, side, reported in zip(result.x.T.astype(matrix.dtype), b.T, result.residual_norm, strict=True):
        true = norm((side - matrix @ x)[:height])
        rounding = 30 * eps * (norm(np.abs(matrix) @ np.abs(x)) + norm(side) + eps)
        if abs(reported * 2.0**-case.shift - true) > rounding:
            return f"reports a residual of {reported * 2.0**-case.shift:.2e}, but it is {true:.2e}"
        if result.status is kacz.Status.SOLVED and true > rtol * norm(side) + rounding:
            return f"solved, with a residual of {true:.2e}"
        if result.converged and (fault := referee_column(case, matrix, side, x, rtol)):
            return f"{result.status.name}, but {fault}"
    return None


def has_default_method(case):
    others = {"orthogonalize", "memory", "accelerate", "selection", "relaxation", "kappa", "schedule"}
    return not others & case.options.keys()
