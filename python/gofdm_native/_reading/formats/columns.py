"""The columns of a table of records: matches their titles to fields, and reads their cells as numbers with units.

A cell must parse as a whole. No character is ever dropped to make a number of it.
"""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

# A factor or a conversion for each unit, by its name in lower case. All convert to the first, which is the default.
Units = Mapping[str, float | Callable[[float], float]]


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
# In a number such as 1,234 or 1.234, the mark may be a thousands separator or a decimal mark.
AMBIGUOUS_MARK = re.compile(r"[-+−]?[1-9]\d{0,2}([.,])\d{3}(?!\d|[.,]\d|[eE][-+]?\d)")
_SEXAGESIMAL = re.compile(
    rf"(?P<sign>[-+]?)(?P<before>[NSEW]?)\s*(?P<degrees>{_NUMBER})(?:\s*[°º˚d:]|(?P<spaced>(?=\s\d)))?"
    rf"(?:\s*(?<![\d.,])(?P<minutes>{_NUMBER})\s*['′’:]?(?:\s*(?<![\d.,])(?P<seconds>{_NUMBER})\s*(?:[\"″”]|''|′′|’’)?)?)?"
    r"\s*(?P<after>[NSEW]?)"
)
# Words in a title's brackets that say nothing about its unit.
_NOT_UNITS = re.compile(
    r"wgs|84|etrs|89|epsg|4326|decimal|dms|agl|above|ground|level|true|t|n|e|north|east|from|clockwise|in|mean|total"
)
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # maps East Asian full-width forms to ASCII


class Quantity(NamedTuple):
    """How the cells of one kind of column are read."""

    units: Units
    angle: str | None = None  # for an angle, the positive and the negative hemisphere's letters, such as "NS", or ""
    thousands: str = ""  # thousands separators besides the point and the comma; empty if values never reach 1000


def decimal_mark(text: str) -> str | None:
    """The decimal mark of a cell, or None if it has none or is ambiguous."""
    found = re.match(r"[-+−(]?[\d.,]*?([.,])\d+(?![\d.,])", text)
    return found[1] if found and not AMBIGUOUS_MARK.match(text) and text.count(found[1]) == 1 else None


def _angle(text: str, hemispheres: str) -> float | None:
    """An angle in degrees, minutes and seconds as decimal degrees, or None if the text is not one."""
    if not (found := _SEXAGESIMAL.fullmatch(text)):
        return None
    parts, letters = (
        [part for part in found.group("degrees", "minutes", "seconds") if part],
        found["before"] + found["after"],
    )
    values = [float(part.replace(",", ".")) for part in parts]
    wrong_letter = len(letters) > 1 or letters not in hemispheres or (letters and found["sign"])
    # Only coordinates may be written with spaces alone: as an azimuth, "0 20 40" may be three sectors' bearings.
    if (
        wrong_letter
        or max(values[1:], default=0) >= 60
        or not "".join(["0", *parts[:-1]]).isdigit()
        or (found["spaced"] is not None and not hemispheres)
    ):
        return None
    negative = found["sign"] == "-" or (letters != "" and letters == hemispheres[1])
    return (-1 if negative else 1) * sum(value / 60**place for place, value in enumerate(values))


def _plain_number(text: str, quantity: Quantity, mark: str | None) -> float | None:
    """A number without a unit, or None. `mark` is the table's decimal mark, which decides cases such as 1,234."""
    if quantity.thousands and AMBIGUOUS_MARK.fullmatch(text) and mark is None:
        raise ValueError(
            "has a mark that may separate thousands or decimals; write it without one, or with more decimals"
        )
    grouped = re.fullmatch(
        rf"([-+]?[1-9]\d{{0,2}}([.,{quantity.thousands}])\d{{3}}(?:\2\d{{3}})*)((?!\2)[.,]\d*)?", text
    )
    if grouped and quantity.thousands and not (AMBIGUOUS_MARK.fullmatch(text) and grouped[2] == mark):
        text = grouped[1].replace(grouped[2], "") + (grouped[3] or "")
    return float(text.replace(",", ".")) if re.fullmatch(rf"[-+]?{_NUMBER}([eE][-+]?\d+)?", text) else None


def value_of(cell: str | float, quantity: Quantity, unit: str, mark: str | None) -> float:
    """A cell's value in the quantity's default unit. `unit` is the column's, which the cell may override.

    The message of a ValueError is worded to follow the cell's text, as in "'x' is not one number".
    """
    value = None if isinstance(cell, str) else float(cell)
    if isinstance(cell, str):
        # Spreadsheets can write a negative number in brackets.
        text = re.sub(r"^\((.*)\)$", r"-\1", cell.replace("−", "-").replace("μ", "µ"))
        if (own := re.fullmatch(r"(.*\d\.?)\s*(\D+)", text)) and own[2].lower() in quantity.units:
            text, unit = own[1], own[2].lower()
        if (value := _plain_number(text, quantity, mark)) is None and quantity.angle is not None:
            value, unit = _angle(cell.replace("−", "-"), quantity.angle), ""
    if value is None or not math.isfinite(value):
        kind = "an angle" if quantity.angle is not None else "one number"
        raise ValueError(
            f"is not {kind}"
            + f" in {unit or next(iter(quantity.units), '')} or another known unit" * bool(quantity.units)
        )
    factor = quantity.units.get(unit, 1.0)
    return factor(value) if callable(factor) else value * factor


class Field(NamedTuple):
    names: str  # regular expressions for the title, in lower case with spaces; ";" separates them, the best first
    quantity: Quantity | None = None  # None for text


class Column(NamedTuple):
    place: int  # counted from 0
    title: str
    unit: str  # in lower case; empty if the title has none


def unit_in(note: str, field: Field) -> str:
    """The unit in a title's brackets. If any word is unknown, it returns the whole text for the error message."""
    words = [
        word
        for word in re.findall(r"[^\W\d_]+|\d+|[°º]", note.lower().replace("μ", "µ"))
        if not _NOT_UNITS.fullmatch(word)
    ]
    units = field.quantity.units if field.quantity else {}
    return words[0] if words and all(word in units for word in words) else note.strip() if words and units else ""


def _name_and_unit_splits(title: str, field: Field) -> Iterator[tuple[str, str]]:
    """Each way to split a title into a name and a unit."""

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
    """The columns that match each field, the best first. `chosen` has the titles that the user gave for fields."""
    found: dict[str, list[tuple[int, Column]]] = {}
    owners = {" ".join(title.split()).casefold(): key for key, title in chosen.items() if title}
    for place, title in enumerate(map(str, cells)):
        if key := owners.get(" ".join(title.split()).casefold()):
            unit = max((unit for _, unit in _name_and_unit_splits(title, fields[key])), key=len)
            found.setdefault(key, []).append((0, Column(place, title, unit)))
            continue
        matches = (
            (key, rank, unit)
            for key, field in fields.items()
            if key not in chosen and re.search(r"[^\W\d]", title)
            for name, unit in _name_and_unit_splits(title, field)
            for rank, pattern in enumerate(field.names.split(";"))
            if re.fullmatch(pattern, name)
        )
        for key, rank, unit in itertools.islice(matches, 1):
            found.setdefault(key, []).append((rank, Column(place, title, unit)))
    return {key: [column for _, column in sorted(ranked)] for key, ranked in found.items()}
