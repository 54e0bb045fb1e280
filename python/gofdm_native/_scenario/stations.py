"""Base stations, and their positions on a plane that is tangent to the Earth."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from .. import _checks

SITE_RADIUS = 5.0  # metres; antennas this close share a mast and a clock, and are not in each other's far field
_NAMED_SITE_RADIUS = 200.0  # metres; sectors with the same site name may stand on different corners of a roof
_VALID_RANGES = {
    "height": (-500, 9000),
    "ground_altitude": (-500, 9000),
    "azimuth": (-360, 360),
    "downtilt": (-90, 90),
    "horizontal_beamwidth": (0.1, 360),
    "vertical_beamwidth": (0.1, 360),
    "gain": (-30, 60),
    "power": (-60, 98),
    "eirp": (-60, 98),
    "frequency": (1e6, 1e13),
}
# Control characters, and those that reorder text or that XML cannot hold.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


_EQUATOR_RADIUS, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.694_379_990_14e-3  # WGS 84
_AXES = np.array([1, 1, 1 - _ECCENTRICITY_SQUARED])  # scales a surface normal to the direction of its point


@dataclass(frozen=True)
class Station:
    """One group's antenna. It has either x and y, in metres east and north, or a latitude and a longitude."""

    name: str
    x: float | None = None
    y: float | None = None
    latitude: float | None = None
    longitude: float | None = None
    height: float | None = None  # metres
    azimuth: float | None = None  # degrees clockwise from north; None for an isotropic antenna
    power: float | None = None  # dBm
    comb_offset: float | None = None
    site: str | None = None
    ground_altitude: float | None = None  # metres, which the height is added to
    downtilt: float | None = None  # this and the next two in degrees
    horizontal_beamwidth: float | None = None
    vertical_beamwidth: float | None = None
    gain: float | None = None  # dBi
    eirp: float | None = None  # dBm, in place of a power
    frequency: float | None = None  # hertz

    first_later_field: ClassVar[str] = "site"  # files leave out this and later fields while they are unset

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise ValueError(f"a station's name must be some text, not {_checks.brief(self.name)}")
        for name in ("name", "site"):
            if (text := getattr(self, name)) is not None:
                shown = _UNPRINTABLE.sub(
                    lambda found: " " if found[0] in "\t\r\n" else ascii(found[0])[1:-1], str(text)
                )
                object.__setattr__(self, name, shown)
        for name in STATION_FIELDS[1:]:
            if (value := getattr(self, name)) is not None and name != "site":
                object.__setattr__(self, name, _checks.number(f"the {name} of station {self.name!r}", value))
        if self.latitude is not None and self.longitude is not None:
            if abs(self.latitude) > 90:
                hint = "; are the latitude and the longitude swapped?" * (abs(self.longitude) <= 90)
                raise ValueError(f"station {self.name!r} has the latitude {self.latitude:g}, beyond ±90°{hint}")
            if abs(self.longitude) > 360:
                raise ValueError(f"station {self.name!r} has the longitude {self.longitude:g}; it is in degrees")
        elif self.x is None or self.y is None:
            raise ValueError(f"station {self.name!r} needs x and y, or a latitude and a longitude")


STATION_FIELDS = tuple(each.name for each in fields(Station))


def impossible_field(values: Mapping[str, Any]) -> tuple[str, str] | None:
    """The first field that is out of its physical range, such as a table's −9999 for no value, and the reason."""
    for name, (low, high) in _VALID_RANGES.items():
        if (value := values.get(name)) is not None and not low <= value <= high:
            return name, f"{value:g} is no {name.replace('_', ' ')}, which is from {low:g} to {high:g}"
    return None


@dataclass(frozen=True)
class Network:
    stations: tuple[Station, ...]  # the groups in their order, and then any existing ones
    coupling_db: float | None = None  # the antenna-to-antenna gain of the link that is normalised to 0 dB
    # What the links were made from, where it is known: the carrier in hertz, and the options of `gofdm.network`.
    carrier_frequency: float | None = field(default=None, compare=False)
    model: Mapping[str, float | None] | None = field(default=None, compare=False)

    first_later_field: ClassVar[str] = "carrier_frequency"


