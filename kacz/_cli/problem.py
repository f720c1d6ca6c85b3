"""From the files that the flags name to one problem."""

import argparse
import os
from dataclasses import replace
from typing import Any

import numpy as np

from .. import gallery
from .._base.types import Array
from .._boundary.inputs import as_array, finite_array
from .intercept import with_intercept
from .pairing import Source, as_column, check_gaps, in_order_of, settle_headers
from .reading import STANDARD_INPUT, Files, split_name
from .reading.found import Found, Request
from .reading.labels import describe
from .reading.limits import default_limit, require_room

_LARGE = 2**27
_TALL = 8  # from this ratio on, a solve takes a few passes
_WIDEST = 2000
_GRADIENT = "gradient:"


def equation(adjoint: bool) -> str:
    return "Mᴴx = b" if adjoint else "Mx = b"


def input_paths(flags: argparse.Namespace) -> list[str]:
    given = (flags.matrix, flags.rhs, flags.weights, flags.x0, flags.penalty, flags.lower, flags.upper)
    return [split_name(argument)[0] for argument in given if isinstance(argument, str)]


def _is_same_file(first: str, second: str) -> bool:
    exist = STANDARD_INPUT not in (first, second) and os.path.exists(first) and os.path.exists(second)
    return first == second or (exist and os.path.samefile(first, second))


