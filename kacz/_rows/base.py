"""The protocol through which everything sees the system matrix."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from .._base.blas import TRANSPOSE, combine_conjugates, is_nonzero, long_product, norms, reciprocal
from .._base.types import Array, DType
from .storage import SPARSE, Storage
from .team import SOLO, Team

BLOCK_BYTES = 2**23
SHORT_ROW = 0.1  # of the median length
SAMPLE_ENTRIES, FEWEST_SAMPLED, _MOST_SAMPLED = 2**15, 16, 256
_STRIP_ENTRIES = 2**16
_SIGNS = 4
_ESTIMATE_SPREAD = 8  # estimates of equal lengths can differ by this factor


class Rows(ABC):
    """An m×d matrix M. Vectors travel in batches, one to a row of a C-contiguous array of M's dtype."""

    shape: tuple[int, int]
    dtype: DType
    storage: Storage
    entries: int  # how many numbers one product touches
    has_adjoint = True  # else `adjoint` is only near that of `apply`
    needs_real_unknowns = False  # it is linear over the reals only
    team: Team = SOLO
    block_bytes: int = BLOCK_BYTES

    @abstractmethod
    def apply(self, x: Array) -> Array:
        """Mx for each row x."""

    @abstractmethod
    def adjoint(self, y: Array) -> Array:
        """Mᴴy for each row y."""

    def take(self, ids: Array) -> Array:
        """A fresh dense copy of the rows `ids`, which ascend and belong to this process."""
        taken = np.empty((len(ids), self.shape[1]), self.dtype)
        height = max(1, self.block_bytes // (max(self.shape) * self.dtype.itemsize))
        for start in range(0, len(ids), height):
            some = ids[start : start + height]
            units = np.zeros((len(some), self.shape[0]), self.dtype)
            units[np.arange(len(some)), some] = 1
            taken[start : start + height] = self.adjoint(units).conj()
        return taken

    def sweep_cost(self, columns: int = 1) -> float:
        return self.storage.sweep_cost(self, columns)

    @property
    def is_shared(self) -> bool:
        """Whether other processes hold some of the rows."""
        return self.team.size > 1

    @cached_property
    def owned(self) -> Array:
        """The rows that this process holds, ascending."""
        return np.arange(self.shape[0])

    def holds(self, ids: Array) -> Array:
        """Which of the rows `ids` are among `owned`."""
        return np.isin(ids, self.owned) if self.is_shared else np.ones(len(ids), bool)

    @property
    def block_height(self) -> int:
        return max(1, self.block_bytes // max(1, self.shape[1] * self.dtype.itemsize))

    @property
    def sample_height(self) -> int:
        """How many rows show the sizes of the columns."""
        return min(self.shape[0], _MOST_SAMPLED, max(FEWEST_SAMPLED, SAMPLE_ENTRIES // max(1, self.shape[1])))

    def blocks(self) -> Iterator[tuple[Array, Array]]:
        """This process's rows as (ids, dense block), in one pass. A block may be a view: do not write to it."""
        for start in range(0, len(self.owned), self.block_height):
            ids = self.owned[start : start + self.block_height]
            yield ids, self.take(ids)

    def strips(self) -> Iterator[tuple[Array, Array]]:
        """As `blocks`, but so small that a copy of one stays in cache."""
        height = max(1, _STRIP_ENTRIES // max(1, self.shape[1]))
        for ids, block in self.blocks():
            for start in range(0, len(ids), height):
                yield ids[start : start + height], block[start : start + height]

    def csr(self) -> Any:
        """M as a CSR array with sorted indices, in which other processes' rows are empty."""
        from scipy import sparse

        return sparse.csr_array(self.take(self.owned))

    def own_csr(self) -> Any:
        """Without those empty rows."""
        matrix = self.csr()
        if not self.is_shared:
            return matrix
        pointers = np.append(matrix.indptr[self.owned], matrix.indptr[-1])
        return type(matrix)((matrix.data, matrix.indices, pointers), shape=(len(self.owned), self.shape[1]))

    def array(self) -> Array:
        """This process's rows as one C-contiguous array. It may be a view: do not write to it."""
        return self.take(self.owned)

    def kernel_form(self) -> Any:
        """The rows as the compiled loops take them, or None if they are not in memory."""
        if self.storage is SPARSE:
            return kernel_arrays(self.csr())
        return self.array() if self.storage.in_memory else None

    def gathered(self) -> Array:
        """A dense copy of all rows, whichever process holds them."""
        whole = np.zeros(self.shape, self.dtype)
        for ids, block in self.blocks():
            whole[ids] = block
        return self.team.sum(whole)

    def fetched(self, ids: Array) -> Array:
        """As `take`, whichever process holds them."""
        held = self.holds(ids)
        return self.team.assemble(self.take(ids[held]), held, len(ids))

    def gathered_csr(self) -> Any:
        """All rows as a CSR array, whichever process holds them."""
        return self.team.all_entries(self.csr())

    @property
    def unweighted(self) -> "Rows":
        """The caller's own matrix, if these rows are that under weights or in real parts."""
        return self

    @property
    def row_factors(self) -> Array | None:
        """The weights that those rows are under, if any."""
        return None

    def may_have_singletons(self) -> bool:
        """False if a quick look shows that no row has a single entry, or if the rows are not at hand."""
        if not self.storage.in_memory or self.is_shared:
            return False
        return not self.storage.is_sparse or bool((np.diff(self.csr().indptr) == 1).any())

    def least_terms(self, x: Array) -> Array | float:
        """A lower bound on `term_sizes` that takes no pass."""
        return 0.0

    def term_sizes(self, x: Array) -> Array:
        """|M||x| for each row x. Without access to the entries it is a lower estimate, from random weights."""
        if not self.storage.hands_out_rows:
            phases = np.random.default_rng(0).uniform(0, np.pi, (_SIGNS, self.shape[1]))
            signs = np.cos(phases).astype(self.dtype)  # with ±1, equal terms would cancel exactly every other time
            return np.max([np.abs(self.apply(each * x)) for each in signs], axis=0).astype(float)
        if self.storage.is_sparse:
            return self.team.sum(np.array((abs(self.csr()) @ np.abs(x).T).T, float, order="C"))
        sizes = np.zeros((len(x), self.shape[0]))
        for ids, strip in self.strips():
            sizes[:, ids] = long_product(np.abs(x), np.abs(strip, order="C"), TRANSPOSE)
        return self.team.sum(sizes)

    @cached_property
    def norms(self) -> Array:
        """The length of every row, in double precision. For an operator they are estimates."""
        return self.measure_norms()

    @property
    def rough_norms(self) -> Array:
        """As `norms`, but at no cost in products: right in the mean square, and only there."""
        return self.norms

    def measure_norms(self) -> Array:
        """The exact lengths, from a pass over the rows."""
        lengths = np.zeros(self.shape[0])
        for ids, block in self.blocks():
            lengths[ids] = norms(block)
        return self.team.sum(lengths)

    @cached_property
    def spread(self) -> float:
        """The longest row over the shortest that is not zero."""
        return spread(self.norms)

    @cached_property
    def usual_length(self) -> float:
        """The median length of the rows that are not zero, which a few heavy rows cannot move."""
        return usual(self.norms)

    def unit_scale(self, spare_short: bool = False) -> Array:
        """1/‖row‖ for each row.

        With `spare_short`, rows far shorter than the median are scaled as if they were longer: a full step onto a
        barely touched row would multiply its noise by 1/‖row‖.
        """
        lengths, estimated = self.norms, not self.storage.hands_out_rows
        filled = lengths[lengths > 0] if spare_short or estimated else lengths[:0]
        if len(filled) and estimated and self.spread < _ESTIMATE_SPREAD:
            lengths = np.where(lengths > 0, filled.mean(), 0.0)
        if len(filled) and spare_short:
            lengths = np.where(lengths > 0, np.maximum(lengths, SHORT_ROW * np.median(filled)), 0.0)
        return reciprocal(lengths, self.dtype)

    def column_norms(self, factors: Array | None = None) -> Array:
        """The length of every column of diag(factors)·M."""
        lengths = np.zeros(self.shape[1])
        for ids, block in self.blocks() if factors is None else self.strips():
            lengths = np.hypot(lengths, norms((block if factors is None else block * factors[ids, None]).T))
        return lengths

    def astype(self, dtype: DType) -> "Rows":
        """The same matrix in a wider dtype. Storages provide this; views are built on the result."""
        raise NotImplementedError

    def in_dtype(self, dtype: DType) -> "Rows":
        """As `astype`, but these same rows, with their cached norms, if they have that dtype already."""
        return self if self.dtype == dtype else self.astype(dtype)

    def working_dtype(self, common: DType, rtol: float | None) -> DType:
        """The dtype to solve in, given the common one of M and b. It is no more precise than the products are."""
        return common

    def as_hermitian(self) -> "Rows":
        """For a matrix that equals its adjoint: whichever of the two has its rows at hand."""
        return self

    def apply_hermitian(self, x: Array) -> Array:
        """As `apply` for such a matrix, of which one triangle may do."""
        return self.apply(x)

    def diagonal_and_products(self, x: Array) -> tuple[Array, Array, Array]:
        """The diagonal of a square M, Mx and Mᴴx, from one pass."""
        if self.storage.is_sparse:
            return self.team.sum(self.csr().diagonal()), self.apply(x), self.adjoint(x)
        diagonal, image, back = np.zeros(self.shape[0], self.dtype), np.zeros_like(x), np.zeros_like(x)
        for all_ids, rows in self.blocks():
            for start in range(0, len(rows), self.block_height):  # each strip is used twice while it is in cache
                ids, block = all_ids[start : start + self.block_height], rows[start : start + self.block_height]
                diagonal[ids], image[:, ids] = block[np.arange(len(ids)), ids], long_product(x, block, TRANSPOSE)
                back += combine_conjugates(x[:, ids], block)
        return self.team.sum(diagonal), self.team.sum(image), self.team.sum(back)

    def residual(self, b: Array, x: Array) -> Array:
        return b - self.apply(x) if is_nonzero(x) else b.copy()

    def residual_and_gradient(self, b: Array, x: Array) -> tuple[Array, Array]:
        """r = b − Mx and Mᴴr, which some storages get from a single pass."""
        residual = self.residual(b, x)
        return residual, self.adjoint(residual)


def usual(lengths: Array) -> float:
    """The median of those that are not zero."""
    filled = lengths[lengths > 0]
    return float(np.partition(filled, len(filled) // 2)[len(filled) // 2]) if len(filled) else 0.0


def spread(lengths: Array) -> float:
    return float(lengths.max(initial=0.0)) / float(lengths.min(initial=np.inf, where=lengths > 0))


def kernel_arrays(matrix: Any) -> tuple[Array, Array, Array]:
    """CSR arrays with unsigned indices, which spare the compiled loops the check for negative ones."""
    unsigned = np.dtype(f"u{matrix.indices.itemsize}")
    return matrix.indptr.view(unsigned), matrix.indices.view(unsigned), matrix.data
