"""The propagation model of a network and its ground clutter, which the coverage and the simulator share.

Powers are in milliwatts at each receiving antenna. Azimuths are in degrees clockwise from the station's boresight, and
elevations in degrees above the horizon.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._design.design import Design
from .._network.propagation import LONE_STATION, Antennas, Model, paths_between
from .._scenario.geometry import SPEED_OF_LIGHT
from .._scenario.scenario import Scenario, carrier_of
from ._radio import Radio, from_db, groups_on_air

CLUTTER_DB = -30.0  # the ground's radar cross-section for each square metre
_MOST_CLUTTER_DB = 100  # far above any ground, and low enough for the samples to fit single precision
# The ground is flat. Clutter comes from between these ranges, and from this far to each side of a sector's boresight.
GROUND_METRES, GROUND_DEGREES = (40.0, 1500.0), 60.0
# Each other site also arrives by a reflection: this much weaker, from up to this far to the side, and this much later.
REFLECTION_DB, REFLECTION_DEGREES, REFLECTION_SECONDS = -25.0, 25.0, (0.2e-6, 2e-6)


def steering(array: Radio | tuple[int, int, float], azimuths: Any, elevations: Any = 0.0) -> NDArray[np.complex128]:
    """Steering vectors, with the antennas as the last axis. An array is its antennas, its rows and its spacing."""
    antennas, rows, spacing = (array.antennas, array.rows, 0.5) if isinstance(array, Radio) else array
    row, column = np.divmod(np.arange(antennas), antennas // rows)
    turn, rise = (np.radians(each)[..., None] for each in (azimuths, elevations))
    return np.asarray(np.exp(2j * np.pi * spacing * (column * np.sin(turn) * np.cos(rise) + row * np.sin(rise))))


def needed_carrier(scenario: Scenario, given: object) -> float:
    if (carrier := carrier_of(scenario, given)) is None:
        raise ValueError("the design does not know its carrier, so give `carrier_frequency`, in hertz")
    return carrier


class Site(NamedTuple):
    """Another site, as seen from one receiver."""

    stations: NDArray[np.int64]
    powers: NDArray[np.float64]  # received from each of its stations, on the direct path
    azimuth: float
    elevation: float
    seconds: float  # the direct path's delay


class Surroundings:
    """The stations, their antennas and the paths between them. A design with no network is one station."""

    def __init__(self, design: Design, radio: Radio, carrier: float, clutter_db: float | None) -> None:
        network = design.scenario.network
        self.stations = network.stations[: groups_on_air(design)] if network else (LONE_STATION,)
        options: dict[str, Any] = dict(network.model or {}) if network else {"antenna_gain_db": radio.gain_db}
        self.model, self.count = Model(**options), design.scenario.groups if network else 1
        self.antennas = Antennas(self.stations, self.model)
        self.wavelength = SPEED_OF_LIGHT / carrier
        if clutter_db is not None and clutter_db > _MOST_CLUTTER_DB:
            raise ValueError(f"clutter_db must be at most {_MOST_CLUTTER_DB}, such as -30, not {clutter_db:g}")
        self._ground = from_db(clutter_db)
        self.powers = 10 ** (np.nan_to_num(self.antennas.powers_dbm, nan=radio.power_dbm) / 10)
        self._paths = paths_between(self.antennas, carrier, self.model)
        self.bearings, self._axes = np.nan_to_num(self.antennas.azimuths), self.antennas.axes()

    def gain(self, station: int, azimuth: Any, elevation: Any = 0.0) -> NDArray[np.float64]:
        return np.asarray(10 ** (self.antennas.gain_db(station, self.bearings[station] + azimuth, elevation) / 10))

    def facing(self, station: int, azimuth: Any, elevation: Any = 0.0) -> tuple[Any, Any]:
        """A direction's azimuth and elevation from the normal of the station's array, which leans by its downtilt."""
        turn, rise = np.radians(np.broadcast_arrays(self.bearings[station] + azimuth, elevation))
        way = np.stack([np.sin(turn) * np.cos(rise), np.cos(turn) * np.cos(rise), np.sin(rise)], axis=-1)
        aside, above, ahead = np.moveaxis(way @ self._axes[station].T, -1, 0)
        return np.degrees(np.arctan2(aside, ahead)), np.degrees(np.arctan2(above, np.hypot(aside, ahead)))

    def steering(self, radio: Radio, station: int, azimuth: Any, elevation: Any = 0.0) -> NDArray[np.complex128]:
        return steering(radio, *self.facing(station, azimuth, elevation))

    def echo(self, station: int, metres: Any, azimuth: Any, rcs: Any, elevation: Any = 0.0) -> NDArray[np.float64]:
        """The power of a target's echo, by the radar equation."""
        spread = self.wavelength**2 / (4 * math.pi) ** 3 / np.maximum(metres, self.wavelength) ** 4
        return np.asarray(self.powers[station] * self.gain(station, azimuth, elevation) ** 2 * rcs * spread)

    def ground(self, station: int, step: float) -> tuple[NDArray[np.float64], ...]:
        """The ranges of rings `step` metres apart, the azimuths of the patches in a ring, and each patch's power."""
        metres = step * np.arange(max(int(GROUND_METRES[0] / step), 1), GROUND_METRES[1] / step)
        side = GROUND_DEGREES if np.isfinite(self.antennas.azimuths[station]) else 180.0
        azimuths = np.linspace(-side, side, 25)[1:] - side / 24
        rcs = self._ground * metres[:, None] * step * math.radians(2 * side) / len(azimuths)
        return metres, azimuths, self.echo(station, metres[:, None], azimuths, rcs)

    def sectors(self, station: int) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """The other stations of the station's site, and the powers that it receives from them."""
        others = np.setdiff1d(np.flatnonzero(self._paths.shared[station]), station)
        return others, self.powers[others] * from_db(-self.model.isolation_db)

    def sites(self, station: int) -> list[Site]:
        """All the other sites, as seen from this station."""
        paths, found = self._paths, []
        for site in np.setdiff1d(self.antennas.sites, self.antennas.sites[station]):
            own = np.flatnonzero(self.antennas.sites == site)
            powers = self.powers[own] * 10 ** (paths.coupling_db[own, station] / 10)
            azimuth, seconds = paths.bearing[station, site], paths.distance[station, site] / SPEED_OF_LIGHT
            found.append(Site(own, powers, azimuth - self.bearings[station], paths.elevation[station, site], seconds))
        return found

    def reflected(self, station: int, direct: Any, aside: Any) -> NDArray[np.float64]:
        """The power of a reflection from the azimuth `direct` + `aside`, over the direct path's."""
        return np.asarray(from_db(REFLECTION_DB) * self.gain(station, direct + aside) / self.gain(station, direct))
