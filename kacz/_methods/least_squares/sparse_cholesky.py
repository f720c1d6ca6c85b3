"""min ‖Mx − b‖ for sparse M, by iterative refinement on a Cholesky factor of MᴴM or MMᴴ, whichever is smaller.

The null space that the factor has found is projected out, of x for the least norm, or of b to make it consistent.

Reference: Björck (1987), for the corrected seminormal equations.
"""

from dataclasses import replace
from functools import partial

from ..._base.blas import norms
from ..._base.types import Array
from ..._orth.factor import Adjoint, Seminormal, Squared
from ..._orth.sparse.basis import SparseBasis
from ..._orth.sparse.null_space import NullSpace
from ..._rows.views import AdjointRows
from ..evidence import Fit
from ..refinement import Look, refine
from ..report import Accepts, Rank, Reason, Report
from ..short_side import finished_spaces
from ..system import System
from ..task import Point, Task
from ..ticks import Sweeps
from .preconditioned import fit_at, fit_with

_NULL_SHARE = 1e-9  # of x, which may stay in the null space
_MOST_ROUNDS = 6


def _tall(system: System, task: Task, basis: SparseBasis, null: NullSpace | None, x: Array) -> Sweeps[Report]:
    """Steps in the basis have large parts in the null space, so refinement and projection alternate."""
    fit, allowed = (yield from fit_with(system, task, basis)), max(_NULL_SHARE, 100 * system.epsilon)
    if null is None:
        is_least_norm, has_settled = basis.is_independent, True
    else:
        for _ in range(_MOST_ROUNDS):
            start = fit.point.x
            null_part, is_least_norm = null.split_off(start - task.x0, for_the_rest=True)
            fit = yield from fit_with(system, replace(task, x0=(clean := start - null_part)), basis)
            size = norms(clean - task.x0)
            has_settled = all(norms(fit.point.x - clean) + system.epsilon * norms(null_part) <= allowed * size)
            if has_settled or (norms(null_part) <= allowed * size).all():
                break
        if not has_settled:
            fit = fit_at(system, task, basis, clean)
    if not is_least_norm:
        return Report(x, Reason.UNCLEAR_NULL_SPACE)
    # A basis that is not well conditioned sees only a share of what can be fitted, so it must see none. Nor is there
    # any allowance for what a projection has left.
    blur = fit.blur * (basis.is_complete and has_settled)
    fit = fit._replace(has_clear_rank=basis.has_clear_rank and has_settled, blur=blur)
    factor = Seminormal(Squared(basis), system.rows, null)
    return Report(fit.point.x, Reason.REFINED, fit, fit.point.norm, factor=factor)


def _wide(system: System, task: Task, basis: SparseBasis, null: NullSpace | None, accepts: Accepts) -> Sweeps[Report]:
    """Extended Kaczmarz in which both stages are direct. Each round works on what the last one left of the misfit."""
    rows, unfit = system.rows, task.b * (system.rows.norms == 0).astype(basis.matrix.dtype)

    def correction(residual: Array) -> Array:
        nonlocal unfit
        unfit = unfit if null is None else unfit + null.part_of(residual - unfit)
        return basis.least_norm(residual - unfit).astype(residual.dtype)

    def look(x: Array) -> Look:
        fit = Fit.split(basis.matrix, point := Point.at(rows, task.b, x), unfit)
        return Look(point, fit.fittable, ~accepts(fit), partial(correction, point.residual), fit)

    end = yield from refine(task.limit, look, task.x0)
    factor = Adjoint(Seminormal(Squared(basis), AdjointRows(rows), null))
    return Report(end.point.x, Reason.REFINED, end.evidence, end.point.norm, factor=factor)


def solve_by_sparse_cholesky(system: System, task: Task, x: Array, accepts: Accepts) -> Sweeps[Report]:
    basis, null = finished_spaces(system)
    sweeps = _tall(system, task, basis, null, x) if system.is_tall else _wide(system, task, basis, null, accepts)
    return (yield from sweeps)._replace(rank=Rank(basis.rank) if basis.has_clear_rank else None)
