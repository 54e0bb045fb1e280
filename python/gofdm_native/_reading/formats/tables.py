"""Text tables of numbers that hold a grid or time samples, as people, spreadsheets and instruments save them."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _checks, _core
from ..._io.archive import RefusedError, reading
from ..._io.text import decode, text_bytes
from . import Parsed, Picking
from .text import (
    COMMENT,
    MAX_HEADER_LINES,
    Rows,
    axis_rate,
    best_delimiter,
    column_role,
    column_unit,
    instrument_settings,
    split,
    unit_scale,
)

EXTENSIONS = (".csv", ".tsv", ".txt")
_AXIS_ROLES = ("group", "symbol", "subcarrier", "bin", "frequency", "time")
_MIN_AXIS_LENGTH = 4  # a shorter column too often increases by chance to be taken for an axis


def _number(cell: str) -> complex | None:
    """A cell such as 0,5 or 1-2i as a number, or None."""
    text = re.sub(r"\s*([+-])\s*", r"\1", cell.replace("−", "-")).lower().replace("+-", "-")
    text = text.strip("()") if text.endswith(("i)", "j)")) else text  # as Python writes complex numbers
    text = re.sub(r"\*?[ij]$", "j", text.replace(",", "."))
    try:
        # A lone i or j is a column's name. A real number in brackets is ambiguous, since it may mean a negative one.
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
        if cells and not COMMENT.match(cells[0]):
            lines.append(_Line(number, cells, [_number(cell) for cell in cells]))
    return lines


def _lines(text: str) -> list[_Line]:
    """Splits the text at the delimiter that turns its last lines into numbers."""
    tail = "\n".join([line for line in text.splitlines() if re.search(r"\d", line)][-20:])
    delimiter = best_delimiter(tail, lambda rows: any(line.is_data and len(line.cells) > 1 for line in _parsed(rows)))
    return _parsed(split(text, delimiter))


class _Cells(NamedTuple):
    values: NDArray[np.complex128]
    names: list[str]  # the columns' names with their units, or empty if there is no header
    settings: dict[str, float]  # the named numbers above the table


def _names_complex_columns(line: _Line) -> bool:
    roles = set(map(column_role, line.cells))
    return not line.is_data and ({"real", "imag"} <= roles or {"magnitude", "phase"} <= roles)


def _is_numbered_header(line: _Line, below: list[_Line]) -> bool:
    """Whether a line is a header that numbers the columns, as pandas writes. Its first cell may be empty."""
    labels = line.values[line.cells[0] == "" :]
    is_counting = any(labels == [*range(first, first + len(labels))] for first in (0, 1))
    plain = all(re.fullmatch(r"\d*", cell) for cell in line.cells)
    return (
        is_counting and plain and any(not re.fullmatch(r"-?\d+", cell) for other in below[:3] for cell in other.cells)
    )


def _settings(lines: list[_Line]) -> dict[str, float]:
    """The settings in lines such as "Sample rate: 30.72 MHz", as values by name and unit."""
    found = {}
    for line in lines:
        pair = re.fullmatch(r"([^\d=:]+?)\s*[=:,]\s*([-+\d.,eE]+)[\s,]*(\w*)", ",".join(line.cells).lstrip("#% "))
        if pair and (value := _number(pair[2].strip(","))) is not None:
            found[f"{pair[1]} ({pair[3]})" if pair[3] else pair[1]] = value.real
    return found


def _header(path: Path, above: list[_Line], data: list[_Line]) -> list[str]:
    """The columns' names from the lines above the data, joined with a row of units if there is one."""
    width, last = len(data[0].cells), above[-1] if above else None
    if last is None or width == 1:
        return []
    if (
        len(above) > 1
        and len(last.cells) <= len(above[-2].cells) == width
        and any(map(column_role, above[-2].cells))
        and not _names_complex_columns(last)
        and all(value is None for value in last.values)
    ):
        units = [*last.cells, *[""] * width]
        return [
            f"{name} ({unit.strip('()[]')})" if unit.strip("()[]-–") else name
            for name, unit in zip(above[-2].cells, units, strict=False)
        ]
    if any(map(_names_complex_columns, above[:-1])) and any(value is not None for value in last.values):
        _require_numbers(path, last, width)  # below the header, this is a faulty row of data and not a setting
    numbered = _is_numbered_header(last, data)
    if (
        len(last.cells) == width
        and not numbered
        and any(value is not None for value in last.values)
        and not _settings([last])
    ):
        _require_numbers(path, last, width)
    if len(last.cells) != width and _names_complex_columns(last):
        raise RefusedError(f"{path}, line {last.number}: {len(last.cells)} column names above {width} columns")
    # A title can have as many cells as the data by chance. A header lies directly above the data, or has a known name.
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


