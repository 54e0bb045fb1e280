"""The sizes of a problem, and the delays and Doppler shifts that count."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from .. import _checks, _core

_REAL_FIELDS = ("subcarrier_spacing", "max_doppler", "symbol_interval")


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """The sizes of a design and the zone of its ambiguity function. The defaults are the reference scenario.

    Attributes:
        groups: D, the number of transmitters.
        symbols: K, the OFDM symbols in each group.
        subcarriers: M.
        fft_size: N. Delays are counted in samples of 1/(N·Δf) seconds.
        subcarrier_spacing: Δf, in hertz.
        max_doppler: The Doppler bins are evenly spaced over ± this, in hertz.
        doppler_bins: J. One bin means zero Doppler alone.
        cyclic_prefix: In samples.
        symbol_interval: Tc, in seconds, from one symbol to the next. By default they follow each other directly.
        subcarrier_indices: The bin of each subcarrier, modulo N. By default 0 to M − 1.
        sidelobe_start: The first delay outside the main lobe. By default N over the span of the indices, rounded.
        max_delay: The largest delay that counts in either level. By default all do.
    """

    groups: int = 30
    symbols: int = 4
    subcarriers: int = 204
    fft_size: int = 2048
    subcarrier_spacing: float = 120e3
    max_doppler: float = 7.2e3
    doppler_bins: int = 9
    cyclic_prefix: int = 0
    symbol_interval: float | None = None
    subcarrier_indices: tuple[int, ...] | None = None
    sidelobe_start: int | None = None
    max_delay: int | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if value is None and field.default is None:
                continue
            if name == "subcarrier_indices":
                value = _checks.integers(name, value)
            else:
                value = _checks.number(name, value) if name in _REAL_FIELDS else _checks.integer(name, value)
            object.__setattr__(self, name, value)
        native(self)  # the ranges are checked once, in the core, for every language


FIELDS = tuple(field.name for field in fields(Scenario))


def native(scenario: Scenario) -> _core.Scenario:
    return _core.Scenario(*(getattr(scenario, name) for name in FIELDS))


def or_reference(scenario: object) -> Scenario:
    return Scenario() if scenario is None else _checks.instance("scenario", scenario, Scenario)


def grid_shape(scenario: Scenario) -> tuple[int, int, int]:
    return scenario.groups, scenario.symbols, scenario.subcarriers


def indices(scenario: Scenario) -> NDArray[np.int64]:
    given = scenario.subcarrier_indices
    return np.arange(scenario.subcarriers) if given is None else np.array(given, dtype=np.int64)


def dopplers(scenario: Scenario) -> NDArray[np.float64]:
    if scenario.doppler_bins == 1:
        return np.zeros(1)
    return np.linspace(-scenario.max_doppler, scenario.max_doppler, scenario.doppler_bins)


def sample_rate(scenario: Scenario) -> float:
    return scenario.fft_size * scenario.subcarrier_spacing


def doppler_cells(scenario: Scenario) -> float:
    """The width of the Doppler range, in units of the resolution 1/(K·Tc)."""
    return 2 * scenario.max_doppler * scenario.symbols * native(scenario).symbol_time


def warn_if_coarse(scenario: Scenario) -> None:
    """Warns where peaks can hide between the points of the grid."""
    span = scenario.subcarriers if scenario.subcarrier_indices is None else native(scenario).span
    if scenario.fft_size < 4 * span:
        _checks.warn(
            f"fft_size ({scenario.fft_size}) is less than 4 times the band ({span} subcarriers wide), so the grid is "
            f"too coarse to see the true peaks. Design at an fft_size of {4 * span} or more, then take "
            f"design.samples(fft_size={scenario.fft_size})"
        )
    cells = doppler_cells(scenario)
    if scenario.doppler_bins > 1 and cells / (scenario.doppler_bins - 1) >= 1 - 1e-9:
        _checks.warn(
            f"the Doppler step is {cells / (scenario.doppler_bins - 1):.3g} times the resolution 1/(K·Tc), so peaks "
            f"can hide between the bins. Raise doppler_bins from {scenario.doppler_bins} to {int(4 * cells) + 1}"
        )
