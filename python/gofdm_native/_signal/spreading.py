"""The linear maps from sequences to a grid, X = B·S·A, with their adjoints, on any array API library."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from .._backend.arrays import Array, Arrays


class Axis(Protocol):
    """A map along the last axis, from `inputs` values to `outputs`."""

    inputs: int
    outputs: int
    gain: float  # the root mean square of the singular values

    def forward(self, values: Array) -> Array: ...

    def adjoint(self, values: Array) -> Array: ...

    def pseudo_inverse(self, values: Array) -> Array: ...

    def rank(self) -> int: ...


class Identity:
    gain = 1.0

    def __init__(self, size: int) -> None:
        self.inputs = self.outputs = size

    def forward(self, values: Array) -> Array:
        return values

    adjoint = pseudo_inverse = forward

    def rank(self) -> int:
        return self.outputs


class PartialDft:
    """Some outputs of the unitary DFT, or of its inverse."""

    gain = 1.0

    def __init__(self, arrays: Arrays, size: int, picks: tuple[int, ...], inverse: bool) -> None:
        self._arrays, self.inputs, self.outputs, self._inverse = arrays, size, len(picks), inverse
        self._picks = self._sources = None
        if picks != tuple(range(len(picks))):
            sources = np.full(size, len(picks))  # a bin that is not picked reads an appended zero
            sources[list(picks)] = np.arange(len(picks))
            self._picks, self._sources = arrays.from_host(np.array(picks)), arrays.from_host(sources)

    def forward(self, values: Array) -> Array:
        if self._picks is None:
            return self._arrays.dft(values, self.inputs, self.outputs, self._inverse)
        spectrum = self._arrays.dft(values, self.inputs, self.inputs, self._inverse)
        return self._arrays.xp.take(spectrum, self._picks, axis=-1)

    def adjoint(self, values: Array) -> Array:
        xp = self._arrays.xp
        if self._sources is not None:
            values = xp.take(xp.concat([values, xp.zeros_like(values[..., :1])], axis=-1), self._sources, axis=-1)
        return self._arrays.dft(values, self.inputs, self.inputs, not self._inverse)

    pseudo_inverse = adjoint  # the rows are orthonormal

    def rank(self) -> int:
        return self.outputs


class Matrix:
    """Any (outputs, inputs) matrix. It keeps the precision of the values that it is given."""

    def __init__(self, arrays: Arrays, matrix: NDArray[Any]) -> None:
        self._xp, self._host = arrays.xp, matrix.astype(np.complex128)
        self.outputs, self.inputs = matrix.shape
        self.gain = float(np.linalg.norm(matrix) / np.sqrt(min(matrix.shape)))
        self._forward, self._adjoint = self._xp.asarray(self._host), self._xp.asarray(self._host.conj().T)

    def _apply(self, matrix: Array, values: Array) -> Array:
        return values @ self._xp.astype(matrix, values.dtype, copy=False).T

    def forward(self, values: Array) -> Array:
        return self._apply(self._forward, values)

    def adjoint(self, values: Array) -> Array:
        return self._apply(self._adjoint, values)

    def pseudo_inverse(self, values: Array) -> Array:
        return self._apply(self._xp.asarray(np.linalg.pinv(self._host, rcond=1e-10)), values)

    def rank(self) -> int:
        return int(np.linalg.matrix_rank(self._host, rtol=1e-10))


class Spreading:
    """B along the last axis and A along the one before it."""

    def __init__(self, frequency: Axis, time: Axis) -> None:
        self.frequency, self.time = frequency, time

    def forward(self, sequences: Array) -> Array:
        return self.time.forward(self.frequency.forward(sequences).mT).mT

    def adjoint(self, grid: Array) -> Array:
        return self.frequency.adjoint(self.time.adjoint(grid.mT).mT)

    def pseudo_inverse(self, grid: Array) -> Array:
        return self.frequency.pseudo_inverse(self.time.pseudo_inverse(grid.mT).mT)

    def deficiency(self) -> str | None:
        """Why some grids are out of reach, or None if none is."""
        for name, axis, size in (("B", self.frequency, "subcarriers"), ("A", self.time, "symbols")):
            if (rank := axis.rank()) < axis.outputs:
                return f"its matrix {name} has rank {rank}, and needs rank {axis.outputs}, the number of {size}"
        return None
