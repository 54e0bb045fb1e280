"""Reads tables of stations and of links."""

import json
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .. import _checks
from .._files.archive import RefusedError, reading
from .._files.text import decode
from .._reading.parsers.records import Field, Records
from .._scenario.links import Link, checked_links
from .._scenario.stations import Station, checked_stations

_METRES = {"m": 1.0, "metres": 1.0, "meters": 1.0, "km": 1e3, "ft": 0.3048, "feet": 0.3048}
_DEGREES = {
    "deg": 1.0,
    "degrees": 1.0,
    "°": 1.0,
    "°n": 1.0,
    "°e": 1.0,
    "wgs84": 1.0,
    "rad": 180 / math.pi,
    "radians": 180 / math.pi,
}
_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6}
_WATTS = {"w": 1.0, "mw": 1e-3, "kw": 1e3}
_KINDS = "(station|cell|sector|antenna|site|bs|gnb)"

_STATION_FIELDS = {
    "name": Field(
        "name;(station|cell|sector|antenna) ?name;station|(cell|sector|station) ?id|id|label;"
        "site ?(name|id)?|bs|gnb;cell|sector"
    ),
    "x": Field(f"({_KINDS} |pos(ition)? )?x( pos(ition)?| coord(inate)?)?|east(ing)?", _METRES),
    "y": Field(f"({_KINDS} |pos(ition)? )?y( pos(ition)?| coord(inate)?)?|north(ing)?", _METRES),
    "latitude": Field(f"({_KINDS} )?lat(itude)?", _DEGREES),
    "longitude": Field(f"({_KINDS} )?(lon(g(itude)?)?|lng)", _DEGREES),
    "height": Field(f"({_KINDS} |ant |mast )?height( agl)?|z|h;alt(itude)?", _METRES),
    "azimuth": Field(f"({_KINDS} |ant )?(az(i(m(uth)?)?)?|bearing|heading|direction|orientation|boresight)", _DEGREES),
    "power": Field("((tx|transmit|output) ?)?(power|pwr);eirp", {"dbm": 1.0, "dbw": 1.0, "db": 1.0} | _WATTS),
    "comb_offset": Field("comb ?offset|re ?offset;offset"),
}
_LOW, _HIGH = "(min(imum)?|low(est)?|from|start|earliest)", "(max(imum)?|high(est)?|to|end|latest)"
_SHIFT = "((doppler |freq(uency)? )?shift|doppler|cfo|(carrier|freq(uency)?) offset)"
_LINK_FIELDS = {
    "transmitter": Field("(transmitter|tx)( ?(id|index|name|group))?|from|source|sender"),
    "receiver": Field("(receiver|rx)( ?(id|index|name|group))?|to|destination"),
    "delay": Field("delay|tau", _SECONDS),
    "earliest": Field(f"earliest|delay ?{_LOW}|{_LOW} ?delay", _SECONDS),
    "latest": Field(f"latest|delay ?{_HIGH}|{_HIGH} ?delay", _SECONDS),
    "shift": Field(_SHIFT, _HERTZ),
    "lowest": Field(f"lowest|{_SHIFT} ?{_LOW}|{_LOW} ?{_SHIFT}", _HERTZ),
    "highest": Field(f"highest|{_SHIFT} ?{_HIGH}|{_HIGH} ?{_SHIFT}", _HERTZ),
    "gain_db": Field("(path )?gain( ?db)?|coupling;level|power", {"db": 1.0}),
    "loss_db": Field("(path ?|coupling )?loss", {"db": 1.0}),
}


def _names(table: Records) -> list[str]:
    """A site's name is joined with its sector's where it takes both to tell the stations apart."""
    names, columns = table.texts("name"), table.columns["name"]
    if len(set(names)) < len(names) and len(columns) > 1 and re.search("site|bs|gnb", columns[0].title, re.IGNORECASE):
        return [f"{site}/{sector}" for site, sector in zip(names, table.texts("name", 1), strict=True)]
    return names


def _in_dbm(table: Records, powers: list[float | None]) -> list[float | None]:
    unit = table.columns["power"][0].unit if "power" in table.columns else ""
    in_watts = (
        [unit in _WATTS or bool(re.search(r"\d\s*[mk]?w$", text, re.IGNORECASE)) for text in table.texts("power")]
        if "power" in table.columns
        else []
    )
    for index in (index for index, watts in enumerate(in_watts) if watts):
        if (power := powers[index]) is not None and power <= 0:
            raise RefusedError(f"{table.path}, line {table.rows[index][0]}: a power in watts must be above 0")
        powers[index] = power and 10 * math.log10(power) + 30
    return [power if power is None or unit != "dbw" else power + 30 for power in powers]


