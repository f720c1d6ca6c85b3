"""min ‖Mx − b‖ for sparse M, by iterative refinement on a Cholesky factor of MᴴM or MMᴴ, whichever is smaller.

The null space that the factor has found is projected out, of x for the least norm, or of b to make it consistent.

Reference: Björck (1987), for the corrected seminormal equations.
"""

from dataclasses import replace

from ..._base.blas import norms
from ..._base.types import Array
from ..._orth.sparse.basis import SparseBasis
from ..._orth.sparse.null_space import NullSpace
from ..evidence import SparseFit, Split
from ..report import Accepts, Reason, Report
from ..short_side import finished_spaces
from ..stopping import Contraction
from ..system import System
from ..task import Point, Task
from ..ticks import Sweeps, standing
from .refinement import fit_at, refine

_NULL_SHARE = 1e-9  # of x, which may stay in the null space
_MOST_ROUNDS = 6


def _tall(system: System, task: Task, basis: SparseBasis, null: NullSpace | None, x: Array) -> Sweeps[Report]:
    """Steps in the basis have large parts in the null space, so refinement and projection alternate."""
    fit, allowed = (yield from refine(system, task, basis)), max(_NULL_SHARE, 100 * system.epsilon)
    if null is None:
        is_least_norm = basis.is_independent
    else:
        for _ in range(_MOST_ROUNDS):
            start = fit.point.x
            stray, is_least_norm = null.split_off(start - task.x0, for_the_rest=True)
            fit = yield from refine(system, replace(task, x0=(clean := start - stray)), basis)
            size = norms(clean - task.x0)
            has_settled = (norms(fit.point.x - clean) + system.epsilon * norms(stray) <= allowed * size).all()
            if has_settled or (norms(stray) <= allowed * size).all():
                break
        if not has_settled:
            fit = fit_at(system, task, basis, clean)
    if not is_least_norm:
        return Report(x, Reason.UNCLEAR_NULL_SPACE)
    return Report(fit.point.x, Reason.REFINED, SparseFit(fit, x, basis), fit.point.norm)


def _wide(system: System, task: Task, basis: SparseBasis, null: NullSpace | None, accepts: Accepts) -> Sweeps[Report]:
    """Extended Kaczmarz in which both stages are direct. Each round works on what the last one left of the misfit."""
    point, contraction = Point.at(system.rows, task.b, task.x0), Contraction()
    unfit = (task.b * (system.rows.norms == 0)).astype(basis.matrix.dtype)
    while True:
        unfit += 0 if null is None else null.part_of(point.residual - unfit)
        point = Point.at(system.rows, task.b, point.x + basis.least_norm(point.residual - unfit).astype(point.x.dtype))
        yield standing(point.x, point.norm)
        split = Split(point, unfit, norms(basis.matrix.adjoint(unfit) * system.rounding.column_scale))
        if not contraction.goes_on(split.misfit, ~accepts(split)):
            return Report(point.x, Reason.REFINED, split, point.norm)


def solve_by_sparse_cholesky(system: System, task: Task, x: Array, accepts: Accepts) -> Sweeps[Report]:
    basis, null = finished_spaces(system)
    sweeps = _tall(system, task, basis, null, x) if system.is_tall else _wide(system, task, basis, null, accepts)
    return (yield from sweeps)._replace(rank=basis.rank if basis.has_clear_rank else None)
