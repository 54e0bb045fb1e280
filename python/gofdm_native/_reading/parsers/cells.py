"""Splits text into the header and the numbers of a table, as people and spreadsheets save them."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _checks
from ..._files.archive import RefusedError
from .delimited import MOST_HEADER_LINES, REMARK, Rows, best_delimiter, split
from .labels import column_role


def parse_number(cell: str, decimal_comma: bool) -> complex | None:
    text = re.sub(r"\s*([+-])\s*", r"\1", cell.replace("−", "-")).lower().replace("+-", "-")
    text = text.strip("()") if text.endswith(("i)", "j)")) else text  # as Python writes complex numbers
    text = re.sub(r"\*?[ij]$", "j", text.replace(",", ".") if decimal_comma else text)
    try:
        # A lone letter is a column's name, and a real number in brackets may be an accountant's negative one.
        return None if text == "j" or "_" in text or "(" in text else complex(text)
    except ValueError:
        return None


class _Line(NamedTuple):
    number: int
    cells: list[str]
    values: list[complex | None]

    def without(self, columns: set[int]) -> "_Line":
        kept = [i for i in range(len(self.cells)) if i not in columns]
        return _Line(self.number, [self.cells[i] for i in kept], [self.values[i] for i in kept])

    @property
    def is_data(self) -> bool:
        return 2 * sum(value is not None for value in self.values) > len(self.values)


def _parsed(rows: Rows) -> list[_Line]:
    lines = []
    for number, cells in rows:
        while cells and not cells[-1]:
            cells.pop()
        if cells and not REMARK.match(cells[0]):
            lines.append(_Line(number, cells, [parse_number(cell, True) for cell in cells]))
    return lines


def _lines(text: str) -> list[_Line]:
    """Splits at a delimiter that leaves numbers in the last lines."""
    tail = "\n".join([line for line in text.splitlines() if re.search(r"\d", line)][-20:])
    delimiter = best_delimiter(tail, lambda rows: any(line.is_data and len(line.cells) > 1 for line in _parsed(rows)))
    return _parsed(split(text, delimiter))


class Cells(NamedTuple):
    values: NDArray[np.complex128]
    names: list[str]  # of the columns, each with its unit; empty if they have none
    settings: dict[str, float]  # the named numbers above the table


def _names_values(line: _Line) -> bool:
    roles = set(map(column_role, line.cells))
    return not line.is_data and ({"real", "imag"} <= roles or {"magnitude", "phase"} <= roles)


def _numbers_its_columns(line: _Line, below: list[_Line]) -> bool:
    """As the first line of a data frame's export does, whose corner is empty if the rows are numbered too."""
    labels = line.values[line.cells[0] == "" :]
    counted = any(labels == [*range(first, first + len(labels))] for first in (0, 1))
    plain = all(re.fullmatch(r"\d*", cell) for cell in line.cells)
    return counted and plain and any(not re.fullmatch(r"-?\d+", cell) for other in below[:3] for cell in other.cells)


def _settings(lines: list[_Line]) -> dict[str, float]:
    found = {}
    for line in lines:
        pair = re.fullmatch(r"([^\d=:]+?)\s*[=:,]\s*([-+\d.,eE]+)[\s,]*(\w*)", ",".join(line.cells).lstrip("#% "))
        if pair and (value := parse_number(pair[2].strip(","), True)) is not None:
            found[f"{pair[1]} ({pair[3]})" if pair[3] else pair[1]] = value.real
    return found


def _header(path: Path, above: list[_Line], data: list[_Line]) -> list[str]:
    width, last = len(data[0].cells), above[-1] if above else None
    if last is None or width == 1:
        return []
    if (
        len(above) > 1
        and len(last.cells) <= len(above[-2].cells) == width
        and any(map(column_role, above[-2].cells))
        and not _names_values(last)
        and all(value is None for value in last.values)
    ):
        units = [*last.cells, *[""] * width]
        return [
            f"{name} ({unit.strip('()[]')})" if unit.strip("()[]-–") else name
            for name, unit in zip(above[-2].cells, units, strict=False)
        ]
    if any(map(_names_values, above[:-1])) and any(value is not None for value in last.values):
        _require_numbers(path, last, width)  # it follows the columns' names, so it is no setting
    numbered = _numbers_its_columns(last, data)
    if (
        len(last.cells) == width
        and not numbered
        and any(value is not None for value in last.values)
        and not _settings([last])
    ):
        _require_numbers(path, last, width)
    if len(last.cells) != width and _names_values(last):
        raise RefusedError(f"{path}, line {last.number}: {len(last.cells)} column names above {width} columns")
    # A title may happen to have as many parts as there are columns, but it stands apart and names none of them.
    named = last.number == data[0].number - 1 or any(map(column_role, last.cells))
    return last.cells if named and len(last.cells) == width and not _settings([last]) else []


def _require_numbers(path: Path, line: _Line, width: int) -> None:
    if None in line.values:
        column = line.values.index(None)
        fault = (
            f"{_checks.brief(line.cells[column])} is not a number"
            if line.cells[column]
            else f"column {column + 1} is empty"
        )
        raise RefusedError(f"{path}, line {line.number}: {fault}")
    if len(line.cells) != width:
        raise RefusedError(
            f"{path}, line {line.number}: {len(line.cells)} values where the first line has {width}; a cell is empty, "
            "the file is truncated, or it mixes decimal commas with commas between values"
        )


def split_cells(path: Path, text: str) -> Cells:
    lines = _lines(text)
    named = next((i for i, line in enumerate(lines[:MOST_HEADER_LINES]) if _names_values(line)), None)
    remarks = [_Line(0, [line], []) for line in text.splitlines()[:MOST_HEADER_LINES] if line.startswith(("#", "%"))]
    if named is not None:  # columns with other names hold remarks
        other = {i for i, name in enumerate(lines[named].cells) if column_role(name) is None}
        lines[named:] = [line.without(other) for line in lines[named:]]
    first = next((i for i, line in enumerate(lines) if line.is_data and i >= (named or 0)), None)
    if first is None:
        raise RefusedError(f"{path} has no line of numbers such as 0.5,-1 or 0.5-1i")
    first += first + 1 < len(lines) and _numbers_its_columns(lines[first], lines[first + 1 :])
    above, data = lines[:first], lines[first:]
    for line in data:
        _require_numbers(path, line, len(data[0].cells))
    if named is not None and len(data[0].cells) < len(titles := [cell for cell in lines[named].cells if cell]):
        raise RefusedError(
            f"{path}: its column {titles[len(data[0].cells)]!r} is empty. Export the values again with both parts, or "
            "delete that column's name if they are real"
        )
    values = np.array([line.values for line in data], np.complex128)
    return Cells(values, _header(path, above, data), _settings(remarks + above))
