"""`coverage`: where a target is seen, and what limits each station."""

import math
import os
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from tqdm import tqdm

from .. import _checks
from .._design.design import Design
from .._io.atomic import as_path
from .._progress import scoring_shown, wants_bar
from .._scenario.scenario import native
from .._tables import ShownAsTable, Table
from ._budget import TERMS, Budget, Pilots
from ._probing import Prober
from ._radio import Radio
from ._surroundings import CLUTTER_DB, Surroundings, needed_carrier

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BETTER_DB = 10.0  # a suggested cure improves the isolation or the oscillator by this much
_WORTHWHILE_DB = 0.5  # a cure that gains less is not suggested
_SECTOR_DEGREES = 50.0  # a sector's range is the median over the azimuths this close to its boresight
_BLIND_DB = 6.0  # a speed is blind if the clutter filter costs more than this, which is 30% of the range
_SHIFTS_PER_CELL = 20  # at which the clutter filter's response is computed
_MAP_POINTS = 500  # along the map's longer side


class _Target(NamedTuple):
    rcs: float
    height: float | None
    least_db: float
    speed: float | None


class StationCoverage(NamedTuple):
    """One station's result. `Coverage` describes the fields."""

    name: str
    range: float
    best_range: float
    limit: str
    shares_db: dict[str, float]
    cure: str | None
    cure_gain_db: float


def _blind_speeds(pilots: Pilots, wavelength: float) -> list[tuple[float, float]]:
    s = pilots.scenario
    shifts = np.linspace(0, s.max_doppler, math.ceil(_SHIFTS_PER_CELL * s.max_doppler * native(s).duration()) + 1)
    blind = np.r_[False, pilots.clutter_response(shifts)[:-1] < 10 ** (-_BLIND_DB / 10), True, False]
    edges = np.r_[shifts * wavelength / 2, math.inf][np.flatnonzero(np.diff(blind))].tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