def _warn_of_unused(table: Records, keys: Sequence[str]) -> None:
    """A spare column whose name is nearly that of a missing one was probably meant to count."""
    used = {column.place for columns in table.columns.values() for column in columns}
    for place, title in enumerate(table.titles):
        for key in keys if place not in used else ():
            if key not in table.columns and _checks.is_near(re.sub(r"[(\[].*", "", title), key):
                _checks.warn(f"the column {title!r} of {table.path} is not used; if it is the {key}, name it so")


def read_stations(path: Path) -> tuple[Station, ...]:
    table = Records(path, "stations", _STATION_FIELDS)
    table.require("name")
    flat = {"x", "y"} <= set(table.columns) or not {"latitude", "longitude"} & set(table.columns)
    for key in ("x", "y") if flat else ("latitude", "longitude"):
        table.require(key, "; a station needs x and y in metres, or a latitude and a longitude")
    keys = [key for key in list(_STATION_FIELDS)[1:] if key not in (("latitude", "longitude") if flat else ("x", "y"))]
    columns: dict[str, list[Any]] = {"name": _names(table)} | {key: table.numbers(key) for key in keys}
    columns["power"] = _in_dbm(table, columns["power"])
    _warn_of_unused(table, ("azimuth", "height", "power"))
    stations: list[Station] = []
    lines: dict[str, int] = {}
    for index, (line, _) in enumerate(table.rows):
        try:
            stations.append(station := Station(**{key: values[index] for key, values in columns.items()}))
        except ValueError as error:
            raise RefusedError(f"{path}, line {line}: {error}") from None
        if (first := lines.setdefault(station.name, line)) != line:
            raise RefusedError(
                f"{path}: the name {station.name!r} is repeated, on the lines {first} and {line}; "
                "each sector needs its own"
            )
    return checked_stations(stations)


def _groups(table: Records, names: Sequence[str]) -> list[list[int]]:
    """Both ends of each link. They are numbers from 0, or names: the stations', or else in the order of the table."""
    ends = [table.texts(key) for key in ("transmitter", "receiver")]
    listed = list(dict.fromkeys(text for pair in zip(*ends, strict=True) for text in pair))
    if "" in listed:
        raise RefusedError(
            f"{table.path}, line {next(r[0] for r, *e in zip(table.rows, *ends, strict=True) if '' in e)}: "
            "a link needs both its ends"
        )
    if not set(listed) <= set(names) and all(
        re.fullmatch(r"[-+]?\d+([.,]0*)?(e\+?\d+)?|\d\.\d+e\+\d+", text, re.I) for text in listed
    ):
        return [
            [_checks.integer(f"a group in {table.path}", float(text.replace(",", "."))) for text in end] for end in ends
        ]
    numbers = {name: number for number, name in enumerate(names or listed)}
    for name in (name for name in listed if name not in numbers):
        raise RefusedError(f"{table.path} has a link of {name!r}, which is not among the stations")
    return [[numbers[text] for text in end] for end in ends]


def _range(table: Records, key: str, low: str, high: str) -> list[tuple[float, ...]]:
    if low in table.columns or high in table.columns:
        table.require(low)
        table.require(high)
        return [a + b for a, b in zip(table.ranges(low), table.ranges(high), strict=True)]
    return table.ranges(key)


def read_links(path: Path, names: Sequence[str] = ()) -> list[Link]:
    if path.suffix.lower() == ".json":
        with reading(path, "JSON"):
            values = json.loads(decode(path.read_bytes()))
        return list(checked_links(values.get("links") if isinstance(values, dict) else values))
    table, links = Records(path, "links", _LINK_FIELDS), []
    table.require("transmitter")
    table.require("receiver")
    _warn_of_unused(table, ("delay", "shift", "gain_db"))
    gains = (
        table.numbers("gain_db") if "gain_db" in table.columns else [-(loss or 0) for loss in table.numbers("loss_db")]
    )
    columns = (
        *_groups(table, names),
        _range(table, "delay", "earliest", "latest"),
        _range(table, "shift", "lowest", "highest"),
        gains,
    )
    for (line, _), transmitter, receiver, delay, shift, gain_db in zip(table.rows, *columns, strict=True):
        try:
            links.append(Link(transmitter, receiver, delay or 0, shift or 0, gain_db or 0))
        except ValueError as error:
            raise RefusedError(f"{path}, line {line}: {error}") from None
    return links
