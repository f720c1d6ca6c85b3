"""What a result keeps for `explain`. It draws only on what the solve has found out anyway."""

from .._base.result import Notes, Status
from .._methods.system import System
from .._methods.task import Task
from .._policy.judge.judge import GROUNDS, Ruling
from .._policy.trace import Entry

_STORAGE_WORDS = {"operator": "an operator in", "stored": "read in blocks of"}


def _structure(system: System, task: Task, rank: int | None) -> str:
    rows, options, (height, width) = system.rows, system.options, system.rows.shape
    parts = " in real and imaginary parts" * task.interleaves_parts
    facts = [f"{height:,} equation{'s' * (height != 1)}{parts} in {width:,} unknown{'s' * (width != 1)}"]
    facts += [f"{_STORAGE_WORDS.get(rows.storage.name, rows.storage.name)} {rows.dtype}"]
    facts += [f"{rows.entries:,} nonzeros"] if rows.storage.is_sparse else []
    facts += [f"shared by {rows.team.size} processes"] if rows.is_shared else []
    if (definite := system.known_definite) is not None:
        working = definite.definite_rows
        kind = "definite" if rank == width else "semidefinite"
        facts += [f"Hermitian and taken to be {'positive' if working.definite.sign > 0 else 'negative'} {kind}"]
    elif system.known_symmetric is not None:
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


def _grounds(share: float, test: str, is_of_some: bool = False, is_largest: bool = False) -> str:
    size = "up to " * is_largest + f"{share:.1e} of ‖b‖"
    return f"The residual{' of the equations kept' * is_of_some}, measured on the given matrix, is {size}; {test}"


def grounds_of_solved(share: float) -> str:
    return _grounds(share, GROUNDS[Status.SOLVED])


def notes_on(system: System, task: Task, entries: list[Entry], ruling: Ruling) -> Notes:
    pairs = zip(ruling.norm.tolist(), task.size.tolist(), strict=True)
    share = max((norm / (size or 1.0) for norm, size in pairs), default=0.0)
    grounds = _grounds(share, ruling.grounds, ruling.rejected is not None, len(task.b) > 1)
    log, causes, seconds = system.log, tuple(each.cause for each in entries), tuple(each.seconds for each in entries)
    are_squared = tuple(any(tool.is_of_normal_equations for tool in each.tools) for each in entries)
    log.count()
    costs = log.seconds, tuple(log.set_up.items()), tuple(log.denied.items())
    return Notes(_structure(system, task, ruling.rank), causes, log.peak_bytes, grounds, seconds, are_squared, *costs)
