"""Computes the links between stations, from free-space loss and the antenna element of 3GPP TR 38.901."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._scenario.geometry import SPEED_OF_LIGHT
from .._scenario.links import CARRIER_SHARE, CLOCK_ERROR, Link, require_all_pairs
from .._scenario.scenario import Scenario
from .._scenario.stations import SITE_RADIUS, Station, places, sites

LONE_STATION = Station("the station", 0, 0, azimuth=0)
MAX_DISTANCE = 250e3  # in metres; a larger distance is refused as a likely mistake in the units


class Model(NamedTuple):
    """The parameters of the propagation model, which `gofdm.network` documents."""

    clock_error: float = CLOCK_ERROR
    delay_spread: float = 0.3e-6
    carrier_error: float | None = None
    isolation_db: float = 85.0
    antenna_gain_db: float = 8.0
    beamwidth: float = 65.0
    front_to_back_db: float = 30.0

    def checked(self) -> "Model":
        values: dict[str, Any] = {
            name: _checks.not_negative(name, value) for name, value in self._asdict().items() if value is not None
        }
        for name in ("clock_error", "delay_spread"):
            if values.get(name, 0) > 1e-3:
                raise ValueError(f"{name} is in seconds, so {values[name]:g} microseconds is {values[name]:g}e-6")
        _checks.positive("beamwidth", values.get("beamwidth", 1))
        return Model(**values)


def _column(stations: Sequence[Station], name: str, values: Sequence[float | None]) -> NDArray[np.float64]:
    """An optional field as an array. It must be given for all the stations, or for none, which gives NaNs."""
    found = np.array(values, np.float64)
    if np.isnan(found).any() and not np.isnan(found).all():
        raise ValueError(
            f"station {stations[int(np.isnan(found).argmax())].name!r} has no {name}, although others have one"
        )
    return found


class Antennas:
    """The stations' positions, powers and antenna patterns, as arrays with one entry for each station."""

    def __init__(self, stations: Sequence[Station], model: Model) -> None:
        def given(name: str, otherwise: Any) -> NDArray[np.float64]:
            values = np.array([getattr(each, name) for each in stations], np.float64)
            return np.where(np.isnan(values), otherwise, values)

        self.points, self.sites, self.azimuths = places(stations), sites(stations), given("azimuth", np.nan)
        self.grounds, heights = (
            np.nan_to_num(_column(stations, name, [getattr(s, name) for s in stations]))
            for name in ("ground_altitude", "height")
        )
        self.heights, omni = self.grounds + heights, np.isnan(self.azimuths)
        self.gains_db, self._tilts = given("gain", np.where(omni, 0, model.antenna_gain_db)), given("downtilt", 0)
        self.widths = [
            given(f"{plane}_beamwidth", np.where(omni, np.inf, model.beamwidth)) for plane in ("horizontal", "vertical")
        ]
        self.powers_dbm = _column(stations, "power", given("power", given("eirp", np.nan) - self.gains_db).tolist())
        self._max_attenuation_db = model.front_to_back_db

    def gain_db(self, station: Any, bearing: Any, elevation: Any = 0.0) -> NDArray[np.float64]:
        """TR 38.901 table 7.3-1, at a bearing clockwise from north and an elevation, both in degrees."""
        aside = np.nan_to_num((bearing - self.azimuths[station] + 180) % 360 - 180) / self.widths[0][station]
        above = (elevation + self._tilts[station]) / self.widths[1][station]
        return np.asarray(self.gains_db[station] - np.minimum(12 * (aside**2 + above**2), self._max_attenuation_db))

    def axes(self) -> NDArray[np.float64]:
        """For each array, unit vectors along its rows, up its columns and along its normal, in east, north and up.

        It faces the station's azimuth, or north if there is none, and leans forward by the downtilt.
        """
        turn, tilt = np.radians(np.nan_to_num(self.azimuths)), np.radians(self._tilts)
        row = np.stack([np.cos(turn), -np.sin(turn), 0 * turn], axis=1)
        normal = np.stack([np.sin(turn) * np.cos(tilt), np.cos(turn) * np.cos(tilt), -np.sin(tilt)], axis=1)
        return np.stack([row, np.cross(row, normal), normal], axis=1)


