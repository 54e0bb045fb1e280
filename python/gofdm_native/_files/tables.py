"""Complex values as CSV, written plainly and read as people and spreadsheets save them."""

import codecs
import csv
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks, _core
from .._model.design import Design
from .archive import RefusedError, reading
from .atomic import replacing

EXTENSIONS = (".csv", ".tsv", ".txt")
_GRID_COLUMNS, _SEQUENCE_COLUMNS = ("group", "symbol", "subcarrier"), ("group", "row", "position")
_ROLES = {
    "real": r"re(al)?( ?part)?|i|in-?phase",
    "imag": r"im(ag(inary)?)?( ?part)?|q|quadrature",
    "group": r"group",
    "symbol": r"symbol|row",
    "subcarrier": r"subcarrier|position|index|n",
}


def save_csv(design: Design, path: Path, content: str = "sequences") -> None:
    """One line for each value. The header tells a grid from sequences, which need their waveform to be scored."""
    _checks.choice("content", content, ["sequences", "grid"])
    values = design.grid if content == "grid" else design.sequences
    header = [*(_GRID_COLUMNS if np.array_equal(values, design.grid) else _SEQUENCE_COLUMNS), "real", "imag"]
    columns = [*np.indices(values.shape), values.real, values.imag]
    if content == "sequences" and (indices := design.phase_indices) is not None:
        header, columns = [*header, "phase_index"], [*columns, indices]
    lines = [header, *zip(*(column.ravel().tolist() for column in columns), strict=True)]
    with replacing(path) as file:
        file.write("".join(",".join(map(str, line)) + "\n" for line in lines).encode())


def decode(data: bytes) -> str:
    """Numbers are ASCII in every code page, so only the width of a character needs finding."""
    for mark, encoding in (
        (codecs.BOM_UTF32_LE, "utf-32"),
        (codecs.BOM_UTF16_LE, "utf-16"),
        (codecs.BOM_UTF16_BE, "utf-16"),
    ):
        if data.startswith(mark):
            return data.decode(encoding)
    if data.count(0) > len(data) / 3:
        return data.decode("utf-16-le" if data[1::2].count(0) > data[0::2].count(0) else "utf-16-be")
    return data.decode("utf-8-sig", errors="replace")


def _number(cell: str, decimal_comma: bool) -> complex | None:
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


def _split(text: str, delimiter: str) -> list[_Line]:
    lines = []
    for number, line in enumerate(text.strip("\x1a").splitlines(), 1):
        cells = (
            line.split()
            if delimiter == " "
            else [c.strip() for c in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
        )
        while cells and not cells[-1]:
            cells.pop()
        if cells and not cells[0].startswith(("#", "%")):
            lines.append(_Line(number, cells, [_number(cell, True) for cell in cells]))
    return lines


def _lines(text: str) -> list[_Line]:
    """Splits at the first delimiter that leaves numbers in the last lines. A comma may be a decimal one."""
    tail = "\n".join([line for line in text.splitlines() if re.search(r"\d", line)][-20:])
    fitting = [
        d for d in ";\t, " if d in tail and any(line.is_data and len(line.cells) > 1 for line in _split(tail, d))
    ]
    return _split(text, fitting[0] if fitting else ";" if ";" in tail else ",")


def _without_remarks(lines: list[_Line]) -> list[_Line]:
    """Where a line names real and imaginary columns, leaves out the lines above it and the columns with other names."""
    for position, header in enumerate(lines[:20]):
        if not header.is_data and {"real", "imag"} <= set(map(_role, header.cells)):
            other = {i for i, name in enumerate(header.cells) if _role(name) is None}
            return [line.without(other) for line in lines[position:]]
    return lines


class Table(NamedTuple):
    values: NDArray[np.complex128]
    axes: str  # what its axes are taken for
    how: str
    holds_sequences: bool = False


def _role(name: str) -> str | None:
    plain = re.sub(r"[\s_\d]*$|^[\s_\d]*", "", re.sub(r"[(\[].*", "", name.lower().replace("_", " ")))
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, plain)), None)


