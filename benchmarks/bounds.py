"""Non-negative least squares, against a loop over SciPy's nnls."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import nnls

from . import peers
from .harness import Check, Comparison, Figure, Mode, Record, compare, peak_bytes, race
from .large_systems import DATA


def _mixtures(library: Any, count: int) -> Any:
    """Of four columns each, with 1% noise."""
    rng, shares = np.random.default_rng(0), np.zeros((library.shape[1], count))
    for column in shares.T:
        column[rng.choice(len(column), 4, replace=False)] = rng.dirichlet(np.ones(4))
    sides = library @ shares
    return sides + 0.01 * sides.std() * rng.standard_normal(sides.shape)


def _case(mode: Mode, name: str, matrix: Any, sides: Any, targets: dict[str, float]) -> Comparison:
    def worst_slope(found: Any) -> float:
        x = np.asarray(found)
        slopes = matrix.T @ (sides - matrix @ x) / np.linalg.norm(matrix, axis=0)[:, None]
        return float((np.where(x > 0, np.abs(slopes), slopes) / np.linalg.norm(sides, axis=0)).max(initial=0))

    contenders = {
        "kacz": peers.ours(matrix, sides, bounds=(0, None)),
        "nnls": lambda: np.column_stack([nnls(matrix, b, maxiter=10**6)[0] for b in sides.T]),
    }
    label = f"{name}, {matrix.shape[0]}×{matrix.shape[1]}" + f", {sides.shape[1]} right-hand sides" * (
        sides.shape[1] > 1
    )
    return compare(label, race(mode, contenders, worst_slope), targets)


def _with_sum_of_one(mode: Mode, name: str, library: Any, weight: float = 1e5) -> Comparison:
    matrix, sides = (
        np.pad(each, ((0, 1), (0, 0)), constant_values=weight)
        for each in (library, _mixtures(library, mode.size(1000)))
    )
    return _case(mode, f"{name} and a heavy row for a sum of one", matrix, sides, {"nnls": 0.5})


def many_sides(mode: Mode) -> Iterator[Record]:
    libraries = {"random dictionary": np.random.default_rng(0).random((200, 12))}
    if (DATA / "imaging/usgs_1995.npz").exists():
        libraries["USGS spectra"] = np.load(DATA / "imaging/usgs_1995.npz")["A"].astype(float)
    for name, library in libraries.items():
        yield _case(mode, name, library, _mixtures(library, mode.size(1000)), {"nnls": 2})
        yield _with_sum_of_one(mode, name, library)
        calls = [peers.ours(library, _mixtures(library, mode.size(k)), bounds=(0, None)) for k in (1000, 10000)]
        few, many = race(mode, {"few": calls[0], "many": calls[1]}).values()
        time, memory = many.seconds / few.seconds, peak_bytes(calls[1]) / peak_bytes(calls[0])
        growth = f"time {time:.1f}×, memory {memory:.1f}×"
        yield Figure(f"{name}: growth at 10 times the right-hand sides", growth, "linear", max(time, memory) < 13)


def one_side(mode: Mode) -> Iterator[Record]:
    rng, worst = np.random.default_rng(0), -np.inf
    decays = np.exp(-np.linspace(0.01, 1, 200)[:, None] / np.geomspace(0.005, 3, 100))
    cases = [("exponentials", decays, _mixtures(decays, 1))]
    for shape in ((200, 12), (50, 50), (300, 100), (100, 1000), (600, 600), (20000, 50), (4000, 1000)):
        matrix = rng.standard_normal([mode.size(size) if shape[0] > 1000 else size for size in shape])
        cases.append(("normal", matrix, rng.standard_normal((len(matrix), 1))))
    positive = np.abs(matrix)
    for name, matrix, b in [*cases, ("three columns of a positive one", positive, positive[:, :3] @ np.ones((3, 1)))]:
        found = _case(mode, name, matrix, b, {"nnls": 5} if matrix is cases[-1][1] else {})
        worst = max(worst, (found.ours.seconds - 0.002) / found.peers["nnls"].seconds)
        yield found
    yield Check("our time less 2 ms over nnls's, at worst", f"{worst:.2f}×", "at most 3×", worst <= 3)
