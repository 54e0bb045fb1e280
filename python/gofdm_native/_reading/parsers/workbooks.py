"""The visible sheets of a workbook as rows of cells. A number stays a number."""

import re
import warnings
import zipfile
from pathlib import Path
from typing import IO, Any, NamedTuple

from .delimited import Rows

_CHUNK, _OVERLAP = 1 << 22, 256  # bytes of a sheet's XML; the second is longer than any tag that is sought


class Formula(str):
    """One whose value was not saved with it."""


class _Outline(NamedTuple):
    last_row: int | None  # that holds a value; None if the rows are not numbered
    merged: set[str]
    has_formulas: bool


def _outline(xml: IO[bytes]) -> _Outline:
    """openpyxl would visit every row that is merely formatted, which can be a million, and streams no merged cells."""
    last_row: int | None = 0
    merged, has_formulas, text, row = set[str](), False, b"", None
    while chunk := xml.read(_CHUNK):
        text = text[-_OVERLAP:] + chunk
        end = max(text.rfind(tag) for tag in (b"v>", b"is>", b"f>"))
        for stop in [end] * (end >= 0) + [len(text)]:
            if found := re.match(rb'row [^>]*?\br="(\d+)"', text[max(text.rfind(b"row ", 0, stop), 0) :][:_OVERLAP]):
                row = int(found[1])
            last_row = row if stop == end else last_row
        has_formulas |= b"f>" in text
        if b"mergeCell " in text:
            merged |= {each.decode() for each in re.findall(rb'mergeCell ref="([\w:]+)"', text)}
    return _Outline(last_row, merged, has_formulas)


def _cell(value: object) -> Any:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    return "" if value is None else str(value).strip()


def sheets(path: Path) -> dict[str, Rows]:
    """By their names, the active one first."""
    from openpyxl import load_workbook
    from openpyxl.utils import range_boundaries

    def values(sheet: Any, last_row: int | None) -> list[list[Any]]:
        sheet.reset_dimensions()  # which many programs write wrongly
        return (
            [list(map(_cell, row)) for row in sheet.iter_rows(max_row=last_row, values_only=True)]
            if last_row != 0
            else []
        )

    found = {}
    with warnings.catch_warnings(action="ignore"), path.open("rb") as file:  # it warns of styles and extensions
        book = load_workbook(file, read_only=True, data_only=True)
        for sheet in sorted(book.worksheets, key=lambda each: each is not book.active):
            if sheet.sheet_state != "visible":
                continue
            with zipfile.ZipFile(path) as archive, archive.open(sheet._worksheet_path) as xml:
                outline = _outline(xml)
            rows = values(sheet, outline.last_row)
            written = (
                values(load_workbook(file, read_only=True)[sheet.title], outline.last_row)
                if outline.has_formulas
                else []
            )
            for row, formulas in zip(rows, written, strict=False):
                row[:] = [
                    Formula(f) if v == "" and str(f).startswith("=") else v for v, f in zip(row, formulas, strict=True)
                ]
            for left, top, _, bottom in map(range_boundaries, outline.merged):
                for row in rows[top:bottom] if top <= len(rows) and left <= len(rows[top - 1]) else ():
                    row += [""] * (left - len(row))
                    row[left - 1] = rows[top - 1][left - 1]
            found[sheet.title] = list(enumerate(rows, 1))
    return found
