"""Counting the numbers that an MPI rank hands to others."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

from kacz._boundary.mpi_team import MpiTeam


@contextmanager
def counting(sent: list[int]) -> Iterator[None]:
    """Each exchange adds its count to the list. That of an allreduce or an allgather is the length of its result."""

    def counted(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(team: MpiTeam, given: Any, *rest: Any) -> Any:
            found = method(team, given, *rest)
            sent.append(sum(part.size for part in given) if isinstance(given, list) else found.size)
            return found

        return call

    with ExitStack() as stack:
        for name in ("sum", "largest", "join", "exchange"):
            stack.enter_context(patch.object(MpiTeam, name, counted(getattr(MpiTeam, name))))
        yield
