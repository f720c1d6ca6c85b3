"""Rows known only through products."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .._base.blas import gaussian, norms
from .._base.types import Array, DType, epsilon
from .base import Rows
from .masks import unmasked
from .storage import OPERATOR

_PROBES = 16  # estimates a length to about 18%


class OperatorRows(Rows):
    """M is an object with matvec and rmatvec, or its adjoint."""

    storage = OPERATOR

    def __init__(self, operator: Any, flipped: bool, dtype: DType, name: str) -> None:
        self._operator = operator
        self._flipped = flipped
        self._name = name
        self._is_own_adjoint = False
        self._is_real = np.dtype(getattr(operator, "dtype", None) or dtype).kind != "c"
        height, width = (int(size) for size in operator.shape)
        self.shape = (width, height) if flipped else (height, width)
        self.dtype = dtype
        self.entries = min(height * width, 50 * (height + width))  # a guess: the true cost is hidden

    @np.errstate(invalid="ignore")  # the result is checked instead, and BLAS can raise this flag on sound data
    def _multiply(self, vectors: Array, backward: bool) -> Array:
        if self._is_real and vectors.dtype.kind == "c":  # a real operator may drop an imaginary part
            return self._multiply(vectors.real, backward) + 1j * self._multiply(vectors.imag, backward)
        backward = backward and not self._is_own_adjoint
        single, several = ("rmatvec", "rmatmat") if backward else ("matvec", "matmat")
        length = int(self._operator.shape[1 if backward else 0])
        # Both directions are copied: an operator may overwrite its argument, or reuse its output.
        if len(vectors) > 1 and _multiplies_matrices(self._operator, several):
            images = np.array(unmasked(self._name, getattr(self._operator, several)(vectors.T.copy())).T, order="C")
        else:
            multiply = getattr(self._operator, single)
            images = np.array([unmasked(self._name, multiply(v.copy())).flatten() for v in vectors])
        if images.size != len(vectors) * length:
            raise ValueError(f"{self._name}.{single} must return {length} values, as {self._name}.shape says")
        if images.dtype.kind == "c" and vectors.dtype.kind != "c":
            raise ValueError(f"{self._name}.{single} returned complex values, but {self._name}.dtype is real")
        if not np.isfinite(images).all():
            raise ValueError(f"{self._name}.{single} returned NaN or inf")
        return images.reshape(len(vectors), length).astype(vectors.dtype, copy=False)

    def apply(self, x: Array) -> Array:
        return self._multiply(x, self._flipped)

    def adjoint(self, y: Array) -> Array:
        return self._multiply(y, not self._flipped)

    @cached_property
    def norms(self) -> Array:
        return probed_norms(self.apply, self.shape[1], self.dtype)

    def column_norms(self, factors: Array | None = None) -> Array:
        return probed_norms(lambda y: self.adjoint(y if factors is None else y * factors), self.shape[0], self.dtype)

    def astype(self, dtype: DType) -> Rows:
        wider = OperatorRows(self._operator, self._flipped, dtype, self._name)
        wider._is_own_adjoint = self._is_own_adjoint
        return wider

    def check_adjoint(self, is_hermitian: bool = False) -> None:
        """The dot test: ⟨y, Ax⟩ must equal ⟨Aᴴy, x⟩. An operator said to be Hermitian needs no rmatvec."""
        if 0 in self.shape:
            return
        rng = np.random.default_rng(0)
        x, y = (gaussian(rng, (1, int(size)), self.dtype) for size in self._operator.shape[::-1])
        image = self._multiply(x, False)
        try:
            returned = self._multiply(y, True)
        except (NotImplementedError, AttributeError) as error:
            if not (is_hermitian and self.shape[0] == self.shape[1]):
                raise TypeError(
                    f"{self._name} has no adjoint: Kaczmarz needs rmatvec as well as matvec, or assume_a='pos'"
                ) from error
            self._is_own_adjoint = True
            returned = self._multiply(y, True)
        size = max(norms(image)[0], norms(returned)[0])
        if size > 0:
            gap = abs(np.sum(y.conj() * (image / size)) - np.sum((returned / size).conj() * x))
            if gap > max(epsilon(self.dtype) ** 0.5, 1e-4):  # leaves room for single precision inside
                cause = f"{self._name}.rmatvec is not the adjoint (conjugate transpose) of {self._name}.matvec"
                if self._is_own_adjoint:
                    cause = f"assume_a='pos', but {self._name} is not Hermitian, and has no rmatvec"
                raise ValueError(f"{cause}: <y, Ax> and <Aᴴy, x> differ by {gap:.1e} of their size")


def _multiplies_matrices(operator: Any, method: str) -> bool:
    """SciPy's fallback feeds matvec with n×1 columns, which a function written for vectors may broadcast wrongly."""
    given = f"_CustomLinearOperator__{method}_impl"
    return hasattr(operator, method) and getattr(operator, given, True) is not None


def probed_norms(multiply: Callable[[Array], Array], width: int, dtype: DType) -> Array:
    """Row lengths of a linear map: exact from unit vectors if it is narrow, else from its action on random ones."""
    if width <= _PROBES:
        return norms(multiply(np.eye(max(width, 1), width, dtype=dtype)).T)
    rng = np.random.default_rng(0)
    lengths = np.zeros(1)
    for _ in range(_PROBES // 4):
        lengths = np.hypot(lengths, norms(multiply(gaussian(rng, (4, width), dtype)).T))
    return lengths / np.sqrt(_PROBES)
