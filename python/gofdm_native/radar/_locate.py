"""`locate`: the targets on the map, from the frames that several stations received."""

import csv
import io
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._design.design import Design
from .._io.atomic import as_path, replacing
from .._io.text import inert
from .._network.propagation import antennas_of
from .._scenario.geometry import check_group, group_names
from .._scenario.scenario import native
from .._scenario.stations import Station, plane_of
from .._tables import ShownAsTable, Table
from ._fusion import Arrays, Fit, Measurements, fuse
from ._reception import Frame, pilots_digest

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Frames are of one moment if they begin within this share of the time between a station's frames, and within this many
# seconds. A drone's direction hardly changes in that time, and its range is corrected by its radial velocity.
_SAME_MOMENT_SHARE, _SAME_MOMENT_SECONDS = 0.75, 0.1
_UNKNOWN_SPEED = 4.0  # m/s; a component of the velocity with a larger standard deviation is mostly its prior
_SHOWN_ROWS = 20
_FIELDS = "range", "velocity", "azimuth", "elevation"


@dataclass(frozen=True, eq=False)
class Location:
    """One target at one moment.

    Attributes:
        time: In seconds from the start of the captures.
        x: In metres east, as the stations' own x. With latitudes and longitudes, from the middle of the stations.
        y: In metres north.
        z: In metres up, from the level that the stations' heights and ground altitudes are measured from.
        velocity: East, north and up, in metres per second. A component that the geometry leaves unknown is NaN.
        covariance: Of (x, y, z), in square metres.
        velocity_covariance: Of the velocity, including its unknown components.
        stations: The names of those that detected it.
        latitude: In degrees; NaN unless the stations have latitudes and longitudes.
        longitude: The same.
    """

    time: float
    x: float
    y: float
    z: float
    velocity: tuple[float, ...]
    covariance: NDArray[np.float64]
    velocity_covariance: NDArray[np.float64]
    stations: tuple[str, ...]
    latitude: float = math.nan
    longitude: float = math.nan

    def record(self) -> dict[str, Any]:
        """The attributes as a dictionary, without an unknown latitude and longitude."""
        unknown = ("latitude", "longitude") * math.isnan(self.latitude)
        return {name: value for name, value in vars(self).items() if name not in unknown}


def _columns(in_degrees: bool) -> list[str]:
    velocities = (f"velocity_{way}" for way in ("east", "north", "up"))
    covariances = (f"covariance_{pair}" for pair in ("xx", "xy", "xz", "yy", "yz", "zz"))
    return ["time", "x", "y", "z", *("latitude", "longitude") * in_degrees, *velocities, *covariances, "stations"]


def _row(t: Location) -> dict[str, Any]:
    """A target as plain numbers and text, in which None is unknown."""
    degrees = () if math.isnan(t.latitude) else (t.latitude, t.longitude)
    numbers = t.time, t.x, t.y, t.z, *degrees, *t.velocity, *t.covariance[np.triu_indices(3)].tolist()
    cells = *(None if math.isnan(each) else each for each in numbers), "; ".join(t.stations)
    return dict(zip(_columns(bool(degrees)), cells, strict=True))


