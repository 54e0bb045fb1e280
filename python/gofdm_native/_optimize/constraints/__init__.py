"""Sequence constraints: each maps free real parameters to sequences that satisfy it."""

from typing import Any, Protocol

from numpy.typing import NDArray

from ..._backend.arrays import Array


class Constraint(Protocol):
    """Parameters have the sequences' shape, with `width` values in place of each element of the last axis."""

    width: int

    def encode(self, sequences: NDArray[Any]) -> NDArray[Any]:
        """The parameters of the nearest sequences that are allowed, on the host."""

    def decode(self, parameters: NDArray[Any]) -> NDArray[Any]:
        """The sequences to store: on the host, in float64, and exactly within the constraint."""

    def forward(self, parameters: Array) -> Array: ...

    def adjoint(self, parameters: Array, sequences: Array, gradient: Array) -> Array:
        """The gradient by the parameters, from the gradient by `sequences`, which `forward` returned."""
