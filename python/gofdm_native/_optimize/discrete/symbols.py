"""What each discrete symbol adds to the grid, in the form that the native searches take. They run on the host."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._backend.arrays import HOST
from ..._scenario.geometry import band, positions
from ..._scenario.scenario import Scenario
from ..._signal.waveform import alphabet, spreading
from ..problem import Problem


def envelope_patterns(scenario: Scenario) -> tuple[NDArray[np.int64], NDArray[np.int64], int]:
    """The distinct rows of bins that shape the symbols' envelopes, which row each (D, K) has, and the samples in one.

    Moving a row along the band changes no envelope, and a comb's envelope repeats, so its empty bins are left out.
    """
    places, step = positions(scenario), math.gcd(band(scenario).comb, scenario.fft_size)
    shapes = ((places - places.min(axis=-1, keepdims=True)) // step).reshape(-1, scenario.subcarriers)
    rows, which = np.unique(shapes, axis=0, return_inverse=True)
    return (
        rows,
        np.broadcast_to(which.reshape(places.shape[:-1]), (scenario.groups, scenario.symbols)),
        scenario.fft_size // step,
    )


class Symbols:
    """The map from symbols to the grid, scaled so that a group's energy is about 1 for any waveform and shaping."""

    def __init__(self, problem: Problem, fdss: NDArray[Any]) -> None:
        assert problem.phases is not None
        self._threads, self._transforms = problem.threads or 0, dict[tuple[int, int], _core.InverseDft]()
        scenario, (groups, rows, length) = problem.scenario, problem.shape
        self.rows_of_bins, self.row_of_symbol, self.points = envelope_patterns(scenario)
        self._maps = spreading(problem.waveform, scenario)
        self.values = HOST.from_host(alphabet(problem.phases))
        self.mixing = HOST.from_host(self._maps.time.forward(np.eye(rows, dtype=np.complex64)))
        basis = self._maps.frequency.forward(np.eye(length, dtype=np.complex64)) * (fdss / np.abs(fdss).max())
        scale = 1 / (np.linalg.norm(basis) * np.linalg.norm(self.mixing))
        self.basis, self._shaping = (
            HOST.from_host(basis * scale),
            HOST.from_host(fdss / np.abs(fdss).max() * scale),
        )
        tables = self.values, self.mixing, self.basis
        self.native = _core.Alphabet(
            groups, scenario.symbols, scenario.subcarriers, rows, length, problem.phases, *tables
        )

    def grid(self, indices: NDArray[np.int32]) -> NDArray[np.complex64]:
        return np.ascontiguousarray(self._maps.forward(self.values.take(indices)) * self._shaping)

    def samples(self, values: NDArray[np.complex64], bins: NDArray[np.int64], points: int) -> NDArray[np.complex64]:
        """`points` samples of each row of (..., M) values on these bins, with a mean power that is the row's energy."""
        spectrum = np.zeros((*values.shape[:-1], bins.max() + 1), np.complex64)
        if bins.ndim == 1:
            spectrum[..., bins] = values
        else:
            np.put_along_axis(spectrum, np.broadcast_to(bins, values.shape), values, axis=-1)
        if (sizes := (spectrum.shape[-1], points)) not in self._transforms:
            self._transforms[sizes] = _core.InverseDft(*sizes, self._threads)
        return self._transforms[sizes](spectrum.reshape(-1, sizes[0])).reshape(*values.shape[:-1], points)
