"""What the flags ask of each file, and what the user should be told of it."""

import argparse
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace

from .pairing import Source
from .reading import STANDARD_INPUT, Files, split_name
from .reading.found import Request, listed
from .reading.limits import default_limit

_LARGE = 2**27
_TALL = 8  # from this ratio on, a solve takes a few passes
_WIDEST = 2000


def input_paths(flags: argparse.Namespace) -> list[str]:
    given = (flags.matrix, flags.rhs, flags.weights, flags.x0, flags.penalty, flags.lower, flags.upper)
    return [split_name(argument)[0] for argument in given if isinstance(argument, str)]


def is_same_file(*arguments: str) -> bool:
    first, second = (split_name(argument)[0] for argument in arguments)
    exist = STANDARD_INPUT not in (first, second) and os.path.exists(first) and os.path.exists(second)
    return first == second or (exist and os.path.samefile(first, second))


class Inputs:
    def __init__(self, flags: argparse.Namespace, files: Files) -> None:
        if flags.adjoint and (flags.dummies or flags.cluster or flags.drop_missing or flags.totals):
            raise ValueError(
                "--dummies, --cluster, --drop-missing and --totals take rows for equations: leave out --adjoint"
            )
        if flags.decimal is not None and flags.decimal == flags.thousands:
            raise ValueError("--decimal and --thousands name the same mark")
        self._flags, self._files, self.limit = flags, files, flags.max_input or default_limit()
        self._requests: list[tuple[str, Request]] = []

    def _stays_on_disk(self, shape: tuple[int, ...], size: int) -> bool:
        height, width = shape[::-1] if self._flags.adjoint else shape
        is_tall = size > _LARGE and height >= _TALL * width and width <= _WIDEST
        is_large = is_tall or size > min(self.limit // 2, max(self._flags.memory or size, _LARGE // 8))
        return is_large and not self._flags.drop_missing

    def _request(self, role: str, argument: str, equations: int | None) -> Request:
        flags = self._flags
        request = Request(
            role, self.limit, split_name(argument)[1], flags.decimal, flags.thousands, flags.encoding, flags.hash_rows,
            drops_missing=flags.drop_missing if role in ("M", "b", "weights") and not flags.adjoint else None,
            equations=equations,
        )  # fmt: skip
        if role == "M":
            is_regression = is_same_file(argument, flags.rhs)  # whatever its columns are called
            sides = [
                split_name(side)[1] for side in (flags.rhs, flags.weights) if side and is_same_file(argument, side)
            ]
            categories = [*(flags.dummies or ()), *filter(None, [flags.cluster])]
            request = replace(
                request, triplets=False if is_regression and flags.triplets is None else flags.triplets,
                size_line=flags.size_line, dummies=",".join(categories) or None,
                others=tuple(filter(None, sides)), stays_on_disk=self._stays_on_disk,
            )  # fmt: skip
        if is_same_file(argument, flags.matrix):
            return replace(request, header=flags.header, labels=flags.labels, prefix="--")
        if is_same_file(argument, flags.rhs):
            return replace(request, header=flags.b_header, labels=flags.b_labels, prefix="--b-")
        return replace(request, header=flags.other_header, labels=flags.other_labels)

    def read(self, role: str, argument: str, equations: int | None = None) -> Source:
        path, request = split_name(argument)[0], self._request(role, argument, equations)
        found = self._files.read(path, request)
        if request.dummies and not found.levels:
            raise ValueError(
                f"--{'dummies' if self._flags.dummies else 'cluster'} needs a table, but {path} is {found.format}"
            )
        if request.size_line and "triplets" not in found.format:
            raise ValueError(f"--size-line is for a list of entries: if {path} is one, say --triplets")
        self._requests.append((path, request))
        return Source(argument, found)

    def notes(self, sources: Iterable[Source]) -> Iterator[str]:
        """Among them, whatever holds numbers and is in none of the `sources`."""
        by_path = [(split_name(source.argument)[0], source.found) for source in sources]
        for path, request in self._requests:
            found = [each for other, each in by_path if other == path]
            taken = {part for each in found for part in (each.taken or "").split(":")}
            aside = [what for each in found for what in each.numbers_aside]
            aside += [name for name in request.passed_over if name not in taken]
            yield from (f"{path}: {note}" for note in request.notes)
            yield from [f"{path}: set aside {listed(dict.fromkeys(aside), 20)}"] * bool(aside)
