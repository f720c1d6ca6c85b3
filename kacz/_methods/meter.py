"""What orth has cost on a matrix and the systems derived from it. It is read for the result, and steers nothing."""

from typing import NamedTuple, Protocol

from .._orth.conditioner import Conditioner


class Factor(Protocol):
    @property
    def steps(self) -> int: ...

    @property
    def nbytes(self) -> int: ...


class Tool(NamedTuple):
    """Something that a stage has used, as `Result.stages` names it and as `Result.method` does."""

    standard_name: str = ""
    description: str = ""


class Meter:
    def __init__(self) -> None:
        self.factors: list[Factor] = []  # those that some system still holds
        self.tools: list[Tool | Conditioner] = []  # of the stage in progress
        self._past_steps = self._passing_bytes = 0

    def count(self, steps: int, nbytes: int = 0) -> None:
        """Orth whose factor is not among `factors`."""
        self._past_steps, self._passing_bytes = self._past_steps + steps, max(self._passing_bytes, nbytes)

    def release(self, factors: list[Factor]) -> None:
        for factor in factors:
            self.count(factor.steps, factor.nbytes)
            self.factors.remove(factor)

    def note(self, tool: Tool | Conditioner) -> None:
        if tool not in self.tools:
            self.tools.append(tool)

    def start_solve(self) -> None:
        self.tools, self._passing_bytes = [], 0

    @property
    def steps(self) -> int:
        return self._past_steps + sum(factor.steps for factor in self.factors)

    @property
    def nbytes(self) -> int:
        """Of the factors that are held, and of the largest that this solve has let go."""
        return self._passing_bytes + sum(factor.nbytes for factor in self.factors)

    @property
    def main(self) -> Conditioner | None:
        """The conditioner whose Φ and κ are reported."""
        reporting = [each for each in self.factors if isinstance(each, Conditioner) and each.reports]
        if len(reporting) < 2:
            return reporting[0] if reporting else None
        return min(reporting, key=lambda each: each.estimate is None)
