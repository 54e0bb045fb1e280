"""NumPy arrays, with the steps of an optimiser's inner loop done by the core's threaded kernels."""

import numpy as np

from .. import _core
from .arrays import Array, ViewingArrays

_SHORTEST_DFT = 16  # below this, packing rows into vector lanes costs more than the transform


class NativeArrays(ViewingArrays):
    """For one run, on one thread at a time."""

    def __init__(self, threads: int | None) -> None:
        super().__init__(np)
        self._ops = _core.ArrayOps(threads or 0)

    def to_host(self, array: Array) -> Array:
        return array

    def phasors(self, phases: Array) -> Array:
        return self._ops.phasors(phases)

    def turning(self, gradient: Array, values: Array) -> Array:
        return self._ops.turning(gradient, values)

    def sines(self, angles: Array, scale: float) -> Array:
        return self._ops.sines(angles, scale)

    def times_cosines(self, values: Array, angles: Array, scale: float) -> Array:
        return self._ops.times_cosines(values, angles, scale)

    def dft(self, values: Array, size: int, outputs: int, inverse: bool) -> Array:
        transform = self._ops.dft if size >= _SHORTEST_DFT else super().dft
        return transform(values, size, outputs, inverse)

    def dots(self, rows: Array, vectors: Array) -> Array:
        return self._ops.dots(rows, vectors)

    def combine(self, base: Array, scales: Array, weights: Array, rows: Array) -> Array:
        return self._ops.combine(base, scales, weights, rows)
