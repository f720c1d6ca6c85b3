"""python -m tests.campaigns [NAME[,NAME…] [COUNT [FIRST_SEED]]]

Without a name it runs all campaigns, and fails too if some step of the routes has never run.
"""

import sys
from collections import Counter
from functools import partial
from multiprocessing import Pool

from . import runner

COUNTS = {
    "random_systems": 20_000, "structured": 20_000, "decays": 20_000, "near_singular": 10_000, "hermitian": 20_000,
    "graphs": 6000, "simulations": 6000, "sequences": 6000, "forced": 10_000, "cut_short": 2000, "noisy": 3000,
    "bounded": 20_000, "penalized": 5000, "estimates": 3000, "disguises": 20_000, "unsymmetric": 6000,
    "sparse_fits": 6000, "detours": 3000, "single": 10_000, "factors": 10_000, "determinants": 3000,
    "inferences": 4000, "paths": 3000,
}  # fmt: skip
_CHUNK = 25


def passes(name, count, first, taken, apply=map):
    seeds, outcomes = range(first, first + count), {}
    chunks = [seeds[start : start + _CHUNK] for start in range(0, count, _CHUNK)]
    for found, steps in apply(partial(runner.run_seeds, name), chunks):
        outcomes |= found
        taken |= steps
    faults = runner.faults(name, outcomes, count)
    print(*(f"{name} {seed}: {found}\n" for seed, found in faults.items()), sep="", end="")
    excused = Counter(found for seed, found in outcomes.items() if seed not in faults)
    others = (f", {number} {found}" for found, number in excused.items())
    print(f"{name}: {count - len(outcomes)} passed, {len(faults)} failed", *others, sep="", flush=True)
    return not faults


def main(names="", count=None, first=0):
    taken = set()
    with Pool() as pool:
        chosen = names.split(",") if names else COUNTS
        results = [passes(name, int(count or COUNTS[name]), int(first), taken, pool.imap) for name in chosen]
    idle = [] if names else sorted(runner.steps().keys() - taken)
    print(*(f"never ran: {label}\n" for label in idle), sep="", end="")
    return not all(results) or bool(idle)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
