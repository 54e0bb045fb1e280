"""From a list of stations to a scenario, and from a design to each station's interference."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._engine import scenario as geometry
from .._engine.links import Link
from .._engine.nr_scenarios import checked_offsets, is_shared_comb, with_offsets
from .._engine.on_air import ECHO, LinkLevel
from .._engine.patterns import comb_offsets
from .._engine.planning import planned
from .._engine.scenario import Scenario
from .._engine.stations import Network, Station
from .design import Design, existing_of, survey_of


def on_air_count(design: Design) -> int:
    """The groups that a design stands for as `existing`. A network's has the earlier ones too."""
    return len(geometry.group_names(design.scenario)) or design.scenario.groups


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


def first_bins(design: Design) -> NDArray[np.int64]:
    """The lowest bin of the first symbol, for each group that the design stands for."""
    s, older = design.scenario, existing_of(design.settings)
    own = np.broadcast_to(geometry.frequencies(s), design.grid.shape)[:, 0].min(axis=1)
    if s.network is None or older is None:
        return np.asarray(own)
    return np.concatenate(
        [own, np.full(len(older.grid), own[0]) if older.bins is None else older.bins[:, 0].min(axis=1)]
    )


def with_planned_offsets(scenario: Scenario, existing: Design | None) -> Scenario:
    if not is_shared_comb(scenario):
        return scenario
    comb, own = geometry.band(scenario).comb, geometry.frequencies(scenario)[0].min()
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
    if geometry.has_group_patterns(scenario) and scenario.groups != groups:
        raise ValueError(
            f"there are patterns or comb offsets for {scenario.groups} groups, but {groups} stations to design"
        )
    scenario = replace(scenario, groups=groups, links=made, network=Network(tuple(ordered), coupling_db))
    offsets = _given_offsets(ordered[:groups]) if comb_offset is None else comb_offset
    if offsets is None or (comb_offset is None and geometry.has_group_patterns(scenario)):
        return with_planned_offsets(scenario, existing) if plan else scenario
    if not is_shared_comb(scenario):
        raise ValueError("comb offsets apply only to a comb that all the groups share, such as one from for_nr")
    comb = geometry.band(scenario).comb
    return with_offsets(scenario, (checked_offsets(offsets, comb, groups) - comb_offsets(scenario)) % comb)


class Interference(NamedTuple):
    """What one station hears."""

    station: str
    comb_offset: int | None
    worst_from: str | None
    level_db: float


def interference(design: Design) -> list[Interference]:
    """For each of a network's own stations, its worst link from any other."""
    s, found = design.scenario, survey_of(design)
    names, worst = geometry.group_names(s), dict[int, LinkLevel]()
    for level, kind in sorted(zip(found.levels, found.kinds, strict=True), key=lambda pair: pair[0].level_db):
        worst |= {} if kind == ECHO else {level.receiver: level}
    offsets = comb_offsets(s).tolist() if geometry.band(s).comb > 1 else [None] * s.groups
    return [
        Interference(
            names[group],
            offset,
            *((names[worst[group].transmitter], worst[group].level_db) if group in worst else (None, -math.inf)),
        )
        for group, offset in enumerate(offsets)
    ]
