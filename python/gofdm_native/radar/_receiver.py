"""The matched-filter receiver, and the units of its map."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks
from .._engine.scenario import Scenario, dopplers, native, sample_rate
from .._model.design import Design, signed_indices

SPEED_OF_LIGHT = 299_792_458.0


def metres_per_sample(scenario: Scenario) -> float:
    return SPEED_OF_LIGHT / (2 * sample_rate(scenario))


def range_cell(scenario: Scenario) -> float:
    """The resolution in metres."""
    return SPEED_OF_LIGHT / (2 * native(scenario).span * scenario.subcarrier_spacing)


def hertz_per_velocity(carrier_frequency: float) -> float:
    """A velocity is the rate at which the range grows, so a target that recedes lowers the frequency."""
    return -2 * _checks.positive("carrier_frequency", carrier_frequency) / SPEED_OF_LIGHT


def symbol_starts(scenario: Scenario) -> NDArray[np.float64]:
    """Where each symbol's prefix begins, in samples. The rounding keeps a whole number from falling just short."""
    starts = np.arange(scenario.symbols) * native(scenario).symbol_time * sample_rate(scenario)
    return np.asarray(starts.round(6), np.float64)


def frame_length(scenario: Scenario) -> int:
    return int(np.ceil(symbol_starts(scenario)[-1])) + scenario.cyclic_prefix + scenario.fft_size


def check_group(name: str, group: object, scenario: Scenario) -> int:
    if (number := _checks.integer(name, group, 0)) >= scenario.groups:
        raise ValueError(f"{name} must be from 0 to {scenario.groups - 1}, not {number}")
    return number


@dataclass(frozen=True, eq=False)
class RangeVelocityMap:
    """The matched filter's output. Noise of unit power per sample gives cells of unit power.

    Attributes:
        values: Complex, as (velocities, ranges).
        ranges: In metres, one for each sample of delay. They repeat beyond the last.
        velocities: In metres per second, rising; positive for a target that recedes.
        range_cell: The resolution in metres.
    """

    values: NDArray[np.complex128]
    ranges: NDArray[np.float64]
    velocities: NDArray[np.float64]
    range_cell: float


class Receiver:
    """The tables for one design and one set of velocities."""

    def __init__(
        self,
        design: Design,
        carrier_frequency: float,
        velocities: ArrayLike | None = None,
        window: ArrayLike | None = None,
    ) -> None:
        s = self._scenario = design.scenario
        factor = hertz_per_velocity(carrier_frequency)
        listed = (
            np.unique(dopplers(s) / factor) if velocities is None else _checks.finite_array("velocities", velocities)
        )
        if listed.ndim != 1 or listed.size == 0 or listed.dtype.kind == "c" or np.any(np.diff(listed) <= 0):
            raise ValueError(f"velocities must be a rising list of metres per second, not {_checks.brief(velocities)}")
        taper = np.ones(s.subcarriers) if window is None else _checks.finite_array("window", window)
        if taper.shape != (s.subcarriers,) or not taper.any():
            raise ValueError(f"window needs {s.subcarriers} values, one per subcarrier and not all zero")
        starts, bins = symbol_starts(s), signed_indices(s)
        self._velocities, self._bins, self._cell = listed, bins % s.fft_size, range_cell(s)
        self._taken = np.ceil(starts).astype(int)[:, None] + s.cyclic_prefix + np.arange(s.fft_size)
        # Undoing each Doppler shift sample by sample also removes its leakage between subcarriers.
        self._derotation = np.exp(-2j * np.pi * factor / sample_rate(s) * listed[:, None, None] * self._taken)
        # conj(X) is the conjugate FDSS filter and the conjugate symbols in one. Nothing is divided by the grid.
        late = np.exp(2j * np.pi * (np.ceil(starts) - starts)[:, None] * bins / s.fft_size)
        filters = design.grid / np.abs(design.grid).max(axis=(1, 2), keepdims=True) * late * taper
        self._filters = filters.conj() / np.linalg.norm(filters, axis=(1, 2), keepdims=True)

    def __call__(self, samples: NDArray[Any], group: int) -> RangeVelocityMap:
        size = self._scenario.fft_size
        received = np.fft.fft(samples[self._taken] * self._derotation, norm="ortho")[..., self._bins]
        matched = np.zeros((len(self._velocities), size), np.complex128)
        matched[:, self._bins] = (received * self._filters[group]).sum(axis=1)
        ranges = np.arange(size, dtype=np.float64) * metres_per_sample(self._scenario)
        return RangeVelocityMap(np.fft.ifft(matched, norm="forward"), ranges, self._velocities, self._cell)


def range_velocity_map(
    samples: ArrayLike,
    design: Design,
    carrier_frequency: float,
    *,
    group: int = 0,
    velocities: ArrayLike | None = None,
    window: ArrayLike | None = None,
) -> RangeVelocityMap:
    """Removes the prefixes, transforms, demaps, and filters with the conjugate of the group that was sent.

    Args:
        samples: Simulated or recorded IQ at N·Δf samples a second, from the moment that the first prefix leaves, with
            the band where the scenario has it. Samples beyond the frame are not used.
        carrier_frequency: In hertz.
        velocities: In metres per second. By default, those of the scenario's Doppler bins.
        window: M weights on the subcarriers, which trade resolution and SNR for lower sidelobes.
    """
    scenario = _checks.instance("design", design, Design).scenario
    values = _checks.finite_array("samples", samples)
    if values.ndim != 1 or values.size < frame_length(scenario):
        raise ValueError(
            f"samples has shape {values.shape}, but one frame is a row of {frame_length(scenario)} samples"
        )
    return Receiver(design, carrier_frequency, velocities, window)(values, check_group("group", group, scenario))
