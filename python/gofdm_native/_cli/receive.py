"""Find a design's frames in a capture, and detect the targets in each."""

import argparse
import csv
import io
import itertools
import sys
from pathlib import Path
from typing import Any

from .._files.archive import to_json
from .._files.atomic import replacing, require_own
from .._reading.formats import Picking
from ..radar import receive
from ..radar._capture import Export
from ..radar._listening import Frame
from ..radar._receive import sent_design
from . import flags
from .optimize import add_progress
from .output import DONE, INTERRUPTED, report, silence_output, with_flags
from .source import PICKING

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
    "start": (float, "the sample at which the first prefix left (found from the earliest strong path)"),
    "sample_rate": (float, "in Hz (the capture's own, or else the transmitted file's)"),
    **{name: PICKING[name] for name in ("sample_type", "channel", "channels", "variable")},
    "false_alarm_rate": (float, "the chance that noise alone gives a detection in one cell (1e-6)"),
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


def add_arguments(parser: argparse.ArgumentParser) -> None:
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
        "--static", action=argparse.BooleanOptionalAction, default=True, help="draw what does not move (yes)"
    )
    parser.add_argument("--array", action="store_true", help="the channels are a level row of antennas, from the left")
    parser.add_argument("--json-lines", action="store_true", help="print one JSON line for each frame as it ends")
    flags.add_flags(parser, "what was sent", _SENT)
    flags.add_flags(parser, "if that is another tool's file", {**_FIELDS, **_DESIGN_PICKING})
    flags.add_flags(parser, "the capture", _CAPTURE)


def _write_table(path: Path, records: list[dict[str, Any]], array: bool) -> None:
    writer = csv.DictWriter(
        text := io.StringIO(), _COLUMNS + ("azimuth", "azimuth_uncertainty") * array + ("doppler",), lineterminator="\n"
    )
    writer.writeheader()
    writer.writerows(records)
    with replacing(path) as file:
        file.write(text.getvalue().encode())


def run(options: argparse.Namespace) -> int:
    from .._plots import canvas

    piped = str(options.capture) == "-"
    picture = options.output or options.capture.with_name(f"{'pipe' if piped else options.capture.stem}-targets.png")
    table = picture.with_suffix(".csv")
    if not piped and not options.capture.exists():
        raise FileNotFoundError(2, "no such file", str(options.capture))
    canvas.check_output(picture, bool(options.output))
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
    arguments |= {"progress": options.progress, "undo_shift": options.undo_shift, "array": options.array}
    capture = sys.stdin.buffer if piped else options.capture
    found = receive(design, capture, on_frame=print_line if by_line else None, **arguments)
    _write_table(table, found.records(), options.array)
    canvas.save_figure(found.plot(static=options.static), picture)
    values = {"frames": [frame.record() for frame in found], "skipped": found.skipped, "read": found.how}
    if not by_line:
        written = f"Wrote {table}, and the first frame's map to {picture}"
        report(
            options, values | {"output": str(picture), "table": str(table)}, with_flags(read), found.how, found, written
        )
    return INTERRUPTED if found.interrupted else DONE
