"""Reads a table of stations or a table of links."""

import json
import math
import re
import statistics
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from .. import _checks
from .._io.archive import RefusedError, reading
from .._io.text import decode, text_bytes
from .._reading.formats.columns import DB, DBI, DBM, DEGREES, HERTZ, METRES, SECONDS, Field, Quantity
from .._reading.formats.records import THIRD_COORDINATE, Records, TableOptions
from .._scenario.links import Link, checked_links
from .._scenario.stations import Station, impossible_field

_OWNER = "((station|cell|sector|antenna|ant|site|bs|gnb|tx|mast) ?)?"  # may precede a title, as in "antenna height"
_COORDINATE, _ANGLE = Quantity(METRES, thousands=" \u00a0\u202f'’"), Quantity(DEGREES, "")
_LENGTH, _TILT = Quantity(METRES, thousands="\u00a0\u202f'’"), "(down ?)?tilt"
_WIDTH = "(beam ?width|hpbw|bw)"


def _tilt(kind: str) -> Field:
    """One part of a tilt, under titles such as "MECHTILT", "Tilt (mech)" and "MDT"."""
    return Field(rf"{kind} ?{_TILT}|{_TILT} ?[(\[]?{kind} ?[)\]]?|{kind[0]}dt", _ANGLE)


STATION_COLUMNS = {
    "name": Field(
        "name;(station|cell|sector|antenna) ?name;station|(cell|sector|station|antenna) "
        "?(id|no|number|index|idx)|id|label;cell|sector"
    ),
    "site": Field("site ?(name|id|code|no)?|bs|[eg]n(ode)?b( ?id)?|mast|tower"),
    "x": Field(f"({_OWNER}|pos(ition)? )x( pos(ition)?| coord(inate)?)?|east(ing)?", _COORDINATE),
    "y": Field(f"({_OWNER}|pos(ition)? )y( pos(ition)?| coord(inate)?)?|north(ing)?", _COORDINATE),
    "latitude": Field(f"{_OWNER}lat(itude)?( wgs ?84)?", Quantity(DEGREES, "NS")),
    "longitude": Field(f"{_OWNER}(lon(g(itude)?)?|lng)( wgs ?84)?", Quantity(DEGREES, "EW")),
    "north_or_south": Field("n ?/? ?s|lat(itude)? (ref|dir(ection)?|hemisphere)|hemisphere"),
    "east_or_west": Field("e ?/? ?w|lon(g(itude)?)? (ref|dir(ection)?|hemisphere)"),
    "height": Field(f"{_OWNER}height( agl)?|agl|z|h", _LENGTH),
    "ground_altitude": Field(
        f"(ground|terrain)( (alt(itude)?|elev(ation)?|height|level))?;{_OWNER}(alt(itude)?|elev(ation)?);"
        + THIRD_COORDINATE,
        _LENGTH,
    ),
    "azimuth": Field(f"{_OWNER}(az(i(m(uth?)?)?)?|bearing|heading|direction|orientation|boresight)", _ANGLE),
    "mechanical_downtilt": _tilt("m(ec(h(an(ic(al)?)?)?)?)?"),
    "electrical_downtilt": _tilt("e(l(ec(t(r(ic(al)?)?)?)?)?)?"),
    "downtilt": Field(f"(total |{_OWNER}){_TILT}", _ANGLE),
    "horizontal_beamwidth": Field(f"(h(or(izontal)?)?|az(imuth)?) ?{_WIDTH}|beam ?width h;beam ?width|hpbw", _ANGLE),
    "vertical_beamwidth": Field(f"(v(ert(ical)?)?|el(evation)?) ?{_WIDTH}|beam ?width v", _ANGLE),
    "gain": Field(f"{_OWNER}gain", Quantity(DBI)),
    "power": Field("((tx|transmit|output|max) ?)?(power|pwr)", Quantity(DBM)),
    "eirp": Field("(max )?eirp", Quantity(DBM)),
    "frequency": Field("((carrier|centre|center|dl|tx) )?freq(uency)?", Quantity(HERTZ, thousands="\u00a0\u202f'’")),
    "channel": Field("(dl )?(nr ?|[eu])?arfcn( dl)?|channel|(frequency )?band"),
    "comb_offset": Field("comb ?offset|re ?offset;offset", Quantity({})),
}


