"""Folding weights, real unknowns and extreme scales into one plain system. Scales are powers of two, so exact."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.blas import norms
from .._base.checks import conflict
from .._base.options import Options
from .._base.types import Array, DType, real_dtype
from .._methods.task import Answer, Task
from .._orth.columns.basis import column_bytes
from .._orth.memory import memory_budget
from .._rows.base import Rows
from .._rows.penalty import Penalty
from .._rows.views import RealParts, Scaled
from .._sweeps.steps import Box

_NONE = -10_000  # the exponent of a zero vector


def _exponents(vectors: Array) -> Array:
    """The binary exponent of each row's largest entry."""
    parts = np.ascontiguousarray(vectors).view(real_dtype(vectors.dtype))
    fractions, exponents = np.frexp(np.maximum.reduce(np.abs(parts), axis=1, initial=0))
    return exponents if all(fractions) else np.where(fractions > 0, exponents, _NONE)


@np.errstate(over="ignore")
def _shifted(vectors: Array, exponents: Array, dtype: DType | None = None) -> Array:
    """Each row times 2^exponent."""
    parts = np.ascontiguousarray(vectors).view(real_dtype(vectors.dtype))
    if np.abs(exponents).max(initial=0) < np.finfo(parts.dtype).maxexp - 2:  # a product is the same, and quicker
        parts = parts * np.ldexp(parts.dtype.type(1), exponents)[:, None]
    else:
        parts = np.ldexp(parts, exponents[:, None])
    return parts.view(vectors.dtype).astype(dtype or vectors.dtype, copy=False)


def _unit_penalty(penalty: Rows, options: Options, dtype: DType, real: bool) -> tuple[Rows, Options]:
    """L with rows no longer than about 1, and the options that make up for it."""
    penalty = penalty.in_dtype(real_dtype(dtype) if real and penalty.dtype.kind != "c" else dtype)
    exponent = math.frexp(penalty.rough_norms.max(initial=0.0))[1]
    if abs(exponent) >= np.finfo(dtype).maxexp // 16:
        penalty = Scaled(penalty, np.full(penalty.shape[0], math.ldexp(1.0, -exponent)))
        options = replace(options, damp=math.ldexp(options.damp, exponent), l1=math.ldexp(options.l1, exponent))
    return RealParts(penalty) if real and penalty.dtype.kind == "c" else penalty, options


