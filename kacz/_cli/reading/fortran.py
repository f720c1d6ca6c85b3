"""Numbers under a Fortran format such as (1P,4E20.12) or (7(1X,ES10.3))."""

import re
from typing import NamedTuple

import numpy as np

from ..._base.types import Array

_GROUP = re.compile(r"(\d{0,3})\(([^()]*)\)")
_ITEM = re.compile(r"(?:([-+]?\d\d?)P)?(?:(\d{0,3})(?:(I|E[SN]?|[DFG])([1-9]\d?)(?:\.(\d\d?)(?:E\d)?)?|(X)))?")
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-]\d)")
_LONGEST = 2**16


class Field(NamedTuple):
    columns: slice
    is_whole: bool
    decimals: int  # of a number that is written without a point
    scale: int  # the power of ten that divides one without an exponent


def formats_in(line: str) -> list[str]:
    found, depth = list[str](), 0
    for character in line.replace(" ", "").upper():
        found += [""] * (character == "(" and not depth)
        depth += character == "("
        if depth:
            found[-1] += character
            depth -= character == ")"
    return found


def fields_of(form: str) -> list[Field]:
    """Those of one line."""
    flat, fields, start, scale = form, list[Field](), 0, 0
    while _GROUP.search(flat) and len(flat) < _LONGEST:
        flat = _GROUP.sub(lambda group: "," + f"{group[2]}," * int(group[1] or 1), flat, count=1)
    items = [_ITEM.fullmatch(item) for item in flat.split(",")]
    for item in filter(None, items if all(items) else ()):
        factor, count, kind, width, decimals, skips = item.groups()
        scale, start = scale if factor is None else int(factor), start + int(count or 1) * bool(skips)
        for _ in range(int(count or 1) * bool(kind)):
            fields.append(Field(slice(start, start := start + int(width)), kind == "I", int(decimals or 0), scale))
    if not fields:
        raise ValueError(f"its Fortran format {form} is not supported: use I, F, E, ES, EN, D, G, X and P")
    return fields


def cells_of(lines: list[str], fields: list[Field], count: int) -> list[str]:
    """Spaces part them where that gives as many as are due, since some programs state wrong widths."""
    if len(cells := " ".join(lines).split()) == count:
        return cells
    return [cell for line in lines for field in fields if (cell := line[field.columns].strip())]


def numbers_of(cells: list[str], fields: list[Field]) -> Array:
    if all(field.is_whole for field in fields):
        return np.array(cells, np.int64)
    cells = [_BARE_EXPONENT.sub("E", cell.upper().replace("D", "E").replace("E ", "E+")) for cell in cells]
    decimals, scales = np.resize(
        [(field.decimals * (not field.is_whole), field.scale) for field in fields], (len(cells), 2)
    ).T
    powers = decimals * ["." not in cell for cell in cells] + scales * ["E" not in cell for cell in cells]
    return np.array(cells, float) / 10.0**powers
