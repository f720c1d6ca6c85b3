"""The small systems of other campaigns on the routes of large ones, under their own referees."""

from dataclasses import dataclass

from ..prices import as_if_large, sparse_factors_at_once
from . import hermitian, near_singular, random_systems, structured

ALLOWED = {"unconverged": 0.005}
SOURCES = (random_systems, structured, hermitian, near_singular)


@dataclass
class Case:
    source: int
    inner: object
    has_dense_factors: bool


def draw(seed):
    source = seed % len(SOURCES)
    needs_dense_factors = SOURCES[source] is near_singular  # only those tell noise of 100ε from data
    return Case(source, SOURCES[source].draw(seed // len(SOURCES)), needs_dense_factors or seed // 44 % 3 > 0)


def run(case):
    with as_if_large() if case.has_dense_factors else sparse_factors_at_once():
        return SOURCES[case.source].run(case.inner)


def referee(case, result):
    return SOURCES[case.source].referee(case.inner, result)


def has_default_method(case):
    return case.has_dense_factors and SOURCES[case.source].has_default_method(case.inner)
