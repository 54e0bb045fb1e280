"""All that one station's receiver hears: the one model of the network and the ground, for coverage and for scenes.

Powers are in milliwatts at each receiving antenna, and azimuths in degrees clockwise from the station's own.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._design.design import Design
from .._network.propagation import Antennas, Model, paths_between
from .._scenario.geometry import SPEED_OF_LIGHT
from .._scenario.scenario import Scenario, carrier_of
from .._scenario.stations import Station
from ._radio import Radio, groups_on_air, ratio

CLUTTER_DB = -30.0  # the ground's radar cross-section for each square metre
# The ground is flat, and is seen from and to these ranges, and this far to each side of a sector.
GROUND_METRES, GROUND_DEGREES = (40.0, 1500.0), 60.0
# Each other site also arrives by one reflection: this much weaker, up to this far aside, and this much later.
REFLECTION_DB, REFLECTION_DEGREES, REFLECTION_SECONDS = -25.0, 25.0, (0.2e-6, 2e-6)


def steering(antennas: int, azimuths: Any) -> NDArray[np.complex128]:
    """With the antennas as the last axis."""
    return np.asarray(np.exp(1j * np.pi * np.sin(np.radians(azimuths))[..., None] * np.arange(antennas)))


def needed_carrier(scenario: Scenario, given: object) -> float:
    if (carrier := carrier_of(scenario, given)) is None:
        raise ValueError("the design does not know its carrier, so give `carrier_frequency`, in hertz")
    return carrier


class Site(NamedTuple):
    """Another site, as one receiver hears it."""

    stations: NDArray[np.int64]
    powers: NDArray[np.float64]  # of each of those, on the direct path
    azimuth: float
    seconds: float


class Surroundings:
    """A design with no network is one station."""

    def __init__(self, design: Design, radio: Radio, carrier: float, clutter_db: float | None) -> None:
        network = design.scenario.network
        self.stations = (
            network.stations[: groups_on_air(design)] if network else (Station("the station", 0, 0, azimuth=0),)
        )
        options: dict[str, Any] = dict(network.model or {}) if network else {"antenna_gain_db": radio.gain_db}
        self.model, self.count = Model(**options), design.scenario.groups if network else 1
        self.antennas, self.wavelength, self._ground = (
            Antennas(self.stations, self.model),
            SPEED_OF_LIGHT / carrier,
            ratio(clutter_db),
        )
        self.powers = 10 ** (np.nan_to_num(self.antennas.powers_dbm, nan=radio.power_dbm) / 10)
        self._paths = paths_between(self.antennas, carrier, self.model)
        self.bearings = np.nan_to_num(self.antennas.azimuths)

    def gain(self, station: int, azimuth: Any, elevation: Any = 0.0) -> NDArray[np.float64]:
        return np.asarray(10 ** (self.antennas.gain_db(station, self.bearings[station] + azimuth, elevation) / 10))

    def echo(self, station: int, metres: Any, azimuth: Any, rcs: Any, elevation: Any = 0.0) -> NDArray[np.float64]:
        """The radar equation."""
        spread = self.wavelength**2 / (4 * math.pi) ** 3 / np.maximum(metres, self.wavelength) ** 4
        return np.asarray(self.powers[station] * self.gain(station, azimuth, elevation) ** 2 * rcs * spread)

    def ground(self, station: int, step: float) -> tuple[NDArray[np.float64], ...]:
        """The ranges of rings `step` metres apart, the azimuths of patches, and each one's power in each ring."""
        metres = step * np.arange(max(int(GROUND_METRES[0] / step), 1), GROUND_METRES[1] / step)
        side = GROUND_DEGREES if np.isfinite(self.antennas.azimuths[station]) else 180.0
        azimuths = np.linspace(-side, side, 25)[1:] - side / 24
        rcs = self._ground * metres[:, None] * step * math.radians(2 * side) / len(azimuths)
        return metres, azimuths, self.echo(station, metres[:, None], azimuths, rcs)

    def sectors(self, station: int) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """The other stations of its own site, and their powers."""
        others = np.setdiff1d(np.flatnonzero(self._paths.shared[station]), station)
        return others, self.powers[others] * ratio(-self.model.isolation_db)

    def sites(self, station: int) -> list[Site]:
        paths, found = self._paths, []
        for site in np.setdiff1d(self.antennas.sites, self.antennas.sites[station]):
            own = np.flatnonzero(self.antennas.sites == site)
            powers, azimuth = (
                self.powers[own] * 10 ** (paths.coupling_db[own, station] / 10),
                paths.bearing[station, site],
            )
            found.append(
                Site(own, powers, azimuth - self.bearings[station], paths.distance[station, site] / SPEED_OF_LIGHT)
            )
        return found

    def reflected(self, station: int, direct: Any, aside: Any) -> NDArray[np.float64]:
        """The power of a reflection from the azimuth `direct` + `aside`, over the direct path's."""
        return np.asarray(ratio(REFLECTION_DB) * self.gain(station, direct + aside) / self.gain(station, direct))
