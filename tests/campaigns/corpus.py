"""python -m tests.campaigns.corpus record|compare FILE [COUNT]

What a change does to the answers. `record` writes down the status, rank, stages and x of seeded cases from the
campaigns, also under the routes of large systems. `compare` solves them again, and lists what has moved. It fails if a
case has lost its convergence, its rank, or the consent of its campaign's referee.
"""

import pickle
import sys
from collections import Counter
from contextlib import nullcontext
from multiprocessing import Pool
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np

import kacz

from ..helpers import eps, norm, stages
from ..prices import as_if_large, sparse_factors_at_once
from . import bounded, decays, disguises, graphs, hermitian, random_systems, sequences, simulations, structured


def _refereed(campaign):
    return lambda seed: campaign.referee(case := campaign.draw(seed), campaign.run(case))


def _by_outcome(campaign):
    excused = "agrees", "unconverged", "warned"
    return lambda seed: None if (found := campaign.outcome(campaign.draw(seed))) in excused else found


FAULTS = {
    "random": _refereed(random_systems),
    "structured": _refereed(structured),
    "decays": _refereed(decays),
    "hermitian": _refereed(hermitian),
    "bounded": _refereed(bounded),
    "disguises": _by_outcome(disguises),
    "graphs": _by_outcome(graphs),
    "simulations": _by_outcome(simulations),
    "sequences": lambda seed: sequences.fault(seed, Counter()),
}
ROUTES = {"default": nullcontext, "large": as_if_large, "sparse factor": sparse_factors_at_once}
FORCED = ("random", "structured", "hermitian")  # the others force routes of their own


class Answer(NamedTuple):
    fault: str | None
    converged: bool = False
    status: str = ""
    rank: int | None = None
    stages: tuple = ()
    sweeps: int = 0
    x: np.ndarray = np.zeros(0)


def answer(key):
    """Of the last solve in the case."""
    name, route, seed = key
    results, solve = [], kacz.RandomizedKaczmarz.solve

    def noted(*arguments, **options):
        results.append(solve(*arguments, **options))
        return results[-1]

    try:
        with ROUTES[route](), mock.patch.object(kacz.RandomizedKaczmarz, "solve", noted):
            fault = FAULTS[name](seed)
    except Exception as error:
        return tuple(Answer(repr(error)))
    last = results[-1]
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
    cases = [(name, "default") for name in FAULTS] + [(name, route) for name in FORCED for route in list(ROUTES)[1:]]
    Path(file).write_bytes(pickle.dumps(answers([(*case, seed) for seed in range(int(count)) for case in cases])))
    return False


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if sys.argv[1:2] in (["record"], ["compare"]) else __doc__)
