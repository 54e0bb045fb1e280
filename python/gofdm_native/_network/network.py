"""`network`: builds the scenario of a list of stations, with their links and a comb offset for each."""

import itertools
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from .. import _checks
from .._design.analysis import first_bins
from .._design.design import Design
from .._io.atomic import as_path
from .._reading.formats.records import table_options
from .._scenario.geometry import band, frequencies, group_names, has_group_patterns
from .._scenario.links import Link
from .._scenario.patterns import checked_offsets, comb_offsets, is_shared_comb, planned, with_offsets
from .._scenario.scenario import Scenario, echo_ranges, or_reference
from .._scenario.stations import Network, Station, as_stations, checked_stations, impossible_field
from .propagation import Model, station_links
from .tables import STATION_COLUMNS, read_stations

_DEFAULT = Model()


def network(
    stations: str | os.PathLike[str] | Iterable[Mapping[str, Any]],
    scenario: Scenario | None = None,
    *,
    carrier_frequency: float,
    existing: Design | None = None,
    comb_offset: int | Sequence[int] | None = None,
    clock_error: float = _DEFAULT.clock_error,
    delay_spread: float = _DEFAULT.delay_spread,
    carrier_error: float | None = None,
    isolation_db: float = _DEFAULT.isolation_db,
    antenna_gain_db: float = _DEFAULT.antenna_gain_db,
    beamwidth: float = _DEFAULT.beamwidth,
    front_to_back_db: float = _DEFAULT.front_to_back_db,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
) -> Scenario:
    """A scenario with one group for each station, a link between every two stations, and each station's own echoes.

    The links follow from free-space loss and the antenna element of 3GPP TR 38.901. The strongest is normalised to
    0 dB, and `scenario.network.coupling_db` has its true coupling.

    Args:
        stations: A table (.csv, .tsv, .txt, .xlsx or .geojson), or a list of mappings. Each station has a `name`, and
            `x` and `y` in metres east and north, or a `latitude` and a `longitude`. It may have a `height` in metres,
            an `azimuth` in degrees clockwise from north, a `power` in dBm and a `comb_offset`. With no azimuth it is
            isotropic. It may also have a `site`, a `ground_altitude`, a `downtilt`, a `horizontal_beamwidth`, a
            `vertical_beamwidth`, a `gain` in dBi, an `eirp` in place of a power, and a `frequency` in hertz. Stations
            at another frequency are left out.
        scenario: The pilot pattern and the receiver. Its groups and its links are replaced.
        carrier_frequency: In hertz.
        existing: A design that is already deployed. The scenario then has only the stations whose names it lacks. Pass
            the same design to `optimize`. If it has no stations, its groups are the table's last rows.
        comb_offset: One for each new station, or one for all. If the pattern is a comb that all groups share, and
            neither this nor the table gives the offsets, they are chosen to keep the strongest links apart.
        clock_error: How early or late another site's clock may be, in seconds.
        delay_spread: How much later than the direct path the multipath arrives, in seconds.
        carrier_error: How far off frequency another site may be, in hertz. By default 0.05 ppm at each end.
        isolation_db: The isolation between the sectors of one site, which are the stations within 5 m of each other or
            with the same `site`.
        antenna_gain_db: The boresight gain of an antenna that has an azimuth, in dBi.
        beamwidth: The 3 dB beamwidth of such an antenna, in degrees.
        front_to_back_db: The largest attenuation of such an antenna, relative to its boresight.
        columns: The column title for each field whose title is not recognised, such as {"azimuth": "Dir"}.
        encoding: The encoding of a text table, such as "gbk". By default it is detected.

    Returns:
        The scenario.

    Raises:
        ValueError: If a column is missing, a name is repeated or a position cannot be right. The message says where.

    Examples:
        >>> sites = [{"name": "Mill", "x": 0, "y": 0}, {"name": "Quay", "x": 300, "y": 400}]
        >>> scenario = gofdm.network(sites, gofdm.Scenario.for_nr(30e3, 12, comb=4), carrier_frequency=4e9)
        >>> scenario.groups, len(scenario.links), round(scenario.network.coupling_db, 1)
        (2, 4, -98.5)
    """
    model = Model(clock_error, delay_spread, carrier_error, isolation_db, antenna_gain_db, beamwidth, front_to_back_db)
    carrier = _checks.carrier(carrier_frequency)
    scenario = replace(or_reference(scenario), carrier_frequency=carrier)
    kept = partial(on_carrier, carrier=carrier, scenario=scenario)
    if isinstance(stations, str | os.PathLike):
        listed = read_stations(as_path("stations", stations), table_options(columns, encoding, STATION_COLUMNS), kept)
    elif columns is not None or encoding is not None:
        raise ValueError("columns and encoding apply only to stations in a file")
    elif isinstance(stations, Iterable) and not isinstance(stations, Mapping):
        given = list(as_stations(list(stations)))
        listed = checked_stations(list(itertools.compress(given, kept(given))))
    else:
        raise TypeError(f"stations must be a file or a list of mappings, not {_checks.brief(stations)}")
    checked_existing = None if existing is None else _checks.instance("existing", existing, Design)
    return network_scenario(listed, scenario, carrier, model.checked(), checked_existing, comb_offset)


