"""Calling the products of an operator, which is somebody else's code, and finding out what they can be trusted with."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np

from .._base.blas import gaussian, norms
from .._base.types import Array, DType, double_dtype, epsilon, real_dtype
from .masks import unmasked

_AGREEMENT = 1e-4  # leaves room for single precision inside
_CLEARLY = 1e-4  # an approximate adjoint may do a little better on real vectors by chance
_DOUBLE_AGREEMENT = 1e-11


def _gap(found: Array, expected: Array) -> float:
    return float(norms(found - expected).max() / (norms(expected).max() or 1.0))


def _defines_blocks(operator: Any, methods: tuple[str, ...]) -> bool:
    """SciPy's fallback feeds matvec with n×1 columns, which a function for vectors may broadcast to n×n."""
    inherited = getattr(getattr(type(operator), "_matmat", None), "__qualname__", "") == "LinearOperator._matmat"
    given = all(getattr(operator, f"_CustomLinearOperator__{name}_impl", hasattr(operator, name)) for name in methods)
    parts = [part for part in getattr(operator, "args", ()) if hasattr(part, "matvec")]
    return given and not inherited and all(_defines_blocks(part, ("matmat", "rmatmat")) for part in parts)


class Products:
    """M is an object with matvec and rmatvec, or its adjoint. `dtype` is the one that it declares."""

    def __init__(self, operator: Any, flipped: bool, dtype: DType, name: str) -> None:
        self._operator, self._flipped, self.dtype, self._name = operator, flipped, dtype, name
        height, width = (int(size) for size in operator.shape)
        self.shape = (width, height) if flipped else (height, width)
        self.has_adjoint, self.needs_real_unknowns = True, False
        self.sample = np.zeros((1, self.shape[0]), dtype)  # the image of a random vector
        self._is_own_adjoint, self._dot_gap = False, np.inf
        self._blocks_agree: dict[bool, bool] = {}

    def multiply(self, vectors: Array, adjoint: bool) -> Array:
        if self.dtype.kind != "c" and vectors.dtype.kind == "c":  # a real operator may drop an imaginary part
            return self.multiply(vectors.real, adjoint) + 1j * self.multiply(vectors.imag, adjoint)
        in_blocks = len(vectors) > 1 and self._has_blocks(adjoint)
        return self._call(vectors, adjoint, in_blocks)

    def _method(self, adjoint: bool, in_blocks: bool) -> str:
        return "r" * (adjoint != self._flipped and not self._is_own_adjoint) + ("matmat" if in_blocks else "matvec")

    @np.errstate(invalid="ignore")  # the result is checked instead, and BLAS can raise this flag on sound data
    def _call(self, vectors: Array, adjoint: bool, in_blocks: bool) -> Array:
        """Both directions are copied: an operator may overwrite its argument, or reuse its output."""
        method, dtype = self._method(adjoint, in_blocks), np.promote_types(vectors.dtype, self.dtype)
        name, function = f"{self._name}.{method}", getattr(self._operator, method)
        images = np.empty((len(vectors), self.shape[adjoint]), vectors.dtype)
        if self.needs_real_unknowns and not adjoint:
            vectors, dtype = vectors.real, real_dtype(dtype)
        for given, image in [(vectors.T, images.T)] if in_blocks else zip(vectors, images, strict=True):
            found = unmasked(self._name, function(np.array(given, dtype, order="C")))
            if found.size != image.size:
                raise ValueError(f"{name} must return {len(image)} values, as {self._name}.shape says")
            if found.dtype.kind == "c" and images.dtype.kind != "c":
                raise ValueError(f"{name} returned complex values, but {self._name}.dtype is real")
            image[:] = found.reshape(image.shape)
        if not np.isfinite(images).all():
            raise ValueError(f"{name} returned NaN or inf")
        return images

    def _has_blocks(self, adjoint: bool) -> bool:
        if adjoint not in self._blocks_agree:
            is_defined = _defines_blocks(self._operator, (self._method(adjoint, True),))
            self._blocks_agree[adjoint] = is_defined and self._try_blocks(adjoint)
        return self._blocks_agree[adjoint]

    def _try_blocks(self, adjoint: bool) -> bool:
        vectors = gaussian(np.random.default_rng(1), (2, self.shape[not adjoint]), self.dtype)
        expected = self._call(vectors, adjoint, False)
        try:
            found = self._call(vectors, adjoint, True)
        except Exception:  # whatever went wrong, one vector at a time is known to work
            return False
        return _gap(found, expected) <= 1e3 * epsilon(self.dtype)

    @cached_property
    def computes_in_double(self) -> bool:
        """Whatever it declares. A third of a vector has other rounding errors, which show the digits kept."""
        if 0 in self.shape or (self.dtype == double_dtype(self.dtype) and self._dot_gap < _DOUBLE_AGREEMENT / 100):
            return True
        x = gaussian(np.random.default_rng(2), (1, self.shape[1]), double_dtype(self.dtype))
        image = self.multiply(x, False)
        fits_single = 1e-20 < norms(image)[0] < 1e20
        return _gap(3 * self.multiply(x / 3, False), image) < 100 * _DOUBLE_AGREEMENT or not fits_single

    def _dot_test(self) -> float:
        """By what share ⟨y, Mx⟩ and ⟨Mᴴy, x⟩ differ; for real unknowns, their real parts."""
        rng = np.random.default_rng(0)
        y, x = (gaussian(rng, (1, size), self.dtype) for size in self.shape)
        x = x.real.astype(self.dtype) if self.needs_real_unknowns else x
        self.sample, returned = self.multiply(x, False), self.multiply(y, True)
        size = max(norms(self.sample)[0], norms(returned)[0]) or 1.0
        wide = double_dtype(self.dtype)
        gap = np.sum(y.conj() * (self.sample.astype(wide) / size)) - np.sum((returned.astype(wide) / size).conj() * x)
        return float(abs(gap.real if self.needs_real_unknowns else gap))

    def _first_dot_test(self, is_hermitian: bool) -> float:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", np.exceptions.ComplexWarning)
                return self._dot_test()
        except (NotImplementedError, AttributeError) as error:
            if self._is_own_adjoint or not (is_hermitian and self.shape[0] == self.shape[1]):
                raise TypeError(
                    f"{self._name} has no adjoint: Kaczmarz needs rmatvec as well as matvec, or assume_a='pos'"
                ) from error
            self._is_own_adjoint = True
            return self._dot_test()
        except TypeError:
            if self.dtype.kind != "c":
                raise
            return np.inf  # such as the real FFT, which refuses complex input

    def examine(self, is_hermitian: bool, check_adjoint: bool) -> None:
        """An operator said to be Hermitian needs no rmatvec."""
        if 0 in self.shape:
            return
        allowed = max(epsilon(self.dtype) ** 0.5, _AGREEMENT)
        gap = self._first_dot_test(is_hermitian)
        if gap > allowed and self.dtype.kind == "c":
            self.needs_real_unknowns = True
            real_gap = self._dot_test()
            self.needs_real_unknowns = real_gap <= min(allowed, _CLEARLY * gap) or gap == np.inf
            gap = real_gap if self.needs_real_unknowns else gap
        self._dot_gap, self.has_adjoint = gap, gap <= allowed
        if not self.has_adjoint and (check_adjoint or self._is_own_adjoint):
            name, difference = self._name, f"<y, Ax> and <Aᴴy, x> differ by {gap:.1e} of their size"
            if self._is_own_adjoint:
                raise ValueError(f"assume_a='pos', but {name} is not Hermitian, and has no rmatvec: {difference}")
            raise ValueError(
                f"{name}.rmatvec is not the adjoint (conjugate transpose) of {name}.matvec: {difference}. "
                "If it is meant as an approximation, pass check_adjoint=False"
            )
