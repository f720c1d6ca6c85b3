"""Tables of numbers in text, as spreadsheets and scripts write them."""

import csv
import re
from typing import NamedTuple

import numpy as np

from .._base.types import Array
from .text import with_e_exponents

_ONE_COMMA_NUMBER = re.compile(r"[+-]?\d+(,\d+)?([eEdD][+-]?\d+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[,.]\d{3}")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_SETTLE = "say which with --decimal point or --decimal comma"


class _Line(NamedTuple):
    number: int
    fields: list[str]


def _spelled(field: str, decimal_comma: bool) -> str:
    """The number as Python writes it."""
    field = with_e_exponents(field.replace(",", ".") if decimal_comma else field)
    return field[:-1] + "j" if field.endswith("i") else field


def _is_number(field: str) -> bool:
    try:
        complex(_spelled(field, True))
    except ValueError:
        return False
    return any(map(str.isdigit, field)) or field.lower().lstrip("+-") in ("nan", "inf")


def _delimiter(lines: list[str], decimal: str | None, equations: int | None) -> str | None:
    """The delimiter, or None for white space, judged from the lines that look like data."""
    data = [line for line in lines if not re.search(r"[a-cf-hk-zA-CF-Z]|^[^\d]*$", line)] or lines[-1:]
    for delimiter in ";\t|":
        if any(delimiter in line.strip() for line in data):
            return delimiter
    if not any("," in line for line in data):
        return None
    if not all(_ONE_COMMA_NUMBER.fullmatch(field) for line in data for field in line.split()):
        return ","
    if decimal is not None:
        return "," if decimal == "point" else None
    if any(len(line.split()) > 1 for line in data):
        return None
    if len(data) == 1 and equations == 2:
        return ","
    if equations is None and not any(re.search(r",(0\d|\d{4})", line) for line in data):
        return ","  # a matrix of small whole numbers in two columns
    if equations is not None and not all("," in line for line in data):
        return None
    example = next(line for line in data if "," in line).strip()
    raise ValueError(f"{example!r} could be two columns, or one number with a decimal comma: {_SETTLE}")


def _split(text: str, decimal: str | None, equations: int | None) -> tuple[list[_Line], str | None]:
    if error := _SPREADSHEET_ERROR.search(text):  # its # must not pass for the start of a comment
        raise ValueError(f"line {text.count(chr(10), 0, error.start()) + 1}: {error[0]!r} is not a number")
    numbered = [(number, line.partition("#")[0]) for number, line in enumerate(text.split("\n"), 1)]
    numbered = [(number, line) for number, line in numbered if line.strip(' \t,;|"') and line.lstrip()[0] != "%"]
    if not numbered:
        raise ValueError("it holds no numbers")
    delimiter = _delimiter([line for _, line in numbered], decimal, equations)
    lines = []
    for number, line in numbered:
        fields = (
            line.split() if delimiter is None else next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        )
        fields = [field.strip(' \t"') for field in fields]
        while fields and not fields[-1]:
            fields.pop()
        lines.append(_Line(number, fields))
    return lines, delimiter


def _without_labels(lines: list[_Line]) -> list[_Line]:
    """Drop title and header lines, and a first column of names or of row numbers under an empty heading."""
    width, indexed = len(lines[-1].fields), False
    named = width > 1 and not any(_is_number(line.fields[0]) for line in lines if line.fields)
    for number, fields in lines:
        numeric = [_is_number(field) for field in fields[named:]]
        if len(fields) == width > 1 and not fields[0] and fields[1:] == [str(n) for n in range(width - 1)]:
            indexed = True
        elif numeric and all(numeric) and (len(fields) == width or not named):
            break
        elif len(fields) == width and any(numeric):
            raise ValueError(f"line {number} is neither a header nor a row of numbers: {' '.join(fields)!r}")
        else:
            indexed = len(fields) == width > 1 and not fields[0]
    else:
        raise ValueError("it holds no row of numbers")
    lines = [line for line in lines if line.number >= number]
    if named or indexed:
        return [_Line(line.number, line.fields[1:]) for line in lines]
    counting = width > 1 and len(lines) > 1 and lines[0].fields == [str(n) for n in range(width)]
    if counting and all("." in field for line in lines[1:] for field in line.fields):
        raise ValueError(f"line {number} could be column numbers or data: remove it, or write it as 0.0, 1.0, …")
    return lines


def _uses_decimal_comma(lines: list[_Line], delimiter: str | None, decimal: str | None) -> bool:
    commas = [(line.number, field) for line in lines for field in line.fields if "," in field]
    points = [(line.number, field) for line in lines for field in line.fields if "." in field]
    if points and (commas or (decimal == "comma" and all(_THOUSANDS.fullmatch(field) for _, field in points))):
        number, field = (commas or points)[0]
        raise ValueError(
            f"line {number}: {field!r} does not fit the other decimal mark; remove any thousands separators"
        )
    if commas and decimal is None and delimiter != ";" and all(_THOUSANDS.fullmatch(field) for _, field in commas):
        raise ValueError(
            f"line {commas[0][0]}: the comma in {commas[0][1]!r} could mark decimals or thousands: {_SETTLE}"
        )
    return bool(commas) and decimal != "point"


def parse_delimited(text: str, decimal: str | None, equations: int | None) -> Array:
    """A 2-D array. `equations` is given for a right-hand side, and `decimal` if the user has named the decimal mark."""
    lines, delimiter = _split(text, decimal, equations)
    lines = _without_labels(lines)
    comma, width = _uses_decimal_comma(lines, delimiter, decimal), len(lines[0].fields)
    for number, fields in lines:
        if len(fields) != width:
            cause = "it is truncated, or " if number == lines[-1].number and len(fields) < width else ""
            raise ValueError(f"{cause}line {number} has {len(fields)} values, but line {lines[0].number} has {width}")
    rows = [";".join(_spelled(field, comma) for field in line.fields) for line in lines]
    try:
        return np.loadtxt(rows, complex if any("j" in row for row in rows) else float, delimiter=";", ndmin=2)
    except ValueError:
        for number, fields in lines:
            for field in fields:
                if not _is_number(field) or ("," in field and not comma):
                    raise ValueError(
                        f"line {number}: {repr(field) if field else 'an empty cell'} is not a number"
                    ) from None
        raise
