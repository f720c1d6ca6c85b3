"""What a result keeps for `explain`. It draws only on what the solve has found out anyway."""

from functools import cache
from itertools import compress

from .._base.result import Notes
from .._base.types import Array
from .._methods.structures import definite_form, indefinite_form
from .._methods.system import Once, System
from .._methods.task import Task
from .._orth.definite.structure import Definite
from .._policy.trace import Entry

_STORAGE_WORDS = {"operator": "an operator in", "stored": "read in blocks of"}
_name = cache(str)  # NumPy takes long to name a dtype


@Once
def _size_and_storage(system: System) -> str:
    """With a blank after the equations."""
    rows, (height, width) = system.rows, system.rows.shape
    facts = [f"{height:,} equation{'s' * (height != 1)}{{}} in {width:,} unknown{'s' * (width != 1)}"]
    facts += [f"{_STORAGE_WORDS.get(rows.storage.name, rows.storage.name)} {rows.dtype}"]
    facts += [f"{rows.entries:,} nonzeros"] if rows.storage.is_sparse else []
    return ", ".join(facts + [f"shared by {rows.team.size} processes"] * rows.is_shared)


def _structure(system: System, task: Task, rank: int | None) -> str:
    parts, options = " in real and imaginary parts" * task.interleaves_parts, system.options
    facts = [_size_and_storage(system).format(parts)]
    if (form := definite_form.known(system)) and isinstance(form.square, Definite):
        kind = "definite" if rank == system.rows.shape[1] else "semidefinite"
        facts += [f"Hermitian and taken to be {'positive' if form.square.sign > 0 else 'negative'} {kind}"]
    elif indefinite_form.known(system):
        facts += ["symmetric and not definite"]
    facts += [] if rank is None else [f"of rank {rank:,}"]
    given = task.box, options.damp, options.l1, task.noise is not None
    if any(given):
        facts += ["with " + " and ".join(compress(("bounds", "damping", "a 1-norm penalty", "noise"), given))]
    return ", ".join(facts)


def _orth_share(system: System) -> float:
    """Factors other than the one whose Φ and κ are reported are made whole."""
    working = system.reporting and system.reporting.working
    if working and working.progress.steps and not working.is_complete:
        return 1.0 if working.factorization else working.progress.steps / max(working.full_steps, 1.0)
    return float(system.log.steps > 0 or system.borrowed is not None)


def notes_on(
    system: System, task: Task, entries: list[Entry], norm: Array, rank: int | None, test: str, is_of_some: bool = False
) -> Notes:
    """`test` is what the residual, of length `norm`, has passed. It may be that of only some equations."""
    share = max(
        [length / (size or 1.0) for length, size in zip(norm.tolist(), task.size.tolist(), strict=True)], default=0.0
    )
    size = "up to " * (len(task.b) > 1) + f"{share:.1e} of ‖b‖"
    grounds = f"The residual{' of the equations kept' * is_of_some}, measured on the given matrix, is {size}; {test}"
    log, causes, seconds = system.log, tuple(each.cause for each in entries), tuple(each.seconds for each in entries)
    are_squared = tuple(any(tool.is_of_normal_equations for tool in each.tools) for each in entries)
    log.count()
    costs = log.seconds, tuple(log.set_up.items()), tuple(log.denied.items())
    structure, share = _structure(system, task, rank), _orth_share(system)
    return Notes(structure, causes, log.peak_bytes, grounds, seconds, are_squared, *costs, share)
