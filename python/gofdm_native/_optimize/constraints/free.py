"""Any complex value."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._backend.arrays import Array, Arrays


def unit_groups(sequences: NDArray[Any]) -> NDArray[np.complex128]:
    """Each group at unit mean power, which no metric minds."""
    scaled = sequences / np.abs(sequences).max(axis=(1, 2), keepdims=True)
    return np.ascontiguousarray(scaled / np.sqrt(np.mean(np.abs(scaled) ** 2, (1, 2), keepdims=True)), np.complex128)


class Free:
    """Real and imaginary parts."""

    width = 2

    def __init__(self, arrays: Arrays) -> None:
        self._arrays = arrays

    def encode(self, sequences: NDArray[Any]) -> NDArray[Any]:
        return unit_groups(sequences).view(np.float64)

    def decode(self, parameters: NDArray[Any]) -> NDArray[Any]:
        return unit_groups(parameters.view(np.complex128))

    def forward(self, parameters: Array) -> Array:
        return self._arrays.as_complex(parameters)

    def adjoint(self, parameters: Array, sequences: Array, gradient: Array) -> Array:
        return self._arrays.as_pairs(gradient)


class Polar:
    """Amplitude and phase, as in the paper."""

    width = 2

    def __init__(self, arrays: Arrays) -> None:
        self._arrays = arrays

    def encode(self, sequences: NDArray[Any]) -> NDArray[Any]:
        return np.concatenate([np.abs(unit_groups(sequences)), np.angle(sequences)], axis=-1)

    def decode(self, parameters: NDArray[Any]) -> NDArray[Any]:
        amplitudes, phases = np.split(parameters, 2, axis=-1)
        return unit_groups(amplitudes * np.exp(1j * phases))

    def _split(self, parameters: Array) -> tuple[Array, Array]:
        half = parameters.shape[-1] // 2
        return parameters[..., :half], self._arrays.phasors(parameters[..., half:])

    def forward(self, parameters: Array) -> Array:
        amplitudes, phasors = self._split(parameters)
        return amplitudes * phasors

    def adjoint(self, parameters: Array, sequences: Array, gradient: Array) -> Array:
        xp = self._arrays.xp
        amplitudes, phasors = self._split(parameters)
        turned = gradient * xp.conj(phasors)
        return xp.concat([xp.real(turned), xp.imag(turned) * amplitudes], axis=-1)
