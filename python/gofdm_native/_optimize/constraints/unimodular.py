"""Unit magnitude, any phase."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._backend.arrays import Array, Arrays


class Unimodular:
    width = 1

    def __init__(self, arrays: Arrays) -> None:
        self._arrays = arrays

    def encode(self, sequences: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(np.angle(sequences))

    def decode(self, parameters: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(np.exp(1j * parameters))

    def forward(self, parameters: Array) -> Array:
        return self._arrays.phasors(parameters)

    def adjoint(self, parameters: Array, sequences: Array, gradient: Array) -> Array:
        return self._arrays.turning(gradient, sequences)
