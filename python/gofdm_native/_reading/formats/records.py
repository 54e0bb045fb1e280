"""Tables whose rows are records with named fields: delimited text, a workbook, or the points of a GeoJSON file."""

import json
import math
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from itertools import islice
from pathlib import Path
from typing import IO, Any, NamedTuple, NoReturn

from ... import _checks
from ..._io.archive import RefusedError, open_zip, reading, require_within
from ..._io.text import decode, encoding_of, text_bytes
from .columns import AMBIGUOUS_MARK, Column, Field, columns_of, decimal_mark, unit_in, value_of
from .text import COMMENT, MAX_HEADER_LINES, Rows, best_delimiter, split

_EMPTY = re.compile(r"|-+|–|—|n/?a|nan|none|null|omni", re.IGNORECASE)
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|mean|average):?", re.IGNORECASE)
THIRD_COORDINATE = "third coordinate"  # the title of the column that has the altitudes of GeoJSON's points
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"  # the signature of .xls files and of encrypted workbooks
# A sheet's XML is scanned in chunks of this many bytes, which overlap by more than the length of any tag sought.
_CHUNK, _OVERLAP = 1 << 22, 256
_MOST_COLUMNS = 1000  # an operator's export has up to a few hundred
_MOST_CELLS = 20_000_000  # of a workbook, counting the empty ones between the values; they take minutes to read
_SHEET_ROWS = 1 << 20  # a spreadsheet may export this many empty rows
# A cell with a value or a formula. It gives the letters of its column, which a cell may leave out.
_FILLED_CELL = re.compile(rb'[<:]c(?=[\s>])(?:[^>]*?\br="([A-Z]+)\d+")?[^>/]*>\s*<(?:\w+:)?(?:v|is|f)\b')
_FILLED_LINE = re.compile(r"\w[^\r\n]*")
_CUT_DOWN = "delete what the table does not need"


class _Formula(str):
    """A cell's formula whose value was not saved in the workbook."""


class _Outline(NamedTuple):
    last_row: int | None  # the last row that holds a value, or None if the rows are not numbered
    last_column: int | None  # the same for the columns, counted from 1
    merged: set[str]
    has_formulas: bool


def _outline(xml: IO[bytes]) -> _Outline:
    """Scans a sheet's XML for what openpyxl's read-only mode does not give.

    That mode has no merged cells, and it visits every row and column that is only formatted, of which there can be a
    million.
    """
    from openpyxl.utils import column_index_from_string

    last_row: int | None = 0
    columns = set[bytes]()
    merged, has_formulas, text, row = set[str](), False, b"", None
    while chunk := xml.read(_CHUNK):
        text = text[-_OVERLAP:] + chunk
        end = max(text.rfind(tag) for tag in (b"v>", b"is>", b"f>"))
        for stop in [end] * (end >= 0) + [len(text)]:
            if found := re.match(rb'row [^>]*?\br="(\d+)"', text[max(text.rfind(b"row ", 0, stop), 0) :][:_OVERLAP]):
                row = int(found[1])
            last_row = row if stop == end else last_row
        columns.update(_FILLED_CELL.findall(text))
        has_formulas |= b"f>" in text
        if b"mergeCell " in text:
            merged |= {each.decode() for each in re.findall(rb'mergeCell ref="([\w:]+)"', text)}
    last_column = None if b"" in columns else max((column_index_from_string(x.decode()) for x in columns), default=0)
    return _Outline(last_row, last_column, merged, has_formulas)


def _cell(value: object) -> Any:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    return "" if value is None else str(value).strip()


