"""The systems of other campaigns with factors in single precision and on several threads, under their own referees."""

from dataclasses import dataclass

from ..prices import as_if_large, single_at_once, threads_at_once
from . import graphs, hermitian, near_singular, random_systems, sequences, simulations, structured, unsymmetric

ALLOWED = {"unconverged": 0.005}
SOURCES = (hermitian, simulations, unsymmetric, graphs, random_systems, structured, near_singular, sequences)


@dataclass
class Case:
    source: int
    inner: object


def draw(seed):
    source = seed % len(SOURCES)
    return Case(source, SOURCES[source].draw(seed // len(SOURCES)))


def run(case):
    with as_if_large(), single_at_once(), threads_at_once():
        return SOURCES[case.source].run(case.inner)


def referee(case, result):
    return SOURCES[case.source].referee(case.inner, result)


def has_default_method(case):
    return SOURCES[case.source].has_default_method(case.inner)
