"""Sequence constraints. Each maps free real parameters to sequences that satisfy it.

These classes go between stored sequences and parameters, on the host. The same maps in single precision, and their
adjoints, are in src/cpp/descent/chain_passes.hpp.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._signal.waveform import alphabet

LARGEST_HULL = 4  # the most phases whose convex hull has a constraint here
_INSIDE = 0.97  # a hull's corner has no gradient, so a start keeps clear of it


def unit_groups(sequences: NDArray[Any]) -> NDArray[np.complex128]:
    """Each group at unit mean power, which no metric minds."""
    scaled = sequences / np.abs(sequences).max(axis=(1, 2), keepdims=True)
    return np.ascontiguousarray(scaled / np.sqrt(np.mean(np.abs(scaled) ** 2, (1, 2), keepdims=True)), np.complex128)


class Constraint(ABC):
    """Parameters have the sequences' shape, with `width` values in place of each element of the last axis."""

    kind: _core.Constraint
    width: int
    phases = 0  # that it rounds to

    @abstractmethod
    def encode(self, sequences: NDArray[Any]) -> NDArray[Any]:
        """The parameters of the nearest sequences that are allowed."""

    @abstractmethod
    def decode(self, parameters: NDArray[Any]) -> NDArray[Any]:
        """The sequences to store: in float64, and exactly within the constraint."""


class Free(Constraint):
    """Any complex value, as its real and imaginary parts."""

    kind, width = _core.Constraint.free, 2

    def encode(self, sequences: NDArray[Any]) -> NDArray[Any]:
        return unit_groups(sequences).view(np.float64)

    def decode(self, parameters: NDArray[Any]) -> NDArray[Any]:
        return unit_groups(parameters.view(np.complex128))


class Polar(Constraint):
    """Any complex value, as its amplitude and phase. The paper has this form."""

    kind, width = _core.Constraint.polar, 2

    def encode(self, sequences: NDArray[Any]) -> NDArray[Any]:
        return np.concatenate([np.abs(unit_groups(sequences)), np.angle(sequences)], axis=-1)

    def decode(self, parameters: NDArray[Any]) -> NDArray[Any]:
        amplitudes, phases = np.split(parameters, 2, axis=-1)
        return unit_groups(amplitudes * np.exp(1j * phases))


class Unimodular(Constraint):
    """Unit magnitude, and any phase."""

    kind, width = _core.Constraint.unimodular, 1

    def encode(self, sequences: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(np.angle(sequences))

    def decode(self, parameters: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(np.exp(1j * parameters))


class Quantised(Unimodular):
    """The paper's quantiser (equation 20), whose gradient is the straight-through estimator (equation 30)."""

    kind = _core.Constraint.quantised

    def __init__(self, phases: int) -> None:
        self.phases = phases

    def decode(self, parameters: NDArray[Any]) -> NDArray[Any]:
        # In single precision, so that a phase on a boundary falls on the side that was scored.
        indices = np.floor(parameters.astype(np.float32) / (2 * math.pi / self.phases)).astype(np.int64)
        return np.asarray(alphabet(self.phases)[indices % self.phases])


class Box(Constraint):
    """The convex hull of two phases, which is a segment, or of four. Each coordinate is the sine of a parameter."""

    def __init__(self, phases: int) -> None:
        self.kind, self.width = _core.Constraint.segment if phases == 2 else _core.Constraint.square, phases // 2

    def encode(self, sequences: NDArray[Any]) -> NDArray[Any]:
        values = sequences.imag if self.width == 1 else np.ascontiguousarray(sequences).view(np.float64) * math.sqrt(2)
        return np.asarray(np.arcsin(np.clip(values, -_INSIDE, _INSIDE)))

    def decode(self, parameters: NDArray[Any]) -> NDArray[Any]:
        sines = np.sin(parameters)
        return np.asarray(1j * sines if self.width == 1 else sines.view(np.complex128) / math.sqrt(2))


class Triangle(Constraint):
    """The convex hull of three phases. Its corners have the weights cos²a, sin²a·cos²b and sin²a·sin²b."""

    kind, width = _core.Constraint.triangle, 2

    def encode(self, sequences: NDArray[Any]) -> NDArray[Any]:
        weights = np.maximum((1 + 2 * (sequences[..., None] * alphabet(3).conj()).real) / 3, (1 - _INSIDE) / 2)
        first, second, third = np.moveaxis(np.sqrt(weights), -1, 0)
        return np.concatenate([np.arctan2(np.hypot(second, third), first), np.arctan2(third, second)], axis=-1)

    def decode(self, parameters: NDArray[Any]) -> NDArray[Any]:
        a, b = np.split(np.sin(parameters) ** 2, 2, axis=-1)
        return np.asarray(np.stack([1 - a, a * (1 - b), a * b], axis=-1) @ alphabet(3))


def hull(phases: int) -> Constraint:
    """The relaxation of a small alphabet, whose corners are the alphabet itself."""
    return Triangle() if phases == 3 else Box(phases)