def _station_names(table: Records) -> dict[str, list[Any]]:
    """The names and the sites. If names repeat, each becomes "site/name", or "site/number" if there are only sites.

    A table with neither numbers its rows from 0, as groups are numbered.
    """
    found = {key: table.texts(key) for key in ("name", "site") if key in table.columns and table.use(key)}
    names = list(found.get("name") or found.get("site") or map(str, range(len(table.rows))))
    sites, seen = found.get("site", [""] * len(table.rows)), Counter[str]()
    if "site" in found and len(set(names)) < len(names):
        for index, site in enumerate(sites):
            seen[site] += 1
            names[index] = f"{site}/{names[index] if 'name' in found else seen[site]}"
    return {"name": names, "site": [site or None for site in sites]}


def _coordinates(table: Records, key: str, letters_key: str, letters: str) -> list[float | None]:
    """A coordinate's values, with their signs from the column of hemispheres if there is one."""
    values = table.numbers(key)
    for index, text in enumerate(table.texts(letters_key) if letters_key in table.columns else ()):
        column = table.use(letters_key)
        if not text or text[0].upper() not in letters:
            table.refuse(index, column, f"{text!r} is neither {letters[0]} nor {letters[1]}")
        values[index] = math.copysign(values[index] or 0, -1 if text[0].upper() == letters[1] else 1)
    return values


def _frequencies(table: Records) -> list[float | None]:
    values = table.numbers("frequency")
    if "frequency" not in table.columns:
        if "channel" in table.columns and len(kinds := set(table.texts("channel"))) > 1:
            raise RefusedError(
                f"the column {table.columns['channel'][0].title!r} of {table.path} has {len(kinds)} values, so the "
                "stations are not all on one carrier. Keep one carrier's rows, or add a column frequency. If it means "
                "something else, leave it out with an empty title for channel in `columns`"
            )
        return values
    # A missing unit is inferred from the size of the values, since carriers lie between 300 MHz and 300 GHz.
    top = max(value or 0 for value in values)
    inferred = next((name for name, below in (("ghz", 300), ("mhz", 3e5), ("khz", 3e8)) if top < below), "hz")
    unit = "hz" if table.columns["frequency"][0].unit else inferred
    if unit != "hz" and not any(re.search("(?i)hz", text) for text in table.texts("frequency")):
        table.use("frequency", unit)
        return [value and value * {"ghz": 1e9, "mhz": 1e6, "khz": 1e3}[unit] for value in values]
    return values


def _azimuths(table: Records) -> list[float | None]:
    azimuths = table.numbers("azimuth", optional=True)
    if "azimuth" not in table.columns:
        return azimuths
    column, has_points = table.columns["azimuth"][0], table.shows_decimal_point()
    for index, text in enumerate(texts := table.texts("azimuth")):
        pair = re.fullmatch(r"\d+,(\d+)", text)
        if pair and (has_points or (len(pair[1]) == 3 and 100 <= int(pair[1]) <= 360 and int(pair[1]) % 5 == 0)):
            advice = "give each sector a row, or write a decimal point"
            table.refuse(index, column, f"{text!r} may be two bearings, or one with a decimal comma; {advice}")
    if empty := [index for index, each in enumerate(azimuths) if each is None and texts[index].lower() != "omni"]:
        _checks.warn(
            f"{table.where(empty[0])}: {len(empty)} of {len(azimuths)} antennas have no azimuth, and were taken as "
            "isotropic. Fill in each bearing, or write omni"
        )
    given = [azimuth for azimuth in azimuths if azimuth]
    if (
        any(each % 1 for each in given)
        and max(map(abs, given)) <= 2 * math.pi + 1e-3
        and not table.gives_unit("azimuth")
    ):
        raise RefusedError(
            f"the azimuths in {table.path} are all under 2π, and look like radians. Title the column "
            f"'{column.title} (rad)' or '{column.title} (deg)'"
        )
    return azimuths


def _ground_altitudes(table: Records) -> list[float | None]:
    """Registers often have these for only some rows. The others get the median, since 0 m may be far below them."""
    values = table.numbers("ground_altitude", optional=True)
    if not (known := [value for value in values if value is not None]) or len(known) == len(values):
        return values
    usual = statistics.median(known)
    _checks.warn(
        f"{len(values) - len(known)} of {len(values)} rows of {table.path} have no ground altitude, and were given the "
        f"others' median of {usual:g} m"
    )
    return [usual if value is None else value for value in values]


