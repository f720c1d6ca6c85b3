"""The types of arguments that each kernel is called with, so that all can be compiled before any solve needs them.

A NumPy code such as i8 is a vector, and with a leading * a matrix; int, float and bool are scalars. T is the type of
the system's entries, R its real type and D its double precision, and "real" is a scalar of type R. I and U are the
signed and unsigned type of its indices. The tests fail if they compile a kernel for types that are not listed here.
"""

from collections.abc import Iterator
from importlib import import_module
from itertools import product
from typing import Any

import numpy as np
from numba import from_dtype, types

from .routines import blas_integer

_FRONTS = "i8 i8 u4 i8"  # firsts, reach, rows, offsets
_WORK = "u4 u4 {} sizes i8"  # slots, targets, buffer, and the sizes and addresses for BLAS
_REAL_ROWS, _CLIPS = ("*R", "csr(R)"), ("box None", "None box")

_ARGUMENTS = {
    "active_set.descend": ["*f8 i8 *f8 f8 *f8 *f8 *f8 int *f8 *f8 i8 b1 f8 *f8 i8 f8 float float"],
    "automaton.count_accepted_lines": ["u2 bytes i8"],
    "coherence.best_partners": ["I I T int"],
    "coherence.choose_edges": ["i8 i8 i8 int int"],
    "coherence.orth_rows": ["I I T i8 T f8 float I I T"],
    "conjugate_steps.advance": ["*T *T *T *T *f8 *f8"],
    "conjugate_steps.square": ["*T *f8"],
    "conjugate_steps.turn": ["*T *T *f8 *f8 float"],
    "coordinates.descend_coordinates": ["csr(f8) i8 f8 f8 f8 f8 f8 f8 f8 int"],
    "fronts.factor_fronts": [
        f"i8 i8 u4 D f8 i8 i4 {_FRONTS} T i8 *i8 {_WORK.format('T')} bool {signs} bool float" for signs in ("None", "T")
    ],
    "fronts.substitute": [f"i8 {_FRONTS} T D D bool"],
    "fronts.substitute_many": [f"i8 {_FRONTS} D *D *D sizes i8 bool"],
    "gauss_seidel.split": [f"csr(T) {scales} triangle bool" for scales in ("R R", "T R", "R T")],
    "gauss_seidel.sweep": ["triangle T T bool"],
    "gauss_seidel.sweep_forth": ["triangle T T T"],
    "graph.gauge_pivots": ["csr(f8) i8 f8 f8 i8 u1"],
    "graph.row_sums": ["csr(R) float f8 f8 f8"],
    "graph.search": ["csr(R) float f8 bool i8 i4 i1 u1 i4"],
    "incidence.choose_border": ["csr(f8) u4 i8 int float b1 i8 int"],
    "incidence.products_with": ["csr(f8) i4 *f8"],
    "inverse.invert_fronts": [f"i8 {_FRONTS} D i8 *i8 D i8 D {_WORK.format('D')} bool"],
    "inverse.look_up": [f"i4 i4 i8 {_FRONTS} D bool D"],
    "lu_fronts.factor_lu_fronts": [f"i8 lines i8 i4 {_FRONTS} T i8 *i8 i8 {_WORK.format('T')} float float"],
    "matching.augment": ["i8 i8 u4 i4 *i8 *i8 i8 i8 i8 i8"],
    "matching.match_greedily": ["i8 u4 i4 int *i8 *i8"],
    "matching.scale_both_ways": ["i8 u4 D f8 f8"],
    "minimum_degree.eliminate": ["i8 i4 *i4 i4 *i8 i8 i8"],
    "nodes.group_alike": ["i8 u4 i8 float i4 i4"],
    "pairs.orth_batches": ["*T *i8 i8 T R f8 float"],
    "pairs.orth_edges": ["*T *i8 T R f8"],
    "pairs.repeat_edges": ["*T *i8 T R"],
    "pairs.undo_edges": ["*T *i8 T R"],
    "products.product": ["U U T T T int int", "U U T T D int int"],
    "products.quadratic_forms": ["csr(D) csr(D) f8"],
    "products.transposed_product": ["U U T T T int int", "U U T T D int int"],
    "projections.project": [
        *(f"{rows} R T T i8 R T float None None" for rows in ("*T", "csr(T)")),
        *(f"{rows} R R R i8 R R float {clips}" for rows, clips in product(_REAL_ROWS, _CLIPS)),
    ],
    "projections.project_furthest": [
        *(f"{rows} R T T *i8 i8 R T None None" for rows in ("*T", "csr(T)")),
        *(f"{rows} R R R *i8 i8 R R {clips}" for rows, clips in product(_REAL_ROWS, _CLIPS)),
    ],
    "projections.sweep_back": ["csr(T) R T T int int real"],
    "projections.sweep_range": ["csr(T) R T T T int int real"],
    "reflections.reflect_fronts": [f"i8 i8 i8 u4 D f8 i8 {_FRONTS} D i8 b1 D i8 D D sizes i8"],
    "reflections.stack_places": ["i8 i8 i8 b1"],
    "sampled.eliminate": ["u4 int int int graph factor work i8 u8"],
    "sampled.lay_out": ["csr(R) float bool int int u4 u1 b1 *i4 u4 f4"],
    "sampled.repack": ["u4 int *i4 u4 u1 u4 int"],
    "sampled.substitute": ["u4 u4 f8 f8 bool"],
    "singletons.peel": ["i8 I i8 i8 i8 int i8"],
    "tree.column_counts": ["i8 u4 i8 i4 i8 *i8"],
    "tree.elimination_tree": ["i8 u4 i8 i4 i8 *i8"],
    "tree.front_rows": ["i8 u4 i8 i4 i4 i8 i8 i8 i8 u4"],
    "tree.group_fronts": ["i8 i8 int b1 f8"],
    "tree.level_sizes": ["i8 u4 b1 u4 int i8"],
}
_TUPLES = {
    **{f"csr({entry})": f"U U {entry}" for entry in ("T", "R", "D", "f8")},
    "box": "R R",
    "triangle": "u8 u4 T",
    "line": "i8 u4 D",
    "lines": "line line",
    "graph": "*i4 u4 f4 f8 u1",
    "factor": "u4 f8 u4 u4 f8",
    "work": "u4 i4 f8 f8",
}
_PRECISIONS = [("f8", "f8", "f8"), ("f4", "f4", "f8"), ("c16", "f8", "c16"), ("c8", "f4", "c16")]  # T, R and D


def _numba_type(word: str, codes: dict[str, str]) -> Any:
    if word in _TUPLES:
        return types.Tuple([_numba_type(each, codes) for each in _TUPLES[word].split()])
    fixed = {"int": types.int64, "float": types.float64, "bool": types.boolean, "None": types.none}
    fixed |= {"real": from_dtype(np.dtype(codes["R"])), "bytes": types.Array(types.uint8, 1, "C", readonly=True)}
    code = word.removeprefix("*")
    return fixed.get(word) or types.Array(from_dtype(np.dtype(codes.get(code, code))), 1 + (code != word), "C")


def kernels() -> Iterator[tuple[str, Any, list[tuple[Any, ...]]]]:
    """Each kernel by name, with its signatures."""
    settings = [
        {"T": entry, "R": real, "D": double, "I": f"i{width}", "U": f"u{width}", "sizes": blas_integer().str}
        for (entry, real, double), width in product(_PRECISIONS, (4, 8))
    ]
    for name, forms in _ARGUMENTS.items():
        module, function = name.split(".")
        signatures = (tuple(_numba_type(word, codes) for word in form.split()) for codes in settings for form in forms)
        yield name, getattr(import_module(f".{module}", __package__), function), list(dict.fromkeys(signatures))
