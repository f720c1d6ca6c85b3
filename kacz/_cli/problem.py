"""From the files that the flags name to one problem."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .. import gallery
from .._base.types import Array
from .._boundary.inputs import as_array, finite_array
from .flags import wants_summary
from .inputs import Inputs, is_same_file
from .intercept import with_intercept
from .observations import choose_rows, keeping_rows, with_indicators
from .pairing import Source, as_column, in_order_of, in_step, settle_headers
from .reading import Files, split_name
from .reading.found import Found, find_columns
from .reading.labels import describe
from .reading.limits import require_room

_GRADIENT = "gradient:"


def equation(adjoint: bool) -> str:
    return "Mᴴx = b" if adjoint else "Mx = b"


def _keeping_columns(values: Array, kept: list[int]) -> Array:
    """In the table's own memory, since it may be large."""
    flat, width, height = values.reshape(-1), len(kept), max(1, 2**16 // values.shape[1])
    for start in range(0, len(values), height):
        block = values[start : start + height, kept]
        flat[start * width : start * width + block.size] = block.ravel()
    return flat[: len(values) * width].reshape(-1, width)


class Problem:
    """`read` says what was taken from each file, and `notes` what the user should know of that."""

    def __init__(self, flags: argparse.Namespace, files: Files) -> None:
        self._flags, self._inputs, self._path = flags, Inputs(flags, files), split_name(flags.matrix)[0]
        self.read: dict[str, tuple[Source, str | None]] = {}
        self.notes: list[str] = []
        self._matrix = self._inputs.read("M", flags.matrix)
        if len(shape := self._matrix.found.values.shape) != 2:
            raise ValueError(f"{flags.matrix} must be a matrix (2-D), but its shape is {shape}")
        self._spent: dict[int, str] = {}  # columns of M's table that serve something else
        self.b = self._for_equations("b", flags.rhs)
        self.weights = flags.weights and self._for_equations("weights", flags.weights)
        self._drop_spent_columns()
        self._choose_rows()
        self.clusters = flags.cluster and self._take_clusters()
        self.categories: dict[str, range] = {}  # the unknowns of each
        if self._matrix.found.levels:
            found, self.categories = with_indicators(self._matrix.found, int(flags.intercept))
            self._matrix = Source(flags.matrix, found)
        found = self._matrix.found
        self.read = {"M": (self._matrix, None), **self.read}
        self.matrix, self.names = found.values, found.labels if flags.adjoint else found.names
        self._width = self.matrix.shape[not flags.adjoint]
        self.lower, self.upper = (self._bound(role) for role in ("lower", "upper"))
        self.penalty = self._penalty()
        self.has_intercept = flags.intercept
        self.has_constant = bool(flags.intercept or self.categories) or self._has_constant_column()
        if flags.intercept:
            self._add_intercept()
        self.x0 = flags.x0 and self._for_unknowns("x0", flags.x0)
        self.notes = [*dict.fromkeys(self._inputs.notes(source for source, _ in self.read.values())), *self.notes]

    def release_matrix(self) -> None:
        """Keep only its shape, once the solver has a copy in its own layout."""
        self._matrix.found.values, self.matrix = np.broadcast_to(0.0, self._matrix.found.values.shape), None

    def _beside_matrix(self, role: str, argument: str) -> Source:
        """From M's own file."""
        table, name = self._matrix.found, split_name(argument)[1]
        if table.columns and table.names and table.names.count(name or "") == 1 and name:  # spares reading it again
            k = table.names.index(name)
            found = replace(table, values=table.values[:, [k]], names=[name], columns=[table.columns[k]], set_aside=[])
            found.levels = {}
        else:
            found = self._inputs.read(role, argument, table.values.shape[self._flags.adjoint]).found
        if found.taken == table.taken and (not found.columns or set(table.columns or ()) <= set(found.columns)):
            how = (
                f"as in {self._path}:{(table.names or [str(table.columns[-1])])[-1]}"
                if table.columns
                else "with FILE:NAME"
            )
            raise ValueError(f"M and {role} are the same in {self._path}: say which part of it is {role}, {how}")
        if found.taken == table.taken and table.levels.keys() & set(found.columns or ()):
            raise ValueError(f"{argument} cannot be both {role} and one of --dummies")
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

    def _numbers_of(self, wanted: str) -> list[int]:
        """In M's file, from 1. The reader has found those columns already."""
        table = self._matrix.found
        names = dict(zip(table.columns or (), table.names or (), strict=False))
        every = [names.get(number, "") for number in range(1, max(table.columns or [0]) + 1)]
        return [place + 1 for place in find_columns(wanted, every if names else None, len(every))]

    def _take_clusters(self) -> Array:
        """The column leaves M, unless it is one of --dummies too."""
        table, dummies = self._matrix.found, self._flags.dummies
        if len(numbers := self._numbers_of(self._flags.cluster)) != 1:
            raise ValueError(f"--cluster takes one column, not {self._flags.cluster}")
        codes = table.values[:, (table.columns or []).index(numbers[0])].real.copy()
        if numbers[0] not in (self._numbers_of(",".join(dummies)) if dummies else ()):
            self._spent = {numbers[0]: "clusters"}
            del table.levels[numbers[0]]
            self._drop_spent_columns()
        return codes

    def _has_constant_column(self) -> bool:
        """Then R² is taken about the mean. Only a summary asks."""
        if not (wants_summary(self._flags) and (hasattr(self.matrix, "tocsr") or type(self.matrix) is np.ndarray)):
            return False
        matrix, axis = self.matrix if type(self.matrix) is np.ndarray else self.matrix.tocsr(), int(self._flags.adjoint)
        low, high = (as_array("M", each).ravel() for each in (matrix.min(axis=axis), matrix.max(axis=axis)))
        return bool(((low == high) & (low != 0)).any())

    def _dense(self, source: Source) -> Source:
        values = source.found.values
        if hasattr(values, "toarray"):
            require_room(8 * values.shape[0] * values.shape[1], values.shape, self._inputs.limit)
        return Source(source.argument, replace(source.found, values=as_array(source.argument, values)))

    def _for_equations(self, role: str, argument: str) -> Array:
        flags, adjoint = self._flags, self._flags.adjoint
        if is_same_file(argument, flags.matrix):
            vector = self._dense(self._beside_matrix(role, argument))
        else:
            vector = self._dense(self._inputs.read(role, argument, self._matrix.found.values.shape[adjoint]))
        self._matrix, vector = settle_headers(self._matrix, vector, adjoint)
        table, shape = self._matrix.found, self._matrix.found.values.shape
        is_row = np.shape(vector.found.values)[:1] == (1,)
        vector, is_paired = as_column(vector, shape[adjoint]), False
        if not flags.by_position:
            labels = table.names if adjoint else table.labels
            vector, is_paired = in_order_of(labels, self._matrix.argument, vector, not (adjoint or is_row))
        if not (is_paired or adjoint):
            self._matrix, vector = in_step(self._matrix, vector, flags.drop_missing, may_grow=role == "b")
            shape = self._matrix.found.values.shape
        self.read[role] = vector, "by label" if is_paired else "by position"
        return self._checked(vector, shape[adjoint], shape[not adjoint])

    def _choose_rows(self) -> None:
        sides = {role: values for role, values in (("b", self.b), ("weights", self.weights)) if values is not None}
        choice = choose_rows(self._matrix, list(sides.values()), self._flags)
        self.dropped_rows, self.notes = choice.incomplete, choice.notes
        if not choice.kept.all():
            self._matrix = Source(self._matrix.argument, keeping_rows(self._matrix.found, choice))
            for role, ((argument, found), paired) in self.read.items():
                sides[role] = sides[role][choice.kept]
                self.read[role] = (
                    Source(argument, replace(found, values=sides[role].reshape(len(sides[role]), -1))),
                    paired,
                )
        checked = {role: finite_array(self.read[role][0].argument, values) for role, values in sides.items()}
        self.b, self.weights = checked["b"], checked.get("weights")

    def _checked(self, vector: Source, equations: int, unknowns: int) -> Array:
        """With one row for each equation, and 1-D if it is a single column."""
        values, adjoint = vector.found.values, self._flags.adjoint
        if values.ndim == 0 or values.shape[1:] == (1,) or (values.ndim == 2 and len(values) == 1 != equations):
            values = values.ravel()
        if len(values) == equations:
            return values
        size = f"{len(values)} values" if values.ndim == 1 else f"shape {values.shape}"
        message = f"{vector.argument} has {size}, but {equation(adjoint)} has {equations} equations"
        raise ValueError(". ".join([message, *self._causes(vector, len(values), equations, unknowns)]))

    def _causes(self, vector: Source, length: int, equations: int, unknowns: int) -> Iterator[str]:
        table, adjoint = self._matrix.found, self._flags.adjoint
        for argument, found in (self._matrix, vector):
            if found.set_aside:
                yield f"Set aside in {argument}: {', '.join(found.set_aside[:6])}"
        if length == unknowns and not (table.labels and vector.found.labels):
            yield f"That fits {equation(not adjoint)}: if that is meant, {'leave out' if adjoint else 'add'} --adjoint"
        if table.columns and unknowns == 3 and not adjoint and not (table.values[:, :2].real % 1).any():
            yield "If M lists row, column and value, say --triplets"
        gaps = (vector.found if length < equations else table).gaps
        if not (adjoint or self._flags.drop_missing) and abs(equations - length) <= sum(gap.height for gap in gaps):
            yield "If empty rows stand for missing values, say --drop-missing"
        if abs(length - equations) == 1 and (table.columns or vector.found.columns):
            yield "If a header was misjudged, say --header or --b-header"

    def _for_unknowns(self, role: str, argument: str) -> Array:
        vector = as_column(self._dense(self._inputs.read(role, argument, self._width)), self._width)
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
        source = self._inputs.read("penalty", given)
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
