"""From a list of stations to a scenario, with each group on its comb offset."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from .. import _checks
from .._design.design import Design
from .._scenario.geometry import band, frequencies, group_names, has_group_patterns
from .._scenario.links import Link
from .._scenario.patterns import comb_offsets, is_shared_comb, with_offsets
from .._scenario.planning import checked_offsets, planned
from .._scenario.scenario import Scenario, echo_ranges
from .._scenario.stations import Network, Station, impossible_field
from .._score.interference import first_bins
from .propagation import Model, station_links


def on_air_count(design: Design) -> int:
    """The groups that a design stands for as `existing`. A network's has the earlier ones too."""
    return len(group_names(design.scenario)) or design.scenario.groups


def on_carrier(stations: Sequence[Station], carrier: float | None, scenario: Scenario) -> list[bool]:
    """Which stations send within a band's width of the carrier. The others are counted in a warning."""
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


def in_order(stations: Sequence[Station], existing: Design | None) -> tuple[list[Station], int]:
    """The new stations and then the existing ones, and the number of new ones.

    An existing network knows its stations by name. Any other design's groups are the table's last rows.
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
    """`links` is the model that they follow from, or gives them from the stations' names in their new order."""
    ordered, groups = in_order(stations, existing)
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
