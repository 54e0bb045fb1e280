"""From a list of stations to a scenario, with each group on its comb offset."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from .._design.design import Design
from .._scenario.geometry import band, frequencies, group_names, has_group_patterns
from .._scenario.links import Link
from .._scenario.patterns import comb_offsets, is_shared_comb, with_offsets
from .._scenario.planning import checked_offsets, planned
from .._scenario.scenario import Scenario
from .._scenario.stations import Network, Station
from .._score.interference import first_bins


def on_air_count(design: Design) -> int:
    """The groups that a design stands for as `existing`. A network's has the earlier ones too."""
    return len(group_names(design.scenario)) or design.scenario.groups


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
    links_of: Callable[[list[Station]], tuple[list[Link], float | None]],
    existing: Design | None = None,
    comb_offset: object = None,
    plan: bool = True,
) -> Scenario:
    """`links_of` gives the links between the stations in their new order, and the strongest one's coupling."""
    ordered, groups = in_order(stations, existing)
    made, coupling_db = links_of(ordered)
    if has_group_patterns(scenario) and scenario.groups != groups:
        raise ValueError(
            f"there are patterns or comb offsets for {scenario.groups} groups, but {groups} stations to design"
        )
    scenario = replace(scenario, groups=groups, links=made, network=Network(tuple(ordered), coupling_db))
    offsets = _given_offsets(ordered[:groups]) if comb_offset is None else comb_offset
    if offsets is None or (comb_offset is None and has_group_patterns(scenario)):
        return with_planned_offsets(scenario, existing) if plan else scenario
    if not is_shared_comb(scenario):
        raise ValueError("comb offsets apply only to a comb that all the groups share, such as one from for_nr")
    comb = band(scenario).comb
    return with_offsets(scenario, (checked_offsets(offsets, comb, groups) - comb_offsets(scenario)) % comb)
