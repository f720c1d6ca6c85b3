"""A team of MPI ranks in which a failure on one is raised on all."""

import builtins
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._base.types import Array
from .._rows.team import Team

_GATHER, _FINISH, _EXCHANGE = -1, -2, -3
_MOST_COUNTED = 2**31 - 1  # Open MPI holds counts and offsets in a C int


class MpiTeam(Team):
    """Every exchange opens with a roll call. A rank that has failed answers the next one, so nobody waits for it."""

    def __init__(self, mpi: Any, comm: Any) -> None:
        self._mpi, self._comm = mpi, comm
        self.rank, self.size = comm.rank, comm.size
        self._over = False

    def _roll_call(self, purpose: int, error: BaseException | None = None, length: int = 0) -> int:
        """Returns the greatest `length` that a rank has given."""
        answers = np.array([error is not None, purpose, -purpose, length], np.int64)
        self._comm.Allreduce(self._mpi.IN_PLACE, answers, op=self._mpi.MAX)
        self._over = bool(answers[0] or answers[1] != -answers[2])
        if answers[0]:
            reports = self._comm.allgather(None if error is None else (_builtin_type(error).__name__, str(error)))
            rank, (kind, message) = next((rank, report) for rank, report in enumerate(reports) if report)
            if error is None:
                raise getattr(builtins, kind)(f"on rank {rank}: {message}")
        elif self._over:
            raise RuntimeError("the ranks have fallen out of step: they must all round alike, with the same libraries")
        return int(answers[3])

    def _reduce(self, array: Array, operation: Any) -> Array:
        found = np.array(array, order="C")
        self._roll_call(found.nbytes)
        for piece in _pieces(found):
            self._comm.Allreduce(self._mpi.IN_PLACE, piece, op=operation)
        return found

    def sum(self, array: Array) -> Array:
        return self._reduce(array, self._mpi.SUM)

    def largest(self, array: Array) -> Array:
        return self._reduce(array, self._mpi.MAX)

    def join(self, part: Array, counts: Array) -> Array:
        whole = np.empty((int(counts.sum()), len(part)), part.dtype)
        self._roll_call(whole.nbytes)
        if whole.size <= _MOST_COUNTED:
            self._comm.Allgatherv(np.ascontiguousarray(part.T), [whole, (counts * len(part)).tolist()])
        else:
            shares = np.split(whole, np.cumsum(counts)[:-1])
            shares[self.rank][:] = part.T
            for rank, share in enumerate(shares):
                for piece in _pieces(share):
                    self._comm.Bcast(piece, root=rank)
        return np.ascontiguousarray(whole.T)

    def assemble(self, part: Array, places: Array, length: int) -> Array:
        whole = np.zeros((length, *part.shape[1:]), part.dtype)
        whole[places] = part
        return self.sum(whole)

    def exchange(self, parts: list[Array], shapes: list[tuple[int, int]]) -> list[Array]:
        sizes, counts = [part.size for part in parts], [height * width for height, width in shapes]
        sent, received = np.empty(sum(sizes), parts[0].dtype), np.empty(sum(counts), parts[0].dtype)
        outgoing, incoming = np.split(sent, np.cumsum(sizes)[:-1]), np.split(received, np.cumsum(counts)[:-1])
        for part, place in zip(parts, outgoing, strict=True):
            place.reshape(part.shape)[:] = part
        if self._roll_call(_EXCHANGE, length=max(sent.size, received.size)) <= _MOST_COUNTED:
            self._comm.Alltoallv([sent, sizes], [received, counts])
        else:
            self._exchange_in_pieces(outgoing, incoming)
        return list(map(np.reshape, incoming, shapes))

    def _exchange_in_pieces(self, outgoing: list[Array], incoming: list[Array]) -> None:
        comm, requests = self._comm.Dup(), []  # so that no message of the caller's can be taken for a piece
        for rank in range(self.size):
            requests += [comm.Irecv(piece, rank) for piece in _pieces(incoming[rank])]
            requests += [comm.Isend(piece, rank) for piece in _pieces(outgoing[rank])]
        self._mpi.Request.Waitall(requests)
        comm.Free()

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


def _pieces(array: Array) -> list[Array]:
    """Views of a contiguous array, each short enough to be counted."""
    flat = array.reshape(-1)
    return [flat[start : start + _MOST_COUNTED] for start in range(0, len(flat), _MOST_COUNTED)]


def _builtin_type(error: BaseException) -> type:
    """The nearest built-in class that another rank can raise with just a message."""
    for kind in type(error).__mro__:
        if kind.__module__ == "builtins" and not issubclass(kind, UnicodeError | BaseExceptionGroup | StopIteration):
            return RuntimeError if kind in (Exception, BaseException) else kind
    return RuntimeError
