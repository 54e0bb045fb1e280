"""Splits text into rows of cells, for tables of numbers and for tables of records alike."""

import csv
import re
from collections.abc import Callable
from typing import Any

MOST_HEADER_LINES = 200
REMARK = re.compile(r"%|#(?!N/A$|[A-Z/0]+[!?]$)")  # but not a spreadsheet's error, such as #DIV/0!
_DELIMITERS = ";\t,| "  # of two that serve equally the first wins, since a comma may be a decimal one
_LONGEST_CELL = 20  # lines within quotes; a quote that is open for longer is a stray one
_WORD = re.compile(r'"[^"]*"|\S+(?:\s[(\[][^\s\d]*[)\]])?')  # a unit in brackets belongs to the name before it

Rows = list[tuple[int, list[Any]]]  # each with its line's number


def split(text: str, delimiter: str) -> Rows:
    lines, rows, number = re.split(r"\r\n|[\r\n]", text.strip("\x1a\x00")), Rows(), 0
    while number < len(lines):
        line, taken = lines[number], 1
        if delimiter == " ":
            cells = [word.strip('"') for word in _WORD.findall(line)]
        else:
            reader = csv.reader(
                (each + "\n" for each in lines[number : number + _LONGEST_CELL * ('"' in line)]),
                delimiter=delimiter,
                skipinitialspace=True,
            )
            cells = next(reader, list[str]()) or line.split(delimiter)
            if (taken := max(reader.line_num, 1)) > 1 and '"' not in lines[number + taken - 1]:
                cells, taken = line.split(delimiter), 1
        rows.append((number + 1, [cell.strip() for cell in cells]))
        number += taken
    return rows


def best_delimiter(sample: str, merit: Callable[[Rows], float]) -> str:
    """The one under which some of a text's lines make the most sense."""
    present = [delimiter for delimiter in _DELIMITERS if delimiter in sample]
    best = max(present, key=lambda delimiter: merit(split(sample, delimiter)), default=",")
    return best if merit(split(sample, best)) > 0 else ";" if ";" in sample else ","
