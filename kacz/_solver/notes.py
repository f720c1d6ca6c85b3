"""What a result keeps for `explain`. It draws only on what the solve has found out anyway."""

from functools import cache

from .._base.result import Notes
from .._base.types import Array
from .._methods.structures import definite_form, indefinite_form
from .._methods.system import System
from .._methods.task import Task
from .._orth.definite.structure import Definite
from .._policy.trace import Entry

_STORAGE_WORDS = {"operator": "an operator in", "stored": "read in blocks of"}
_name = cache(str)  # NumPy takes long to name a dtype


def _structure(system: System, task: Task, rank: int | None) -> str:
    rows, options, (height, width) = system.rows, system.options, system.rows.shape
    parts = " in real and imaginary parts" * task.interleaves_parts
    facts = [f"{height:,} equation{'s' * (height != 1)}{parts} in {width:,} unknown{'s' * (width != 1)}"]
    facts += [f"{_STORAGE_WORDS.get(rows.storage.name, rows.storage.name)} {_name(rows.dtype)}"]
    facts += [f"{rows.entries:,} nonzeros"] if rows.storage.is_sparse else []
    facts += [f"shared by {rows.team.size} processes"] if rows.is_shared else []
    if (form := definite_form.known(system)) and isinstance(form.square, Definite):
        kind = "definite" if rank == width else "semidefinite"
        facts += [f"Hermitian and taken to be {'positive' if form.square.sign > 0 else 'negative'} {kind}"]
    elif indefinite_form.known(system):
        facts += ["symmetric and not definite"]
    facts += [] if rank is None else [f"of rank {rank:,}"]
    given = {
        "bounds": task.box,
        "damping": options.damp,
        "a 1-norm penalty": options.l1,
        "noise": task.noise is not None,
    }
    if names := [name for name, value in given.items() if value]:
        facts += ["with " + " and ".join(names)]
    return ", ".join(facts)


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
    return Notes(_structure(system, task, rank), causes, log.peak_bytes, grounds, seconds, are_squared, *costs)