def _by_index(path: Path, values: NDArray[Any], places: list[NDArray[Any] | None]) -> NDArray[np.complex128]:
    ranks = [np.zeros(len(values), int) if p is None else np.unique(p.real, return_inverse=True)[1] for p in places]
    shape = tuple(int(rank.max()) + 1 for rank in ranks)
    if np.prod(shape, dtype=float) != len(values) or len(set(zip(*ranks, strict=True))) != len(values):
        raise RefusedError(
            f"{path} has {len(values)} lines, but its indices span {'×'.join(map(str, shape))} values: "
            "it is truncated, or a line is missing or repeated"
        )
    result = np.empty(shape, np.complex128)
    result[tuple(ranks)] = values
    return result


def _interpret(path: Path, header: list[str], cells: NDArray[np.complex128], axes_given: bool) -> Table:
    roles = [_role(name) for name in header]
    reals, imags = ([i for i, role in enumerate(roles) if role == part] for part in ("real", "imag"))
    places = [cells[:, roles.index(role)] if role in roles else None for role in _GRID_COLUMNS]
    others = [i for i in range(cells.shape[1]) if i >= len(roles) or roles[i] not in _GRID_COLUMNS]
    if reals and len(reals) == len(imags):
        values, how = cells[:, reals] + 1j * cells[:, imags], "real and imaginary columns"
    elif not header and cells.shape[1] == 2 and not cells.imag.any() and not axes_given:
        values, how = cells[:, :1] + 1j * cells[:, 1:], "two real columns, taken as real and imaginary parts"
    elif header and (reals or imags or not cells.imag.any()) and not axes_given:
        raise RefusedError(
            f"{path} has the columns {', '.join(header)}, and no complex values. Name its columns real and imag, "
            "or give --axes to read it as a real matrix"
        )
    else:
        values, how = cells[:, others], "complex cells" if cells.imag.any() else "real cells"
    if places[2] is not None and values.shape[1] == 1:
        is_sequences = "position" in (name.lower() for name in header)
        return Table(_by_index(path, values[:, 0], places), "DKM", f"{how}, placed by their indices", is_sequences)
    if places[0] is not None or places[1] is not None:
        raise RefusedError(f"{path} has a group or symbol column, so it needs a subcarrier column and one value a line")
    return Table(values, "MK", how)


def read_csv(path: Path, axes_given: bool) -> Table:
    with reading(path, "a table of numbers"):
        _core.require_memory(60.0 * path.stat().st_size, "its text")
        lines = _without_remarks(_lines(decode(path.read_bytes())))
        first = next((i for i, line in enumerate(lines) if line.is_data), None)
        if first is None:
            raise RefusedError(f"{path} has no line of numbers such as 0.5,-1 or 0.5-1i")
        data, width = lines[first:], len(lines[first].cells)
        for line in data:
            if None in line.values:
                cell = line.cells[line.values.index(None)]
                raise RefusedError(f"{path}, line {line.number}: {_checks.brief(cell)} is not a number")
            if len(line.cells) != width:
                raise RefusedError(
                    f"{path}, line {line.number}: {len(line.cells)} values where line {data[0].number} has {width}; "
                    "it is truncated, or mixes decimal commas with commas between values"
                )
        above = lines[first - 1] if first else None
        if above and len(above.cells) == width and any(value is not None for value in above.values) and width > 1:
            raise RefusedError(
                f"{path}, line {above.number}: {_checks.brief(above.cells[above.values.index(None)])} is not a number"
            )
        # A title may happen to have as many parts as there are columns, but it stands apart and names none of them.
        named = above and (above.number == data[0].number - 1 or any(map(_role, above.cells)))
        header = above.cells if above and named and len(above.cells) == width and width > 1 else []
        if above and not header and {"real", "imag"} <= {_role(name) for name in above.cells}:
            raise RefusedError(f"{path}, line {above.number}: {len(above.cells)} column names above {width} columns")
        return _interpret(path, header, np.array([line.values for line in data], np.complex128), axes_given)
