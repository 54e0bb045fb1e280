"""Where an optimiser starts."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._design.design import Design
from .._scenario.geometry import SEQUENCE_AXES, grid_shape
from .._scenario.scenario import Scenario
from .._signal import nr_sequences as nr
from .._signal.waveform import Waveform, sequence_shape, spreading
from .constraints.free import unit_groups

STARTS = ("random", "zc", "gold")
_JITTER = 0.01  # of a symbol's amplitude: far above the rounding error, and too little to spoil a good start


class Candidate(NamedTuple):
    """One design's sequences and shaping, on the host."""

    sequences: NDArray[Any]
    fdss: NDArray[Any]


def random_phases(rng: np.random.Generator, shape: tuple[int, ...]) -> NDArray[np.complex128]:
    return np.asarray(np.exp(2j * np.pi * rng.random(shape)))


def jittered(start: Candidate, seed: int) -> Candidate:
    """With slight noise. Equal groups, or any other symmetry, put a start on a saddle that no gradient leaves."""
    noise = np.random.default_rng(seed).normal(0, _JITTER, (*start.sequences.shape, 2))
    return start._replace(sequences=unit_groups(start.sequences) + noise.view(np.complex128)[..., 0])


def in_band(scenario: Scenario, waveform: Waveform, seed: Sequence[int]) -> NDArray[np.complex128]:
    """Sequences for a random grid of flat spectrum, which is the same grid under every waveform."""
    grid = random_phases(np.random.default_rng(seed), grid_shape(scenario))
    return np.asarray(spreading(waveform, scenario).pseudo_inverse(grid))


def named_start(name: str, scenario: Scenario, waveform: Waveform, seed: int) -> NDArray[np.complex128]:
    groups, count, length = shape = sequence_shape(waveform, scenario)
    if name == "random":
        return random_phases(np.random.default_rng(seed), shape)
    return nr.zadoff_chu_set(*shape) if name == "zc" else nr.qpsk(nr.gold_set(groups, count, 2 * length))


def given_start(init: object, scenario: Scenario, waveform: Waveform, fdss: NDArray[Any]) -> NDArray[np.complex128]:
    """The sequences of a design or an array. A design under another waveform or shaping gives its grid."""
    if isinstance(init, Design):
        _checks.shape("init.grid", init.grid.shape, grid_shape(scenario), "groups, symbols, subcarriers")
        if init.waveform == waveform:
            return init.sequences
        unshaped = np.divide(init.grid, fdss, out=np.zeros_like(init.grid), where=fdss != 0)
        init = spreading(waveform, scenario).pseudo_inverse(unshaped)
    sequences = _checks.finite_array("init", init).astype(np.complex128)
    _checks.shape("init", sequences.shape, sequence_shape(waveform, scenario), SEQUENCE_AXES)
    if (silent := np.flatnonzero(~sequences.any(axis=(1, 2)))).size:
        raise ValueError(f"init[{silent[0]}] is silent: every group needs some energy to start from")
    return sequences
