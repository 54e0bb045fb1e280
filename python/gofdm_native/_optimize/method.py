"""What the driver asks of a method."""

from typing import Any, Protocol, TypeAlias

from .._engine.kernel import Levels
from .problem import Candidate

# Numbers, lists of numbers and arrays, by name. A checkpoint stores it as it is.
State: TypeAlias = dict[str, Any]


class Method(Protocol):
    """A method keeps all that changes in its state, and a step leaves the old state valid.

    That is what lets Ctrl-C land anywhere, and a resumed run end exactly as an unbroken one.
    """

    def start(self) -> State: ...

    def step(self, state: State) -> State:
        """The next state. Its "levels" holds the five `Levels`, and its "done" is true after the last step."""

    def fraction(self, state: State) -> float:
        """How much of the work is done, from 0 to 1."""

    def result(self, state: State) -> Candidate:
        """The best design so far. It must be quick, as it answers Ctrl-C."""


def levels_of(state: State) -> Levels:
    return Levels(*state["levels"])
