"""What each discrete symbol adds to the grid, in the form that the native searches take. They run on the host."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._engine.native_arrays import NativeArrays
from ..._model.design import alphabet
from ..._model.waveform import spreading
from ..problem import Problem


class Symbols:
    """Scaled so that a group's energy is about 1, however the waveform and the shaping are."""

    def __init__(self, problem: Problem, fdss: NDArray[Any]) -> None:
        assert problem.phases is not None
        self.host = NativeArrays(problem.threads)
        scenario, (groups, rows, length) = problem.scenario, problem.shape
        self._maps = spreading(problem.waveform, scenario, self.host)
        self.values = self.host.from_host(alphabet(problem.phases))
        self.mixing = self.host.from_host(self._maps.time.forward(np.eye(rows, dtype=np.complex64)))
        basis = self._maps.frequency.forward(np.eye(length, dtype=np.complex64)) * (fdss / np.abs(fdss).max())
        scale = 1 / (np.linalg.norm(basis) * np.linalg.norm(self.mixing))
        self.basis, self._shaping = (
            self.host.from_host(basis * scale),
            self.host.from_host(fdss / np.abs(fdss).max() * scale),
        )
        tables = (self.host.address(table) for table in (self.values, self.mixing, self.basis))
        self.native = _core.Alphabet(
            groups, scenario.symbols, scenario.subcarriers, rows, length, problem.phases, *tables
        )

    def grid(self, indices: NDArray[np.int32]) -> NDArray[np.complex64]:
        return np.ascontiguousarray(self._maps.forward(self.values.take(indices)) * self._shaping)
