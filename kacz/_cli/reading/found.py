"""What is asked of a file, and what was found in it."""

import io
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import IO, Any, NamedTuple


@dataclass(frozen=True)
class Request:
    role: str  # "M", "b", or the name of the option that it is for
    limit: int  # the most bytes that it may take
    name: str | None = None  # what follows the colon
    decimal: str | None = None
    header: int | None = None
    labels: str | None = None
    prefix: str = "--other-"  # of the flags for those two
    triplets: bool | None = None
    equations: int | None = None  # for a file with one value for each, if their number is known
    stays_on_disk: Callable[[tuple[int, ...], int], bool] = lambda shape, size: False

    @property
    def is_matrix(self) -> bool:
        return self.role in ("M", "penalty")

    def flag(self, name: str) -> str:
        return self.prefix + name


class FirstRow(NamedTuple):
    """A row of numbers that may be a header, which the other file can settle."""

    line: int
    names: list[str]
    is_suspect: bool  # it looks like one; otherwise it merely has no header above it


@dataclass
class Found:
    values: Any
    format: str
    taken: str | None = None  # the array, sheet or member
    names: list[str] | None = None  # of the columns
    labels: list[str] | None = None  # of the rows
    label_heading: str | None = None
    set_aside: list[str] = field(default_factory=list)
    gaps: list[tuple[int, int]] = field(default_factory=list)  # empty rows: the rows above each, and its line
    first_row: FirstRow | None = None
    columns: list[int] | None = None  # of a table: their numbers in the file

    def with_first_row_as_header(self) -> "Found":
        assert self.first_row is not None
        return replace(
            self, values=self.values[1:], names=self.first_row.names, labels=self.labels and self.labels[1:],
            label_heading=self.labels[0] if self.labels else None, first_row=None,
            set_aside=[*self.set_aside, f"line {self.first_row.line} (header)"],
            gaps=[(above - 1, line) for above, line in self.gaps if above > 1],
        )  # fmt: skip


def own_path(file: IO[bytes]) -> str | None:
    """That of a file on disk, as opposed to a pipe or something unpacked."""
    is_on_disk = isinstance(getattr(file, "raw", None), io.FileIO) and isinstance(file.name, str)
    return file.name if is_on_disk else None


def listed(names: Any, most: int = 8) -> str:
    names = list(names)
    return ", ".join(map(str, names[:most])) + (f" and {len(names) - most} more" if len(names) > most else "")


def find_columns(wanted: str, names: list[str] | None, width: int) -> list[int]:
    """The places of columns given by name or else by number from 1, with commas between them."""
    places = []
    for each in [wanted] if names and wanted in names else [part.strip() for part in wanted.split(",")]:
        alike = [name for name in names or () if name.lower() == each.lower()]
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
