"""`network`: the scenario of a list of stations."""

import os
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from .. import _checks
from .._design.design import Design
from .._files.atomic import as_path
from .._scenario.scenario import Scenario, or_reference
from .._scenario.stations import checked_stations
from .building import network_scenario
from .propagation import Model, station_links
from .tables import read_stations

_USUAL = Model()


def network(
    stations: str | os.PathLike[str] | Iterable[Mapping[str, Any]],
    scenario: Scenario | None = None,
    *,
    carrier_frequency: float,
    existing: Design | None = None,
    comb_offset: int | Sequence[int] | None = None,
    clock_error: float = _USUAL.clock_error,
    delay_spread: float = _USUAL.delay_spread,
    carrier_error: float | None = None,
    isolation_db: float = _USUAL.isolation_db,
    antenna_gain_db: float = _USUAL.antenna_gain_db,
    beamwidth: float = _USUAL.beamwidth,
    front_to_back_db: float = _USUAL.front_to_back_db,
) -> Scenario:
    """A scenario with one group for each station, and a link from each station to each other.

    Sites see each other through free space and the antenna element of 3GPP TR 38.901. The strongest link is put at
    0 dB, and `scenario.network.coupling_db` has its true coupling.

    Args:
        stations: A table (.csv, .tsv, .txt or .xlsx), or a list of mappings. Each station has a `name`, and `x` and `y`
            in metres east and north, or a `latitude` and a `longitude`. It may have a `height` in metres, an `azimuth`
            in degrees clockwise from north, a `power` in dBm and a `comb_offset`. With no azimuth it is isotropic.
        scenario: The pilot pattern and the receiver. Its groups and its links are replaced.
        carrier_frequency: In hertz.
        existing: The design that is on air. The scenario is then that of the stations which it lacks, by their names;
            pass the same design to `optimize`. If it has no stations, its groups are the table's last rows.
        comb_offset: One for each new station, or one for all. If the pattern is a comb that all groups share, and
            neither this nor the table gives the offsets, they are chosen to keep the strongest links apart.
        clock_error: How early or late another site's clock may be, in seconds.
        delay_spread: How much later than the direct path the multipath arrives, in seconds.
        carrier_error: How far off frequency another site may be, in hertz. By default 0.05 ppm at each of the two.
        isolation_db: Between the sectors of one site, which are the stations within 5 m of each other.
        antenna_gain_db: Of an antenna that has an azimuth, on its boresight, in dBi.
        beamwidth: Of such an antenna, in degrees between its 3 dB points.
        front_to_back_db: The most that such an antenna attenuates.

    Returns:
        The scenario.

    Raises:
        ValueError: If a column is missing, a name is repeated or a position cannot be right. The message says where.

    Examples:
        >>> sites = [{"name": "Mill", "x": 0, "y": 0}, {"name": "Quay", "x": 300, "y": 400}]
        >>> scenario = gofdm.network(sites, gofdm.Scenario.for_nr(30e3, 12, comb=4), carrier_frequency=4e9)
        >>> scenario.groups, len(scenario.links), round(scenario.network.coupling_db, 1)
        (2, 2, -98.5)
    """
    model = Model(clock_error, delay_spread, carrier_error, isolation_db, antenna_gain_db, beamwidth, front_to_back_db)
    links_of = partial(station_links, carrier=_checks.carrier(carrier_frequency), model=model.checked())
    if isinstance(stations, str | os.PathLike):
        listed = read_stations(as_path("stations", stations))
    elif isinstance(stations, Iterable) and not isinstance(stations, Mapping):
        listed = checked_stations(list(stations))
    else:
        raise TypeError(f"stations must be a file or a list of mappings, not {_checks.brief(stations)}")
    on_air = None if existing is None else _checks.instance("existing", existing, Design)
    return network_scenario(listed, or_reference(scenario), links_of, on_air, comb_offset)
