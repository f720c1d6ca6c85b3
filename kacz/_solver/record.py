"""What a pickled solver holds: a format number, the equations and the options. Orth work is left out.

Matrices in memory are stored as plain NumPy arrays, so that no layout of kacz or SciPy is part of the format.
"""

import copy
from typing import Any, NamedTuple

import numpy as np

from .._base.options import Options
from .._base.types import Array
from .._boundary.inputs import as_rows
from .._boundary.labels import Labels
from .._boundary.options import as_keywords
from .._rows.base import Rows
from .._rows.dense import DenseRows
from .equations import Equations

FORMAT = 2


class Given(NamedTuple):
    """The arguments that cannot be had back from the equations."""

    matrix: Any  # the caller's own object, unless its rows are in memory
    shape: tuple[int, int]
    weights: Array | None
    penalty: Any
    check_adjoint: bool

    @classmethod
    def of(
        cls, matrix: Any, rows: Rows, weights: Array | None, penalty: Any, below: Rows | None, check: bool
    ) -> "Given":
        is_foreign = below is not None and not below.storage.in_memory
        return cls(
            None if rows.storage.in_memory else matrix, rows.shape, weights, penalty if is_foreign else None, check
        )


def packed(rows: Rows | None, given: Any = None) -> tuple[str, Any]:
    if rows is None or given is not None:
        return "as given", given
    if rows.storage.is_sparse:
        matrix = rows.csr()
        return "sparse rows", (matrix.data, matrix.indices, matrix.indptr, rows.shape)
    return "dense rows", rows.matrix() if isinstance(rows, DenseRows) else rows.array()


def unpacked(kind: str, content: Any) -> Any:
    """The system matrix, or the caller's own object."""
    if kind != "sparse rows":
        return content
    from scipy import sparse

    return sparse.csr_array(content[:3], shape=content[3])


def to_record(
    equations: Equations, given: Given, penalty: Rows | None, options: Options, labels: Labels,
    rng: np.random.Generator,
) -> dict[str, Any]:  # fmt: skip
    rows, others = equations.rows, {"weights": given.weights, "check_adjoint": given.check_adjoint}
    return {
        "format": FORMAT,
        "matrix": packed(rows, given.matrix if rows.shape == given.shape else None),
        "penalty": packed(penalty, given.penalty),
        "options": as_keywords(options) | others | {"adjoint": equations.adjoint},
        "rng": rng.bit_generator.state,
        "labels": labels.as_lists(),
        "solution": equations.solution and tuple(equations.solution),
    }


def _generator(state: dict[str, Any]) -> np.random.Generator:
    bits = getattr(np.random, state["bit_generator"])()
    bits.state = copy.deepcopy(state)
    return np.random.Generator(bits)


def arguments_in(record: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """A and the options."""
    if record["format"] > FORMAT:
        raise ValueError(
            f"this pickle has format {record['format']}, and needs a newer kacz: this one reads up to {FORMAT}"
        )
    matrix = unpacked(*record["matrix"])
    matrix = matrix if record["matrix"][0] == "as given" else as_rows("A", matrix, adjoint=False)
    return matrix, record["options"] | {"penalty": unpacked(*record["penalty"]), "rng": _generator(record["rng"])}
