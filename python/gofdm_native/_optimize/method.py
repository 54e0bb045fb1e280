"""What the driver asks of a method, and the record in which every method keeps its best result."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._backend.arrays import HOST, Array, Arrays
from .._backend.kernel import REPORT_SIZE
from .starts import Candidate

StateT = TypeVar("StateT")


class Status(NamedTuple):
    """The designs of a batch after the last step."""

    reports: NDArray[np.float64]  # a row of `Levels` for each design, on the method's own grids
    stepped: NDArray[np.bool_]  # the designs that took part in the step
    done: bool = False

    @classmethod
    def before_any_step(cls, count: int) -> "Status":
        return cls(np.full((count, REPORT_SIZE), np.nan), np.zeros(count, bool))


class BestSoFar(NamedTuple):
    """The point with the lowest merit that each design has reached. A point is one or more host arrays."""

    merit: NDArray[np.float64]
    point: tuple[NDArray[Any], ...]  # each with a leading axis of designs

    def updated(self, merit: NDArray[np.float64], *point: Array, arrays: Arrays = HOST) -> "BestSoFar":
        """Keeps the new point for each design that it improves. Only then is it copied from the device."""
        if not (better := merit < self.merit).any():
            return self
        kept = tuple(
            np.where(better.reshape(-1, *[1] * (old.ndim - 1)), arrays.to_host(new), old)
            for new, old in zip(point, self.point, strict=True)
        )
        return BestSoFar(np.where(better, merit, self.merit), kept)


class Method(Protocol[StateT]):
    """A method keeps all that changes in its state, and a step leaves the old state valid.

    So Ctrl-C is safe at any moment, and a resumed run ends exactly as an uninterrupted one does. A state is a named
    tuple with a field `status`; `_io/checkpoints.py` says what else it may hold.
    """

    def start(self) -> StateT: ...

    def step(self, state: StateT, most: int) -> tuple[StateT, Sequence[NDArray[np.float64]]]:
        """Takes from one to `most` steps, in which the same designs take part. No result depends on how many.

        It returns the new state, and the reports after each step before the last.
        """

    def fraction(self, state: StateT) -> float:
        """How much of the work is done, from 0 to 1."""

    def results(self, state: StateT) -> list[Candidate]:
        """The best of each design so far. It must be quick, because it runs after Ctrl-C."""
