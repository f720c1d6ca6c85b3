"""Whether a point or a comma in a number marks its decimals or its thousands."""

import re
from collections.abc import Callable, Iterable

import numpy as np

from ..._base.types import Array
from .cells import spelled
from .found import Request

NAMES = {".": "point", ",": "comma", " ": "space", "'": "apostrophe", "": "none"}


def _grouped(mark: str) -> re.Pattern[str]:
    """In threes, or as in India."""
    between, decimal = "['’]" if mark == "'" else re.escape(mark), "[.,]".replace(mark, "")
    digits = rf"[1-9]\d{{0,2}}(?:{between}\d{{3}})+|[1-9]\d?(?:{between}\d\d)+{between}\d{{3}}"
    return re.compile(rf"^[+-]?(?:{digits})(?:{decimal}\d*)?$", re.MULTILINE)


GROUPED = {mark: _grouped(mark) for mark in NAMES if mark}
_WITH = {mark: re.compile(rf"^.*[{mark}].*", re.MULTILINE) for mark in ".,"}
_SURELY_DECIMAL = {
    mark: re.compile(rf"^(?![+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$).*[{mark}]", re.MULTILINE) for mark in ".,"
}


def if_grouped(cell: str) -> str:
    """The advice for a cell that is not a number as it stands."""
    mark = next((mark for mark, pattern in GROUPED.items() if pattern.fullmatch(cell)), None)
    return f". If that marks thousands, say --thousands {NAMES[mark]}" if mark else ""


class Marks:
    """One for a whole file, which is read a piece at a time. A lone mark is read as decimal, and `settle` checks that.

    `nearby` has numbers of the first rows, one to a line, also from the columns that were not picked.
    """

    def __init__(self, request: Request, delimiter: str | None, width: int, nearby: str) -> None:
        self._request, self._delimiter, self._has_groups = request, delimiter, False
        self._first: dict[str, tuple[int, str]] = {}  # a line and a cell for each mark seen
        self._sure: set[str] = set()  # the marks seen where thousands cannot be
        self._sure_nearby = {mark for mark, pattern in _SURELY_DECIMAL.items() if pattern.search(nearby)}
        self._is_marked, self._ends_in_zero = np.zeros((2, width), bool)
        self._largest_whole, self._least_marked = np.full(width, -1.0), np.full(width, np.inf)

    @property
    def decimal(self) -> str:
        return "," if "," in self._first else "."

    def read(self, cells: list[str], line_of: Callable[[int], int]) -> Array | None:
        """The cells of whole rows, or None if one is not a number."""
        text = self.without_thousands("\n".join(cells))
        plain = spelled(text)
        is_complex = "j" in plain
        if "_" in text or not text.isascii() or re.search(r"\((?!.*j\)$)|^[+-]?j$|J", plain, re.MULTILINE):
            return None
        try:
            values = np.array(plain.split("\n"), complex if is_complex else float).reshape(-1, len(self._is_marked))
        except ValueError:
            return None
        for mark in (mark for mark in ".," if mark in text and mark not in self._sure):
            match = _SURELY_DECIMAL[mark].search(text)
            self._sure |= {mark} if match else set()
            if match or (mark not in self._first and (match := _WITH[mark].search(text))):
                place = text.count("\n", 0, match.start())
                self._first[mark] = line_of(place // values.shape[1]), cells[place]
        self._check()
        if not self._sure:
            has_marks = [self.decimal in cell for cell in cells] if self.decimal in text else np.zeros(len(cells), bool)
            self._observe(values, np.reshape(has_marks, values.shape))
        return values

    def without_thousands(self, text: str) -> str:
        if mark := self._request.thousands:
            text, count = GROUPED[mark].subn(lambda match: match[0].replace(mark, "").replace("’", ""), text)
            self._has_groups |= count > 0
        return text

    def accepts(self, values: Array, text: str, words: Iterable[list[str]]) -> bool:
        """For the numbers that NumPy has read from `text` beside `words`, if it is clear which had a mark."""
        mark = self.decimal
        is_known = mark in self._first and self._request.thousands != mark
        if (is_known and mark in self._sure) or not values.size:
            return True
        count = text.count(mark) and text.count(mark) - sum("".join(cells).count(mark) for cells in words)
        is_marked = (values.real % 1 > 0).any(axis=0) if count and is_known else np.zeros(values.shape[1], bool)
        if count != len(values) * is_marked.sum():
            return False
        self._observe(values, np.broadcast_to(is_marked, values.shape))
        self._sure |= {self.decimal} if (abs(values[:, is_marked]) < 1).any() else set()
        return True

    def _observe(self, values: Array, has_mark: Array) -> None:
        sizes = np.fmax(abs(values), -1)  # NaN is a missing value
        self._is_marked |= has_mark.any(axis=0)
        self._ends_in_zero[np.nonzero(has_mark)[1][np.rint(1000 * np.minimum(sizes[has_mark], 1000)) % 10 == 0]] = True
        self._least_marked = np.minimum(self._least_marked, np.where(has_mark, sizes, np.inf).min(axis=0))
        self._largest_whole = np.maximum(self._largest_whole, np.where(has_mark, -1, sizes).max(axis=0))

    def _misfit(self, mark: str, rule: str) -> ValueError:
        line, cell = self._first[mark]
        return ValueError(f"line {line}: the {NAMES[mark]} in {cell!r} does not fit {rule}{if_grouped(cell)}")

    def _check(self) -> None:
        request = self._request
        if len(self._first) > 1:
            raise self._misfit("." if "." not in self._sure else ",", "the decimal mark of the other numbers")
        if "," in self._first and request.decimal == ".":
            raise self._misfit(",", "--decimal point")
        if request.thousands in self._first and (self._has_groups or request.thousands == ","):
            raise self._misfit(request.thousands, f"--thousands {NAMES[request.thousands]}")

    def settle(self) -> None:
        """Stop if every number with the mark could as well have it for thousands, and the table's style allows that."""
        request, mark, whole = self._request, self.decimal, self._largest_whole
        if mark not in self._first:
            return
        line, cell = self._first[mark]
        if mark == request.thousands:
            request.notes.append(f"--thousands point fits none of its numbers, so {cell!r} in line {line} is a decimal")
        if mark in self._sure or mark == request.decimal or request.thousands is not None:
            return
        if request.decimal is not None:
            raise self._misfit(mark, "--decimal comma")
        if self._sure_nearby == {mark} or (self._is_marked & (whole >= 1000)).any():
            return
        # A program that writes 1.250 for a decimal also writes 990.000, and one that writes 990 also writes 1.25.
        # And beside 990, 1.251 is nearer in size as 1251.
        is_nearer = (whole >= 100) & (whole > 10 * self._least_marked)
        is_mixed = ((whole >= 0) & (self._ends_in_zero | is_nearer)).any()
        is_foreign = mark != ("," if self._delimiter == ";" else ".")
        doubt = (
            f"line {line}: the {NAMES[mark]} in {cell!r} could mark decimals or thousands: "
            f"say --decimal {NAMES[mark]} or --thousands {NAMES[mark]}"
        )
        if is_mixed or self._sure_nearby - {mark} or (is_foreign and (mark == "," or (whole >= 0).any())):
            raise ValueError(doubt)
        if is_foreign:
            request.notes.append(f"read with decimals, but in {doubt}")
