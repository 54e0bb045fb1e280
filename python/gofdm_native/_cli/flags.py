"""Flags that several subcommands share. Each is the name of a Python argument, with hyphens."""

import argparse
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from types import NoneType
from typing import Any

from .._io.atomic import keep_unchanged
from .._io.formats import load_design
from .._io.mat import read_scenario
from .._io.text import decode, text_bytes
from .._options import Declared
from .._scenario.geometry import group_names
from .._scenario.scenario import Scenario

Flags = Mapping[str, tuple[Callable[[str], Any], str]]


def index_list(text: str) -> tuple[int, ...]:
    """Integers and start:stop[:step] ranges, between commas or spaces."""
    values: list[int] = []
    try:
        for part in re.split(r"[,\s]+", text.strip("[] ")):
            bounds = [int(bound) for bound in part.split(":")]
            run = range(*bounds) if len(bounds) > 1 else bounds
            if len(run) > 2**24:
                raise ValueError
            values += run
    except (ValueError, TypeError, OverflowError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list such as 0,2,4 or a range such as -102:102") from None
    return tuple(values)


def index_rows(text: str) -> tuple[Any, ...]:
    """One list of indices, or a list for each symbol between semicolons, or a text file with a line for each symbol.

    A "|" separates the patterns of the groups, if each has its own.
    """
    if re.search(r"[^-+\d\s,:;|\[\]]", text):
        text = _text_of(text, "needs a list such as 0,2,4, a range such as -102:102, or a text file").replace("\n", ";")
    groups = [tuple(index_list(row.strip()) for row in part.split(";") if row.strip()) for part in text.split("|")]
    return tuple(groups) if len(groups) > 1 else groups[0][0] if len(groups[0]) == 1 else groups[0]


def offsets(text: str) -> int | tuple[int, ...]:
    values = index_list(text)
    return values if len(values) > 1 else values[0]


def distances(text: str) -> tuple[float, ...]:
    try:
        return tuple(map(float, re.split(r"[,:\s]+", text.strip("[]() "))))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not two distances such as 200,600") from None


def _text_of(name: str, needs: str) -> str:
    try:
        return decode(text_bytes(keep_unchanged(path(name))))
    except (OSError, ValueError) as error:
        raise argparse.ArgumentTypeError(f"{needs} ({error})") from None


def window(text: str) -> Any:
    """A name with any parameters after commas, or what `name_or_values` takes."""
    if found := re.fullmatch(r"([a-z_]+)((,[-+\d.eE]+)*)", text):
        name, *parameters = found[0].split(",")
        return None if name == "none" else (name, *map(float, parameters)) if parameters else name
    return name_or_values(text)


def number_or_none(text: str) -> float | None:
    try:
        return None if text.lower() == "none" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor 'none'") from None


def number_or_name(text: str) -> float | str | None:
    return text if text.isalpha() and text.lower() not in ("none", "inf", "nan") else number_or_none(text)


def assignment(text: str) -> tuple[str, str]:
    if "=" not in text:
        raise argparse.ArgumentTypeError(f"{text!r} is not a field and a title, such as azimuth=Dir")
    field, _, title = text.partition("=")
    return field.strip().replace("-", "_"), title


def named_group(options: argparse.Namespace, scenario: Scenario) -> None:
    """Resolves --group. If any station's name is a numeral, the value is a name. A number may then be written #N."""
    text, names = getattr(options, "group", ""), group_names(scenario)
    if text not in names and (found := re.fullmatch(r"(#?)(-?\d+)", text)):
        options.group = int(found[2]) if found[1] or not any(map(str.isdecimal, names)) else text


def switch(text: str) -> bool | None:
    values = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False, "auto": None, "none": None}
    if text.lower() not in values:
        raise argparse.ArgumentTypeError(f"{text!r} is neither yes nor no")
    return values[text.lower()]


def path(text: str) -> Path:
    return Path(text).expanduser()