def sheets(path: Path, most_rows: int) -> dict[str, Rows]:
    """The rows of each visible sheet by its name, with the active sheet first. Numeric cells stay numbers."""
    from openpyxl import load_workbook
    from openpyxl.utils import range_boundaries

    def values(sheet: Any, outline: _Outline) -> list[list[Any]]:
        sheet.reset_dimensions()  # many programs store wrong dimensions
        rows = sheet.iter_rows(max_row=outline.last_row, max_col=outline.last_column, values_only=True)
        return [list(map(_cell, row)) for row in islice(rows, most_rows + 1)] if outline.last_row != 0 else []

    found, cells = {}, 0
    # openpyxl warns about styles.
    with warnings.catch_warnings(action="ignore"), open_zip(path) as archive, path.open("rb") as file:
        book = load_workbook(file, read_only=True, data_only=True)
        with_formulas = cache(lambda: load_workbook(file, read_only=True))
        for sheet in sorted(book.worksheets, key=lambda each: each is not book.active):
            if sheet.sheet_state != "visible":
                continue
            with archive.open(sheet._worksheet_path) as xml:
                outline, where = _outline(xml), f"up to the last value of its sheet {sheet.title!r}"
            height, width = outline.last_row or 0, outline.last_column or 0
            require_within(path, height, most_rows, f"rows {where}", _CUT_DOWN)
            require_within(path, width, _MOST_COLUMNS, f"columns {where}", _CUT_DOWN)
            require_within(path, cells := cells + height * width, _MOST_CELLS, f"cells {where}", _CUT_DOWN)
            rows = values(sheet, outline)
            require_within(path, len(rows), most_rows, "rows or more", _CUT_DOWN)  # for rows that have no numbers
            written = values(with_formulas()[sheet.title], outline) if outline.has_formulas else []
            for row, formulas in zip(rows, written, strict=False):
                row[:] = [
                    _Formula(f) if v == "" and str(f).startswith("=") else v for v, f in zip(row, formulas, strict=True)
                ]
            for left, top, _, bottom in map(range_boundaries, outline.merged):
                for row in rows[top:bottom] if top <= len(rows) and left <= len(rows[top - 1]) else ():
                    row += [""] * (left - len(row))
                    row[left - 1] = rows[top - 1][left - 1]
            found[sheet.title] = list(enumerate(rows, 1))
    return found


class TableOptions(NamedTuple):
    columns: Mapping[str, str] = {}  # the column title for each field; an empty title ignores the field
    encoding: str | None = None
    say: Callable[[str], object] = len  # receives a line on how the table was read; the default discards it


def table_options(columns: object, encoding: object, fields: Iterable[str]) -> TableOptions:
    if not isinstance(columns := columns or {}, Mapping) or not all(isinstance(each, str) for each in columns.values()):
        raise TypeError(
            f"columns must map fields to titles, such as {{'azimuth': 'Dir'}}, not {_checks.brief(columns)}"
        )
    _checks.known_keys("field of a table:", columns, fields)
    try:
        b"a".decode("utf-8" if encoding is None else str(encoding), "ignore")
    except LookupError:
        raise ValueError(f"encoding must be a name such as 'cp1251' or 'gbk', not {_checks.brief(encoding)}") from None
    return TableOptions(columns, None if encoding is None else str(encoding))


def _geojson_rows(path: Path, features: Any) -> Rows:
    records = []
    for number, feature in enumerate(features.get("features", [features]), 1):
        if (geometry := feature.get("geometry") or {}).get("type") != "Point":
            raise ValueError(f"its feature {number} is not a point")
        own = {
            key: value
            for key, value in (feature.get("properties") or {}).items()
            if not re.fullmatch(r"(?i)lat(itude)?|lo?n(g(itude)?)?", key)
        }
        records.append(
            {"id": feature.get("id")}
            | own
            | dict(zip(("longitude", "latitude", THIRD_COORDINATE), geometry["coordinates"], strict=False))
        )
    filled = {key for each in records for key, value in each.items() if value is not None}
    require_within(path, len(filled), _MOST_COLUMNS, "properties", _CUT_DOWN)
    titles = [key for key in dict.fromkeys(key for each in records for key in each) if key in filled]
    # Some programs copy a property, such as the height, into the third coordinate. It must not count twice.
    thirds = [each.get(THIRD_COORDINATE) for each in records]
    if THIRD_COORDINATE in titles and sum([each.get(key) for each in records] == thirds for key in titles) > 1:
        titles.remove(THIRD_COORDINATE)
    rows = (
        [value if isinstance(value, int | float) else str(value or "") for value in map(each.get, titles)]
        for each in records
    )
    return list(enumerate([titles, *rows]))


