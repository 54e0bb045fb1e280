"""The starting points of the optimisers."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._design.design import Design
from .._scenario.geometry import SEQUENCE_AXES, band, grid_shape, positions
from .._scenario.scenario import Scenario
from .._signal import nr_sequences as nr
from .._signal.waveform import Waveform, sequence_shape, spreading

STARTS = ("random", "zc", "gold", "frank", "chirp")
_OUTSIDE_SUB_BAND = 0.1  # a hopping start's amplitude outside its sub-band; at zero the sub-bands could not move
_SCHROEDER_NOISE = 0.1, 0.3, 0.5, 0.7  # radians, for each restart; more noise reaches minima that lie further away
_PULSE_JITTER = 0.001  # `_JITTER` would add more to a long Frank code's sidelobes than optimising leaves of them
_JITTER = 0.01  # of a symbol's amplitude: far above the rounding error, and too little to spoil a good start


class Candidate(NamedTuple):
    """One design's sequences and shaping, on the host."""

    sequences: NDArray[Any]
    fdss: NDArray[Any]


def unit_groups(sequences: NDArray[Any]) -> NDArray[np.complex128]:
    """Each group at unit mean power. No metric depends on a group's scale."""
    scaled = sequences / np.abs(sequences).max(axis=(1, 2), keepdims=True)
    return np.ascontiguousarray(scaled / np.sqrt(np.mean(np.abs(scaled) ** 2, (1, 2), keepdims=True)), np.complex128)


def random_phases(rng: np.random.Generator, shape: tuple[int, ...]) -> NDArray[np.complex128]:
    return np.asarray(np.exp(2j * np.pi * rng.random(shape)))


def jittered(start: Candidate, seed: int, scenario: Scenario) -> Candidate:
    """Adds slight noise. A symmetric start, such as one with equal groups, is a saddle point of the loss."""
    noise = np.random.default_rng(seed).normal(
        0, _PULSE_JITTER if scenario.pulse_length else _JITTER, (*start.sequences.shape, 2)
    )
    return start._replace(sequences=unit_groups(start.sequences) + noise.view(np.complex128)[..., 0])


def _hopping(scenario: Scenario, order: NDArray[np.int64]) -> NDArray[np.float64]:
    """Frequency hopping: amplitudes that give each group its own sub-band, which hops in this order."""
    groups, along = scenario.groups, (positions(scenario) + 0.5) / band(scenario).span
    turns = along - order[:, None] / len(order) - np.arange(groups)[:, None, None] / groups
    return np.where(turns % 1 < 1 / groups, 1.0, _OUTSIDE_SUB_BAND)


def random_start(scenario: Scenario, waveform: Waveform, seed: int, restart: int) -> NDArray[np.complex128]:
    """Sequences for a grid of random phases, which is the same grid under every waveform.

    The first start has a flat spectrum. A small set's lowest CPSL usually has the groups hop over the band, which a
    flat start finds only by chance, so the restarts begin that way: the first hops upward, and the others in a random
    order.
    """
    rng, symbols = np.random.default_rng([seed, restart]), scenario.symbols
    if scenario.pulse_length:
        return random_phases(rng, sequence_shape(waveform, scenario))
    grid = random_phases(rng, grid_shape(scenario))
    if restart > 0:
        grid *= _hopping(scenario, np.arange(symbols) if restart == 1 else rng.permutation(symbols))
    return np.asarray(spreading(waveform, scenario).pseudo_inverse(grid))


def _roots(modulus: int, count: int) -> NDArray[np.int64]:
    """1, −1, 2, −2 and so on, without those that share a factor with the modulus, as a column."""
    units = (sign * root for root in itertools.count(1) if math.gcd(root, modulus) == 1 for sign in (1, -1))
    return np.array(list(itertools.islice(units, count)))[:, None]


def _polyphase(name: str, count: int, length: int) -> NDArray[np.complex128]:
    """Frank codes or chirps, each with its own root.

    A Frank code steps its frequency every √length chips. Where that is no whole number, each step takes effect between
    two chips. After optimising, its sidelobes are up to 40% lower than those from a truncated Frank code of square
    length.
    """
    chips = np.arange(length)
    if name == "chirp":
        return np.asarray(np.exp(1j * np.pi / length * (_roots(length, count) * chips * (chips + length % 2))))
    step, within = np.divmod(chips / math.sqrt(length), 1)
    return np.asarray(np.exp(2j * np.pi * _roots(round(math.sqrt(length)), count) * step * within))


def schroeder_start(scenario: Scenario, waveform: Waveform, seed: int, restart: int) -> NDArray[np.complex128]:
    """Sequences for a grid of Schroeder's phases, which have a low PAPR, with some noise."""
    rng, shape = np.random.default_rng([seed, restart]), grid_shape(scenario)
    ranks = np.argsort(np.argsort(positions(scenario)))
    phases = np.pi * ranks**2 / shape[2] + rng.normal(0, _SCHROEDER_NOISE[restart % len(_SCHROEDER_NOISE)], shape)
    return np.asarray(spreading(waveform, scenario).pseudo_inverse(np.exp(1j * phases)))


def named_start(name: str, scenario: Scenario, waveform: Waveform, seed: int) -> NDArray[np.complex128]:
    groups, count, length = shape = sequence_shape(waveform, scenario)
    if name == "random":
        return random_phases(np.random.default_rng(seed), shape)
    if name in ("frank", "chirp"):
        return _polyphase(name, groups * count, length).reshape(shape)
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
