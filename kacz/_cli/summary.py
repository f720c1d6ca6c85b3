"""What a regression is worth: its standard errors, and the columns that it does not determine."""

import argparse
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from .. import RandomizedKaczmarz, Result
from .._base.blas import norms
from .._base.types import Array
from .problem import Problem
from .reading.found import listed


class Summary(NamedTuple):
    """Of the unknowns that are no levels of a category."""

    names: list[str]
    x: Array
    stderr: Array
    levels: dict[str, int]
    r_squared: float
    sigma: float
    df_resid: float
    kind: str


def _listed_unknowns(problem: Problem, count: int) -> tuple[Array, list[str]]:
    places = np.delete(np.arange(count), [k for span in problem.categories.values() for k in span])
    return places, [problem.names[k] if problem.names else str(k + 1) for k in places]


def _r_squared(problem: Problem, residual_norm: float, is_centred: bool) -> float:
    weights = np.ones(len(problem.b)) if problem.weights is None else problem.weights / problem.weights.max()
    b = problem.b - np.average(problem.b, weights=weights**2) if is_centred else problem.b
    total = float(norms((b * (1 if problem.weights is None else problem.weights))[None])[0])
    return 1 - (residual_norm / total) ** 2 if total else np.nan


def summarize(solver: RandomizedKaczmarz, result: Result, problem: Problem, flags: argparse.Namespace) -> Summary:
    info, (places, names) = (
        solver.inference(result, problem.clusters, flags.robust),
        _listed_unknowns(problem, len(result.x)),
    )
    levels = {name: len(span) for name, span in problem.categories.items()}
    r_squared = _r_squared(problem, result.residual_norm, problem.has_constant)
    kind = "clustered" if flags.cluster else "robust" if flags.robust else "classical"
    return Summary(names, result.x[places], info.stderr(places), levels, r_squared, info.sigma, info.df_resid, kind)


def _may_have_free_columns(result: Result, problem: Problem) -> bool:
    """Each set of dummies adds up to a constant, which explains that much of a deficient rank."""
    unknowns, constants = len(result.x), len(problem.categories) + problem.has_intercept
    is_fit = bool(problem.names) and result.converged and unknowns < len(problem.b)
    if result.rank is None:
        return is_fit and bool(problem.categories) and problem.penalty is None
    return is_fit and unknowns - result.rank > max(constants - 1, 0)


def note_on_estimability(solver: RandomizedKaczmarz, result: Result, problem: Problem, summary: Summary | None) -> str:
    """For the named columns of a tall fit. An intercept beside dummies is never estimable, which needs no word."""
    places, names = _listed_unknowns(problem, len(result.x))
    is_named = (places > 0) | (not (problem.categories and problem.has_intercept))
    is_free = np.zeros(len(places), bool) if summary is None else np.isnan(summary.stderr)
    if summary is None and is_named.any() and _may_have_free_columns(result, problem):
        with suppress(ValueError, MemoryError):  # with bounds and the like, the question does not arise
            first = result if result.x.ndim == 1 else replace(result, x=result.x[:, 0])
            b = None if first is result else problem.b[:, 0]
            is_free = ~solver.inference(first, sigma=1.0, b=b).estimable[places]
    if not (free := list(compress(names, is_free & is_named))):
        return ""
    return f"not estimable, since other columns can stand in for {'them' if free[1:] else 'it'}: {listed(free, 20)}"