class Records:
    """A table of records. Its header is the line that names the most fields, on whichever sheet that is."""

    def __init__(
        self, path: Path, kind: str, fields: Mapping[str, Field], options: TableOptions, most_rows: int
    ) -> None:
        self.path, self._fields, self._say, self._delimiter, self._row_word = path, fields, options.say, "", "line"
        self._chosen = {key: title for key, title in options.columns.items() if key in fields}
        with reading(path, f"a table of {kind}"):
            found = [
                (*self._header(rows), name, rows) for name, rows in self._sheets(options.encoding, most_rows).items()
            ]
        self.columns, index, self._sheet, rows = max(found, key=lambda each: len(each[0]), default=({}, 0, "", []))
        if not self.columns:
            raise RefusedError(f"{path} has no line that names its columns; a table of {kind} has {', '.join(fields)}")
        self.titles, self._used = [str(title) for title in rows[index][1]], dict[int, str]()
        for key, title in self._chosen.items():
            if title:
                self.require(key, f"; `columns` names {title!r}")
        self.rows = [
            row for row in rows[index + 1 :] if any(cell != "" for cell in row[1]) and row[1] != rows[index][1]
        ]
        self.rows = [row for row in self.rows if not all(set(str(cell)) <= set("-:=") for cell in row[1])]
        self._take_units()
        self._drop_non_records()
        if not self.rows:
            raise RefusedError(f"{path} has no {kind} below its header")
        for line, cells in self.rows:
            if any(cell != "" for cell in cells[len(self.titles) :]):
                raise RefusedError(
                    f"{path}, {self._row_word} {line}: more cells than the header's {len(self.titles)}; "
                    "put quotes around a name or a number that has the separator in it"
                )
        self.columns = {
            key: own for key, own in self.columns.items() if not all(map(_EMPTY.fullmatch, self.texts(key)))
        }

    def _header(self, rows: Rows) -> tuple[dict[str, list[Column]], int]:
        best: tuple[dict[str, list[Column]], int] = {}, 0
        for index, (_, cells) in enumerate(rows[:MAX_HEADER_LINES]):
            require_within(self.path, len(cells) - cells.count(""), _MOST_COLUMNS, "columns", _CUT_DOWN)
            if len(cells) > len(best[0]) and len(found := columns_of(cells, self._fields, self._chosen)) > len(best[0]):
                best = found, index
            if len(best[0]) > 2 and index > best[1] + 10:
                break
        return best

    def _sheets(self, encoding: str | None, most_rows: int) -> dict[str, Rows]:
        with self.path.open("rb") as file:
            start = file.read(4)
        if start == _OLD_WORKBOOK or self.path.suffix.lower() == ".ods":
            raise RefusedError(
                f"{self.path} is a kind of workbook that is not read; save it as .xlsx, with no password"
            )
        if start.startswith(b"PK") or self.path.suffix.lower() in (".xlsx", ".xlsm"):
            self._row_word = "row"
            return sheets(self.path, most_rows)
        data = text_bytes(self.path)
        text = decode(data, taken := encoding or encoding_of(data))
        # A few names are too little text to detect a code page reliably. A wrong one cannot change the numbers.
        if encoding is None and not text.isascii() and not taken.lower().startswith("utf"):
            _checks.warn(f"{self.path} is not UTF-8, and was read as {taken}; if names look wrong, give `encoding`")
        if text.lstrip().startswith("{"):
            self._row_word = "feature"
            features = json.loads(text)
            require_within(self.path, len(features.get("features", ())), most_rows, "features", _CUT_DOWN)
            return {"": _geojson_rows(self.path, features)}
        require_within(self.path, max(map(text.count, "\r\n")), most_rows + _SHEET_ROWS, "lines", _CUT_DOWN)
        require_within(self.path, sum(1 for _ in _FILLED_LINE.finditer(text)), most_rows, "rows", _CUT_DOWN)
        head = "\n".join(text.splitlines()[:MAX_HEADER_LINES])
        self._delimiter = best_delimiter(head, self._fit)
        return {"": split(text, self._delimiter)}

    def _fit(self, rows: Rows) -> int:
        """The fields that a header names, less its titles that still hold a delimiter, as "X,Cell" does."""
        columns, index = self._header(rows)
        return len(columns) - sum(bool(re.search(r"[,;\t]\S", title)) for title in rows[index][1])

    def _take_units(self) -> None:
        """Takes the units from the row below the header, if that is a row of units."""
        first = [str(cell).strip("()[]- ") for cell in self.rows[0][1]] if self.rows else []
        known = {unit for field in self._fields.values() if field.quantity for unit in field.quantity.units}
        if any(cell.lower() in known for cell in first) and not any(re.search(r"\d", cell) for cell in first):
            first += [""] * len(self.titles)
            for key, found in self.columns.items():
                found[:] = [c._replace(unit=c.unit or unit_in(first[c.place], self._fields[key])) for c in found]
            del self.rows[0]

    def _drop_non_records(self) -> None:
        """Drops comments, lines of prose, and a final row of totals."""
        for index, row in reversed(list(enumerate(self.rows))):
            first, *others = (str(cell) for cell in row[1] if cell != "")
            is_prose = not others and (len(row[1]) == 1 or len(first.split()) > 3 or ":" in first)
            is_total = (
                row is self.rows[-1]
                and len(self.rows) > 1
                and _SUMMARY.fullmatch(first)
                and self._last_row_is_summary()
            )
            if is_prose or is_total or (COMMENT.match(first) and len(others) + 1 < min(len(self.columns), 3)):
                del self.rows[index]
                if not COMMENT.match(first):
                    kind = "a summary" if is_total else "a remark"
                    _checks.warn(
                        f"{self.path}, {self._row_word} {row[0]}: {_checks.brief(first)} was taken for {kind}, "
                        "and left out"
                    )

    def _last_row_is_summary(self) -> bool:
        """Whether each number of the last row is the sum, the mean or the count of those above it."""

        def number(cell: Any) -> float:
            found = re.fullmatch(r"[-+]?\d+([.,]\d*)?(e[-+]?\d+)?", str(cell), re.IGNORECASE)
            return float(found[0].replace(",", ".")) if found else math.nan

        *above, last = (cells for _, cells in self.rows)
        for place, cell in enumerate(last):
            column = [number(cells[place]) for cells in above if place < len(cells) and cells[place] != ""]
            rounding = 0.51 * 10.0 ** -len(re.sub(r"^[^.,]*[.,]?", "", str(cell))) + 1e-9 * abs(number(cell))
            summaries = sum(column), sum(column) / max(len(column), 1), len(column)
            if all(abs(number(cell) - each) > rounding for each in summaries):  # false for a cell of text, which is NaN
                return False
        return True

    def require(self, key: str, advice: str = "") -> None:
        if key not in self.columns:
            listed = ", ".join(map(repr, filter(None, self.titles)))
            raise RefusedError(f"{self.path} has no column {key} with values in it, only {listed}{advice}")

    def where(self, index: int) -> str:
        return f"{self.path}, {self._row_word} {self.rows[index][0]}"

    def refuse(self, index: int, column: Column, fault: str) -> NoReturn:
        name = f" ({self.texts('name')[index]!r})" if "name" in self.columns else ""
        raise RefusedError(f"{self.where(index)}{name}, column {column.title!r}: {fault}")

    def _cells(self, column: Column) -> list[Any]:
        return [cells[column.place] if column.place < len(cells) else "" for _, cells in self.rows]

    def texts(self, key: str) -> list[str]:
        return [f"{cell:.15g}" if isinstance(cell, float) else str(cell) for cell in self._cells(self.columns[key][0])]

    def use(self, key: str, unit: str = "") -> Column:
        """The column of a field, which is recorded as used for `report`."""
        column, *others = self.columns[key]
        if others and others[0].title.lower() == column.title.lower():
            raise RefusedError(f"{self.path} has two columns named {column.title!r}")
        self._used[column.place] = f"{column.title!r} as the {key.replace('_', ' ')}" + f" in {unit}" * bool(unit)
        return column

    def shows_decimal_point(self) -> bool:
        cells = (cell for key in self.columns if self._fields[key].quantity for cell in self.texts(key))
        return self._row_word == "line" and "." in map(decimal_mark, cells)

    def gives_unit(self, key: str) -> bool:
        """Whether a column's title or any of its cells names a unit."""
        named = (re.search(r"\d\s*[^\d\s.,eE+-]", text) for text in self.texts(key))
        return bool(self.columns[key][0].unit or any(named))

    def _decimal_mark(self, key: str) -> str | None:
        """The decimal mark for ambiguous cells, from the column, or else the whole table, or else the delimiter."""
        for keys in ([key], [each for each in self.columns if self._fields[each].quantity]):
            cells = (cell for each in keys for cell in self._cells(self.columns[each][0]) if isinstance(cell, str))
            if len(shown := set(map(decimal_mark, cells)) - {None}) == 1:
                return shown.pop()
        marks, usual = (
            {found[1] for text in self.texts(key) if (found := AMBIGUOUS_MARK.match(text))},
            ".,"[self._delimiter == ";"],
        )
        return usual if marks <= {usual} else None

    def ranges(self, key: str, optional: Sequence[bool] | bool = False) -> list[tuple[float, ...]]:
        """Each cell's numbers in the default unit: one, two for a range "(a, b)", or none for an optional blank."""
        if key not in self.columns or (quantity := self._fields[key].quantity) is None:
            return [()] * len(self.rows)
        column, mark = (
            self.use(key, self.columns[key][0].unit or next(iter(quantity.units), "")),
            self._decimal_mark(key),
        )
        if column.unit and column.unit not in quantity.units:
            raise RefusedError(
                f"{self.path}: the unit of the column {column.title!r} is not one of {', '.join(quantity.units)}"
            )
        found: list[tuple[float, ...]] = []
        for index, cell in enumerate(self._cells(column)):
            if isinstance(cell, _Formula):
                self.refuse(index, column, "the formula has no saved value; open the workbook and save it again")
            if _EMPTY.fullmatch(text := str(cell)):
                if not (optional if isinstance(optional, bool) else optional[index]):
                    self.refuse(index, column, f"{text!r} counts as an empty cell" if text else "the cell is empty")
                found.append(())
                continue
            pair = re.fullmatch(r"[(\[](.+?)(?:,\s+|;\s*|\s+)(.+)[)\]]", text) or re.fullmatch(
                r"[(\[]([^,]+),([^,]+)[)\]]", text
            )
            try:
                parts = pair.groups() if pair else [cell]
                found.append(
                    tuple(
                        value_of(part, quantity, column.unit, "." if pair and "." in text else mark) for part in parts
                    )
                )
            except ValueError as error:
                self.refuse(index, column, f"{_checks.brief(cell)} {error}")
        return found

    def numbers(self, key: str, optional: Sequence[bool] | bool = False) -> list[float | None]:
        for index, values in enumerate(found := self.ranges(key, optional)):
            if len(values) > 1:
                self.refuse(index, self.columns[key][0], "it must be one number")
        return [values[0] if values else None for values in found]

    def unused(self) -> list[str]:
        return [title for place, title in enumerate(self.titles) if title and place not in self._used]

    def report(self, wanted: Sequence[str]) -> None:
        """Reports the used and the ignored columns. It warns if one is ignored while a `wanted` field is missing."""
        left = self.unused()
        sheet, listed = f", sheet {self._sheet!r}" * bool(self._sheet), ", ".join(map(repr, left))
        taken = ", ".join(text for _, text in sorted(self._used.items()))
        self._say(f"Read {len(self.rows)} rows of {self.path}{sheet}: {taken}" + f". Left out: {listed}" * bool(left))
        if left and (missing := [key for key in wanted if key not in self._chosen]):
            _checks.warn(
                f"the column{'s' * (len(left) > 1)} {listed} of {self.path} went unused, and no "
                f"{' or '.join(missing)} was found. "
                "If a column holds that, name it with `columns`"
            )