def _split_cells(path: Path, text: str) -> _Cells:
    lines = _lines(text)
    named = next((i for i, line in enumerate(lines[:MAX_HEADER_LINES]) if _names_complex_columns(line)), None)
    comments = [_Line(0, [line], []) for line in text.splitlines()[:MAX_HEADER_LINES] if line.startswith(("#", "%"))]
    if named is not None:  # columns with unknown names are ignored
        other = {i for i, name in enumerate(lines[named].cells) if column_role(name) is None}
        lines[named:] = [line.without(other) for line in lines[named:]]
    first = next((i for i, line in enumerate(lines) if line.is_data and i >= (named or 0)), None)
    if first is None:
        raise RefusedError(f"{path} has no line of numbers such as 0.5,-1 or 0.5-1i")
    first += first + 1 < len(lines) and _is_numbered_header(lines[first], lines[first + 1 :])
    above, data = lines[:first], lines[first:]
    for line in data:
        _require_numbers(path, line, len(data[0].cells))
    if named is not None and len(data[0].cells) < len(titles := [cell for cell in lines[named].cells if cell]):
        raise RefusedError(
            f"{path}: its column {titles[len(data[0].cells)]!r} is empty. Export the values again with both parts, or "
            "delete that column's name if they are real"
        )
    values = np.array([line.values for line in data], np.complex128)
    return _Cells(values, _header(path, above, data), _settings(comments + above))


def _are_integers(column: NDArray[Any]) -> bool:
    return bool(np.isfinite(column).all() and (column == np.rint(column.real)).all() and np.abs(column).max() < 2**31)


def _unnamed_axis(cells: NDArray[np.complex128]) -> str | None:
    """The role of an unnamed first column that increases like an index or a time axis, or None."""
    first = cells[:, 0]
    if cells.shape[1] < 2 or len(first) < _MIN_AXIS_LENGTH or first.imag.any() or not (np.diff(first.real) > 0).all():
        return None
    return "subcarrier" if _are_integers(first) else "time" if axis_rate(first) else None


def _polar(
    path: Path, cells: NDArray[np.complex128], names: list[str], columns: dict[str, list[int]]
) -> tuple[NDArray[Any], str]:
    sizes, angles = cells[:, columns["magnitude"]].real, cells[:, columns["phase"]].real
    size_unit, unit = (column_unit(names[columns[role][0]]) for role in ("magnitude", "phase"))
    if not size_unit.startswith("db") and (sizes < 0).any():
        raise RefusedError(f"{path} has negative magnitudes; if they are in dB, name the column 'magnitude (dB)'")
    degrees = unit.startswith(("deg", "°")) or (not unit and np.abs(angles).max() > 2 * np.pi + 0.01)
    values = (10 ** (sizes / 20) if size_unit.startswith("db") else sizes) * np.exp(
        1j * (np.radians(angles) if degrees else angles)
    )
    return values, f"magnitudes and phases in {'degrees' if degrees else 'radians'}"


def _complex_values(
    path: Path, cells: NDArray[np.complex128], names: list[str], columns: dict[str, list[int]], axes_given: bool
) -> tuple[NDArray[Any], str]:
    """The table's values without its axis columns, and a note that tells the user how they were read."""
    if len(columns["real"]) == len(columns["imag"]) > 0:
        return cells[:, columns["real"]] + 1j * cells[:, columns["imag"]], "real and imaginary columns"
    if len(columns["magnitude"]) == len(columns["phase"]) > 0:
        return _polar(path, cells, names, columns)
    rest = np.delete(cells, [column for role in _AXIS_ROLES for column in columns[role]], axis=1)
    if axes_given or (rest.imag.any() and not columns["real"] and not columns["imag"]):
        return rest, "complex cells" if rest.imag.any() else "real cells"
    if any(name and not name.isdigit() and column_role(name) not in _AXIS_ROLES for name in names):
        raise RefusedError(
            f"{path} has the columns {', '.join(names)}, and no complex values. Name its columns real and imag, or "
            "magnitude and phase, or give `axes` to read it as a real matrix"
        )
    if rest.shape[1] == 2:
        return rest[:, :1] + 1j * rest[:, 1:], "two real columns, taken as real and imaginary parts"
    if rest.shape[1] % 2:
        return rest, "real cells"
    if set(np.unique(rest.real)) <= {-1, 0, 1}:
        _checks.warn(f"{path} was read as real values; if its columns alternate real and imaginary parts, name them so")
        return rest, "real cells"
    _checks.warn(
        f"{path} was read as alternating real and imaginary parts; to read it as a real matrix, give `axes` MK"
    )
    return rest[:, 0::2] + 1j * rest[:, 1::2], "real and imaginary parts in alternate columns"


