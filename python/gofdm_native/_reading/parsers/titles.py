"""Which column of a table holds which field, and in which unit."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from .quantities import Quantity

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
