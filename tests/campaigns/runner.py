"""Runs a campaign: a module that can `draw` a case from a seed, `run` it, and `referee` the result.

The referee says what is wrong, or None. A solve by the default method that does not converge is "unconverged". Any
such outcome fails the campaign, unless its `ALLOWED` gives the share of the cases that may have it.
"""

import gc
import importlib
import math
import signal
from collections import Counter, defaultdict
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from unittest import mock

from kacz._policy import routes
from kacz._policy.executor import Route

_SECONDS = 120  # for one case, beyond which it hangs


def named(name):
    return importlib.import_module(f"{__package__}.{name}")


def outcome(campaign, case):
    result = campaign.run(case)
    is_open = not result.converged and campaign.has_default_method(case)
    return campaign.referee(case, result) or ("unconverged" if is_open else None)


def _raise_hang(*_):
    raise TimeoutError("no answer in time")


def _guarded(campaign, seed):
    earlier = signal.signal(signal.SIGALRM, _raise_hang)
    signal.alarm(_SECONDS)
    try:
        return outcome(campaign, campaign.draw(seed))
    except Exception as error:
        return repr(error)
    finally:
        signal.alarm(0)
        signal.signal(signal.SIGALRM, earlier)


@cache
def steps():
    """Each step of every route under a label, with each route that has it, and its place there."""
    names = {id(value): name for name, value in vars(routes).items()}

    def label(route, k):
        last, step = getattr(route._steps[-1].action, "method", route._steps[-1].action), route._steps[k]
        name = names.get(id(route)) or f"the route to {last.__name__}"
        return f"step {k + 1} of {name} ({step.why or getattr(step.when, '__name__', 'always')})"

    found, places = [each for each in gc.get_objects() if type(each) is Route], defaultdict(list)
    for route in sorted(found, key=lambda route: names.get(id(route), "")):
        for k, step in enumerate(route._steps):
            places[id(step)].append((route, k))
    return {label(*shared[-1]): shared for shared in places.values()}


@contextmanager
def noting_steps(taken):
    def noted(label, action, case):
        taken.add(label)
        return action(case)

    with ExitStack() as patches:
        for label, places in steps().items():
            for route, k in places:
                changed = list(route._steps)
                changed[k] = changed[k]._replace(action=partial(noted, label, changed[k].action))
                patches.enter_context(mock.patch.object(route, "_steps", tuple(changed)))
        yield


def run_seeds(name, seeds):
    """The outcomes of the seeds that have one, and the steps that ran."""
    campaign, taken = named(name), set()
    with noting_steps(taken):
        return {seed: found for seed in seeds if (found := _guarded(campaign, seed))}, taken


def faults(name, outcomes, count):
    """Those outcomes that are more than the campaign allows."""
    allowed, counts = getattr(named(name), "ALLOWED", {}), Counter(outcomes.values())
    return {seed: found for seed, found in outcomes.items() if counts[found] > math.ceil(allowed.get(found, 0) * count)}


def faults_among(name, seeds):
    return faults(name, run_seeds(name, seeds)[0], len(seeds))
