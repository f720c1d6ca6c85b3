"""A team of MPI ranks in which a failure on one is raised on all."""

import builtins
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._base.types import Array
from .._rows.team import Team

_GATHER, _FINISH, _EXCHANGE = -1, -2, -3


class MpiTeam(Team):
    """Every exchange opens with a roll call. A rank that has failed answers the next one, so nobody waits for it."""

    def __init__(self, mpi: Any, comm: Any) -> None:
        self._mpi, self._comm = mpi, comm
        self.rank, self.size = comm.rank, comm.size
        self._over = False

    def _roll_call(self, purpose: int, error: BaseException | None = None) -> None:
        answers = np.array([error is not None, purpose, -purpose], np.int64)
        self._comm.Allreduce(self._mpi.IN_PLACE, answers, op=self._mpi.MAX)
        self._over = bool(answers[0] or answers[1] != -answers[2])
        if answers[0]:
            reports = self._comm.allgather(None if error is None else (_builtin_type(error).__name__, str(error)))
            rank, (kind, message) = next((rank, report) for rank, report in enumerate(reports) if report)
            if error is None:
                raise getattr(builtins, kind)(f"on rank {rank}: {message}")
        elif self._over:
            raise RuntimeError("the ranks have fallen out of step: they must all round alike, with the same libraries")

    def sum(self, array: Array) -> Array:
        total = np.array(array, order="C")
        self._roll_call(total.nbytes)
        self._comm.Allreduce(self._mpi.IN_PLACE, total)
        return total

    def largest(self, array: Array) -> Array:
        found = np.array(array, order="C")
        self._roll_call(found.nbytes)
        self._comm.Allreduce(self._mpi.IN_PLACE, found, op=self._mpi.MAX)
        return found

    def join(self, part: Array, counts: Array) -> Array:
        whole = np.empty((int(counts.sum()), len(part)), part.dtype)
        self._roll_call(whole.nbytes)
        self._comm.Allgatherv(np.ascontiguousarray(part.T), [whole, (counts * len(part)).tolist()])
        return np.ascontiguousarray(whole.T)

    def assemble(self, part: Array, places: Array, length: int) -> Array:
        whole = np.zeros((length, *part.shape[1:]), part.dtype)
        whole[places] = part
        return self.sum(whole)

    def exchange(self, parts: list[Array], shapes: list[tuple[int, int]]) -> list[Array]:
        sizes, counts = [part.size for part in parts], [height * width for height, width in shapes]
        sent, received = np.empty(sum(sizes), parts[0].dtype), np.empty(sum(counts), parts[0].dtype)
        for part, place in zip(parts, np.split(sent, np.cumsum(sizes)[:-1]), strict=True):
            place.reshape(part.shape)[:] = part
        self._roll_call(_EXCHANGE)
        self._comm.Alltoallv([sent, sizes], [received, counts])
        return list(map(np.reshape, np.split(received, np.cumsum(counts)[:-1]), shapes))

    def gather(self, value: Any) -> list[Any]:
        self._roll_call(_GATHER)
        return self._comm.allgather(value)

    @contextmanager
    def together(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            if not self._over:
                self._roll_call(_FINISH, error)
            raise
        self._roll_call(_FINISH)


def _builtin_type(error: BaseException) -> type:
    """The nearest built-in class that another rank can raise with just a message."""
    for kind in type(error).__mro__:
        if kind.__module__ == "builtins" and not issubclass(kind, UnicodeError | BaseExceptionGroup | StopIteration):
            return RuntimeError if kind in (Exception, BaseException) else kind
    return RuntimeError
