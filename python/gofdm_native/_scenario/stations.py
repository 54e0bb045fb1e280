"""Base stations on a map."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks

_EQUATOR_RADIUS, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.694_379_990_14e-3  # of WGS 84
SAME_MAST = 1.0  # metres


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

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise ValueError(f"a station's name must be some text, not {_checks.brief(self.name)}")
        for name in STATION_FIELDS[1:]:
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _checks.number(f"the {name} of station {self.name!r}", value))
        if self.latitude is not None and self.longitude is not None:
            if abs(self.latitude) > 90:
                hint = "; are the latitude and the longitude swapped?" * (abs(self.longitude) <= 90)
                raise ValueError(f"station {self.name!r} has the latitude {self.latitude:g}, beyond ±90°{hint}")
            if abs(self.longitude) > 360:
                raise ValueError(f"station {self.name!r} has the longitude {self.longitude:g}; it is in degrees")
        elif self.x is None or self.y is None:
            raise ValueError(f"station {self.name!r} needs x and y, or a latitude and a longitude")


STATION_FIELDS = tuple(field.name for field in fields(Station))


@dataclass(frozen=True)
class Network:
    stations: tuple[Station, ...]  # the groups in their order, and then any existing ones
    coupling_db: float | None = None  # the true gain of the link that is put at 0 dB, from antenna to antenna


def checked_stations(values: Sequence[Any]) -> tuple[Station, ...]:
    stations: dict[str, Station] = {}
    for number, value in enumerate(values):
        if isinstance(value, Mapping):
            _checks.known_keys(f"field of stations[{number}]:", value, STATION_FIELDS)
            value = Station(**(dict[str, Any](name=None) | dict(value)))
        if not isinstance(value, Station):
            raise TypeError(
                f"stations[{number}] must be a mapping such as {{'name': 'A', 'x': 0, 'y': 0}}, "
                f"not {_checks.brief(value)}"
            )
        if stations.setdefault(value.name, value) is not value:
            raise ValueError(
                f"the name {value.name!r} is repeated; each station, and each sector of a site, needs its own"
            )
    if not stations:
        raise ValueError("there are no stations")
    return tuple(stations.values())


def checked_network(value: object) -> Network:
    """Files hold it as a table of its fields."""
    if isinstance(value, Mapping) and "stations" in value:
        return Network(checked_stations(value["stations"]), value.get("coupling_db"))
    if not isinstance(value, Network):
        raise TypeError(f"network must be what gofdm.network puts there, not {_checks.brief(value)}")
    return value


def places(stations: Sequence[Station]) -> NDArray[np.float64]:
    """Metres east and north. Latitudes and longitudes go onto the plane that touches the Earth at their middle."""
    if all(each.x is not None and each.y is not None for each in stations):
        return np.array([(each.x, each.y) for each in stations])
    for each in stations:
        if each.latitude is None or each.longitude is None:
            raise ValueError(
                f"station {each.name!r} has x and y where others have a latitude and a longitude; use one kind"
            )
    north, east = np.radians(np.array([(each.latitude, each.longitude) for each in stations])).T
    east, middle = np.angle(np.exp(1j * (east - east[0]))), north.mean()
    flattening = 1 - _ECCENTRICITY_SQUARED * math.sin(middle) ** 2
    across = _EQUATOR_RADIUS / math.sqrt(flattening)
    along = across * (1 - _ECCENTRICITY_SQUARED) / flattening
    return np.stack([(east - east.mean()) * across * math.cos(middle), (north - middle) * along], axis=1)


def sites(stations: Sequence[Station]) -> NDArray[np.int64]:
    """For each station, the number of the first one on its mast. The stations of a site share a clock."""
    at = places(stations) @ [1, 1j]
    return np.array([np.argmax(np.abs(at - each) < SAME_MAST) for each in at])