def _by_index(
    path: Path, values: NDArray[Any], groups: Any, symbols: Any, numbers: NDArray[Any]
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Arranges one value for each line as (D, K, M) by the index columns, and gives the subcarrier numbers too."""
    d, k = (
        np.zeros(len(values), int) if each is None else np.unique(each, return_inverse=True)[1]
        for each in (groups, symbols)
    )
    shape, order = (int(d.max()) + 1, int(k.max()) + 1), np.lexsort((numbers, k, d))
    counts = np.unique(d * shape[1] + k, return_counts=True)[1]
    if len(counts) != shape[0] * shape[1] or np.ptp(counts) or len({*zip(d, k, numbers, strict=True)}) != len(values):
        raise RefusedError(
            f"{path} has {len(values)} lines, but its indices span {shape[0]}×{shape[1]}×{len(np.unique(numbers))} "
            "values: it is truncated, or a line is missing or repeated"
        )
    grid, places = values[order].reshape(*shape, -1), numbers[order].reshape(*shape, -1)
    if (places == places[0]).all():
        return grid, places[0]
    # The groups use different subcarriers, as on different comb offsets. Put all on the union, padded with zeros.
    everywhere, ranks = np.unique(places, return_inverse=True)
    _core.require_memory(16.0 * shape[0] * shape[1] * len(everywhere), "its grid")
    whole = np.zeros((*shape, len(everywhere)), np.complex128)
    np.put_along_axis(whole, ranks.reshape(places.shape), grid, axis=2)
    return whole, everywhere[None]


def _subcarrier_numbers(path: Path, axes: dict[str, NDArray[Any]]) -> tuple[NDArray[np.int64] | None, dict[str, Any]]:
    """The subcarrier number of each row, and the subcarrier spacing if the numbers come from frequencies."""
    numbers, fields = axes.get("bin", axes.get("subcarrier")), {}
    if numbers is None and len(distinct := np.unique(axes.get("frequency", []))) > 1:
        fields["subcarrier_spacing"] = spacing = float(f"{np.diff(distinct).min():.6g}")
        numbers = np.round((axes["frequency"] - distinct[len(distinct) // 2]) / spacing, 2)
    if numbers is not None and not _are_integers(numbers):
        raise RefusedError(f"{path} has subcarrier numbers or frequencies that are not whole multiples of one step")
    return None if numbers is None else numbers.astype(np.int64), fields


def parse_table(path: Path, picking: Picking) -> Parsed:
    with reading(path, "a table of numbers"):
        cells, names, settings = _split_cells(path, decode(text_bytes(path)))
        roles = [*map(column_role, names), *[None] * (cells.shape[1] - len(names))]
        first_role = roles[0] is None and picking.axes is None and _unnamed_axis(cells)
        roles[0] = first_role or roles[0]
        columns = {
            role: [i for i, own in enumerate(roles) if own == role]
            for role in (*_AXIS_ROLES, "real", "imag", "magnitude", "phase")
        }
        values, how = _complex_values(
            path, cells, ["", *names[1:]] if first_role else names, columns, picking.axes is not None
        )
        scales = [unit_scale(column_unit(name)) for name in names] or [1.0]
        axes = {
            role: cells[:, found[0]].real * (scales[found[0]] if role in ("time", "frequency") else 1)
            for role in _AXIS_ROLES
            if (found := columns[role])
        }
        if first_role:
            how += f", with the first column as {'times' if first_role == 'time' else 'the numbers of the rows'}"
        rate, carrier = instrument_settings(settings)
        numbers, fields = _subcarrier_numbers(path, axes)
        if "time" in axes and "symbol" not in axes:
            rate = rate or (None if _are_integers(axes["time"]) else axis_rate(axes["time"]))
            return Parsed(values, how, "MK", rate, carrier, timed=True)
        parsed = Parsed(
            values, how, "MK", rate, carrier, fields=fields, holds_sequences="position" in map(str.lower, names)
        )
        if numbers is not None and values.shape[1] == 1:
            grid, bins = _by_index(path, values[:, 0], axes.get("group"), axes.get("symbol"), numbers)
            return replace(parsed, values=grid, how=f"{how}, placed by their indices", axes="DKM", bins=bins)
        if "group" in axes or "symbol" in axes:
            raise RefusedError(
                f"{path} has a group or symbol column, so it needs a subcarrier column and one value a line"
            )
        return replace(parsed, bins=None if numbers is None else numbers[None])
