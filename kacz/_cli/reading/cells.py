"""The lines of a table as cells, and what a cell holds."""

import csv
import re
from typing import NamedTuple

from .text import with_e_exponents

_QUOTED_OR_BARE = re.compile(r'"[^"]*"|\S+')
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|#+(?=$|[,;\t|]))")
_MISSING = frozenset(
    ("", "na", "n/a", "n.a.", "nan", "<na>", "null", "none", "nil", "missing", "-", "--", "–", "?", ".")
)
# A number with a sign of currency, a bound, brackets, a unit or a slip of the finger; a fraction; a truth value.
_ALMOST = re.compile(
    r"[-+(<>=~≈≤≥'$€£¥₹\s]*(?:(?:USD|EUR|GBP|CHF|R\$)\s*)?[-+]?[.,]?\d[\d.,' _]*"
    r"(?:[eE][-+]?\d*)?(?:/\d+|\s*[^\d\s]{1,4})?"
    r"|[-+]?\d*[.,]\w*\d\w*|true|false",
    re.IGNORECASE,
)
_DATE = re.compile(r"\d{1,4}([./])\d\d?\1\d{1,4}")


class Line(NamedTuple):
    number: int
    cells: list[str]  # without the empty ones at the end
    width: int  # with them
    quotes: int


def spelled(cell: str, decimal_comma: bool) -> str:
    """The number as Python writes it."""
    cell = with_e_exponents(cell.replace(",", ".") if decimal_comma else cell)
    return cell[:-1] + "j" if cell.endswith("i") else cell


def is_number(cell: str) -> bool:
    try:
        complex(spelled(cell, True))
    except ValueError:
        return False
    is_odd = "_" in cell or not cell.isascii() or (cell[0] == "(" and cell[-2:] not in ("j)", "i)"))  # (5) may be -5
    return not is_odd and (any(map(str.isdigit, cell)) or cell.lower().lstrip("+-") in ("nan", "inf", "infinity"))


def is_whole(cell: str) -> bool:
    return cell.isascii() and cell.removeprefix("-").isdecimal()


def is_almost_number(cell: str) -> bool:
    """Whether it was meant for a value, be that a missing one."""
    is_meant = _ALMOST.fullmatch(cell) and not _DATE.fullmatch(cell)
    return bool(is_meant or cell.lower() in _MISSING or _SPREADSHEET_ERROR.fullmatch(cell))


def is_comment(text: str) -> bool:
    text = text.lstrip()
    return text[:1] in ("#", "%") and (not _SPREADSHEET_ERROR.match(text) or not text.strip("#"))


def without_remark(text: str) -> str:
    """A # after a number begins a remark. Elsewhere it is part of a name."""
    before, _, remark = text.partition("#")
    cells = re.split(r"[\s,;|]+", before.strip())
    is_last = all(map(is_number, cells)) or not re.search(r"[,;|\t]\s*[-+.\d]", remark)
    follows_number = is_number(cells[-1]) and before.rstrip(" ")[-1:] not in ",;|\t"
    return before if follows_number and is_last and before.count('"') % 2 == 0 else text


def split(number: int, text: str, delimiter: str | None) -> Line:
    text = without_remark(text) if "#" in text else text
    if '"' not in text:
        cells = [cell.strip() for cell in text.split(delimiter)]
    elif delimiter is None:
        cells = [cell.strip('"') for cell in _QUOTED_OR_BARE.findall(text)]
    else:
        cells = [cell.strip(' \t"') for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))]
    width = len(cells)
    while cells and not cells[-1]:
        cells.pop()
    return Line(number, cells, width, text.count('"') // 2)