def antennas_of(scenario: Scenario) -> tuple[Sequence[Station], Antennas]:
    """A scenario's stations and their antennas. Without a network there is one, at the origin and facing north."""
    network = scenario.network
    stations = network.stations if network else (LONE_STATION,)
    options: dict[str, Any] = dict(network.model or {}) if network else {}
    return stations, Antennas(stations, Model(**options))


class Paths(NamedTuple):
    """The direct path from each station (row) to each station (column)."""

    distance: NDArray[np.float64]
    bearing: NDArray[np.float64]
    elevation: NDArray[np.float64]
    shared: NDArray[np.bool_]  # whether the two are on one site
    coupling_db: NDArray[np.float64]  # from antenna to antenna


def paths_between(antennas: Antennas, carrier: float, model: Model) -> Paths:
    east, north, up = (values - values[:, None] for values in (*antennas.points.T, antennas.heights))
    horizontal, shared = np.hypot(east, north), antennas.sites == antennas.sites[:, None]
    distance, bearing, elevation = (
        np.maximum(np.hypot(horizontal, up), SITE_RADIUS),
        np.degrees(np.arctan2(east, north)),
        np.degrees(np.arctan2(up, horizontal)),
    )
    antenna_db = antennas.gain_db(np.arange(len(up))[:, None], bearing, elevation)
    free_space_db = 20 * np.log10(SPEED_OF_LIGHT / (4 * np.pi * distance * carrier))
    return Paths(
        distance,
        bearing,
        elevation,
        shared,
        np.where(shared, -model.isolation_db, antenna_db + antenna_db.T + free_space_db),
    )


def _check_distances(stations: Sequence[Station], antennas: Antennas) -> None:
    points = antennas.points
    distances = np.hypot(*(values - values[:, None] for values in points.T))
    p, q = divmod(int(distances.argmax()), len(distances))
    if distances[p, q] > MAX_DISTANCE:
        hint = (
            "are one's latitude and longitude swapped?" if stations[p].latitude is not None else "x and y are in metres"
        )
        raise ValueError(
            f"the stations {stations[p].name!r} and {stations[q].name!r} "
            f"are {distances[p, q] / 1e3:.0f} km apart; {hint}"
        )
    # Offsets on one mast are small and given to the centimetre. Degrees are larger, or have more decimals.
    like_degrees = np.abs(points).max() > SITE_RADIUS or np.abs(points - points.round(2)).max() > 1e-9
    is_close = 0 < distances[p, q] < SITE_RADIUS and len({station.site or id(station) for station in stations}) > 1
    if stations[0].latitude is None and is_close and like_degrees and np.abs(points).max() <= 180:
        raise ValueError(
            f"all the stations are within {distances[p, q]:.2g} m, and x and y look like degrees. If they are, name "
            "the columns longitude and latitude, or for kilometres 'x (km)' and 'y (km)'. If the stations share one "
            "mast, give them the same site"
        )
    masts: dict[str, int] = {}
    for station, site in zip(stations, antennas.sites, strict=True):
        if station.site and masts.setdefault(station.site, site) != site:
            _checks.warn(
                f"station {station.name!r} is too far from the others of site {station.site!r} to share their mast"
            )


def station_links(stations: Sequence[Station], carrier: float, model: Model) -> tuple[list[Link], float | None]:
    """The links between all the stations, normalised so that the strongest has 0 dB, and its true coupling."""
    require_all_pairs(count := len(stations))
    if count == 1:
        return [], None
    _check_distances(stations, antennas := Antennas(stations, model))
    distance, _, _, shared, coupling_db = paths_between(antennas, carrier, model)
    gain_db = np.where(np.eye(count), -np.inf, coupling_db + np.nan_to_num(antennas.powers_dbm)[:, None])

    offset = np.where(shared, 0, 2 * CARRIER_SHARE * carrier if model.carrier_error is None else model.carrier_error)
    flight, clock = np.where(shared, 0, distance / SPEED_OF_LIGHT), np.where(shared, 0, model.clock_error)
    values = np.stack(
        [flight - clock, flight + clock + model.delay_spread, offset, gain_db - gain_db.max()], axis=-1
    ).tolist()
    links = [
        Link(p, q, (earliest, latest), (-shift + 0.0, shift), gain)
        for p, row in enumerate(values)
        for q, (earliest, latest, shift, gain) in enumerate(row)
        if p != q
    ]
    return links, float(coupling_db.flat[gain_db.argmax()])
