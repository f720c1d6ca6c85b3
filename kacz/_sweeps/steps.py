"""Single row steps under any selection rule."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._base.blas import norms
from .._base.checks import conflict
from .._base.options import Options, Selection
from .._base.types import Array, real_dtype
from .._rows.base import SHORT_ROW, Rows
from .._rows.division import WHOLE

_CHUNK_ENTRIES = 2e8  # a compiled call stays well under a second, so Ctrl-C is heard
FIXED_ORDERS = ("cyclic", "symmetric", "order")


class Box(NamedTuple):
    """Bounds for each right-hand side. If `lazy`, x is left unclipped and read through them (Hildreth's method)."""

    lower: Array
    upper: Array
    lazy: bool = False


class Visits(NamedTuple):
    """What a sweep did for each right-hand side: the rows visited, and the relaxation and length of each step."""

    orders: list[Array]
    relaxation: Array
    steps: Array


class RowSteps:
    """A sweep is one step for each nonzero row; "symmetric" takes twice that, and a caller's order its length."""

    def __init__(
        self, rows: Rows, scale: Array, selection: Selection, options: Options, rng: np.random.Generator
    ) -> None:
        from .._kernels import projections

        self._kernels = projections
        self.rows, self.scale, self.selection = rows, scale, selection
        self._relaxation, self._rng = options.relaxation, rng
        self._live = np.flatnonzero(scale)
        self._storage = rows.kernel_form()
        if self._storage is None and "greedy" in selection.rule:
            raise conflict(
                f"selection={selection.rule!r}", "rows that are not in memory", "each step compares many rows"
            )
        if selection.rule == "norm":
            shares = np.cumsum((scale[self._live].min(initial=np.inf) / scale[self._live].astype(float)) ** 2)
            self._cumulative = shares / shares[-1:]
        self.taken = 0

    def draw(self) -> Array:
        """The rows of the next sweep. The greedy rules overwrite them with their own choices."""
        rule, live, rng = self.selection.rule, self._live, self._rng
        if self.selection.order is not None:
            return self.selection.order
        if rule == "symmetric":
            return np.concatenate([live, live[::-1]])
        if rule == "shuffled":
            return rng.permutation(live)
        if rule in ("uniform", "quantile"):
            return rng.choice(live, len(live))
        if rule == "norm":
            return live[np.searchsorted(self._cumulative, rng.random(len(live)), side="right")]
        return live

    def _relaxations(self, count: int) -> Array:
        first, self.taken = self.taken, self.taken + count
        dtype = real_dtype(self.rows.dtype)
        if not callable(self._relaxation):
            return np.full(count, self._relaxation, dtype)
        values = np.fromiter(map(self._relaxation, range(first, self.taken)), float, count)
        valid = (values > 0) & (values < 2)
        if not valid.all():
            step = int(np.argmin(valid))
            raise ValueError(f"relaxation must stay between 0 and 2, but relaxation({first + step}) = {values[step]}")
        return values.astype(dtype)

    def _chunks(self, order: Array, rhs: Array, candidates: int) -> Iterator[tuple[slice, Any, Array, Array, Array]]:
        """Stretches of the order, each with the rows, scale, right-hand sides and row numbers that the kernel needs."""
        rows = self.rows
        length = int(_CHUNK_ENTRIES / (candidates * (1 + rows.entries / max(rows.shape[0], 1)))) + 1
        if self._storage is None:
            length = rows.block_height
        for start in range(0, len(order), length):
            span = slice(start, start + length)
            if self._storage is not None:
                yield span, self._storage, self.scale, rhs, order[span]
                continue
            ids, positions = np.unique(order[span], return_inverse=True)
            block, scale = rows.take(ids), self.scale[ids]
            if not rows.storage.hands_out_rows:  # the scale is from estimates: keep its damping, on the true norms
                lengths = norms(block)
                damping = np.where(scale * rows.norms[ids] < SHORT_ROW, scale * rows.norms[ids], 1.0)
                scale = np.divide(damping, lengths, out=np.zeros(len(ids)), where=lengths > 0).astype(scale.dtype)
            yield span, block, scale, rhs.take(ids, axis=1), positions

    def sweep(
        self, x: Array, rhs: Array, order: Array | None = None, box: Box | None = None, limit: float = math.inf,
        offsets: Array | float = 0.0,
    ) -> Visits:  # fmt: skip
        """One sweep on each row of x, in place. Each distance gets its offset, and is skipped if beyond `limit`."""
        order = self.draw() if order is None else order
        rule = self.selection.rule
        greedy = "greedy" in rule
        compared = len(self._live) if rule == "greedy" else int(self.selection.parameter) if greedy else 1
        orders = [order.copy() for _ in x] if greedy else [order] * len(x)
        visits = Visits(orders, self._relaxations(len(order)), np.full((len(x), len(order)), offsets, x.dtype))
        for span, storage, scale, sides, positions in self._chunks(order, rhs, max(compared, 1)):
            if greedy:
                candidates = (
                    self._live[None] if rule == "greedy" else self._rng.choice(self._live, (len(positions), compared))
                )
            for k in range(len(x)):
                limits = None if box is None else (box.lower[k], box.upper[k])
                clips = (None, limits) if box is not None and box.lazy else (limits, None)
                relaxation, steps = visits.relaxation[span], visits.steps[k, span]
                if greedy:
                    self._kernels.project_furthest(
                        storage, scale, sides[k], x[k], candidates, orders[k][span], relaxation, steps, *clips
                    )
                else:
                    self._kernels.project(storage, scale, sides[k], x[k], positions, relaxation, steps, limit, *clips)
        return visits

    def multipliers(self, visits: Visits, weights: Array | float = 1.0) -> Array:
        """The y for which the sweep, with each step weighted, moved x by Mᴴy."""
        y = np.zeros((len(visits.steps), self.rows.shape[0]), visits.steps.dtype)
        for k in range(len(y)):
            np.add.at(y[k], visits.orders[k], visits.steps[k] * weights)
        return y * self.scale


class FixedSweep:
    """Row steps in one order, and back again."""

    unknowns = WHOLE

    def __init__(self, steps: RowSteps) -> None:
        self._steps, order = steps, steps.draw()
        self._order = order[: len(order) // 2] if steps.selection.rule == "symmetric" else order

    def _zeros(self, like: Array, length: int) -> Array:
        return np.zeros((len(like), length), like.dtype)

    def steps_from(self, x: Array, rhs: Array | None = None) -> Array:
        rhs = self._zeros(x, self._steps.rows.shape[0]) if rhs is None else rhs
        return self._steps.sweep(x.copy(), rhs, self._order).steps

    def back(self, steps: Array) -> Array:
        rhs, x = (self._zeros(steps, length) for length in self._steps.rows.shape)
        self._steps.sweep(x, rhs, self._order[::-1].copy(), offsets=-steps[:, ::-1])
        return x
