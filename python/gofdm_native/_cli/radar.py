"""The subcommands receive and locate."""

import argparse
import csv
import inspect
import io
import itertools
import json
import sys
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np

from gofdm_native.radar import locate, receive, receive_grid

from .._design.design import Design
from .._io.archive import check_record, reading, to_json
from .._io.atomic import keep_unchanged, replacing, require_own, require_writable
from .._io.formats import load_design
from .._io.mat import write_mat
from .._io.text import decode
from .._reading.formats import Parsed, Picking
from .._reading.read import parse
from .._scenario.geometry import check_group, group_names
from ..radar._capture import Export
from ..radar._locate import require_received_with
from ..radar._maps import Detection, DetectionMap
from ..radar._receive import sent_design
from ..radar._reception import Frame, Reception
from . import flags
from .designs import PICKING
from .optimize import add_progress
from .output import DONE, INTERRUPTED, report, silence_output, with_flags

_SENT: flags.Flags = {
    "group": (str, "the group that was sent, counted from 0, or its station's name (0)"),
    "carrier_frequency": (
        float,
        "in Hz (the capture's own, or else the design's; with none, only Doppler shifts are listed)",
    ),
    "fft_size": (int, "as given to export (from the capture's sample rate, or else the design's)"),
    "cyclic_prefix": (int, "as given to export (the design's own duration)"),
    "framing": (str, "as given to export: nr, timed or packed (the export's default, or packed)"),
}
_CAPTURE: flags.Flags = {
    "start": (float, "the sample at which the first prefix was sent (found from the earliest strong path)"),
    "sample_rate": (float, "in Hz (the capture's own, or else the transmitted file's)"),
    **{name: PICKING[name] for name in ("sample_type", "channel", "channels", "variable")},
    "false_alarm_rate": (float, "the chance that noise alone gives a detection in one cell (1e-6)"),
    "array_rows": (int, "with --array, its level rows; the channels go row by row from the bottom (1)"),
    "array_spacing": (float, "with --array, in wavelengths (0.5)"),
    "array_gains": (flags.name_or_values, "with --array, each channel's complex gain in a list or a text file (none)"),
}
_FIELDS: flags.Flags = {
    "subcarrier_spacing": (float, "in Hz (--sample-rate over --fft-size)"),
    "symbol_interval": (float, "seconds from one symbol of a grid to the next (back to back)"),
    "max_delay": (int, "the furthest echo, in samples (all)"),
    "max_doppler": (float, "the largest Doppler shift, in Hz (half the spacing)"),
    **{name: flags.SCENARIO[name] for name in ("range_window", "doppler_window")},
}
_DESIGN_PICKING: flags.Flags = {f"design_{name}": PICKING[name] for name in ("variable", "axes", "sample_type")}
_PARTS = ("amplitude_real", "amplitude_imag")
_COLUMNS = (
    "frame",
    "start",
    "carrier_offset",
    "range",
    "velocity",
    "snr_db",
    "range_uncertainty",
    "velocity_uncertainty",
    "good",
)


def add_receive_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("design", type=flags.path, help="what was sent: a design, or any file that evaluate takes")
    parser.add_argument(
        "capture", type=flags.path, help="raw IQ, SigMF, WAV, .npy, .mat or a table; - reads raw IQ from a pipe"
    )
    parser.add_argument(
        "-o",
        "--output",
        type=flags.path,
        help="the picture; the table is written beside it as .csv (the capture's name with -targets.png)",
    )
    add_progress(parser)
    parser.add_argument("--center", action="store_true", default=argparse.SUPPRESS, help="the band was centred on DC")
    parser.add_argument(
        "--undo-shift",
        action=argparse.BooleanOptionalAction,
        help="undo each Doppler shift within the symbols too (only if a design without links needs it)",
    )
    parser.add_argument(
        "--static",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="mark the static paths in the picture (yes)",
    )
    parser.add_argument(
        "--array",
        action="store_true",
        help="the channels are an array, from the left; one row gives as the azimuth the angle whose sine is "
        "sin(azimuth)·cos(elevation)",
    )
    parser.add_argument(
        "--grid",
        action="store_true",
        help="the capture is one frame's received pilots from your own demodulator, as (K, M) or (K, M, antennas)",
    )
    parser.add_argument("--map", type=flags.path, help="a .mat or .npz file for the values of the picture's map")
    parser.add_argument("--json-lines", action="store_true", help="print one JSON line for each frame as it ends")
    flags.add_flags(parser, "what was sent", _SENT)
    flags.add_flags(parser, "if that is another tool's file", {**_FIELDS, **_DESIGN_PICKING})
    flags.add_flags(parser, "the capture", _CAPTURE)


