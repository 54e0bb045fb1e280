"""Tables whose rows are records with named fields, some of them text, as people and spreadsheets save them."""

import csv
import io
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from ... import _checks
from ..._files.archive import RefusedError, reading
from ..._files.text import decode
from .cells import MOST_HEADER_LINES, REMARK, parse_number

Rows = list[tuple[int, list[str]]]  # each with its line's number
_EMPTY = re.compile(r"|-+|–|—|n/?a|nan|none|null|omni", re.IGNORECASE)
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}([.,]\d{3})")  # a mark that may part thousands or decimals


class Field(NamedTuple):
    """The names that a column may have, and the units that its name may give, with their factors."""

    names: str  # a regular expression, in lower case and with spaces between words
    units: Mapping[str, float] = {}


class Column(NamedTuple):
    place: int
    title: str
    unit: str  # in lower case; empty if the title has none


def _sheets(path: Path) -> list[tuple[str, Rows]]:
    """Each way to split the file into cells, with its delimiter."""
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        from openpyxl import load_workbook

        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")  # of styles and extensions, which do not matter here
            sheets = [list(sheet.values) for sheet in load_workbook(file, data_only=True)]
        return [
            ("", [(n, ["" if v is None else str(v).strip() for v in row]) for n, row in enumerate(rows, 1)])
            for rows in sheets
        ]
    text, found = decode(path.read_bytes()).strip("\x1a\x00"), []
    for delimiter in ";\t,|":
        reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
        found.append((delimiter, [(reader.line_num, [cell.strip() for cell in row]) for row in reader]))
    words = r'"[^"]*"|\S+(?:\s[(\[]\S*[)\]])?'  # a unit in brackets belongs to the name before it
    return [
        *found,
        (" ", [(n, [w.strip('"') for w in re.findall(words, line)]) for n, line in enumerate(text.splitlines(), 1)]),
    ]


def _name_and_unit(title: str, field: Field) -> tuple[str, str]:
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", title.lstrip("#% ")).lower().replace("μ", "µ")
    if bracketed := re.fullmatch(r"(.*?)\s*[(\[/](.*?)[)\]]?\s*", text):
        return re.sub(r"[\s_.-]+", " ", bracketed[1]).strip(), bracketed[2].strip()
    name = re.sub(r"[\s_.-]+", " ", text).strip()
    start, _, last = name.rpartition(" ")
    return (start.removesuffix(" in"), last) if start and last in field.units else (name, "")


def _columns(cells: list[str], fields: Mapping[str, Field]) -> dict[str, list[Column]]:
    """For each field its columns. A field's earlier names come first, so that "name" is preferred to "site"."""
    found: dict[str, list[tuple[int, Column]]] = {}
    for place, title in enumerate(cells):
        for key, field in fields.items():
            name, unit = _name_and_unit(title, field)
            ranks = [rank for rank, pattern in enumerate(field.names.split(";")) if re.fullmatch(pattern, name)]
            if ranks:
                found.setdefault(key, []).append((ranks[0], Column(place, title, unit)))
                break
    return {key: [column for _, column in sorted(ranked)] for key, ranked in found.items()}


_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|mean|average):?", re.IGNORECASE)


