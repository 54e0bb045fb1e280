"""Quantities derived from a scenario: its band, its pilots' positions, its zone, and conversions to radar units."""

import math

import numpy as np
from numpy.typing import NDArray

from .. import _checks, _core
from .scenario import Band, Scenario, native, sample_rate

SPEED_OF_LIGHT = 299_792_458.0
GRID_AXES = "groups, symbols, subcarriers"
SEQUENCE_AXES = "groups, ⌊K/β⌋, ⌊M/α⌋"


def band(scenario: Scenario) -> Band:
    return scenario._resolved.band


def first_sidelobe(scenario: Scenario) -> int:
    return scenario._resolved.first_sidelobe


def window_weights(scenario: Scenario) -> dict[str, NDArray[np.float64]]:
    """The weights of each window that the scenario has, by the name of its field."""
    return scenario._resolved.windows


def grid_shape(scenario: Scenario) -> tuple[int, int, int]:
    return scenario.groups, scenario.symbols, scenario.subcarriers


def has_group_patterns(scenario: Scenario) -> bool:
    return scenario._resolved.positions.ndim == 3


def positions(scenario: Scenario) -> NDArray[np.int64]:
    """Where each subcarrier lies in the band. The shape broadcasts to a grid's: (1, M), (K, M) or (D, K, M)."""
    places = scenario._resolved.positions
    return np.broadcast_to(places, grid_shape(scenario)) if places.ndim == 3 else places


def frequencies(scenario: Scenario) -> NDArray[np.int64]:
    """Each subcarrier's frequency in signed multiples of the spacing. The indices −3 and N − 3 both give −3."""
    return positions(scenario) + band(scenario).first


def dopplers(scenario: Scenario) -> NDArray[np.float64]:
    if scenario.doppler_bins == 1:
        return np.zeros(1)
    return np.linspace(-scenario.max_doppler, scenario.max_doppler, scenario.doppler_bins)


def group_names(scenario: Scenario) -> list[str]:
    """The stations' names, with any existing ones last; none if the scenario has no network."""
    return [] if scenario.network is None else [station.name for station in scenario.network.stations]


def doppler_cells(scenario: Scenario) -> float:
    """The width of the Doppler range, in units of the resolution 1/T."""
    return 2 * scenario.max_doppler * native(scenario).duration()


def last_delay(scenario: Scenario) -> int:
    """The largest cyclic delay that counts, in samples."""
    return scenario.fft_size // 2 if scenario.max_delay is None else min(scenario.max_delay, scenario.fft_size // 2)


def limits_delay(scenario: Scenario) -> bool:
    return last_delay(scenario) < scenario.fft_size // 2


def has_zero_doppler(scenario: Scenario) -> bool:
    return scenario.doppler_bins % 2 == 1 or scenario.max_doppler == 0


def check_group(name: str, group: object, scenario: Scenario, count: int | None = None) -> int:
    """A group's number, from a number or a station's name. A larger `count` also allows existing groups."""
    count = count or scenario.groups
    if isinstance(group, str) and (names := group_names(scenario)[:count]):
        return names.index(group if group in names else _checks.choice(name, group, names))
    if (number := _checks.integer(name, group, 0)) >= count:
        raise ValueError(f"{name} must be from 0 to {count - 1}, not {number}")
    return number


def periodic(scenario: Scenario) -> _core.Scenario:
    """The core's scenario without its links, whose levels are those of the periodic ambiguity function."""
    if scenario.links is None:
        return native(scenario)
    core = native(scenario).copy()
    core.links = None
    return core


def zone_masks(scenario: Scenario) -> tuple[NDArray[np.bool_], NDArray[np.bool_], NDArray[np.bool_]]:
    """Masks of the delays in the zone, of the delays in the main lobe, and of the Doppler bins in the main lobe."""
    s, delays = scenario, np.minimum(np.arange(scenario.fft_size), np.arange(scenario.fft_size, 0, -1))
    lobe_bins = np.abs(dopplers(s)) < native(s).first_doppler_sidelobe() * (1 - 1e-9)
    return delays <= last_delay(s), delays < first_sidelobe(s), lobe_bins


def cells_db(scenario: Scenario, existing: int = 0) -> tuple[float, float]:
    """10·log10 of the number of cells that count toward the APSL, and toward the CPSL."""
    return _core.cells_db(native(scenario), existing)


def metres_per_sample(scenario: Scenario) -> float:
    return SPEED_OF_LIGHT / (2 * sample_rate(scenario))


def range_cell(scenario: Scenario) -> float:
    """The range resolution in metres."""
    return SPEED_OF_LIGHT / (2 * band(scenario).span * scenario.subcarrier_spacing)


def hertz_per_velocity(carrier_frequency: float | None) -> float:
    """The Doppler shift for each m/s, or NaN with no carrier. A receding target has a positive velocity."""
    if carrier_frequency is None:
        return math.nan
    return -2 * _checks.positive("carrier_frequency", carrier_frequency) / SPEED_OF_LIGHT