class Units:
    """The caller's system as plain rows (W·M/2^exponent)·x = W·b in one dtype, and the way back."""

    def __init__(
        self, rows: Rows, weights: Array | None, penalty: Rows | None, options: Options, dtype: DType, real: bool
    ) -> None:
        rows, self.penalty = rows.in_dtype(dtype), None
        if penalty is not None:
            unit, options = _unit_penalty(penalty, options, dtype, real)
            self.penalty = Penalty(unit, has_pairs=real and penalty.dtype.kind == "c")
        self.weight_exponent = 0 if weights is None else math.frexp(weights.max(initial=0.0))[1]
        self.weights = None if weights is None else np.ldexp(weights, -self.weight_exponent)
        largest = (rows.rough_norms * (1.0 if self.weights is None else self.weights)).max(initial=0.0)
        self.exponent = math.frexp(largest)[1]
        if options.damp:
            self.exponent = max(self.exponent, math.frexp(options.damp)[1] - self.weight_exponent)
        if abs(self.exponent) < np.finfo(dtype).maxexp // 16:  # products of a few such sizes stay in range
            self.exponent = 0
        if self.exponent or self.weights is not None:
            half = self.exponent // 2
            factors = np.ones(rows.shape[0]) if self.weights is None else self.weights
            rows = Scaled(rows, np.ldexp(factors, half - self.exponent), math.ldexp(1.0, -half))
        options = replace(options, damp=math.ldexp(options.damp, -self.exponent - self.weight_exponent))
        if real:
            rows = RealParts(rows)
            if options.selection.order is not None:
                order = (2 * options.selection.order[:, None] + np.arange(2)).ravel()
                options = replace(options, selection=replace(options.selection, order=order))
        if options.rcond is not None and (needed := column_bytes(rows)) > (memory := memory_budget(rows, options)):
            raise conflict("rcond", f"memory={memory}", f"the columns' dense factor takes {needed} bytes")
        self.rows, self.options = rows, options
        self.dtype, self.real = dtype, real
        is_plain = not (self.exponent or real or options.l1) and weights is None
        self._moderate = 2.0 ** (np.finfo(dtype).maxexp // 64 * is_plain)  # within which b is left as it is

    def task(
        self, b: Array, x0: Array | None, rtol: float, atol: float, bounds: tuple[Array, Array] | None,
        noise: Array | None, **limits: Any,
    ) -> Task:  # fmt: skip
        """Each right-hand side, a row of b, is brought to a moderate size. The answer is to have the dtype of b."""
        rows, count, b = self.rows, len(b), np.ascontiguousarray(b)
        if self.weights is not None:
            b = b * self.weights.astype(real_dtype(b.dtype))
        b = b.view(real_dtype(b.dtype)) if self.real else b
        is_zero = x0 is None and bounds is None
        if is_zero and noise is None and count and self._moderate > 1 and b.dtype == rows.dtype:
            sizes = (size := norms(b)).tolist()
            if 1 / self._moderate < min(sizes) and max(sizes) < self._moderate:
                x0, atols = np.zeros((count, rows.shape[1]), b.dtype), np.array([atol] * count)
                return Task(b.copy(), x0, size, rtol, atols, answer=Answer(b.dtype), **limits)
        shift, box = _exponents(b), None
        x0 = np.zeros((count, rows.shape[1]), rows.dtype) if x0 is None else x0
        if not is_zero:
            x0 = x0 if bounds is None else np.clip(x0, *bounds)
            shift = np.maximum(shift, _exponents(x0) + self.exponent - np.finfo(rows.dtype).maxexp // 8)
        shift[shift < _NONE // 2] = 0

        def unknowns(x: Array) -> Array:
            return _shifted(x, self.exponent - shift, rows.dtype)

        def residuals(values: Array) -> Array:
            return _shifted(values[:, None], -shift - self.weight_exponent)[:, 0]

        answer, b = Answer(b.dtype, bounds), _shifted(b, -shift, rows.dtype)
        x0, size = x0 if is_zero else unknowns(x0), norms(b)
        if bounds is not None:
            box = Box(unknowns(np.tile(bounds[0], (count, 1))), unknowns(np.tile(bounds[1], (count, 1))))
        if not (is_zero or size.all()) and x0.any():
            size = np.where(size > 0, size, norms(rows.apply(x0)))
        levels = None if noise is None else residuals(noise)
        l1 = atols = np.zeros(count)
        if self.options.l1:
            l1 = _shifted(l1[:, None] + self.options.l1, -shift - self.exponent - 2 * self.weight_exponent)[:, 0]
        atols = residuals(atols + atol) if atol else atols
        return Task(b, x0, size, rtol, atols, box, levels, self.real, l1, exponents=shift, answer=answer, **limits)

    def callers_x(self, task: Task, x: Array) -> Array:
        if task.exponents is None:
            return x[0].copy() if task.single else x.copy().T
        outward = _shifted(x.astype(task.answer.dtype, copy=False), task.exponents - self.exponent)
        if outward.dtype != x.dtype and task.box is not None and task.answer.bounds is not None:  # they were rounded
            lower, upper = task.answer.bounds
            outward = np.where(x <= task.box.lower, lower, np.where(x >= task.box.upper, upper, outward))
        return outward[0] if task.single else outward.T

    def inward_x(self, task: Task, x: Array) -> Array:
        """The inverse of `callers_x`, for x with one row for each right-hand side."""
        exponents = np.zeros(1, int) if task.exponents is None else self.exponent - task.exponents
        return _shifted(x, exponents, self.rows.dtype)

    def callers_b(self, task: Task) -> Array:
        """Wb, one right-hand side to a row."""
        return task.b if task.exponents is None else _shifted(task.b, task.exponents + self.weight_exponent)

    def check_range(self, task: Task, x: Array) -> None:
        """An answer that the dtype cannot hold is an error."""
        if task.exponents is None:
            return
        limits, exponents = np.finfo(task.answer.dtype), _exponents(x) + task.exponents - self.exponent
        vanishing = (exponents > _NONE // 2) & (exponents < limits.minexp - 8)
        underflows = vanishing.any() and task.b[vanishing].any() and not task.box
        if underflows or (exponents > limits.maxexp).any():
            raise ValueError(f"the solution lies outside the range of {task.answer.dtype}: rescale A or b")

    def callers_norms(self, task: Task, values: Array) -> Array:
        """Residual norms, with the right-hand sides along the last axis."""
        if task.exponents is not None:
            with np.errstate(over="ignore"):
                values = np.ldexp(values, task.exponents + self.weight_exponent)
        return values[..., 0] if task.single else values.copy()

    def callers_equations(self, rows: Array) -> Array:
        return np.unique(rows // (2 if self.real else 1))