def stored_scenario(text: str) -> Scenario:
    """The scenario of a saved design, or of a MATLAB struct."""
    try:
        file = keep_unchanged(path(text))
        return read_scenario(file) if file.suffix.lower() == ".mat" else load_design(file).scenario
    except (OSError, ValueError, TypeError) as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def name_or_values(text: str) -> Any:
    """A name, a list of numbers, or a text file of them."""
    if re.fullmatch(r"[A-Za-z]+", text):
        return None if text.lower() == "none" else text
    try:
        if not re.fullmatch(r"[-+\d\s.,eEij]+", text):
            text = decode(text_bytes(keep_unchanged(path(text))))
        values = [complex(part.replace("i", "j")) for part in re.split(r"[,\s]+", text.strip())]
    except (OSError, ValueError) as error:
        raise argparse.ArgumentTypeError(f"needs a name, a list of numbers or a text file of them ({error})") from None
    return values if any(value.imag for value in values) else [value.real for value in values]


def number_rows(text: str) -> list[tuple[float, ...]]:
    """Rows between semicolons, each of numbers between commas."""
    rows = [] if text.lower() == "none" else [row.strip("[]() ") for row in text.split(";")]
    try:
        return [tuple(map(float, re.split(r"[,:\s]+", row))) for row in rows]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of numbers such as 2.4e6,3.6e6,50") from None


def integer_or_name(text: str) -> int | str:
    return int(text) if re.fullmatch(r"[-+]?\d+", text) else text


def of_options(declared: Mapping[str, Declared]) -> Flags:
    """The flags for a function's declared options, each with its help and its default."""
    readers: dict[Any, Callable[[str], Any]] = {
        "text": str,
        "values": name_or_values,
        "rows": number_rows,
        "file": path,
    }
    by_types: dict[Any, Callable[[str], Any]] = {
        (float, NoneType): number_or_none,
        (bool, NoneType): bool,
        (int, str): integer_or_name,
        (float, str, NoneType): number_or_name,
    }
    found = {}
    for name, (option, types, default, text) in declared.items():
        if option.flag:
            text = text if text.split()[0].isupper() else text[0].lower() + text[1:]
            text = re.sub(r'["`]', "", f"{text} ({default})").replace("None", "none")
            found[name] = readers.get(option.flag) or by_types.get(types, types[0]), text
    return found