def _write_table(path: Path, records: list[dict[str, Any]], array: bool) -> None:
    columns = _COLUMNS + ("azimuth", "azimuth_uncertainty") * array + ("doppler",)
    columns += ("elevation", "elevation_uncertainty") * array + ("time", *_PARTS)
    writer = csv.DictWriter(text := io.StringIO(), columns, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows(each | dict(zip(_PARTS, each["amplitude"], strict=True)) for each in records)
    with replacing(path) as file:
        file.write(text.getvalue().encode())


def _write_map(path: Path, searched: DetectionMap) -> None:
    if path.suffix.lower() == ".mat":
        write_mat(path, searched._asdict())
    else:
        with replacing(path) as file:
            np.savez(file, **searched._asdict())


def _receive_grid(design: Design, options: argparse.Namespace, arguments: dict[str, Any]) -> Reception:
    picking = Picking(arguments.pop("variable", None))
    if unused := sorted(set(arguments) - set(inspect.signature(receive_grid).parameters)):
        raise ValueError(f"`{unused[0]}` does not apply to a resource grid")
    if options.undo_shift or options.json_lines:
        raise ValueError("`undo_shift` and --json-lines do not apply to a resource grid")
    parsed = parse(options.capture, picking)
    if not (isinstance(parsed, Parsed) and isinstance(parsed.values, np.ndarray)):
        raise ValueError(f"--grid needs a file that holds an array, such as .npy or .mat, not {options.capture}")
    return receive_grid(design, parsed.values, array=options.array or None, **arguments)


def run_receive(options: argparse.Namespace) -> int:
    from .._plots import canvas

    piped = str(options.capture) == "-"
    picture = options.output or options.capture.with_name(f"{'pipe' if piped else options.capture.stem}-targets.png")
    table = picture.with_suffix(".csv")
    if not piped and not options.capture.exists():
        raise FileNotFoundError(2, "no such file", str(options.capture))
    canvas.check_output(picture, bool(options.output))
    if options.map and options.map.suffix.lower() not in (".mat", ".npz"):
        raise ValueError(f"a map is written as .mat or .npz, not as {options.map}")
    if options.map:
        require_writable(options.map)
    require_own(table, ",".join(_COLUMNS[:4]).encode(), "the table goes beside the picture, so give -o another name")
    arguments, numbers = flags.given(options, [*_SENT, *_CAPTURE, "center"]), itertools.count()
    export = Export(**flags.given(options, Export._fields))
    picking = Picking(
        **{name.removeprefix("design_"): it for name, it in flags.given(options, _DESIGN_PICKING).items()}
    )
    design, read = sent_design(
        options.design, export, arguments.get("sample_rate"), flags.given(options, _FIELDS), picking
    )

    flags.named_group(options, design.scenario)
    arguments |= flags.given(options, ["group"])

    def print_line(frame: Frame) -> None:
        try:
            print(to_json({"frame": next(numbers)} | frame.record()), flush=True)
        except BrokenPipeError:  # the reader has gone, and the frames so far are still written
            silence_output()
            raise KeyboardInterrupt from None

    by_line = options.json_lines
    if options.grid:
        found = _receive_grid(design, options, arguments)
    else:
        arguments |= {"progress": options.progress, "undo_shift": options.undo_shift, "array": options.array}
        capture = sys.stdin.buffer if piped else options.capture
        found = receive(design, capture, on_frame=print_line if by_line else None, **arguments)
    records = found.records()
    _write_table(table, records, options.array or any("azimuth" in each for each in records))
    canvas.save_figure(found.plot(static=options.static), picture)
    if options.map and found.detection_map:
        _write_map(options.map, found.detection_map)
    values = {"frames": [frame.record() for frame in found], "skipped": found.skipped, "read": found.how}
    group, names = check_group("group", arguments.get("group", 0), design.scenario), group_names(design.scenario)
    values |= {"group": group, "station": names[group] if names else None}
    if not by_line:
        written = f"Wrote {table}, and the first frame's map to {picture}"
        report(
            options, values | {"output": str(picture), "table": str(table)}, with_flags(read), found.how, found, written
        )
    return INTERRUPTED if found.interrupted else DONE


def add_locate_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("design", type=flags.path, help="what was sent: a design or a baseline, .npz or .mat")
    parser.add_argument("results", type=flags.path, nargs="+", help="for each station, what receive --json printed")
    parser.add_argument("-o", "--output", type=flags.path, help="the targets as .csv or .geojson, or a picture of them")


def _read_result(path: Path) -> tuple[str | int, list[Frame]]:
    """The station and the frames in a file that holds what `receive --json` printed."""
    fields = {name: kind for name, kind in get_type_hints(Frame).items() if name != "detections"}
    numbers = [name for name, kind in get_type_hints(Detection).items() if kind is float]
    needed = ("range", "velocity", "snr_db", "range_uncertainty", "velocity_uncertainty", "doppler")
    detection = {name + "?" * (name not in needed): float | None for name in numbers} | {"range": float}
    frame = {name: float | None if kind is float else kind for name, kind in fields.items()} | {"time": float}
    with reading(keep_unchanged(path), "what gofdm receive --json prints"):
        result = json.loads(decode(path.read_bytes()))
        kind = {"group": int, "station": str | None, "frames": [frame | {"detections": [detection]}]}
        check_record("result", result, kind)

    def as_detection(record: dict[str, Any]) -> Detection:
        return Detection(**dict[str, Any](zip(numbers, np.array(list(map(record.get, numbers)), float), strict=True)))

    frames = [
        Frame(**{name: each[name] for name in fields}, detections=list(map(as_detection, each["detections"])))
        for each in result["frames"]
    ]
    return result["station"] or result["group"], frames


def run_locate(options: argparse.Namespace) -> int:
    design, results = load_design(options.design), dict[str | int, list[Frame]]()
    for path in options.results:
        station, frames = _read_result(path)
        try:
            require_received_with(design, station, frames)
        except ValueError as error:
            raise ValueError(f"{path} does not belong to {options.design}: {error}") from None
        results.setdefault(station, []).extend(frames)
    found = locate(design, results)
    if options.output:
        found.save(options.output)
    values = {"targets": [each.record() for each in found], "output": options.output and str(options.output)}
    report(options, values, found, options.output and f"Wrote {options.output}")
    return DONE