def _downtilts(table: Records, omni: Sequence[bool]) -> list[float | None]:
    """The total tilt, or else the sum of the mechanical and the electrical one."""
    parts = [key for key in ("mechanical_downtilt", "electrical_downtilt") if key in table.columns]
    if "downtilt" in table.columns or not parts:
        return table.numbers("downtilt", omni)
    columns = [table.numbers(key, omni) for key in parts]
    if len(parts) == 1 and (others := [title for title in table.unused() if "tilt" in title.lower()]):
        raise RefusedError(
            f"{table.path} has the column {others[0]!r}, which may be the other part of the tilt. Name it as the "
            "mechanical_downtilt or the electrical_downtilt in `columns`, or name the whole tilt as the downtilt"
        )
    return [None if None in each else sum(each) for each in zip(*columns, strict=True)]


def _station_values(table: Records) -> dict[str, list[Any]]:
    values = _station_names(table)
    if {"latitude", "longitude"} & set(table.columns) and not (
        {"x", "y"} <= set(table.columns) and not {"latitude", "longitude"} <= set(table.columns)
    ):
        places = {"latitude": ("north_or_south", "NS"), "longitude": ("east_or_west", "EW")}
    else:
        places = {"x": ("", ""), "y": ("", "")}
    for key, hemisphere in places.items():
        table.require(key, "; a station needs x and y in metres, or a latitude and a longitude")
        values[key] = _coordinates(table, key, *hemisphere)
    values["azimuth"] = azimuths = _azimuths(table)
    values |= {key: table.numbers(key) for key in ("height", "comb_offset")}
    omni = [azimuth is None for azimuth in azimuths]
    values |= {"ground_altitude": _ground_altitudes(table), "downtilt": _downtilts(table, omni)}
    values |= {key: table.numbers(key, omni) for key in ("horizontal_beamwidth", "vertical_beamwidth", "gain")}
    values["power"] = powers = table.numbers("power", optional="eirp" in table.columns)
    values |= {"eirp": table.numbers("eirp", [power is not None for power in powers]), "frequency": _frequencies(table)}
    return values


_MOST_STATION_ROWS = 50_000  # a network has at most 1500 stations, but its table may list other carriers too


def read_stations(
    path: Path, options: TableOptions, kept: Callable[[Sequence[Station]], Sequence[bool]]
) -> tuple[Station, ...]:
    """The stations of a table. `kept` selects the rows to use, and only those need distinct names."""
    table = Records(path, "stations", STATION_COLUMNS, options, _MOST_STATION_ROWS)
    columns, stations = _station_values(table), list[Station]()
    for index in range(len(table.rows)):
        own = {key: values[index] for key, values in columns.items()}
        if (fault := impossible_field(own)) and fault[0] in table.columns:
            table.refuse(index, table.columns[fault[0]][0], fault[1])
        try:
            stations.append(Station(**own))
        except ValueError as error:
            raise RefusedError(f"{table.where(index)}: {error}") from None
    alternatives = {"name": "site", "azimuth": "", "height": "", "power": "eirp"}
    table.report([key for key, other in alternatives.items() if not {key, other} & set(table.columns)])
    chosen: dict[str, int] = {}
    for index in (index for index, wanted in enumerate(kept(stations)) if wanted):
        if (first := chosen.setdefault(name := stations[index].name, index)) != index:
            raise RefusedError(
                f"{path}: the name {name!r} is repeated, on the lines {table.rows[first][0]} and "
                f"{table.rows[index][0]}; "
                "each sector needs its own"
            )
    return tuple(stations[index] for index in chosen.values())


_LOW, _HIGH = "(min(imum)?|low(est)?|from|start|earliest)", "(max(imum)?|high(est)?|to|end|latest)"
_SHIFT = "((doppler |freq(uency)? )?shift|doppler|cfo|(carrier|freq(uency)?) offset)"
_TIME, _FREQUENCY = (Quantity(units, thousands="\u00a0\u202f'’") for units in (SECONDS, HERTZ))
LINK_COLUMNS = {
    "transmitter": Field("(transmitter|tx)( ?(id|index|name|group))?|from|source|sender"),
    "receiver": Field("(receiver|rx)( ?(id|index|name|group))?|to|destination"),
    "delay": Field("(path |propagation )?delay|tau|toa|time of (arrival|flight)", _TIME),
    "earliest": Field(f"earliest|delay ?{_LOW}|{_LOW} ?delay", _TIME),
    "latest": Field(f"latest|delay ?{_HIGH}|{_HIGH} ?delay", _TIME),
    "shift": Field(_SHIFT, _FREQUENCY),
    "lowest": Field(f"lowest|{_SHIFT} ?{_LOW}|{_LOW} ?{_SHIFT}", _FREQUENCY),
    "highest": Field(f"highest|{_SHIFT} ?{_HIGH}|{_HIGH} ?{_SHIFT}", _FREQUENCY),
    "gain_db": Field("(path )?gain|coupling;level|power", Quantity({**DB, "dbm": 1})),
    "loss_db": Field("(path ?|coupling )?loss|attenuation", Quantity(DB)),
}
_MOST_LINK_ROWS = 2_500_000  # every pair of 1500 stations
_NO_PATH = (-1.0,)  # the delay in seconds with which Sionna pads its lists of paths


