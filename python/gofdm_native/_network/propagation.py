"""The links between stations: free space, and the antenna element of 3GPP TR 38.901."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks, _core
from .._scenario.links import Link
from .._scenario.sizing import CARRIER_SHARE, CLOCK_ERROR, SPEED_OF_LIGHT
from .._scenario.stations import Station, places

_SITE_RADIUS = 5.0  # metres; antennas this close share a mast and a clock, and are not in each other's far field
_FURTHEST = 250e3  # metres; a longer delay is refused as a slip of units
_BYTES_PER_LINK = 2000  # in Python's objects, with the core's copy


class Model(NamedTuple):
    """`gofdm.network` explains these."""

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


def _column(stations: Sequence[Station], name: str) -> NDArray[np.float64]:
    """A height or a power is given for all the stations or for none."""
    values = np.array([getattr(each, name) for each in stations], np.float64)
    if np.isnan(values).any() and not np.isnan(values).all():
        raise ValueError(
            f"station {stations[int(np.isnan(values).argmax())].name!r} has no {name}, although others have one"
        )
    return np.nan_to_num(values)


def _check_distances(stations: Sequence[Station], distances: NDArray[np.float64], points: NDArray[np.float64]) -> None:
    p, q = divmod(int(distances.argmax()), len(distances))
    if distances[p, q] > _FURTHEST:
        hint = "are one's latitude and longitude swapped?" if stations[p].x is None else "x and y are in metres"
        raise ValueError(
            f"the stations {stations[p].name!r} and {stations[q].name!r} "
            f"are {distances[p, q] / 1e3:.0f} km apart; {hint}"
        )
    if stations[0].x is not None and 0 < distances[p, q] < _SITE_RADIUS and np.abs(points).max() <= 180:
        _checks.warn(
            f"all the stations are within {distances[p, q]:.2g} m, and are taken as one site. x and y are in metres; "
            "if they are degrees or kilometres, name the columns longitude and latitude, or 'x (km)' and 'y (km)'"
        )


def station_links(stations: Sequence[Station], carrier: float, model: Model) -> tuple[list[Link], float | None]:
    """Every link between two stations with the strongest at 0 dB, and that one's true coupling."""
    count, points = len(stations), places(stations)
    _core.require_memory(_BYTES_PER_LINK * float(count) ** 2, f"the links of {count} stations")
    if count == 1:
        return [], None
    east, north, up = (values - values[:, None] for values in (*points.T, _column(stations, "height")))
    level = np.hypot(east, north)
    _check_distances(stations, level, points)
    distance, shared = np.maximum(np.hypot(level, up), _SITE_RADIUS), level < _SITE_RADIUS

    azimuths = np.array([each.azimuth for each in stations], np.float64)[:, None]
    aside, above = (np.degrees(np.arctan2(east, north)) - azimuths + 180) % 360 - 180, np.degrees(np.arctan2(up, level))
    loss_db = np.minimum(12 * (aside**2 + above**2) / model.beamwidth**2, model.front_to_back_db)
    antenna_db = np.nan_to_num(model.antenna_gain_db - loss_db)  # an isotropic one has no azimuth
    free_space_db = 20 * np.log10(SPEED_OF_LIGHT / (4 * np.pi * distance * carrier))
    coupling_db = np.where(shared, -model.isolation_db, antenna_db + antenna_db.T + free_space_db)
    gain_db = np.where(np.eye(count), -np.inf, coupling_db + _column(stations, "power")[:, None])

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
