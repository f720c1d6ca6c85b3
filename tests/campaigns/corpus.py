"""python -m tests.campaigns.corpus record|compare FILE [COUNT]

What a change does to the answers. `record` writes down the status, rank, stages and x of seeded cases from the
campaigns, also under the routes of large systems. `compare` solves them again, and lists what has moved. It fails if a
case has lost its convergence, its rank, or the consent of its campaign's referee.
"""

import pickle
import sys
from contextlib import nullcontext
from multiprocessing import Pool
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..helpers import eps, norm, stages
from ..prices import as_if_large, sparse_factors_at_once
from . import runner

NAMES = (
    "random_systems", "structured", "decays", "hermitian", "bounded", "disguises", "graphs", "simulations", "sequences",
)  # fmt: skip
ROUTES = {"default": nullcontext, "large": as_if_large, "sparse factor": sparse_factors_at_once}
FORCED = ("random_systems", "structured", "hermitian")  # the others force routes of their own


class Answer(NamedTuple):
    fault: str | None
    converged: bool = False
    status: str = ""
    rank: int | None = None
    stages: tuple = ()
    sweeps: int = 0
    x: np.ndarray = np.zeros(0)


def answer(key):
    """As a plain tuple, which any version can read."""
    name, route, seed = key
    try:
        with ROUTES[route]():
            campaign = runner.named(name)
            fault = campaign.referee(case := campaign.draw(seed), last := campaign.run(case))
    except Exception as error:
        return tuple(Answer(repr(error)))
    return tuple(Answer(fault, last.converged, last.status.name, last.rank, tuple(stages(last)), last.sweeps, last.x))


def answers(keys):
    with Pool() as pool:
        return dict(zip(keys, pool.map(answer, keys, chunksize=8), strict=True))


def loss(then, now):
    if now.fault and not then.fault:
        return now.fault
    if then.converged and not now.converged and not then.fault:
        return f"{now.status}, from {then.status}"
    return f"rank None, from {then.rank}" if now.rank is None and then.rank is not None and not then.fault else None


def changes(then, now):
    found = [name for name in ("status", "rank", "stages") if getattr(then, name) != getattr(now, name)]
    if then.x.size and then.x.shape == now.x.shape and norm(now.x - then.x) > eps(now.x.dtype) ** 0.5 * norm(then.x):
        found.append("x")
    return found + ["mended"] * bool(then.fault and not now.fault) + ["sweeps"] * (now.sweeps > 2 * then.sweeps + 10)


def compare(recorded):
    moved, losses = {}, 0
    for key, found in answers(list(recorded)).items():
        then, now = Answer(*recorded[key]), Answer(*found)
        for change in changes(then, now):
            moved.setdefault(change, []).append(key)
        if lost := loss(then, now):
            losses += 1
            print(f"{key}: {lost}")
    for change, keys in moved.items():
        print(f"{change}: {len(keys)} moved, such as", *keys[:: 1 + len(keys) // 5])
    print(f"{len(recorded) - losses} passed, {losses} failed")
    return losses


def main(command, file, count=600):
    if command == "compare":
        return compare(pickle.loads(Path(file).read_bytes())) > 0
    cases = [(name, "default") for name in NAMES] + [(name, route) for name in FORCED for route in list(ROUTES)[1:]]
    Path(file).write_bytes(pickle.dumps(answers([(*case, seed) for seed in range(int(count)) for case in cases])))
    return False


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if sys.argv[1:2] in (["record"], ["compare"]) else __doc__)
