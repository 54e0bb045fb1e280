"""The alphabet of discrete sequences."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def alphabet(phases: int) -> NDArray[np.complex128]:
    """exp(j(2i + 1)π/phases) for each i."""
    return np.exp(1j * np.pi * (2 * np.arange(phases) + 1) / phases)


def nearest_phases(sequences: NDArray[Any], phases: int) -> NDArray[np.int64]:
    """The index of the symbol of the alphabet that is nearest to each value."""
    return np.asarray(np.floor(np.angle(sequences) * (phases / (2 * np.pi))).astype(np.int64) % phases)
