"""A cell as a number with an optional unit, or as an angle. No character is ever dropped to make a number of it."""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

Units = Mapping[str, float | Callable[[float], float]]  # by their names in lower case; the first is the usual one


def _units(table: Mapping[str, float | Callable[[float], float]]) -> Units:
    return {name: factor for names, factor in table.items() for name in names.split()}


def _decibels(offset: float) -> Callable[[float], float]:
    def convert(value: float) -> float:
        if value <= 0:
            raise ValueError("must be above 0")
        return 10 * math.log10(value) + offset

    return convert


METRES = _units({"m metre metres meter meters": 1, "km": 1e3, "ft feet foot": 0.3048})
DEGREES = _units({"degrees degree deg ° º °t °n °e dd": 1, "rad radian radians": 180 / math.pi})
SECONDS = _units(
    {"s sec seconds": 1, "ms msec": 1e-3, "us µs usec µsec microseconds": 1e-6, "ns nsec nanoseconds": 1e-9}
)
HERTZ = _units({"hz": 1, "khz": 1e3, "mhz": 1e6, "ghz": 1e9})
DBM = _units(
    {"dbm db": 1, "dbw": lambda db: db + 30, "w watt watts": _decibels(30), "mw": _decibels(0), "kw": _decibels(60)}
)
DBI = _units({"dbi db": 1, "dbd": lambda db: db + 2.15})
DB = _units({"db": 1, "linear lin": _decibels(0)})

_NUMBER = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)"
# One mark before three digits may part thousands or decimals.
IN_DOUBT = re.compile(r"[-+−]?[1-9]\d{0,2}([.,])\d{3}(?!\d|[.,]\d|[eE][-+]?\d)")
_SEXAGESIMAL = re.compile(
    rf"(?P<sign>[-+]?)(?P<before>[NSEW]?)\s*(?P<degrees>{_NUMBER})(?:\s*[°º˚d:]|(?P<spaced>(?=\s\d)))?"
    rf"(?:\s*(?<![\d.,])(?P<minutes>{_NUMBER})\s*['′’:]?(?:\s*(?<![\d.,])(?P<seconds>{_NUMBER})\s*(?:[\"″”]|''|′′|’’)?)?)?"
    r"\s*(?P<after>[NSEW]?)"
)


class Quantity(NamedTuple):
    """How the cells of one kind of column are read."""

    units: Units
    angle: str | None = None  # for an angle: the letters of its hemispheres, the positive one first, or none
    thousands: str = ""  # the marks that may part those, besides a point or a comma; empty if it is never that large


def decimal_mark(text: str) -> str | None:
    """The one that a cell shows beyond doubt."""
    found = re.match(r"[-+−(]?[\d.,]*?([.,])\d+(?![\d.,])", text)
    return found[1] if found and not IN_DOUBT.match(text) and text.count(found[1]) == 1 else None


def _angle(text: str, hemispheres: str) -> float | None:
    if not (found := _SEXAGESIMAL.fullmatch(text)):
        return None
    parts, letters = (
        [part for part in found.group("degrees", "minutes", "seconds") if part],
        found["before"] + found["after"],
    )
    values = [float(part.replace(",", ".")) for part in parts]
    wrong_letter = len(letters) > 1 or letters not in hemispheres or (letters and found["sign"])
    # Three bearings in one cell look like degrees, minutes and seconds.
    if (
        wrong_letter
        or max(values[1:], default=0) >= 60
        or not "".join(["0", *parts[:-1]]).isdigit()
        or (found["spaced"] is not None and not hemispheres)
    ):
        return None
    negative = found["sign"] == "-" or (letters != "" and letters == hemispheres[1])
    return (-1 if negative else 1) * sum(value / 60**place for place, value in enumerate(values))


def _plain(text: str, quantity: Quantity, mark: str | None) -> float | None:
    """`mark` is the decimal one, if the other then parts thousands."""
    if quantity.thousands and IN_DOUBT.fullmatch(text) and mark is None:
        raise ValueError("has a mark that may part thousands or decimals; write it without one, or with more decimals")
    grouped = re.fullmatch(
        rf"([-+]?[1-9]\d{{0,2}}([.,{quantity.thousands}])\d{{3}}(?:\2\d{{3}})*)((?!\2)[.,]\d*)?", text
    )
    if grouped and quantity.thousands and not (IN_DOUBT.fullmatch(text) and grouped[2] == mark):
        text = grouped[1].replace(grouped[2], "") + (grouped[3] or "")
    return float(text.replace(",", ".")) if re.fullmatch(rf"[-+]?{_NUMBER}([eE][-+]?\d+)?", text) else None