class Records:
    """The rows under the line that names the most fields."""

    def __init__(self, path: Path, kind: str, fields: Mapping[str, Field]) -> None:
        with reading(path, f"a table of {kind}"):
            headers = [
                (_columns(cells, fields), delimiter, rows, index)
                for delimiter, rows in _sheets(path)
                for index, (_, cells) in enumerate(rows[:MOST_HEADER_LINES])
            ]
        if not any(header[0] for header in headers):
            raise RefusedError(f"{path} has no line that names its columns; a table of {kind} has {', '.join(fields)}")
        self.columns, self._delimiter, rows, index = max(headers, key=lambda header: len(header[0]))
        self.path, self._fields, self.titles = path, fields, rows[index][1]
        self.rows = [row for row in rows[index + 1 :] if self._is_record(row[1])]
        self._take_units()
        while len(self.rows) > 1 and _SUMMARY.fullmatch(label := next(filter(None, self.rows[-1][1]))):
            _checks.warn(f"{path}, line {self.rows.pop()[0]}: {label!r} was taken for a summary, and left out")
        if not self.rows:
            raise RefusedError(f"{path} has no {kind} below its header")
        for line, cells in self.rows:
            if any(cells[len(self.titles) :]):
                raise RefusedError(
                    f"{path}, line {line}: more cells than the header's {len(self.titles)}; "
                    "put quotes around a name or a number that has the separator in it"
                )

    def _is_record(self, cells: list[str]) -> bool:
        filled = [cell for cell in cells if cell]
        is_remark = bool(filled) and REMARK.match(filled[0]) and len(filled) < min(len(self.columns), 3)
        return (
            len(filled) > 1
            and cells != self.titles
            and not is_remark
            and not all(set(cell) <= set("-:=") for cell in filled)
        )

    def _take_units(self) -> None:
        """From a line of their own under the names."""
        first = [cell.strip("()[] ").lower() for cell in self.rows[0][1]] if self.rows else []
        known = {unit for field in self._fields.values() for unit in field.units}
        if any(cell in known for cell in first) and not any(re.search(r"\d", cell) for cell in first):
            first += [""] * len(self.titles)
            self.columns = {
                key: [c._replace(unit=c.unit or first[c.place].strip("-")) for c in found]
                for key, found in self.columns.items()
            }
            del self.rows[0]

    def require(self, key: str, cure: str = "") -> None:
        if key not in self.columns:
            raise RefusedError(
                f"{self.path} has no column {key}, only {', '.join(map(repr, filter(None, self.titles)))}{cure}"
            )

    def texts(self, key: str, rank: int = 0) -> list[str]:
        place = self.columns[key][rank].place
        return [cells[place] if place < len(cells) else "" for _, cells in self.rows]

    def _decimal_mark(self) -> str | None:
        """The mark that the table's numbers show beyond doubt, or that its delimiter implies."""
        cells = [text for key in self.columns if self._fields[key].units for text in self.texts(key)]
        shown = {
            found[1]
            for text in cells
            if not _GROUPED.fullmatch(text) and (found := re.search(r"([.,])\d+(e[-+]?\d+)?$", text, re.I))
        }
        if len(shown) == 1:
            return shown.pop()
        marks = {found[1][0] for text in cells if (found := _GROUPED.fullmatch(text))}
        return "." if "," not in marks else "," if self._delimiter == ";" else None

    def _number(self, text: str, where: str, mark: str | None) -> float:
        plain = re.sub(r"[\s'’°]", "", re.sub(r"^\((.*)\)$", r"-\1", text))  # an accountant's negative number too
        if mark is None and "," in plain and _GROUPED.fullmatch(plain):
            raise RefusedError(
                f"{where}: the comma in {text!r} may part thousands or decimals; write it with a point or with neither"
            )
        other = "," if mark == "." else "."
        if mark and re.fullmatch(rf"[-+−]?[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{mark}\d*)?", plain):
            plain = plain.replace(other, "")
        if (value := parse_number(plain, True)) is None or value.imag or not abs(value) < float("inf"):
            raise RefusedError(f"{where}: {_checks.brief(text)} is not a number")
        return value.real

    def ranges(self, key: str) -> list[tuple[float, ...]]:
        """Each cell's numbers in the field's own unit: none if it is empty, and two if it is written as "(a, b)"."""
        if key not in self.columns:
            return [()] * len(self.rows)
        (column, *others), units, mark = self.columns[key], self._fields[key].units, self._decimal_mark()
        if others and others[0].title.lower() == column.title.lower():
            raise RefusedError(f"{self.path} has two columns named {column.title!r}")
        if column.unit and units and column.unit not in units:
            raise RefusedError(f"{self.path}: the unit of the column {column.title!r} is not one of {', '.join(units)}")
        found = []
        for (line, _), text in zip(self.rows, self.texts(key), strict=True):
            where, values = f"{self.path}, line {line}, column {column.title!r}", []
            pair = re.fullmatch(r"[(\[](.+?)(?:,\s+|;\s*|\s+)(.+)[)\]]", text) or re.fullmatch(
                r"[(\[]([^,]+),([^,]+)[)\]]", text
            )
            for part in pair.groups() if pair else [] if _EMPTY.fullmatch(text) else [text]:
                own = re.fullmatch(r"(.*\d)\s*([^\d\s.,]+)", part)  # a cell may have its own unit
                number, unit = (own[1], own[2].lower()) if own and own[2].lower() in units else (part, column.unit)
                values.append(self._number(number, where, "." if pair and "." in text else mark) * units.get(unit, 1.0))
            found.append(tuple(values))
        return found

    def numbers(self, key: str) -> list[float | None]:
        for (line, _), values in zip(self.rows, found := self.ranges(key), strict=True):
            if len(values) > 1:
                raise RefusedError(f"{self.path}, line {line}: {key} must be one number")
        return [values[0] if values else None for values in found]
