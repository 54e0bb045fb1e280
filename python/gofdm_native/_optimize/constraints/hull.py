"""The convex hull of a small alphabet, whose corners are the alphabet itself."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._backend.arrays import Array, Arrays
from ..._signal.alphabet import alphabet

LARGEST_ALPHABET = 4
_INSIDE = 0.97  # a corner has no gradient, so a start keeps clear of it


class Box:
    """Two phases span a line and four a square. Each coordinate is the sine of a parameter."""

    def __init__(self, arrays: Arrays, phases: int) -> None:
        self._arrays, self.width = arrays, phases // 2

    def encode(self, sequences: NDArray[Any]) -> NDArray[Any]:
        values = sequences.imag if self.width == 1 else np.ascontiguousarray(sequences).view(np.float64) * math.sqrt(2)
        return np.asarray(np.arcsin(np.clip(values, -_INSIDE, _INSIDE)))

    def decode(self, parameters: NDArray[Any]) -> NDArray[Any]:
        sines = np.sin(parameters)
        return np.asarray(1j * sines if self.width == 1 else sines.view(np.complex128) / math.sqrt(2))

    def forward(self, parameters: Array) -> Array:
        arrays, sines = self._arrays, self._arrays.sines(parameters, self.width**-0.5)
        return arrays.join(arrays.xp.zeros_like(sines), sines) if self.width == 1 else arrays.as_complex(sines)

    def adjoint(self, parameters: Array, sequences: Array, gradient: Array) -> Array:
        by_sines = self._arrays.xp.imag(gradient) if self.width == 1 else self._arrays.as_pairs(gradient)
        return self._arrays.times_cosines(by_sines, parameters, self.width**-0.5)


class Triangle:
    """Three phases: the corners have the weights cos²a, sin²a·cos²b and sin²a·sin²b."""

    width = 2

    def __init__(self, arrays: Arrays) -> None:
        self._arrays = arrays
        self._first, self._second, self._third = (complex(value) for value in alphabet(3))

    def encode(self, sequences: NDArray[Any]) -> NDArray[Any]:
        weights = np.maximum((1 + 2 * (sequences[..., None] * alphabet(3).conj()).real) / 3, (1 - _INSIDE) / 2)
        first, second, third = np.moveaxis(np.sqrt(weights), -1, 0)
        return np.concatenate([np.arctan2(np.hypot(second, third), first), np.arctan2(third, second)], axis=-1)

    def decode(self, parameters: NDArray[Any]) -> NDArray[Any]:
        a, b = np.split(np.sin(parameters) ** 2, 2, axis=-1)
        return np.asarray(self._point(a, b))

    def _edge(self, b: Array) -> Array:
        """From the first corner to the point b along the opposite edge."""
        return b * (self._third - self._second) + (self._second - self._first)

    def _point(self, a: Array, b: Array) -> Array:
        return a * self._edge(b) + self._first

    def _squares(self, parameters: Array) -> tuple[Array, Array]:
        xp, half = self._arrays.xp, parameters.shape[-1] // 2
        squares = xp.astype(xp.sin(parameters) ** 2, xp.complex64)
        return squares[..., :half], squares[..., half:]

    def forward(self, parameters: Array) -> Array:
        return self._point(*self._squares(parameters))

    def adjoint(self, parameters: Array, sequences: Array, gradient: Array) -> Array:
        xp, (a, b) = self._arrays.xp, self._squares(parameters)
        along = [self._edge(b), a * (self._third - self._second)]
        return xp.concat([xp.real(gradient * xp.conj(side)) for side in along], axis=-1) * xp.sin(2 * parameters)


def hull(arrays: Arrays, phases: int) -> Box | Triangle:
    return Triangle(arrays) if phases == 3 else Box(arrays, phases)
