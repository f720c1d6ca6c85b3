"""Which row of one file belongs to which row of another."""

from bisect import bisect
from collections import Counter
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from .reading.found import Found, listed
from .reading.labels import is_count
from .reading.layout import unsettled
from .writing import as_text_cell


class Source(NamedTuple):
    argument: str
    found: Found


def _readings(found: Found, other: Found) -> list[Found]:
    """With the first row as data, and as a header if that is plausible."""
    row = found.first_row
    has_same_corner = bool(found.labels and other.labels and found.labels[0] == other.label_heading)
    is_doubtful = row is not None and (row.is_suspect or has_same_corner)
    return [found, found.with_first_row_as_header()] if is_doubtful else [found]


def _fit(matrix: Found, vector: Found, adjoint: bool) -> bool:
    shape, equations = np.shape(vector.values), matrix.values.shape[adjoint]
    if matrix.labels and vector.labels and not adjoint and set(matrix.labels) != set(vector.labels):
        return False
    return shape[:1] == (equations,) or shape == (1, equations)


def settle_headers(matrix: Source, vector: Source, adjoint: bool) -> tuple[Source, Source]:
    """A first row of numbers is a header if only then do the two files fit together."""
    first, second = matrix.found, vector.found
    if first.first_row and first.first_row.is_suspect and second.first_row and first.labels and second.labels:
        second = replace(second, first_row=second.first_row._replace(is_suspect=first.labels[0] == second.labels[0]))
    pairs = [pair for pair in product(_readings(first, second), _readings(second, first)) if _fit(*pair, adjoint)]
    if len(pairs) > 1 and not adjoint:
        assert first.first_row is not None
        raise ValueError(f"in {matrix.argument}, {unsettled(first.first_row, '--header')}")
    if len(pairs) > 1 and first.first_row and first.first_row.is_suspect and first.first_row.names[:2] == ["0", "1"]:
        raise ValueError(f"in {matrix.argument}, {unsettled(first.first_row, '--header')}")
    first, second = pairs[0] if pairs else (first, second)
    return Source(matrix.argument, replace(first, first_row=None)), Source(vector.argument, second)


def as_column(vector: Source, length: int) -> Source:
    """A single row of that length stands for a column, and its names for labels."""
    found = vector.found
    if np.shape(found.values) != (1, length) or length == 1:
        return vector
    return Source(vector.argument, replace(found, values=found.values.T, names=None, labels=found.names, gaps=[]))


def _misplaced_gap(matrix: Source, vector: Source) -> str | None:
    ours, theirs = (
        {gap.above: gap.line for gap in each.found.gaps if gap.above < each.found.values.shape[0]}
        for each in (matrix, vector)
    )
    if (
        not ours
        or not theirs
        or ours.keys() == theirs.keys()
        or len(matrix.found.values) - 1 in (len(ours), len(theirs))
    ):
        return None  # the last is a file with double spacing
    place = min(ours.keys() ^ theirs.keys())
    one, other, lines = (matrix, vector, ours) if place in ours else (vector, matrix, theirs)
    return f"line {lines[place]} of {one.argument} is empty, but the same row of {other.argument} is not"


def in_step(matrix: Source, vector: Source, drops_missing: bool, may_grow: bool) -> tuple[Source, Source]:
    """Empty rows at different places in the two are missing values, and leaving them out would shift the rows."""
    table, own, misplaced = matrix.found, vector.found, _misplaced_gap(matrix, vector)
    if misplaced and not (drops_missing and may_grow):
        advice = ", or say --drop-missing to leave them out of both files" * may_grow
        raise ValueError(f"{misplaced}, and its own empty rows are elsewhere: fill in the missing rows{advice}")
    height = table.values.shape[0]
    if not drops_missing or (own.values.shape[:1] == (height,) and not misplaced):
        return matrix, vector
    if own.gaps:
        own = _with_gaps_as_missing(own, height + sum(gap.height for gap in table.gaps if gap.above < height))
    if table.gaps and may_grow:
        table = _with_gaps_as_missing(table, len(own.values))
    return Source(matrix.argument, table), Source(vector.argument, own)


def _with_gaps_as_missing(found: Found, height: int) -> Found:
    """Its empty rows as rows of NaN. Those at the end count only as far as they are needed to reach `height`."""
    inner = [gap.above for gap in found.gaps if gap.above < len(found.values) for _ in range(gap.height)]
    at_end = sum(gap.height for gap in found.gaps) - len(inner)
    places = inner + [len(found.values)] * min(at_end, max(height - len(found.values) - len(inner), 0))
    if not places:
        return found
    return replace(
        found, values=np.insert(found.values, places, np.nan, axis=0), gaps=[],
        labels=found.labels and np.insert(np.array(found.labels, object), places, "").tolist(),
        captions={row + bisect(places, row): caption for row, caption in found.captions.items()},
    )  # fmt: skip


def in_order_of(labels: list[str] | None, owner: str, vector: Source, are_rows: bool) -> tuple[Source, bool]:
    """The vector's rows in the order of `labels`, and whether those paired them.

    Row labels must match. Column names need not, if the vector's labels are just a count or have nothing in common.
    """
    own = vector.found.labels
    if own and labels and own != labels and not set(own) <= set(labels):  # a file that --names wrote
        as_written = {as_text_cell(label): label for label in labels}
        own = [as_written.get(label, label) for label in own]
    if not labels or not own or (not are_rows and (is_count(own) or not set(own) & set(labels))):
        return vector, False
    if own == labels:
        return vector, True
    way_out = "; --by-position pairs them as they stand"
    for name, have, lack in ((owner, labels, own), (vector.argument, own, labels)):
        if extra := list(dict.fromkeys(have).keys() - set(lack)):
            raise ValueError(
                f"the labels of {owner} and {vector.argument} do not match: only {name} has "
                f"{listed(map(repr, sorted(extra)), 4)}{way_out}"
            )
        if len(set(have)) < len(have):
            repeated = Counter(have).most_common(1)[0][0]
            raise ValueError(f"the labels are in different orders, and {name} repeats the label {repeated!r}{way_out}")
    places = {label: place for place, label in enumerate(own)}
    values = vector.found.values[[places[label] for label in labels]]
    return Source(vector.argument, replace(vector.found, values=values, labels=labels)), True
