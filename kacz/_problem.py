"""Folding weights, real unknowns and extreme scales into one plain system. Scales are powers of two, so exact."""

import math
from dataclasses import replace

import numpy as np

from ._blas import norms
from ._methods.route import Router
from ._methods.task import Task
from ._options import Options, conflict
from ._orth.columns import column_bytes
from ._orth.conditioner import memory_budget
from ._request import Request
from ._rows.base import Rows
from ._rows.views import RealParts, Scaled
from ._sweeps.steps import Box
from ._types import Array, DType, real_dtype

_NONE = -10_000  # the exponent of a zero vector


def _exponents(vectors: Array) -> Array:
    """The binary exponent of each row's largest entry."""
    parts = np.ascontiguousarray(vectors).view(real_dtype(vectors.dtype))
    peaks = np.abs(parts).max(axis=1, initial=0)
    return np.where(peaks > 0, np.frexp(peaks)[1], _NONE)


def _shifted(vectors: Array, exponents: Array) -> Array:
    """Each row times 2^exponent."""
    parts = np.ascontiguousarray(vectors).view(real_dtype(vectors.dtype))
    with np.errstate(over="ignore"):
        return np.ldexp(parts, exponents[:, None]).view(vectors.dtype)


class Problem:
    """The system (W·M/2^exponent)·x = W·b in one dtype, with the work done on it so far."""

    def __init__(
        self, rows: Rows, weights: Array | None, options: Options, rng: np.random.Generator, dtype: DType, real: bool
    ) -> None:
        rows = rows.in_dtype(dtype)
        self.weight_exponent = 0 if weights is None else math.frexp(weights.max(initial=0.0))[1]
        self.weights = None if weights is None else np.ldexp(weights, -self.weight_exponent)
        largest = (rows.norms if self.weights is None else rows.norms * self.weights).max(initial=0.0)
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
        self.router = Router(rows, options, rng, split=real)


class Units:
    """One request in the units of a problem, and the way back."""

    def __init__(self, problem: Problem, request: Request) -> None:
        self._request = request
        rows, count = problem.rows, len(request.b)
        b = np.array(request.b, request.dtype, order="C")
        if problem.weights is not None:
            b *= problem.weights.astype(real_dtype(b.dtype))
        b = b.view(rows.dtype)
        x0 = np.zeros((count, rows.shape[1]), rows.dtype) if request.x0 is None else request.x0
        x0 = x0 if request.bounds is None else np.clip(x0, *request.bounds)
        shift = np.maximum(_exponents(b), _exponents(x0) + problem.exponent - np.finfo(rows.dtype).maxexp // 8)
        shift = np.where(shift < _NONE // 2, 0, shift)
        self._x_shift, self._residual_shift = shift - problem.exponent, shift + problem.weight_exponent
        b, x0 = _shifted(b, -shift), self._inward(x0, rows.dtype)
        box = None
        if request.bounds is not None:
            lower, upper = (self._inward(np.tile(limit, (count, 1)), rows.dtype) for limit in request.bounds)
            box = Box(lower, upper)
        size = norms(b)
        if not size.all() and x0.any():
            size = np.where(size > 0, size, norms(rows.apply(x0)))
        noise = None if request.noise is None else self._inward_norms(request.noise)
        self.task = Task(
            b, x0, size, request.rtol, self._inward_norms(np.full(count, request.atol)), request.fixed, box, noise
        )

    def _inward(self, x: Array, dtype: DType) -> Array:
        with np.errstate(over="ignore"):
            return _shifted(x, -self._x_shift).astype(dtype, copy=False)

    def _inward_norms(self, values: Array) -> Array:
        return _shifted(values[:, None], -self._residual_shift)[:, 0]

    def x(self, x: Array) -> Array:
        outward = _shifted(x, self._x_shift)
        return outward[0] if self._request.single else outward.T

    def final_x(self, x: Array) -> Array:
        """As `x`, but an answer that the dtype cannot hold is an error."""
        limits, exponents = np.finfo(x.dtype), _exponents(x) + self._x_shift
        vanishing = (exponents > _NONE // 2) & (exponents < limits.minexp - 8)
        if (exponents > limits.maxexp).any() or (
            vanishing.any() and self.task.b[vanishing].any() and not self.task.box
        ):
            raise ValueError(f"the solution lies outside the range of {x.dtype}: rescale A or b")
        return self.x(x)

    def norms(self, values: Array) -> Array:
        """Residual norms, with the right-hand sides along the last axis."""
        with np.errstate(over="ignore"):
            outward = np.ldexp(values, self._residual_shift)
        return outward[..., 0] if self._request.single else outward