def value_of(cell: str | float, quantity: Quantity, unit: str, mark: str | None) -> float:
    """In the quantity's usual unit. `unit` is the column's. The error completes a sentence about the cell."""
    value = None if isinstance(cell, str) else float(cell)
    if isinstance(cell, str):
        text = re.sub(
            r"^\((.*)\)$", r"-\1", cell.replace("−", "-").replace("μ", "µ")
        )  # an accountant's negative number
        if (own := re.fullmatch(r"(.*\d\.?)\s*(\D+)", text)) and own[2].lower() in quantity.units:
            text, unit = own[1], own[2].lower()
        if (value := _plain(text, quantity, mark)) is None and quantity.angle is not None:
            value, unit = _angle(cell.replace("−", "-"), quantity.angle), ""
    if value is None or not math.isfinite(value):
        kind = "an angle" if quantity.angle is not None else "one number"
        raise ValueError(
            f"is not {kind}" + f" in {next(iter(quantity.units), '')} or another known unit" * bool(quantity.units)
        )
    factor = quantity.units.get(unit, 1.0)
    return factor(value) if callable(factor) else value * factor


# Words in a title's brackets that say nothing about its unit.
_REMARKS = re.compile(
    r"wgs|84|etrs|89|epsg|4326|decimal|dms|agl|above|ground|level|true|t|n|e|north|east|from|clockwise|in|mean|total"
)
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # as East Asian keyboards type brackets and letters


class Field(NamedTuple):
    names: str  # regular expressions in lower case and with spaces between words, the preferred ones before a ";"
    quantity: Quantity | None = None  # None for text


class Column(NamedTuple):
    place: int
    title: str
    unit: str  # in lower case; empty if the title has none


def unit_in(note: str, field: Field) -> str:
    """The unit among the words in a title's brackets. If a word is not known, that is all of them."""
    words = [
        word
        for word in re.findall(r"[^\W\d_]+|\d+|[°º]", note.lower().replace("μ", "µ"))
        if not _REMARKS.fullmatch(word)
    ]
    units = field.quantity.units if field.quantity else {}
    return words[0] if words and all(word in units for word in words) else note.strip() if words and units else ""


def _readings(title: str, field: Field) -> Iterator[tuple[str, str]]:
    """Each way to part a title into a name and a unit."""

    def words(text: str) -> str:
        return re.sub(r"[\s_.:-]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|ID)", " ", text)).strip().lower()

    title = title.translate(_FULL_WIDTH).lstrip("#% ").replace("μ", "µ")
    yield words(title), ""
    if bracketed := re.fullmatch(r"(.+?)\s*[(\[/,](.*)", title, re.DOTALL):
        yield words(bracketed[1]), unit_in(bracketed[2], field)
    for unit in field.quantity.units if field.quantity else ():
        joined = r"[\s_.-]*" if len(unit) > 1 or not unit.isalpha() else r"[\s_.-]+"
        if found := re.fullmatch(rf"(.+?)(?:[\s_]in)?{joined}{re.escape(unit)}(?:[\s_]agl)?", title, re.IGNORECASE):
            yield words(found[1]), unit


def columns_of(
    cells: Sequence[object], fields: Mapping[str, Field], chosen: Mapping[str, str]
) -> dict[str, list[Column]]:
    """For each field its columns, the preferred first. `chosen` has the titles that the user has given to fields."""
    found: dict[str, list[tuple[int, Column]]] = {}
    owners = {" ".join(title.split()).casefold(): key for key, title in chosen.items() if title}
    for place, title in enumerate(map(str, cells)):
        if key := owners.get(" ".join(title.split()).casefold()):
            unit = max((unit for _, unit in _readings(title, fields[key])), key=len)
            found.setdefault(key, []).append((0, Column(place, title, unit)))
            continue
        matches = (
            (key, rank, unit)
            for key, field in fields.items()
            if key not in chosen and re.search(r"[^\W\d]", title)
            for name, unit in _readings(title, field)
            for rank, pattern in enumerate(field.names.split(";"))
            if re.fullmatch(pattern, name)
        )
        for key, rank, unit in itertools.islice(matches, 1):
            found.setdefault(key, []).append((rank, Column(place, title, unit)))
    return {key: [column for _, column in sorted(ranked)] for key, ranked in found.items()}