@dataclass(frozen=True, eq=False, repr=False)
class Locations(ShownAsTable, Sequence[Location]):
    """What `locate` returns: a sequence of targets in the order of their times. It prints as a table."""

    targets: list[Location]
    _stations: Sequence[Station]

    def __len__(self) -> int:
        return len(self.targets)

    def __getitem__(self, index: Any) -> Any:
        return self.targets[index]

    def records(self) -> list[dict[str, Any]]:
        """The targets, as `pandas.DataFrame` takes them.

        Returns:
            For each target, its attributes, with one entry for each component of the velocity and of the covariance.
        """
        return [_row(each) for each in self.targets]

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draws the stations, and each target with its height, its velocity and its 90% ellipse.

        Args:
            ax: The Matplotlib axes to draw on. By default a new figure is made.

        Returns:
            The Matplotlib figure.
        """
        from .._plots.radar import targets_figure

        places = np.array([(each.x, each.y, each.z, *each.velocity) for each in self.targets]).reshape(-1, 6)
        return targets_figure(places, [each.covariance for each in self.targets], self._stations, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the targets as .csv, as a picture, or as .geojson if the stations have latitudes and longitudes.

        Args:
            path: The file to write. Its extension names the format.

        Raises:
            ValueError: If the format is unknown, or GeoJSON is asked for without latitudes and longitudes.
        """
        from .._plots import canvas, radar

        if (target := as_path("path", path)).suffix.lower() in radar.GEOJSON_SUFFIXES:
            radar.geojson_plane(self._stations)
            points = [radar.feature("Point", [t.longitude, t.latitude, t.z], _row(t)) for t in self.targets]
            return radar.save_geojson(target, points)
        if target.suffix.lower() != ".csv":
            return canvas.save_figure(self.plot(), target)
        writer = csv.DictWriter(text := io.StringIO(), _columns(bool(plane_of(self._stations))), lineterminator="\n")
        writer.writeheader()
        writer.writerows(row | {"stations": inert(row["stations"])} for row in self.records())
        with replacing(target) as file:
            file.write(text.getvalue().encode())

    def _table(self) -> Table:
        header = [
            "time s",
            "east m",
            "north m",
            "up m",
            "±sideways",
            "±up",
            "east m/s",
            "north m/s",
            "up m/s",
            "seen by",
        ]
        rows = [
            [
                f"{each.time:.3f}",
                *(f"{value:z.1f}" for value in (each.x, each.y, each.z)),
                *(f"{math.sqrt(value):.1f}" for value in (each.covariance[:2, :2].trace(), each.covariance[2, 2])),
                *("-" if math.isnan(value) else f"{value:z.1f}" for value in each.velocity),
                ", ".join(each.stations),
            ]
            for each in self.targets[:_SHOWN_ROWS]
        ]
        more = f"and {len(self) - _SHOWN_ROWS} more" * (len(self) > _SHOWN_ROWS)
        return Table(header, rows, f"{len(self)} moving target(s)", more)


class _Heard(NamedTuple):
    """One station's frame, with (detections, 4) values and errors as `_fusion` takes them."""

    time: float
    station: int
    values: NDArray[np.float64]
    errors: NDArray[np.float64]
    snrs_db: NDArray[np.float64]


def _heard(station: int, frame: Frame, seconds: float) -> _Heard:
    """The frame's moving detections. One within half a Doppler cell of rest is the ground, or the radio's leakage."""
    moving = [each for each in frame.detections if not abs(each.doppler) * seconds < 0.5]
    names = [*_FIELDS, *(f"{name}_uncertainty" for name in _FIELDS), "snr_db"]
    table = np.array([[getattr(each, name) for name in names] for each in moving], np.float64).reshape(-1, len(names)).T
    (metres, speed), (turn, rise) = table[:2], np.radians(table[2:4])
    (metres_error, speed_error), (turn_error, rise_error) = table[4:6], np.radians(table[6:8])
    # One row's azimuth is already the angle from the plane at right angles to it.
    level, level_error = np.nan_to_num(rise), np.nan_to_num(rise_error)
    aside_error = np.hypot(np.cos(turn) * np.cos(level) * turn_error, np.sin(turn) * np.sin(level) * level_error)
    values = np.stack([metres, np.sin(turn) * np.cos(level), np.sin(rise), speed], axis=1)
    errors = np.stack([metres_error, aside_error, np.cos(rise) * rise_error, speed_error], axis=1)
    return _Heard(frame.time, station, values, errors, table[8])


def require_received_with(design: Design, name: object, frames: Sequence[Frame]) -> int:
    """The number of the station, if the design has it and these frames were received with its pilots."""
    if isinstance(name, str) and design.scenario.network is None:
        raise ValueError(f"the design has no stations, and so none that is named {name!r}")
    digest = pilots_digest(design, station := check_group("station", name, design.scenario))
    for frame in frames:
        if _checks.instance(f"each frame of station {name!r}", frame, Frame).pilots != digest:
            names = enumerate(group_names(design.scenario)[: len(design.grid)])
            owners = [each for group, each in names if pilots_digest(design, group) == frame.pilots]
            source = f"the pilots of station {owners[0]!r}" if owners else "another design"
            raise ValueError(f"the frames of station {name!r} were received with {source}")
    return station


def _good_frames(design: Design, results: Mapping[Any, Any]) -> Iterator[tuple[int, Frame]]:
    for name, given in results.items():
        frames = given if isinstance(given, Sequence) else [given]
        station = require_received_with(design, name, frames)
        if bad := [frame for frame in frames if not frame.good]:
            _checks.warn(f"{len(bad)} frame(s) of station {name!r} were left out, as they are not good: {bad[0].note}")
        yield from ((station if design.scenario.network else 0, frame) for frame in frames if frame.good)


