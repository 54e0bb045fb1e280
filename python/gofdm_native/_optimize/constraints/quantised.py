"""The paper's quantiser (equation 20) with its straight-through gradient (equation 30)."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._backend.arrays import Array, Arrays
from ..._signal.alphabet import alphabet
from .unimodular import Unimodular


class Quantised(Unimodular):
    def __init__(self, arrays: Arrays, phases: int) -> None:
        super().__init__(arrays)
        self._phases, self._step = phases, 2 * math.pi / phases

    def decode(self, parameters: NDArray[Any]) -> NDArray[Any]:
        # In single precision, so that a phase on a boundary falls on the side that `forward` scored.
        indices = np.floor(parameters.astype(np.float32) / self._step).astype(np.int64)
        return np.asarray(alphabet(self._phases)[indices % self._phases])

    def forward(self, parameters: Array) -> Array:
        return super().forward((self._arrays.xp.floor(parameters / self._step) + 0.5) * self._step)
