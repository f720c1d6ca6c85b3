"""From a table of observations to equations: incomplete rows, rows of totals, and categories."""

import argparse
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from .._base.types import Array
from .pairing import Source
from .reading.cells import is_number, spelled
from .reading.found import Found
from .totals import among_named, by_numbers


class Choice(NamedTuple):
    kept: Array
    incomplete: int
    reasons: list[str]  # for the rows left out
    notes: list[str]


def _incomplete_rows(values: Any) -> Any:
    if isinstance(values, np.ndarray):
        return np.isnan(values).reshape(len(values), -1).any(axis=1)
    entries = values.tocoo()
    return np.bincount(entries.row[np.isnan(entries.data)], minlength=values.shape[0]) > 0


def choose_rows(matrix: Source, sides: list[Array], flags: argparse.Namespace) -> Choice:
    """`sides` are b and any weights, in the order of M's rows."""
    (argument, table), notes = matrix, []
    is_total, lacks = np.zeros((2, len(sides[0])), bool)
    if table.columns and flags.totals != "keep" and not flags.adjoint:
        numbers = np.column_stack([table.values[:, [number not in table.levels for number in table.columns]], sides[0]])
        named = sorted(table.captions)
        totals = among_named(numbers, named)
        if len(numbers) > table.values.shape[1]:  # any fewer rows are a system of equations, and may depend
            totals = sorted(totals + by_numbers(numbers.real, table, named if flags.totals else totals))
        words = dict(enumerate(table.labels or ())) | table.captions if totals or named else {}
        where = [
            f"{argument}: row {row + 1}" + (f" ({words[row]!r})" if words.get(row) else " of its numbers")
            for row in (totals or named)[:1]
        ]
        if flags.totals == "drop":
            is_total[totals + named] = True
        elif totals:
            raise ValueError(
                f"{where[0]} holds totals of the other rows, such as their sums, means or extremes: "
                "say --totals drop to leave it out, or --totals keep if it is an equation"
            )
        else:
            notes = [f"{row} does not sum up the others, and is data; --totals drop leaves it out" for row in where]
    if flags.drop_missing:
        lacks = ~is_total & np.any([_incomplete_rows(values) for values in (table.values, *sides)], axis=0)
    if len(lacks) and (is_total | lacks).all():
        raise ValueError("every row has a missing value: pick the complete columns with FILE:COLUMNS")
    reasons = [f"{is_total.sum()} of {len(lacks)} rows (totals)"] * bool(is_total.any())
    reasons += [f"{lacks.sum()} of {len(lacks)} rows (missing values)"] * flags.drop_missing
    return Choice(~(is_total | lacks), int(lacks.sum()), reasons, notes + [f"dropped {reason}" for reason in reasons])


def keeping_rows(found: Found, choice: Choice) -> Found:
    return replace(
        found, values=(found.values if isinstance(found.values, np.ndarray) else found.values.tocsr())[choice.kept],
        labels=found.labels and list(compress(found.labels, choice.kept)), set_aside=found.set_aside + choice.reasons,
    )  # fmt: skip


def _in_order(levels: list[str], used: Array) -> list[int]:
    if all(is_number(levels[code]) for code in used):
        return sorted(used, key=lambda code: complex(spelled(levels[code])).real)
    return sorted(used, key=levels.__getitem__)


def with_indicators(found: Found, first: int) -> tuple[Found, dict[str, range]]:
    """Each category becomes a column for every level that still occurs. None is left out as a baseline.

    Also gives the unknowns of each category, if the `first` is that of the first column.
    """
    from scipy import sparse

    assert found.columns is not None
    entries, names, spans = found.values.copy(), list[str](), dict[str, range]()
    places = np.empty(entries.shape, np.int32 if entries.size < 2**31 else np.int64)
    for k, number in enumerate(found.columns):
        name = (found.names and found.names[k]) or str(number)
        if number not in found.levels:
            places[:, k] = len(names)
            names.append(name)
            continue
        levels, codes = found.levels[number], entries[:, k].real.astype(np.intp)
        order, place_of = _in_order(levels, np.flatnonzero(np.bincount(codes))), np.zeros(len(levels), int)
        place_of[order] = len(names) + np.arange(len(order))
        places[:, k], entries[:, k] = place_of[codes], 1
        spans[name] = range(first + len(names), first + len(names) + len(order))
        names += [f"{name}={levels[code]}" for code in order]
    starts = np.arange(0, entries.size + 1, entries.shape[1], dtype=places.dtype)
    matrix = sparse.csr_array((entries.ravel(), places.ravel(), starts), shape=(len(entries), len(names)))
    matrix.eliminate_zeros()
    return replace(found, values=matrix, names=names, columns=None, levels={}), spans
