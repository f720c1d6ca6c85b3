"""What a cell of a table holds."""

import re

from .text import with_e_exponents

SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|#+(?=$|[,;\t|]))")
UNSAVED_FORMULA = "#FORMULA!"
# Words such as "none" and "-" may well be levels of a category, so they are missing only in place of a number.
NO_LEVEL = frozenset(("", "na", "n/a", "#n/a", "nan", "<na>", "null"))
NO_NUMBER = NO_LEVEL | {"n.a.", "none", "nil", "missing", "-", "--", "–", "?", "."}
# A number with a sign of currency, a bound, brackets, a unit or a slip of the finger; a fraction; a truth value.
_ALMOST = re.compile(
    r"[-+(<>=~≈≤≥'$€£¥₹\s]*(?:(?:USD|EUR|GBP|CHF|R\$)\s*)?[-+]?[.,]?\d[\d.,'’ _]*"
    r"(?:[eE][-+]?\d*)?(?:/\d+|\s*[^\d\s]{1,4})?"
    r"|[-+]?\d*[.,]\w*\d\w*|true|false",
    re.IGNORECASE,
)
_DATE = re.compile(r"\d{1,4}([./])\d\d?\1\d{1,4}")


class NotFiniteError(ValueError):
    pass


def spelled(cells: str) -> str:
    """Numbers, one to a line, as Python writes them."""
    cells = with_e_exponents(cells.replace(",", ".")).replace("i\n", "j\n")
    return cells[:-1] + "j" if cells.endswith("i") else cells


def is_number(cell: str) -> bool:
    try:
        complex(spelled(cell))
    except ValueError:
        return False
    is_odd = "_" in cell or not cell.isascii() or (cell[0] == "(" and cell[-2:] not in ("j)", "i)"))  # (5) may be -5
    return not is_odd and (any(map(str.isdigit, cell)) or cell.lower().lstrip("+-") in ("nan", "inf", "infinity"))


def is_whole(cell: str) -> bool:
    return cell.isascii() and cell.removeprefix("-").isdecimal()


def is_almost_number(cell: str) -> bool:
    """Whether it was meant for a value, be that a missing one."""
    is_meant = _ALMOST.fullmatch(cell) and not _DATE.fullmatch(cell)
    return bool(is_meant or cell.lower() in NO_NUMBER or SPREADSHEET_ERROR.fullmatch(cell))


def is_word(cell: str) -> bool:
    return not (is_number(cell) or is_almost_number(cell))
