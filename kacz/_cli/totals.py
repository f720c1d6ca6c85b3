"""Rows that summarize others: sums, means, least and greatest values, medians. Their numbers give them away."""

import re
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from .._base.types import Array
from .reading.found import Found

_STATISTICS: dict[str, Callable[[Array], Any]] = {
    "sum": np.sum, "mean": np.mean, "min": np.min, "max": np.max, "median": np.median,
    "count": len, "deviation": lambda terms: np.std(terms, ddof=1),
}  # fmt: skip
_ONLY_BESIDE_OTHERS = {"count", "deviation"}
_NAMES = re.compile(
    r"(min|max)(imum)?|median|mean|average|avg|sum|total|count|n|st(an)?d(ard)?\.? ?(dev\w*)?|sd|var\w*|\d\d?%", re.I
)
_ROUNDING = 0.005  # totals are often written with fewer digits than their terms
_CHANCE = 0.003  # with which a row of data might match as well
_FEWEST_TERMS, _MOST_ROWS = 3, 10
_LONG = 100_000  # terms, beside which only a sum can move a fit


def _last_digit(number: float) -> float:
    return next((10.0**-places for places in range(15) if round(number, places) == number), 1e-15 * abs(number))


def _chance(own: float, terms: Array, kind: str) -> float:
    """That a value of the column would be as near to that statistic as this one is. Infinite if it is not near."""
    if not len(terms := terms[~np.isnan(terms)]) > 1:
        return np.inf
    miss, digit = abs(float(_STATISTICS[kind](terms)) - own), _last_digit(own)
    width = 2 * _ROUNDING * abs(own) if kind == "sum" else 0.0 if kind in ("min", "max", "count") else digit
    if miss > width / 2 + 1e-12 * np.abs(terms).max():
        return np.inf
    spread = max(4 * terms.std(), abs(own) * (kind == "sum"))
    if not spread or (kind == "sum" and not own):
        return 1.0
    return min(1.0, max((width or digit) / spread, (np.count_nonzero(terms == own) - 1) / len(terms)))


def _match(row: Array, terms: Array) -> tuple[str, float] | None:
    """The statistic that all its numbers are, and the chance of that. Sums and means may be mixed. b is tried first."""
    filled = np.flatnonzero(~np.isnan(row))[::-1]
    choices = [("sum",)] if len(terms) > _LONG else [*((kind,) for kind in _STATISTICS), ("sum", "mean")]
    for kinds in choices if len(filled) > 1 else ():
        chance = 1.0
        for place in filled:
            if (each := min(_chance(float(row[place]), terms[:, place], kind) for kind in kinds)) > 1:
                break
            chance *= each
        else:
            return kinds[0], chance
    return None


def _in_block(block: Array, terms: Array, is_apart: bool) -> list[int]:
    """Unless something sets them apart, all its rows must match beyond chance, and be more than repeated data."""
    found = {}
    for k, row in enumerate(block):
        if match := _match(row, terms):
            found[k] = match
        elif not is_apart:
            return []
    kinds = {kind for kind, _ in found.values()}
    if not kinds - _ONLY_BESIDE_OTHERS:
        return []
    is_repeat = all((terms == row).all(axis=1).any() for row in block)
    is_sure = len(kinds) == len(block) and np.prod([chance for _, chance in found.values()]) <= _CHANCE
    return list(found) if is_apart or (is_sure and not is_repeat) else []


def _at_the_end(numbers: Array, is_named: list[bool], apart: int) -> list[int]:
    """`is_named` is for the last rows, and so many are `apart`, below an empty line."""
    found: list[int] = []
    for size in range(1, min(_MOST_ROWS, len(numbers) - _FEWEST_TERMS) + 1):
        first, has_names = len(numbers) - size, all(is_named[-size:])
        rows = _in_block(numbers[first:], numbers[:first], has_names or size == apart)
        found = max([first + k for k in (range(size) if rows and has_names else rows)], found, key=len)
    return found


def _subtotals(numbers: Array) -> list[int]:
    """Two or more, each of which is the sum of the rows since the last. In a repeated design they are all alike."""
    found, start, reach, b = list[int](), 0, 64, np.nan_to_num(numbers[:, -1])
    while start < len(b) and reach < 8 * _LONG:
        part = b[start : start + reach]
        near = np.flatnonzero((abs(np.cumsum(part) - 2 * part) <= _ROUNDING * abs(part)) & (part != 0))
        rows = (start + k for k in near[near > 1][:_MOST_ROWS].tolist())
        matches = ((row, _match(numbers[row], numbers[start:row])) for row in rows)
        row = next((row for row, match in matches if match and match[0] == "sum" and match[1] <= _CHANCE), None)
        found, start, reach = (found, start, 8 * reach) if row is None else ([*found, row], row + 1, 64)
    return found if (numbers[found[1:], :-1] != numbers[found[:1], :-1]).any() else []


def by_numbers(numbers: Array, table: Found, without: list[int]) -> list[int]:
    """Subtotals, and a block at either end, among all rows but those."""
    rows = np.delete(np.arange(len(numbers)), without)
    subtotals = _subtotals(numbers[rows] if without else numbers)
    found, rows = rows[subtotals].tolist(), np.delete(rows, subtotals)
    rest = numbers[rows] if len(rows) < len(numbers) else numbers
    above = [count for gap in table.gaps if 0 < (count := int(np.searchsorted(rows, gap.above))) < len(rows)]
    is_spaced = 2 * len(above) > len(rows)  # empty lines then set nothing apart
    for step, apart in ((1, [len(rows) - count for count in above[-1:]]), (-1, above[:1])):
        last = rows[::step][-_MOST_ROWS:]
        is_named = [bool(table.labels and _NAMES.fullmatch(table.labels[row].rstrip(".:"))) for row in last]
        found += rows[::step][_at_the_end(rest[::step], is_named, 0 if is_spaced else sum(apart))].tolist()
    return found


def among_named(numbers: Array, named: list[int]) -> list[int]:
    """Those whose captions call them totals, if half their numbers are sums or means of the rows beside them."""

    def sums_up(row: int, terms: Array) -> bool:
        total, own = np.nansum(terms, axis=0), numbers[row]
        fits = np.any([abs(total / count - own) <= _ROUNDING * abs(own) for count in (1, len(terms) or 1)], axis=0)
        return bool(len(terms) > 1 and fits[own != 0].any() and 2 * fits[own != 0].sum() >= np.count_nonzero(own))

    between = [numbers[before + 1 : after] for before, after in pairwise([-1, *named, len(numbers)])]
    return [
        row
        for row, beside in zip(named, pairwise(between), strict=True)
        if any(sums_up(row, terms) for terms in beside)
        or (row in (named[0], named[-1]) and sums_up(row, np.concatenate(between)))
    ]