class Coverage(ShownAsTable):
    """What `coverage` returns. It prints as a table.

    Attributes:
        stations: For each station its `name`; its `range` in metres, which is the median over the azimuths within 50°
            of its boresight, and its `best_range` at any azimuth; its `limit`, which is the largest term of its noise
            floor, the zone's end or a blind speed; each term's share of that floor in `shares_db`; and the `cure`
            that would gain most, with its `cure_gain_db`.
        blind_speeds: The ranges of radial speed, as (lowest, highest) in metres per second, in which a target loses
            over 6 dB to the removal of the clutter, or lies beyond the zone. One that hovers or crosses the line of
            sight is in the first.
    """

    def __init__(self, design: Design, radio: Radio, world: Surroundings, target: _Target, bar: bool) -> None:
        self._world, (self._rcs, self._height, self._least_db, self._speed), pilots = world, target, Pilots(design)
        shift = None if self._speed is None else 2 * self._speed / world.wavelength
        self.blind_speeds = _blind_speeds(pilots, world.wavelength)
        self._budget, self._zone = Budget(pilots, world, radio, pilots.repeats, shift), pilots.zone
        self._repeats, self._design, self._bar = pilots.repeats, design, bar
        self._floors_db: dict[int, float] = {}
        radios = {
            "twice the antennas": replace(radio, antennas=min(2 * radio.antennas, 256 // radio.rows * radio.rows))
        }
        if radio.isolation_db is not None:
            radios[f"{_BETTER_DB:g} dB more isolation"] = replace(
                radio, isolation_db=min(radio.isolation_db + _BETTER_DB, 300)
            )
        if radio.phase_noise_dbc is not None:
            radios[f"a {_BETTER_DB:g} dB quieter oscillator"] = replace(
                radio, phase_noise_dbc=max(radio.phase_noise_dbc - _BETTER_DB, -300)
            )
        self._cures = {name: Budget(pilots, world, each, pilots.repeats, shift) for name, each in radios.items()}
        if pilots.can_repeat and not pilots.repeats:
            self._cures["repeated pulses"] = Budget(pilots, world, radio, True, shift)

    @cached_property
    def stations(self) -> list[StationCoverage]:
        with scoring_shown(self._bar):
            return [self._station(n) for n in tqdm(range(self._world.count), unit="station", disable=not self._bar)]

    def _prober(self, station: int) -> Prober:
        return Prober(self._design, self._budget, station, self._rcs, self._rise(station))

    def _rise(self, station: int) -> float:
        """The target's height above the station's antenna, in metres."""
        antennas = self._world.antennas
        return 0.0 if self._height is None else self._height + antennas.grounds[station] - antennas.heights[station]

    def _snr_db(self, station: int, metres: Any, azimuths: Any, budget: Budget | None = None) -> NDArray[np.float64]:
        return (budget or self._budget).snr_db(station, metres, azimuths, self._rcs, self._rise(station))

    def _weak_snr_db(self, station: int, metres: Any, azimuths: Any) -> NDArray[np.float64]:
        """The SNR of a target near the threshold. Unless the pulses repeat, simulations correct the budget's floor."""
        if not self._repeats and station not in self._floors_db:
            self._floors_db[station] = self._prober(station).floor_correction_db(self._zone, _SECTOR_DEGREES)
        return self._snr_db(station, metres, azimuths) + self._floors_db.get(station, 0.0)

    def _is_blind(self) -> bool:
        return self._speed is not None and any(low <= self._speed < high for low, high in self.blind_speeds)

    def _station(self, station: int) -> StationCoverage:
        side = _SECTOR_DEGREES if np.isfinite(self._world.antennas.azimuths[station]) else 180
        azimuths, metres = np.linspace(-side, side, 41), np.geomspace(self._zone / 1000, self._zone, 700)[:, None]
        ranges = (metres * (self._weak_snr_db(station, metres, azimuths) >= self._least_db)).max(axis=0)
        shares = dict(zip(TERMS, self._budget.shares_db(station, azimuths), strict=True))
        at = max(self._zone / 2, min(abs(self._rise(station)), self._zone))
        with np.errstate(invalid="ignore"):
            gains = {
                name: np.median(self._snr_db(station, at, azimuths, each) - self._snr_db(station, at, azimuths))
                for name, each in self._cures.items()
            }
        cure, usual = max(gains, key=gains.__getitem__), float(np.median(ranges))
        limit = "the zone's end" if usual >= self._zone * (1 - 1e-9) else max(shares, key=shares.__getitem__)
        limit = "a blind speed" if self._is_blind() and not usual else limit
        worthwhile = gains[cure] > _WORTHWHILE_DB
        return StationCoverage(
            self._world.stations[station].name,
            usual,
            float(ranges.max()),
            limit,
            shares,
            cure if worthwhile else None,
            float(gains[cure]) if worthwhile else 0.0,
        )

    def snr_db(self, station: int | str, range: ArrayLike, azimuth: ArrayLike = 0.0) -> Any:
        """The SNR that `receive` reports for the target, at its `speed` or as the median over the zone's velocities.

        It is measured on 12 to 36 simulated captures, which takes seconds. Give all the places in one call.

        Args:
            station: The station's name, or its number from 0.
            range: The distance from its antenna, in metres.
            azimuth: In degrees clockwise from the station's boresight, or from north for an isotropic antenna.

        Returns:
            In dB, as a number or as an array of the arguments' shape. It is −inf beyond the scenario's zone, and
            for a target so strong that the receiver loses it.

        Raises:
            ValueError: If there is no such station, or a range is negative.
        """
        names = [each.name for each in self._world.stations[: self._world.count]]
        if isinstance(station, str):
            station = names.index(station if station in names else _checks.choice("station", station, names))
        if _checks.integer("station", station, 0) >= len(names):
            raise ValueError(f"station must be from 0 to {len(names) - 1}, not {station}")
        if ((metres := _checks.finite_array("range", np.atleast_1d(range))) < 0).any():
            raise ValueError(f"range must be 0 or more metres, not {metres.min():g}")
        metres, azimuths = np.broadcast_arrays(metres, _checks.finite_array("azimuth", np.atleast_1d(azimuth)))
        found = self._prober(station).snr_db(metres.ravel(), azimuths.ravel(), self._bar).reshape(metres.shape)
        return found if np.ndim(range) or np.ndim(azimuth) else float(found[0])

    def _map(self) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.int64]]:
        """The map's axes in metres east and north, and the number of stations that see the target at each point."""
        points = self._world.antennas.points
        reach = 1.1 * max(self._zone / 4, *(each.best_range for each in self.stations))
        low, high = points.min(axis=0) - reach, points.max(axis=0) + reach
        east, north = (np.arange(*ends, (high - low).max() / _MAP_POINTS) for ends in zip(low, high, strict=True))
        counts = np.zeros((len(north), len(east)), np.int64)
        for station, (x, y) in enumerate(points[: self._world.count]):
            rows, columns = np.abs(north - y) < reach, np.abs(east - x) < reach
            way = north[rows, None] - y + 1j * (east[columns] - x)
            azimuths = np.angle(way, deg=True) - self._world.bearings[station]
            metres = np.hypot(np.abs(way), self._rise(station))
            counts[np.ix_(rows, columns)] += self._weak_snr_db(station, metres, azimuths) >= self._least_db
        return east, north, counts

    def _title(self) -> str:
        height = "the antennas' height" if self._height is None else f"{self._height:g} m above the ground"
        speed = "" if self._speed is None else f" and a radial speed of {self._speed:g} m/s"
        return f"A target of {self._rcs:g} m² at {height}{speed}, seen at {self._least_db:g} dB or more"

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draws the stations, and by how many of them the target is seen at each place.

        Args:
            ax: The Matplotlib axes to draw on. By default a new figure is made.

        Returns:
            The Matplotlib figure.
        """
        from .._plots.radar import coverage_figure

        return coverage_figure(*self._map(), self._world.stations, self._title(), ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the map as a picture, or as .geojson if the stations have latitudes and longitudes.

        Args:
            path: The file to write. Its extension names the format.

        Raises:
            ValueError: If the format is unknown, or GeoJSON is asked for without latitudes and longitudes.
        """
        from .._plots import canvas, radar

        if (target := as_path("path", path)).suffix.lower() not in radar.GEOJSON_SUFFIXES:
            return canvas.save_figure(self.plot(), target)
        radar.geojson_plane(self._world.stations)  # refuses before the map is computed
        records = [each._asdict() for each in self.stations]
        return radar.save_geojson(target, radar.coverage_features(*self._map(), self._world.stations, records))

    def _table(self) -> Table:
        header = [
            "station",
            "range m",
            "at best m",
            "limited by",
            "thermal dB",
            "own dB",
            "neighbours dB",
            "best cure",
            "gains dB",
        ]
        rows = [
            [s.name, round(s.range), round(s.best_range), s.limit, *s.shares_db.values(), s.cure or "-", s.cure_gain_db]
            for s in self.stations
        ]
        blind = [
            each.name
            for each in self.stations
            if each.range < max(s.range for s in self.stations) / 2 or each.range == 0
        ]
        footer = f"The zone ends at {self._zone:.0f} m. "
        footer += "Each term is given as its share of the noise floor after rejection."
        *slow, (top, _) = self.blind_speeds
        speeds = ", ".join([*(f"{low:.3g} to {high:.3g}" for low, high in slow), f"above {top:.3g} m/s"])
        footer += f"\nBlind radial speeds: {speeds}. A target that hovers, or crosses a station's view, is at 0."
        footer += f"\nNearly blind, with under half of the best range: {', '.join(blind)}" * bool(blind)
        return Table(header, rows, self._title(), footer)