def _keeping_columns(values: Array, kept: list[int]) -> Array:
    """In the table's own memory, since it may be large."""
    flat, width, height = values.reshape(-1), len(kept), max(1, 2**16 // values.shape[1])
    for start in range(0, len(values), height):
        block = values[start : start + height, kept]
        flat[start * width : start * width + block.size] = block.ravel()
    return flat[: len(values) * width].reshape(-1, width)


class Problem:
    """`read` says what was taken from each file."""

    def __init__(self, flags: argparse.Namespace, files: Files) -> None:
        self._flags, self._files, self._limit = flags, files, flags.max_input or default_limit()
        self.read: dict[str, tuple[Source, str | None]] = {}
        self._path = split_name(flags.matrix)[0]
        self._matrix = self._source("M", flags.matrix)
        if len(shape := self._matrix.found.values.shape) != 2:
            raise ValueError(f"{flags.matrix} must be a matrix (2-D), but its shape is {shape}")
        self._spent: dict[int, str] = {}  # columns of M's table that serve something else
        self.b = self._for_equations("b", flags.rhs)
        self.weights = flags.weights and self._for_equations("weights", flags.weights)
        self._drop_spent_columns()
        found = self._matrix.found
        self.read = {"M": (self._matrix, None), **self.read}
        self.matrix, self.names = found.values, found.labels if flags.adjoint else found.names
        self._width = self.matrix.shape[not flags.adjoint]
        self.lower, self.upper = (self._bound(role) for role in ("lower", "upper"))
        self.penalty = self._penalty()
        if flags.intercept:
            self._add_intercept()
        self.x0 = flags.x0 and self._for_unknowns("x0", flags.x0)

    def release_matrix(self) -> None:
        """Keep only its shape, once the solver has a copy in its own layout."""
        self._matrix.found.values, self.matrix = np.broadcast_to(0.0, self._matrix.found.values.shape), None

    def _stays_on_disk(self, shape: tuple[int, ...], size: int) -> bool:
        height, width = shape[::-1] if self._flags.adjoint else shape
        is_tall = size > _LARGE and height >= _TALL * width and width <= _WIDEST
        return is_tall or size > min(self._limit // 2, max(self._flags.memory or size, _LARGE // 8))

    def _source(self, role: str, argument: str, equations: int | None = None) -> Source:
        flags, (path, name) = self._flags, split_name(argument)
        request = Request(role, self._limit, name, flags.decimal, equations=equations)
        if role == "M":
            is_regression = _is_same_file(path, split_name(flags.rhs)[0])  # whatever its columns are called
            triplets = False if is_regression and flags.triplets is None else flags.triplets
            request = replace(request, triplets=triplets, stays_on_disk=self._stays_on_disk)
        if _is_same_file(path, self._path):
            request = replace(request, header=flags.header, labels=flags.labels, prefix="--")
        elif role == "b" or _is_same_file(path, split_name(flags.rhs)[0]):
            request = replace(request, header=flags.b_header, labels=flags.b_labels, prefix="--b-")
        else:
            request = replace(request, header=flags.other_header, labels=flags.other_labels)
        return Source(argument, self._files.read(path, request))

    def _beside_matrix(self, role: str, argument: str) -> Source:
        """From M's own file."""
        table, name = self._matrix.found, split_name(argument)[1]
        if table.columns and table.names and table.names.count(name or "") == 1 and name:  # spares reading it again
            k = table.names.index(name)
            found = replace(table, values=table.values[:, [k]], names=[name], columns=[table.columns[k]], set_aside=[])
        else:
            found = self._source(role, argument, table.values.shape[self._flags.adjoint]).found
        if found.taken == table.taken and (not found.columns or set(table.columns or ()) <= set(found.columns)):
            how = (
                f"as in {self._path}:{(table.names or [str(table.columns[-1])])[-1]}"
                if table.columns
                else "with FILE:NAME"
            )
            raise ValueError(f"M and {role} are the same in {self._path}: say which part of it is {role}, {how}")
        if found.taken == table.taken:
            self._spent |= dict.fromkeys(found.columns or (), role)
        return Source(argument, found)

    def _drop_spent_columns(self) -> None:
        table = self._matrix.found
        if self._spent and table.columns:
            kept = [k for k, number in enumerate(table.columns) if number not in self._spent]
            names = {number - 1: table.names[k] if table.names else "" for k, number in enumerate(table.columns)}
            aside = [f"{describe(n - 1, names)} (taken as {role})" for n, role in self._spent.items() if n - 1 in names]
            table = replace(
                table, values=_keeping_columns(table.values, kept), set_aside=table.set_aside + aside,
                names=table.names and [table.names[k] for k in kept], columns=[table.columns[k] for k in kept],
            )  # fmt: skip
            self._matrix = Source(self._matrix.argument, table)

    def _dense(self, source: Source) -> Source:
        values = source.found.values
        if hasattr(values, "toarray"):
            require_room(8 * values.shape[0] * values.shape[1], values.shape, self._limit)
        return Source(source.argument, replace(source.found, values=as_array(source.argument, values)))

    def _for_equations(self, role: str, argument: str) -> Array:
        flags, adjoint = self._flags, self._flags.adjoint
        if _is_same_file(split_name(argument)[0], self._path):
            vector = self._dense(self._beside_matrix(role, argument))
        else:
            vector = self._dense(self._source(role, argument, self._matrix.found.values.shape[adjoint]))
        self._matrix, vector = settle_headers(self._matrix, vector, adjoint)
        table, shape = self._matrix.found, self._matrix.found.values.shape
        is_row = np.shape(vector.found.values)[:1] == (1,)
        vector, is_paired = as_column(vector, shape[adjoint]), False
        if not flags.by_position:
            labels = table.names if adjoint else table.labels
            vector, is_paired = in_order_of(labels, self._matrix.argument, vector, not (adjoint or is_row))
        if not (is_paired or adjoint):
            check_gaps(self._matrix, vector)
        self.read[role] = vector, "by label" if is_paired else "by position"
        return self._checked(vector, shape[adjoint], shape[not adjoint])

    def _checked(self, vector: Source, equations: int, unknowns: int) -> Array:
        """With one row for each equation, and 1-D if it is a single column."""
        values, adjoint = vector.found.values, self._flags.adjoint
        if values.ndim == 0 or values.shape[1:] == (1,) or (values.ndim == 2 and len(values) == 1 != equations):
            values = values.ravel()
        if len(values) == equations:
            return finite_array(vector.argument, values)
        size = f"{len(values)} values" if values.ndim == 1 else f"shape {values.shape}"
        message = f"{vector.argument} has {size}, but {equation(adjoint)} has {equations} equations"
        table = self._matrix.found
        for source in (self._matrix, vector):
            message += f". Set aside in {source.argument}: {', '.join(source.found.set_aside[:6])}" * bool(
                source.found.set_aside
            )
        if len(values) == unknowns and not (table.labels and vector.found.labels):
            message += f". That fits {equation(not adjoint)}: {'leave out' if adjoint else 'add'} --adjoint?"
        if table.columns and unknowns == 3 and not adjoint and not (table.values[:, :2].real % 1).any():
            message += "." * (message[-1] != "?") + " If M lists row, column and value, say --triplets"
        if abs(len(values) - equations) == 1 and (table.columns or vector.found.columns):
            message += "." * (message[-1] != "?") + " If a header was misjudged, say --header or --b-header"
        raise ValueError(message)

    def _for_unknowns(self, role: str, argument: str) -> Array:
        vector = as_column(self._dense(self._source(role, argument, self._width)), self._width)
        vector, is_paired = (vector, False) if self._flags.by_position else in_order_of(self.names, "x", vector, False)
        self.read[role] = vector, "by label" if is_paired else "by position"
        values = vector.found.values
        if values.shape[:1] != (self._width,):
            raise ValueError(f"{argument} has shape {values.shape}, but there are {self._width} unknowns")
        return values[:, 0] if values.shape[1:] == (1,) else values

    def _bound(self, role: str) -> Any:
        given = getattr(self._flags, role)
        return self._for_unknowns(role, given) if isinstance(given, str) else given

    def _penalty(self) -> Any:
        given = self._flags.penalty
        if given is None:
            return None
        if given == _GRADIENT[:-1] or given.startswith(_GRADIENT):
            sizes = given[len(_GRADIENT) :].split("x") if given.startswith(_GRADIENT) else [str(self._width)]
            if not all(map(str.isdecimal, sizes)) or np.prod([float(size) for size in sizes]) != self._width:
                raise ValueError(f"--penalty {given}: give sizes such as gradient:64x32 for the {self._width} unknowns")
            return gallery.gradient([int(size) for size in sizes])
        source = self._source("penalty", given)
        if (
            self.names
            and source.found.names
            and set(self.names) & set(source.found.names)
            and not self._flags.by_position
        ):
            columns = Source(given, Found(source.found.values.T, "", labels=source.found.names))
            values = in_order_of(self.names, "x", columns, False)[0].found.values.T
            source = Source(given, replace(source.found, values=values, names=self.names))
        self.read["penalty"] = source, None
        return source.found.values

    def _add_intercept(self) -> None:
        """It is the first unknown, and is neither bounded nor penalized."""
        from scipy import sparse

        flags, width = self._flags, self._width
        self.matrix, self._width = with_intercept(self.matrix, flags.adjoint), width + 1
        self.names = ["intercept", *(self.names or map(str, range(1, width + 1)))]
        self.lower, self.upper = (
            None if limit is None else np.append(free, np.broadcast_to(limit, width))
            for limit, free in ((self.lower, -np.inf), (self.upper, np.inf))
        )
        if self.penalty is not None or flags.damp or flags.l1:
            penalty = sparse.eye_array(width) if self.penalty is None else sparse.coo_array(self.penalty)
            self.penalty = sparse.hstack([sparse.coo_array((penalty.shape[0], 1)), penalty], format="csr")