def _link_groups(table: Records, names: Sequence[str]) -> list[list[int]]:
    """The group of each link's transmitter and receiver.

    Numbers are group indices. Names are looked up among the stations, ignoring case, Unicode's equivalent forms and
    a final full stop. With no stations, they are numbered in order of appearance.
    """

    def plain(name: str) -> str:
        return " ".join(unicodedata.normalize("NFKC", name).split()).casefold().rstrip(".")

    ends = [table.texts(key) for key in ("transmitter", "receiver")]
    for key, texts in zip(("transmitter", "receiver"), ends, strict=True):
        column = table.use(key)
        if "" in texts:
            table.refuse(texts.index(""), column, "the cell is empty")
    listed = list(dict.fromkeys(text for pair in zip(*ends, strict=True) for text in pair))
    if not set(listed) <= set(names) and all(
        re.fullmatch(r"[-+]?\d+([.,]0*)?(e\+?\d+)?|\d\.\d+e\+\d+", text, re.I) for text in listed
    ):
        return [
            [_checks.integer(f"a group in {table.path}", float(text.replace(",", "."))) for text in end] for end in ends
        ]
    known = names or list(dict.fromkeys(map(plain, listed)))
    numbers = {spell(name): number for spell in (plain, str) for number, name in enumerate(known)}
    if unknown := [name for name in listed if name not in numbers and plain(name) not in numbers]:
        raise RefusedError(f"{table.path} has a link of {unknown[0]!r}, which is not among the stations")
    return [[numbers[text if text in numbers else plain(text)] for text in end] for end in ends]


def _range(table: Records, key: str, low: str, high: str) -> list[tuple[float, ...]]:
    """Each row's value or range, from the columns `low` and `high` if the table has them, or else from `key`."""
    if low in table.columns or high in table.columns:
        table.require(low)
        table.require(high)
        return [a + b for a, b in zip(table.ranges(low), table.ranges(high), strict=True)]
    return table.ranges(key)


def _gains_db(table: Records) -> list[float]:
    key = "gain_db" if "gain_db" in table.columns else "loss_db"
    values = [value or 0 for value in table.numbers(key)]
    looks_linear = min(values) >= 0 and 0 < max(values) <= 1
    if looks_linear and "db" not in (title := table.columns[key][0].title).lower() and not table.gives_unit(key):
        raise RefusedError(
            f"the values of {title!r} in {table.path} look linear. Title the column '{title} (linear)' if they are "
            f"ratios of powers, and otherwise '{title} (dB)'"
        )
    return values if key == "gain_db" else [0 - value for value in values]


def read_links(path: Path, options: TableOptions, names: Sequence[str] = ()) -> list[Link]:
    if path.suffix.lower() == ".json":
        with reading(path, "JSON"):
            values = json.loads(decode(text_bytes(path), options.encoding))
        return list(checked_links(values.get("links") if isinstance(values, dict) else values))
    table, links = Records(path, "links", LINK_COLUMNS, options, _MOST_LINK_ROWS), []
    table.require("transmitter")
    table.require("receiver")
    delays = _range(table, "delay", "earliest", "latest")
    if padding := delays.count(_NO_PATH):
        _checks.warn(f"{padding} row(s) of {path} have a delay of -1 s, which stands for no path, and were left out")
        table.rows = [row for row, delay in zip(table.rows, delays, strict=True) if delay != _NO_PATH]
        delays = [delay for delay in delays if delay != _NO_PATH]
    columns = (
        *_link_groups(table, names),
        delays,
        _range(table, "shift", "lowest", "highest"),
        _gains_db(table) if delays else [],
    )
    for index, (transmitter, receiver, delay, shift, gain_db) in enumerate(zip(*columns, strict=True)):
        try:
            links.append(Link(transmitter, receiver, delay or 0, shift or 0, gain_db))
        except ValueError as error:
            raise RefusedError(f"{table.where(index)}: {error}") from None
    others = {"delay": "earliest", "shift": "lowest", "gain_db": "loss_db"}
    table.report([key for key, other in others.items() if not {key, other} & set(table.columns)])
    return links