def coverage(
    design: Design,
    radio: Radio | None = None,
    rcs: float = 0.01,
    height: float | None = None,
    clutter_db: float | None = CLUTTER_DB,
    snr_db: float = 15.0,
    *,
    speed: float | None = None,
    carrier_frequency: float | None = None,
    progress: bool | None = None,
) -> Coverage:
    """Predicts where each station of a network sees a target through real radios, and what limits it.

    The ground is flat, and each other site arrives by its direct path and one reflection. `simulate` makes captures of
    the same model.

    Args:
        design: Any design or baseline. Its network gives the stations and their antennas; without one it is one
            station.
        radio: Every station's hardware. By default `Radio()`.
        rcs: The target's radar cross-section, in square metres.
        height: The target's height in metres above the ground at each station. By default that of its antenna.
        clutter_db: The ground's radar cross-section for each square metre. None for no ground.
        snr_db: The lowest SNR at which the target counts as seen.
        speed: The target's speed toward or away from each station, in metres per second. By default, one that is not
            among the `blind_speeds`.
        carrier_frequency: In hertz. By default the design's.
        progress: Whether to show a bar. By default, only in a terminal or a notebook.

    Returns:
        A `Coverage`.

    Raises:
        ValueError: If a value is out of range, or the frame is too short to separate moving targets from clutter.

    Examples:
        >>> sites = [{"name": "Mill", "x": 0, "y": 0, "azimuth": 60}]
        >>> sites += [{"name": "Quay", "x": 500, "y": 0, "azimuth": 300}]
        >>> scenario = gofdm.network(sites, gofdm.Scenario.for_nr(30e3, 24, 4, pulses=32), carrier_frequency=3.5e9)
        >>> found = radar.coverage(gofdm.baseline("prs-repeated", scenario), radar.Radio())
        >>> found.stations[0].limit, found.snr_db("Mill", 100) > 15 > found.snr_db("Mill", 550)
        ('neighbours', True)
    """
    s, radio = _checks.instance("design", design, Design).scenario, _checks.instance("radio", radio or Radio(), Radio)
    if s.max_doppler * native(s).duration() < 1:
        raise ValueError(
            "this frame is too short to tell a moving target from the leakage and the clutter: its max_doppler lies "
            "within one Doppler cell. Use more pulses, or give for_radar a speed_resolution"
        )
    clutter_db = None if clutter_db is None else _checks.number("clutter_db", clutter_db)
    target = _Target(
        _checks.positive("rcs", rcs),
        None if height is None else _checks.not_negative("height", height),
        _checks.number("snr_db", snr_db),
        None if speed is None else abs(_checks.number("speed", speed)),
    )
    world, bar = Surroundings(design, radio, needed_carrier(s, carrier_frequency), clutter_db), wants_bar(progress)
    return Coverage(design, radio, world, target, bar)
