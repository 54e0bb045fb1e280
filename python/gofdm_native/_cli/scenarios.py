"""The scenario that the flags describe."""

import argparse
import math
import sys
from dataclasses import replace
from functools import partial
from typing import Any

from .. import _checks
from .._design.design import Design
from .._network.network import network_scenario, on_air_count, on_carrier, with_planned_offsets
from .._network.propagation import Model
from .._network.tables import LINK_COLUMNS, STATION_COLUMNS, read_links, read_stations
from .._reading.formats.records import TableOptions, table_options
from .._scenario.fields import shape_of
from .._scenario.geometry import hertz_per_velocity, metres_per_sample
from .._scenario.scenario import FIELDS, Scenario, field_values
from .flags import NEIGHBOURS, NR, RADAR, flag, given

_PLAIN_FIELDS = [name for name in FIELDS if name != "links"]
_ERRORS = ("clock_error", "carrier_error")


def scenario_changes(options: argparse.Namespace) -> dict[str, Any]:
    """The fields that the flags give, with the sizes that follow from them. --links and --stations come later."""
    changes = given(options, _PLAIN_FIELDS)
    if indices := changes.get("subcarrier_indices"):
        sizes = dict(zip(("subcarriers", "symbols", "groups"), reversed(shape_of(indices)), strict=False))
        changes = {name: size for name, size in sizes.items() if (name, size) != ("symbols", 1)} | changes
    if isinstance(times := changes.get("symbol_times"), list):
        changes = {"symbols": len(times), "symbol_interval": None} | changes
    if "symbol_interval" in changes:
        changes = {"symbol_times": None} | changes
    return field_values(options.scenario) | changes if "scenario" in options else changes


def _zone_of(needs: dict[str, Any], nr: dict[str, Any], fields: dict[str, Any]) -> dict[str, Any]:
    """`max_delay` and `max_doppler` of an NR pattern, from --max-range and --max-speed."""
    for need, name in (("max_range", "max_delay"), ("max_speed", "max_doppler")):
        if need in needs and name in fields:
            raise ValueError(f"{flag(need)} and {flag(name)} set the same thing; give only one")
    if "max_speed" in needs and "carrier_frequency" not in fields:
        raise ValueError("--max-speed needs --carrier-frequency, in hertz")
    zone: dict[str, Any] = {}
    if "max_speed" in needs:
        zone["max_doppler"] = -hertz_per_velocity(fields["carrier_frequency"]) * _checks.not_negative(
            "max_speed", needs["max_speed"]
        )
    if "max_range" in needs and "resource_blocks" in nr and "subcarrier_spacing" in fields:
        sizes = {name: fields[name] for name in ("subcarrier_spacing", "fft_size") if name in fields}
        step = metres_per_sample(Scenario.for_nr(resource_blocks=nr["resource_blocks"], groups=1, **sizes))
        zone["max_delay"] = math.ceil(_checks.positive("max_range", needs["max_range"]) / step)
    return zone


def unlinked_scenario(options: argparse.Namespace, base: Scenario | None = None) -> Scenario:
    """The scenario before --links and --stations are applied."""
    radar, nr, fields = given(options, RADAR), given(options, NR), given(options, _PLAIN_FIELDS)
    radar.pop("carrier_frequency", None)
    for name in (*radar, *nr, *given(options, ["pulse_length"])) if "scenario" in options else ():
        raise ValueError(f"{flag(name)} builds a new scenario, so it does not apply together with --scenario")
    if "pulse_length" in fields:
        for name in (*radar, *nr, *given(options, NEIGHBOURS)):
            raise ValueError(f"{flag(name)} does not apply together with --pulse-length")
        return Scenario.for_pulse(fields.pop("pulse_length"), max_lag=fields.pop("max_delay", None), **fields)
    if nr and radar and set(radar) <= {"max_range", "max_speed"}:
        fields, radar = fields | _zone_of(radar, nr, fields), {}
    around = given(options, [*NEIGHBOURS, *(() if "stations" in options else _ERRORS)])
    if "neighbours" in around and (tables := given(options, ("links", "stations"))):
        raise ValueError(f"--neighbours and {flag(next(iter(tables)))} both give the links; use one")
    if not radar and not nr:
        for name in around:
            raise ValueError(
                f"{flag(name)} needs --stations, or a scenario from a radar's needs or NR's terms with --neighbours"
            )
        return replace(base or Scenario(), **scenario_changes(options))
    if radar and nr:
        raise ValueError(
            f"{flag(next(iter(radar)))} and {flag(next(iter(nr)))} build different scenarios; use one kind"
        )
    needed = ["resource_blocks", "subcarrier_spacing"] if nr else [name for name in RADAR if name != "speed_resolution"]
    if missing := [flag(name) for name in needed if name not in options]:
        raise ValueError(f"{flag(next(iter(radar or nr)))} builds a scenario, which also needs {', '.join(missing)}")
    return (Scenario.for_radar if radar else Scenario.for_nr)(**radar, **nr, **around, **fields)


def tables_of(options: argparse.Namespace) -> TableOptions:
    chosen = table_options(
        dict(getattr(options, "column", ())), getattr(options, "encoding", None), STATION_COLUMNS | LINK_COLUMNS
    )
    return chosen._replace(say=partial(print, file=sys.stderr))


def _with_links(options: argparse.Namespace, scenario: Scenario, existing: Design | None, sized: bool) -> Scenario:
    """`options.links` is a file, or a list if it comes from a sweep's TOML file."""
    links = options.links if isinstance(options.links, list) else read_links(options.links, tables_of(options))
    scenario = replace(scenario, links=links, network=None)
    if sized or not scenario.links:
        return scenario
    ends = {end for link in scenario.links for end in (link.transmitter, link.receiver)}
    if 0 not in ends:
        _checks.warn(
            f"no link names group 0, so it has no links; groups are counted from 0, and there are {max(ends) + 1}"
        )
    return replace(scenario, groups=max(max(ends) + 1 - (on_air_count(existing) if existing else 0), 1))


def linked(
    options: argparse.Namespace, scenario: Scenario, existing: Design | None = None, sized: bool = False
) -> Scenario:
    """Adds the links of --links or --stations. `sized` says that a file has decided the number of groups."""
    model = given(options, Model._fields)
    sized = (
        sized or "groups" in scenario_changes(options) or isinstance(getattr(options, "comb_offset", 0), tuple | list)
    )
    plan = "resource_blocks" in options and "comb_offset" not in options
    for name in model if "links" in options or "stations" not in options else ():
        if not (name in _ERRORS and "neighbours" in options):
            raise ValueError(f"{flag(name)} applies only to the links that are made from --stations")
    for name in given(options, ("column", "encoding")) if not given(options, ("links", "stations")) else ():
        raise ValueError(f"{flag(name)} applies only to --stations and --links")
    if "stations" not in options:
        if "links" not in options:
            return scenario
        scenario = _with_links(options, scenario, existing, sized)
        return with_planned_offsets(scenario, existing) if plan else scenario
    carrier, tables = scenario.carrier_frequency, tables_of(options)
    stations = read_stations(options.stations, tables, partial(on_carrier, carrier=carrier, scenario=scenario))
    links = partial(read_links, options.links, tables) if "links" in options else Model(**model).checked()
    found = network_scenario(stations, scenario, carrier, links, existing, plan=plan)
    if sized and found.groups != scenario.groups:
        raise ValueError(f"{options.stations} has {found.groups} stations, but there are {scenario.groups} groups")
    return found


def scenario_of(options: argparse.Namespace) -> Scenario:
    return linked(options, unlinked_scenario(options))