def on_air_count(design: Design) -> int:
    """The number of groups that an `existing` design brings. A network includes those that it was designed against."""
    return len(group_names(design.scenario)) or design.scenario.groups


def on_carrier(stations: Sequence[Station], carrier: float | None, scenario: Scenario) -> list[bool]:
    """Which stations transmit within one bandwidth of the carrier. A warning counts the others."""
    for station in stations:
        if fault := impossible_field(vars(station)):
            raise ValueError(f"station {station.name!r}: {fault[1]}")
    width = band(scenario).span * scenario.subcarrier_spacing
    kept = [carrier is None or each.frequency is None or abs(each.frequency - carrier) < width for each in stations]
    others = sorted({each.frequency or 0 for each, wanted in zip(stations, kept, strict=True) if not wanted})
    listed = ", ".join(f"{each / 1e6:g}" for each in others[:8]) + ", …" * (len(others) > 8)
    if others and not any(kept):
        raise ValueError(f"no station is at the carrier_frequency; theirs are {listed} MHz")
    if others:
        _checks.warn(f"{kept.count(False)} of {len(kept)} stations were left out, since they are at {listed} MHz")
    return kept


def _new_then_existing(stations: Sequence[Station], existing: Design | None) -> tuple[list[Station], int]:
    """The new stations and then the existing ones, and the number of new ones.

    An existing network's stations are matched by name. Any other design's groups are the table's last rows.
    """
    if existing is None:
        return list(stations), len(stations)
    if existing.scenario.network is None:
        new, old = list(stations[: -existing.scenario.groups]), list(stations[-existing.scenario.groups :])
    else:
        listed = {station.name: station for station in stations}
        old = [listed.pop(station.name, station) for station in existing.scenario.network.stations]
        new = list(listed.values())
    if not new:
        raise ValueError(
            f"the existing design already has {on_air_count(existing)} stations, and the table adds none to them"
        )
    return new + old, len(new)


def with_planned_offsets(scenario: Scenario, existing: Design | None) -> Scenario:
    """If all the groups share one comb, gives each an offset that keeps the strongest links apart."""
    if not is_shared_comb(scenario):
        return scenario
    comb, own = band(scenario).comb, frequencies(scenario)[0].min()
    return with_offsets(
        scenario, planned(scenario, comb, None if existing is None else (first_bins(existing) - own) % comb)
    )


def _given_offsets(stations: Sequence[Station]) -> list[float] | None:
    missing = [station.name for station in stations if station.comb_offset is None]
    if missing and len(missing) < len(stations):
        raise ValueError(f"station {missing[0]!r} has no comb_offset, although others have one; give all or none")
    return None if missing else [station.comb_offset or 0 for station in stations]


def network_scenario(
    stations: Sequence[Station],
    scenario: Scenario,
    carrier: float | None,
    links: Model | Callable[[list[str]], list[Link]],
    existing: Design | None = None,
    comb_offset: object = None,
    plan: bool = True,
) -> Scenario:
    """The scenario of the stations that are not in `existing`.

    `links` is a propagation model, or a function that returns the links from the stations' names in their final order.
    """
    ordered, groups = _new_then_existing(stations, existing)
    if not isinstance(links, Model):
        made, network = links([each.name for each in ordered]), Network(tuple(ordered), None, carrier)
    elif carrier is None:
        raise ValueError("`stations` needs `carrier_frequency`, in hertz")
    else:
        made, coupling_db = station_links(ordered, carrier, links)
        made += [Link(group, group, *echo_ranges(scenario)) for group in range(groups)]
        network = Network(tuple(ordered), coupling_db, carrier, links._asdict())
    if has_group_patterns(scenario) and scenario.groups != groups:
        raise ValueError(
            f"there are patterns or comb offsets for {scenario.groups} groups, but {groups} stations to design"
        )
    scenario = replace(scenario, groups=groups, links=made, network=network)
    offsets = _given_offsets(ordered[:groups]) if comb_offset is None else comb_offset
    if offsets is None or (comb_offset is None and has_group_patterns(scenario)):
        return with_planned_offsets(scenario, existing) if plan else scenario
    if not is_shared_comb(scenario):
        raise ValueError("comb offsets apply only to a comb that all the groups share, such as one from for_nr")
    comb = band(scenario).comb
    return with_offsets(scenario, (checked_offsets(offsets, comb, groups) - comb_offsets(scenario)) % comb)
