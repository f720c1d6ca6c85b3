"""What is asked of a file, and what was found in it."""

import io
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import IO, Any, NamedTuple

import numpy as np

from ..._base.types import Array


@dataclass(frozen=True)
class Request:
    role: str  # "M", "b", or the name of the option that it is for
    limit: int  # the most bytes that it may take
    name: str | None = None  # what follows the colon
    decimal: str | None = None  # "." or ","
    thousands: str | None = None  # the separator, or "" for none
    encoding: str | None = None
    hash_rows: str | None = None  # "data" or "comments"
    header: int | None = None
    labels: str | None = None
    prefix: str = "--other-"  # of the flags for those two
    triplets: bool | None = None
    size_line: bool | None = None
    dummies: str | None = None
    drops_missing: bool | None = None  # None if its rows are not equations, so that none can be left out
    others: tuple[str, ...] = ()  # the columns that the same file is to give as b or as weights
    equations: int | None = None  # for a file with one value for each, if their number is known
    stays_on_disk: Callable[[tuple[int, ...], int], bool] = lambda shape, size: False
    # The readers add to these two.
    notes: list[str] = field(default_factory=list)  # for standard error
    passed_over: list[str] = field(default_factory=list)  # arrays beside one that was chosen without being named

    @property
    def is_matrix(self) -> bool:
        return self.role in ("M", "penalty")

    def flag(self, name: str) -> str:
        return self.prefix + name

    def refuses(self, numbers: Array) -> Array:
        """Which of them: the infinite ones, and the missing ones unless their rows are to be left out."""
        return np.isinf(numbers) if self.drops_missing else ~np.isfinite(numbers)

    def if_missing(self) -> str:
        return "" if self.drops_missing is not False else ". Say --drop-missing to leave out the incomplete rows"


class Gap(NamedTuple):
    """A run of empty rows."""

    above: int  # rows of numbers
    line: int
    height: int


class FirstRow(NamedTuple):
    """A row of numbers that may be a header, which the other file can settle."""

    line: int
    names: list[str]
    is_suspect: bool  # it looks like one; otherwise it merely has no header above it
    title: int  # the line of the last one above it, or zero


@dataclass
class Found:
    values: Any
    format: str
    taken: str | None = None  # the array, sheet or member
    names: list[str] | None = None  # of the columns
    labels: list[str] | None = None  # of the rows
    label_heading: str | None = None
    set_aside: list[str] = field(default_factory=list)
    numbers_aside: list[str] = field(default_factory=list)  # those of `set_aside` that hold numbers
    gaps: list[Gap] = field(default_factory=list)
    first_row: FirstRow | None = None
    columns: list[int] | None = None  # of a table: their numbers in the file
    levels: dict[int, list[str]] = field(default_factory=dict)  # by that number; such a column holds indices into them
    captions: dict[int, str] = field(default_factory=dict)  # by row, the words that call it a total

    def with_first_row_as_header(self) -> "Found":
        assert self.first_row is not None
        header = f"line {self.first_row.line} (header)"
        return replace(
            self, values=self.values[1:], names=self.first_row.names, labels=self.labels and self.labels[1:],
            label_heading=self.labels[0] if self.labels else None, first_row=None,
            set_aside=[*self.set_aside, header], numbers_aside=[*self.numbers_aside, header],
            gaps=[gap._replace(above=gap.above - 1) for gap in self.gaps if gap.above > 1],
            captions={row - 1: caption for row, caption in self.captions.items() if row},
        )  # fmt: skip


def own_path(file: IO[bytes]) -> str | None:
    """That of a file on disk, as opposed to a pipe or something unpacked."""
    is_on_disk = isinstance(getattr(file, "raw", None), io.FileIO) and isinstance(file.name, str)
    return file.name if is_on_disk else None


def listed(names: Any, most: int = 8) -> str:
    names = list(names)
    return ", ".join(map(str, names[:most])) + (f" and {len(names) - most} more" if len(names) > most else "")


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name.lower())


def find_columns(wanted: str, names: list[str] | None, width: int) -> list[int]:
    """The places of columns given by name or else by number from 1, with commas between them."""
    places = []
    for each in [wanted] if names and wanted in names else [part.strip() for part in wanted.split(",")]:
        alike = [name for name in names or () if _folded(name) in (_folded(each), _folded(each).lstrip("#% ") or None)]
        each = alike[0] if len(alike) == 1 else each
        if names and names.count(each) > 1:
            raise ValueError(f"it has several columns called {each!r}: give the number of the one you mean")
        if names and each in names:
            places.append(names.index(each))
        elif each.isdecimal() and 1 <= int(each) <= width:
            places.append(int(each) - 1)
        else:
            known = f"only {listed(map(repr, names))}" if names else f"and no header: give a number from 1 to {width}"
            raise ValueError(f"it has no column {each!r}, {known}")
    return places