def as_stations(values: Sequence[Any]) -> Iterator[Station]:
    for number, value in enumerate(values):
        if isinstance(value, Mapping):
            _checks.known_keys(f"field of stations[{number}]:", value, STATION_FIELDS)
            value = Station(**(dict[str, Any](name=None) | dict(value)))
        if not isinstance(value, Station):
            raise TypeError(
                f"stations[{number}] must be a mapping such as {{'name': 'A', 'x': 0, 'y': 0}}, "
                f"not {_checks.brief(value)}"
            )
        yield value


def checked_stations(values: Sequence[Any]) -> tuple[Station, ...]:
    stations: dict[str, Station] = {}
    for value in as_stations(values):
        if stations.setdefault(value.name, value) is not value:
            raise ValueError(
                f"the name {value.name!r} is repeated; each station, and each sector of a site, needs its own"
            )
    if not stations:
        raise ValueError("there are no stations")
    return tuple(stations.values())


def checked_network(value: object) -> Network:
    """Also accepts a mapping of its fields, which is how files store it."""
    if isinstance(value, Mapping) and "stations" in value:
        return Network(
            checked_stations(value["stations"]), *map(value.get, ("coupling_db", "carrier_frequency", "model"))
        )
    if not isinstance(value, Network):
        raise TypeError(f"network must be what gofdm.network puts there, not {_checks.brief(value)}")
    return value


def _normals(degrees: NDArray[np.float64]) -> NDArray[np.float64]:
    """Unit normals of the ellipsoid at (latitude, longitude), in Earth-centred (ECEF) coordinates."""
    north, east = np.moveaxis(np.radians(degrees), -1, 0)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)


def _points(normals: NDArray[np.float64]) -> NDArray[np.float64]:
    """The ECEF points on the ellipsoid that have these normals."""
    return np.asarray(normals * _AXES * _EQUATOR_RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * normals[..., 2:] ** 2))


class TangentPlane:
    """Converts between (latitude, longitude) in degrees and (east, north) in metres from the centre of some points."""

    def __init__(self, degrees: NDArray[np.float64]) -> None:
        self._up = _normals(degrees).mean(axis=0)
        self._up /= np.linalg.norm(self._up)
        longitude = np.arctan2(self._up[1], self._up[0])
        east = np.array([-np.sin(longitude), np.cos(longitude), 0])
        self._origin, self._axes = _points(self._up), np.stack([east, np.cross(self._up, east)])

    def metres(self, degrees: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.asarray((_points(_normals(degrees)) - self._origin) @ self._axes.T)

    def degrees(self, metres: NDArray[np.float64]) -> NDArray[np.float64]:
        drop = (metres**2).sum(axis=-1, keepdims=True) / (2 * _EQUATOR_RADIUS)  # from the plane to the surface
        x, y, z = np.moveaxis((self._origin + metres @ self._axes - drop * self._up) / _AXES, -1, 0)
        return np.asarray(np.degrees(np.stack([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)], axis=-1)))


def plane_of(stations: Sequence[Station]) -> TangentPlane | None:
    """The tangent plane at the centre of the stations, or None unless all have a latitude and a longitude."""
    degrees = np.array([(each.latitude, each.longitude) for each in stations], np.float64)
    return None if np.isnan(degrees).any() else TangentPlane(degrees)


def places(stations: Sequence[Station]) -> NDArray[np.float64]:
    """Each station's metres east and north. Latitude and longitude come first, as x and y may use any projection."""
    if plane := plane_of(stations):
        return plane.metres(np.array([(each.latitude, each.longitude) for each in stations]))
    for each in stations:
        if each.x is None or each.y is None:
            raise ValueError(
                f"station {each.name!r} has a latitude and a longitude where others have x and y; use one kind"
            )
    return np.array([(each.x, each.y) for each in stations])


def sites(stations: Sequence[Station]) -> NDArray[np.int64]:
    """For each station, the number of the first one on its mast. The stations of a site share a clock."""
    at, names = places(stations) @ [1, 1j], np.array([each.site or "" for each in stations])
    found = np.arange(len(stations))
    for index, name in enumerate(names):
        reach = np.where((names == name) & (name != ""), _NAMED_SITE_RADIUS, SITE_RADIUS)
        found[index] = found[np.argmax(np.abs(at - at[index]) < reach)]
    return found