SCENARIO: Flags = {
    "groups": (int, "D, the number of transmitters (30)"),
    "symbols": (int, "K, OFDM symbols per group (4)"),
    "subcarriers": (int, "M (204, or the number of indices)"),
    "fft_size": (int, "N (2048)"),
    "subcarrier_spacing": (float, "in Hz (120e3)"),
    "max_doppler": (float, "in Hz (7.2e3)"),
    "doppler_bins": (int, "J, evenly spaced over ±max-doppler (8 to 16 in a Doppler cell, and at least 9)"),
    "cyclic_prefix": (int, "in samples (0)"),
    "symbol_interval": (float, "seconds from one symbol to the next (back to back)"),
    "symbol_times": (name_or_values, "K times in seconds, in a list or a text file (evenly spaced)"),
    "subcarrier_indices": (
        index_rows,
        "such as 0,2,4 or -102:102; a row for each symbol as in '0:48:2;1:48:2', or in the lines of a text file; "
        "a pattern for each group as in '0:48:2|1:48:2' (0:M)",
    ),
    "sidelobe_start": (int, "the first delay outside the main lobe, in samples (N over the band's span)"),
    "max_delay": (int, "the largest delay that counts, in samples (all)"),
    "range_window": (window, "a name such as hamming or kaiser,6, or a weight for each bin in a list or a file (none)"),
    "doppler_window": (window, "a name, or K weights in a list or a text file (none)"),
    "doppler_sidelobe_start": (float, "the first Doppler shift outside the main lobe, in Hz (one resolution cell)"),
    "oversampling": (int, "the metrics are taken at this times N points (enough for 4 in a range cell)"),
    "pulse_length": (int, "design pulse codes of this many chips; --groups (1) and --max-delay in chips go with it"),
    "in_step": (switch, "yes if a --max-delay beyond the prefix is not to imply links (no)"),
}
RADAR: Flags = {
    "max_range": (float, "the furthest target, in metres"),
    "max_speed": (float, "the top radial speed, in m/s"),
    "range_resolution": (float, "in metres"),
    "speed_resolution": (float, "in m/s, to spread the symbols over time"),
    "carrier_frequency": (float, "in Hz; it goes with any scenario, and the design keeps it"),
}
NR: Flags = {
    "resource_blocks": (int, "the width of the band; also give --subcarrier-spacing"),
    "comb": (int, "2, 4, 6 or 12 (2)"),
    "symbols_per_pulse": (int, "symbols in a row (as many as the comb)"),
    "pulses": (int, "in the frame (1)"),
    "period": (float, "seconds from one pulse to the next (one slot)"),
    "comb_offset": (offsets, "of the first symbol, or one for each group as in 0,1,2 (0; with links, planned)"),
    "first_symbol": (int, "within its slot (0)"),
}
LINKS: Flags = {
    "links": (path, "a table with transmitter and receiver, and any of delay, shift and gain_db"),
    "stations": (path, "a table with name, x and y or latitude and longitude, and any of height, azimuth and power"),
    "column": (assignment, "which title of those tables holds a field, as in azimuth=Dir; it may be repeated"),
    "encoding": (str, "of those tables, such as gbk (detected)"),
    "clock_error": (float, "how early or late another site may be, in seconds (0.25e-6)"),
    "carrier_error": (float, "how far off frequency another site may be, in Hz (0.1 ppm of the carrier)"),
    "delay_spread": (float, "of the multipath between stations, in seconds (0.3e-6)"),
    "isolation_db": (float, "between the sectors of one site (85)"),
    "antenna_gain_db": (float, "of a station that has an azimuth (8)"),
    "beamwidth": (float, "of such a station, in degrees (65)"),
    "front_to_back_db": (float, "of such a station (30)"),
}
RADIO: Flags = {
    "antennas": (int, "receive antennas, half a wavelength apart (1)"),
    "rows": (int, "the level rows in which they lie (1)"),
    "power_dbm": (float, "the mean during the pilots, unless the stations have their own (46)"),
    "gain_db": (float, "of the antenna, if the design has no stations (17)"),
    "noise_figure_db": (float, "(5)"),
    "isolation_db": (number_or_none, "from a station's transmitter to its own receiver (80)"),
    "backoff_db": (number_or_none, "of the amplifier's mean input from saturation (7)"),
    "image_db": (number_or_none, "of the IQ image (-45)"),
    "phase_noise_dbc": (number_or_none, "in one hertz, up to 100 kHz from the carrier (-100)"),
    "carrier_error": (number_or_none, "the most at each site, as a share of the carrier (0.05e-6)"),
}
NEIGHBOURS: Flags = {"neighbours": (distances, "their nearest and furthest distance in metres, such as 200,600")}


# What the help shows for a flag's value. The MATLAB toolbox reads these words to learn how to pass an array.
_VALUE_WORDS: dict[Any, str] = {
    path: "FILE",
    stored_scenario: "FILE",
    name_or_values: "VALUES",
    window: "VALUES",
    index_rows: "INDICES",
    number_rows: "ROWS",
    assignment: "FIELD=TITLE",
}


def add_flags(parser: argparse.ArgumentParser, title: str, flags: Flags) -> None:
    """A flag that is not given leaves no attribute, so the defaults stay those of the Python functions."""
    listed = parser.add_argument_group(title)
    for name, (kind, text) in flags.items():
        how: dict[str, Any] = {"type": kind, "metavar": _VALUE_WORDS.get(kind, "X")}
        if kind in (assignment, number_rows):
            how["action"] = "append" if kind is assignment else "extend"
        if kind is bool:
            how = {"type": switch, "nargs": "?", "const": True, "metavar": "yes|no"}
        listed.add_argument(flag(name), default=argparse.SUPPRESS, help=text, **how)


def add_scenario(parser: argparse.ArgumentParser) -> None:
    stored = stored_scenario, "take the scenario of this saved design, with any changes that the other flags make"
    add_flags(parser, "scenario (defaults in brackets)", {"scenario": stored, **SCENARIO})
    add_flags(parser, "how the signals arrive (without these, synchronously)", LINKS)


def add_builders(parser: argparse.ArgumentParser) -> None:
    add_flags(parser, "a scenario from a radar's needs", RADAR)
    add_flags(parser, "a scenario from the terms of NR's positioning reference signal", NR)
    add_flags(parser, "with either of those, links for the neighbours and the echoes", NEIGHBOURS)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def given(options: argparse.Namespace, names: Any) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names if hasattr(options, name)}
