"""What the readers of tables and arrays share: splitting delimited text, and interpreting names and headers."""

import csv
import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAX_HEADER_LINES = 200
COMMENT = re.compile(r"%|#(?!N/A$|[A-Z/0]+[!?]$)")  # does not match a spreadsheet's error, such as #DIV/0!
_DELIMITERS = ";\t,| "  # the earlier wins a tie; the comma comes late because it may be a decimal mark
_MAX_QUOTED_LINES = 20  # a quote that stays open for more lines than this is taken as a stray character
_WORD = re.compile(r'"[^"]*"|\S+(?:\s[(\[][^\s\d]*[)\]])?')  # a unit in brackets belongs to the name before it
_ROLES = {
    "real": r"re(al)?( ?part)?|i|in-?phase",
    "imag": r"im(ag(inary)?)?( ?part)?|q|quadrature",
    "magnitude": r"mag(nitude)?|abs|amp(l(itude)?)?|modulus",
    "phase": r"phase|ang(le)?|arg(ument)?",
    "group": r"group",
    "symbol": r"(ofdm )?sym(bol)?( index| number| idx)?|row|l",
    "subcarrier": r"sub-?carrier( index| number| idx)?|sc|tone|k|position|index|n|samples?( index| number)?",
    "bin": r"(fft )?bin",
    "frequency": r"f|freq(uency)?",
    "time": r"t|times?(stamps?)?|seconds?",
}
_UNIT_WORDS = r"(deg(rees?)?|rad(ians?)?|db[a-z]*|[munµμ]?s(ec)?|[kmg]?hz|m?v)"
_SI_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3}

Rows = list[tuple[int, list[Any]]]  # the line number and the cells of each row


def split(text: str, delimiter: str) -> Rows:
    lines, rows, number = re.split(r"\r\n|[\r\n]", text.strip("\x1a\x00")), Rows(), 0
    while number < len(lines):
        line, taken = lines[number], 1
        if delimiter == " ":
            cells = [word.strip('"') for word in _WORD.findall(line)]
        else:
            reader = csv.reader(
                (each + "\n" for each in lines[number : number + _MAX_QUOTED_LINES * ('"' in line)]),
                delimiter=delimiter,
                skipinitialspace=True,
            )
            cells = next(reader, list[str]()) or line.split(delimiter)
            if (taken := max(reader.line_num, 1)) > 1 and '"' not in lines[number + taken - 1]:
                cells, taken = line.split(delimiter), 1
        rows.append((number + 1, [cell.strip().rstrip("\0") for cell in cells]))  # fixed-width exports pad with NUL
        number += taken
    return rows


def best_delimiter(sample: str, score: Callable[[Rows], float]) -> str:
    """The delimiter that splits the sample with the highest score. `csv.Sniffer` fails on titles and decimal commas."""
    present = [delimiter for delimiter in _DELIMITERS if delimiter in sample]
    best = max(present, key=lambda delimiter: score(split(sample, delimiter)), default=",")
    return best if score(split(sample, best)) > 0 else ";" if ";" in sample else ","


def column_role(name: str) -> str | None:
    """What a column or a variable holds, as a key of `_ROLES`, or None if its name is not recognised."""
    plain = re.sub(r"[\s_\d]*$|^[\s_\d]*", "", re.sub(r"[(\[/].*", "", name.lower().replace("_", " ")))
    plain = re.sub(rf" (in )?{_UNIT_WORDS}$", "", plain)
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, plain)), None)


def column_unit(name: str) -> str:
    """The unit at the end of a name, in lower case, or an empty string."""
    found = re.search(rf"[\s(\[/_]({_UNIT_WORDS}|°|ps)[)\]\s]*$", name.lower())
    return found[1] if found else ""


def unit_scale(unit: str) -> float:
    """The factor that converts a time to seconds, or a frequency to hertz."""
    if unit.endswith("hz"):
        return {"k": 1e3, "m": 1e6, "g": 1e9}.get(unit[0], 1.0)
    return _SI_PREFIXES.get(unit[:1], 1.0)


def axis_rate(times: NDArray[Any]) -> float | None:
    """The sample rate of a time axis, or None unless its steps are equal to within the rounding of printed values."""
    if len(times) < 3 or (np.iscomplexobj(times) and times.imag.any()) or not np.isfinite(times).all():
        return None
    times = times.real.astype(np.float64)
    step = (times[-1] - times[0]) / (len(times) - 1)
    even = step > 0 and np.abs(times - times[0] - step * np.arange(len(times))).max() < 0.6 * step
    return float(f"{1 / step:.6g}") if even else None


def instrument_settings(values: Mapping[str, float]) -> tuple[float | None, float | None]:
    """The sample rate and the carrier frequency among named numbers, such as those of a signal analyser's header."""
    rate = carrier = None
    for name, value in values.items():
        key, scaled = re.sub(r"[(\[].*|[^a-z]", "", name.lower()), value * unit_scale(column_unit(name))
        if not 0 < value < math.inf:
            continue
        if re.fullmatch(r"fs|sr|clock|(iq)?samp(le|ling)?(rate|freq(uency)?)([kmg]?hz)?", key):
            rate = scaled
        elif re.fullmatch(r"xdelta|xincrement|dt|ts|samp(le|ling)(interval|period|time)", key):
            rate = float(f"{1 / scaled:.9g}")
        elif re.fullmatch(r"fc|inputcenter|(cent(er|re)|carrier)freq(uency)?([kmg]?hz)?", key):
            carrier = scaled
    return rate, carrier