def _moments(frames: list[_Heard], stations: Sequence[Station]) -> Iterator[list[_Heard]]:
    """Groups the frames by their times, with at most one from each station."""
    frames, last, gap = sorted(frames, key=lambda each: each.time), dict[int, float](), math.inf
    for each in frames:
        if (gap := min(gap, each.time - last.get(each.station, -math.inf))) == 0:
            raise ValueError(f"station {stations[each.station].name!r} has two frames at {each.time:g} s")
        last[each.station] = each.time
    group: list[_Heard] = []
    for each in frames:
        if group and each.time - group[0].time >= min(_SAME_MOMENT_SHARE * gap, _SAME_MOMENT_SECONDS):
            yield group
            group = []
        group.append(each)
    yield from [group] * bool(group)


def locate(design: Design, results: Mapping[str | int, Sequence[Frame] | Frame]) -> Locations:
    """Joins the moving detections of a network's stations into targets, each with a position and a velocity.

    The captures must have started together. Each array must face its station's azimuth and downtilt, with level rows.
    One station is enough, although its angles place a target less well than the ranges from several sites do.

    Args:
        design: What was sent. Its network gives the stations' places. Without one, the station is at the origin and
            faces north.
        results: For each station's name, what `receive` returned for it, or some of its frames.

    Returns:
        A sequence of `Location`, which can also be drawn and saved.

    Raises:
        ValueError: If a station is unknown, frames were received with another design, or no station measured an angle.

    Examples:
        >>> sites = [{"name": "Mill", "x": 0, "y": 0, "height": 20, "azimuth": 45}]
        >>> sites += [{"name": "Quay", "x": 400, "y": 0, "height": 20, "azimuth": 315}]
        >>> pattern = gofdm.Scenario.for_nr(30e3, 24, 4, pulses=32, range_window="hamming", doppler_window="hamming")
        >>> design = gofdm.baseline("prs-repeated", gofdm.network(sites, pattern, carrier_frequency=3.5e9))
        >>> drone = radar.MapTarget(x=180, y=200, z=90, velocity=(0, -15, 0), rcs=0.1)
        >>> scene = radar.Scene(map_targets=[drone], radio=radar.Radio(antennas=8, rows=2))
        >>> heard = {name: radar.simulate(design, scene, group=name) for name in ("Mill", "Quay")}
        >>> frames = {name: radar.receive(design, heard[name], group=name, array=True, array_rows=2) for name in heard}
        >>> [np.round([each.x, each.y, each.z], -1).tolist() for each in radar.locate(design, frames)]
        [[180.0, 200.0, 90.0]]
    """
    scenario = _checks.instance("design", design, Design).scenario
    stations, antennas = antennas_of(scenario)
    if not isinstance(results, Mapping):
        raise TypeError(f"results must map each station's name to its frames, not {_checks.brief(results)}")
    if scenario.network is None and len(results) > 1:
        raise ValueError("this design has no stations, so only one group's frames can be placed; see `gofdm.network`")
    seconds, plane = native(scenario).duration(), plane_of(stations)
    frames = [_heard(station, frame, seconds) for station, frame in _good_frames(design, results)]
    if any(len(each.values) for each in frames) and all(np.isnan(each.values[:, 1]).all() for each in frames):
        raise ValueError(
            "no detection has an azimuth, so none can be placed; receive with `array` at one station or more"
        )
    arrays = Arrays(
        np.c_[antennas.points, antennas.heights],
        antennas.axes(),
        antennas.sites,
        np.isnan(antennas.azimuths),
        np.radians(antennas.widths[1]),
        float(antennas.grounds.min()),
    )

    def location(time: float, fit: Fit, owners: NDArray[np.int64]) -> Location:
        known = fit.covariance.diagonal()[3:] < _UNKNOWN_SPEED**2
        names = tuple(stations[each].name for each in np.unique(owners[fit.members]))
        degrees = plane.degrees(fit.state[:2]).tolist() if plane else ()
        (x, y, z), velocity = fit.state[:3].tolist(), tuple(np.where(known, fit.state[3:], np.nan).tolist())
        return Location(time, x, y, z, velocity, fit.covariance[:3, :3], fit.covariance[3:, 3:], names, *degrees)

    targets = list[Location]()
    for group in _moments(frames, stations):
        times, listening, *columns = zip(*group, strict=True)
        time, counts = float(np.mean(times)), [len(each.values) for each in group]
        found = Measurements(np.repeat(listening, counts), *map(np.concatenate, columns))
        found.values[:, 0] += np.nan_to_num(found.values[:, 3]) * np.repeat(time - np.array(times), counts)
        targets += [location(time, fit, found.stations) for fit in fuse(arrays, found, np.array(listening))]
    return Locations(targets, stations)
