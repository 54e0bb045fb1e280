"""The subcommands coverage, capture, receive and simulate."""

import argparse
import csv
import inspect
import io
import itertools
import sys
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from gofdm_native.radar import Radio, Scene, Target, coverage, receive, receive_grid, simulate

from .. import _checks
from .._design.design import Design
from .._io.archive import to_json
from .._io.atomic import replacing, require_own, require_writable
from .._io.designs import summary
from .._io.formats import load_design
from .._io.mat import write_mat
from .._optimize.awsgnet import AWSGNet
from .._optimize.optimize import optimize
from .._progress import wants_bar
from .._reading.formats import Parsed, Picking
from .._reading.read import parse
from .._scenario.existing import existing_of
from .._scenario.geometry import check_group, group_names
from .._scenario.scenario import sample_rate
from .._tables import Table
from ..radar._capture import Export
from ..radar._comparison import baselines_for, built_in_experiments, read_experiment, run_experiment, scenes_figure
from ..radar._maps import DetectionMap
from ..radar._receive import sent_design
from ..radar._reception import Frame, Reception
from ..radar._surroundings import needed_carrier
from . import flags
from .designs import PICKING, add_source, read_source
from .optimize import add_progress
from .output import DONE, INTERRUPTED, report, silence_output, with_flags

_TARGET: flags.Flags = {
    "rcs": (float, "its radar cross-section, in square metres (0.01)"),
    "height": (float, "in metres above the ground (that of each antenna)"),
    "snr_db": (float, "the lowest SNR at which it counts as seen (15)"),
    "clutter_db": (flags.number_or_none, "the ground's cross-section for each square metre (-30)"),
    "carrier_frequency": (float, "in Hz (the design's)"),
}


def add_coverage_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("design", type=flags.path, help="a design or a baseline, .npz or .mat")
    parser.add_argument("-o", "--output", type=flags.path, help="the map, as a picture or as .geojson")
    add_progress(parser)
    flags.add_flags(parser, "the target", _TARGET)
    flags.add_flags(parser, "each station's radio (none turns an impairment off)", flags.RADIO)


def run_coverage(options: argparse.Namespace) -> int:
    if options.output:
        require_writable(options.output)
    radio = Radio(**flags.given(options, flags.RADIO))
    found = coverage(load_design(options.design), radio, **flags.given(options, _TARGET), progress=options.progress)
    if options.output:
        found.save(options.output)
    values = {"stations": [each._asdict() for each in found.stations], "output": options.output and str(options.output)}
    report(options, values, found, options.output and f"Wrote {options.output}")
    return DONE


_SCENE: flags.Flags = {
    "group": (str, "the station that receives, by its name or counted from 0 (0)"),
    "clutter_db": (flags.number_or_none, "the ground's cross-section for each square metre (-30)"),
    "carrier_frequency": (float, "in Hz (the design's)"),
    "seed": (int, "for the noise and the phases (0)"),
}


def _parse_targets(text: str) -> list[Target]:
    try:
        rows = ([*row, 0.0] if len(row) == 4 else row for row in flags.number_rows(text))
        return [Target(range=r, velocity=v, azimuth=a, rcs=rcs, elevation=e) for r, v, a, rcs, e in rows]
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"{text!r} is not a target such as 500,-12,20,0.01 ({error})") from None


def add_capture_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("design", type=flags.path, help="a design or a baseline, .npz or .mat")
    parser.add_argument(
        "-o",
        "--output",
        type=flags.path,
        required=True,
        help=".npy or .mat with a column for each antenna, or raw .cf32",
    )
    parser.add_argument(
        "--target",
        type=_parse_targets,
        action="extend",
        default=[],
        metavar="ROWS",
        help="its range in m, velocity in m/s, azimuth in degrees, RCS in m² and optionally elevation in degrees, "
        "between commas; it may be repeated",
    )
    flags.add_flags(parser, "the scene", _SCENE)
    flags.add_flags(parser, "each station's radio (none turns an impairment off)", flags.RADIO)


def run_capture(options: argparse.Namespace) -> int:
    if (suffix := options.output.suffix.lower()) not in (".npy", ".mat", ".cf32"):
        raise ValueError(f"a capture is written as .npy, .mat or .cf32, not as {options.output}")
    require_writable(options.output)
    design, radio = load_design(options.design), Radio(**flags.given(options, flags.RADIO))
    flags.named_group(options, design.scenario)
    carrier = needed_carrier(design.scenario, getattr(options, "carrier_frequency", None))
    scene = Scene(
        carrier_frequency=carrier, targets=options.target, radio=radio, **flags.given(options, ["clutter_db"])
    )
    samples = simulate(design, scene, **flags.given(options, ["group", "seed"])).astype("<c8")
    if suffix == ".mat":
        write_mat(
            options.output,
            {"samples": samples, "sample_rate": sample_rate(design.scenario), "carrier_frequency": carrier},
        )
    else:
        with replacing(options.output) as file:
            np.save(file, samples) if suffix == ".npy" else file.write(samples.data)
    values = {
        "output": str(options.output),
        "samples": len(samples),
        "antennas": radio.antennas,
        "sample_rate": sample_rate(design.scenario),
    }
    report(
        options,
        values,
        f"Wrote {options.output}: {len(samples)} samples of {radio.antennas} antenna(s) at "
        f"{sample_rate(design.scenario) / 1e6:g} MHz",
    )
    return DONE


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


# The stored settings that can be passed to `optimize` again without conversion.
_REUSED_SETTINGS = (
    *("sequence", "phases", "papr_limit_db", "apsl_weight", "apsl_limit_db", "cpsl_limit_db", "aclr_limit_db"),
    *("effort", "seed", "starts", "repeat_pulses", "sidelobes", "notches"),
)


def add_simulate_arguments(parser: argparse.ArgumentParser) -> None:
    add_source(parser)
    parser.add_argument("scene", nargs="?", type=flags.path, help="a TOML file (three built-in scenes)")
    parser.add_argument("-o", "--output", type=flags.path, help="the figure (the file's name with -scenes.png)")
    parser.add_argument("--trials", type=int, default=200, help="frames for each rate (200)")
    parser.add_argument("--false-alarm-rate", type=float, default=0.05, help="for each frame, over all ranges (0.05)")
    parser.add_argument("--seed", type=int, default=0, help="for the noise, the phases and the ranges (0)")
    parser.add_argument("--baselines", help="the names of the baselines, between commas (all that suit the scenario)")
    parser.add_argument(
        "--other-mask",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="also design and show the same set under the other sidelobe mask, flat or sloped (yes)",
    )
    add_progress(parser)


def _with_other_mask(design: Design, progress: bool) -> dict[str, Design]:
    """The design optimised again under the sloped sidelobe mask if it had none, or else under none, by its label."""
    settings = design.settings
    mask = "sloped" if settings.get("sidelobe_mask_db") is None else None
    shared = {name: value for name, value in settings.items() if name in _REUSED_SETTINGS}
    shared["method"] = AWSGNet(**settings["awsgnet"]) if settings.get("awsgnet") else "auto"
    shared["existing"] = existing_of(settings)
    shared["init"] = settings.get("init_sequences", settings.get("init", "random"))
    fdss = design.fdss if settings.get("fdss") == "given" else settings.get("fdss")
    other = optimize(
        design.scenario, waveform=design.waveform, fdss=fdss, sidelobe_mask_db=mask, progress=progress, **shared
    )
    if other.interrupted:
        raise KeyboardInterrupt
    return {f"the same, {mask or 'flat'} mask": other}


def run_simulate(options: argparse.Namespace) -> int:
    from .._plots import canvas

    trials = _checks.integer("trials", options.trials, 1)
    rate = _checks.number("false_alarm_rate", options.false_alarm_rate)
    if not 2 / trials <= rate < 1:
        raise ValueError(f"false_alarm_rate must be below 1, and at least 2/trials to be measured, not {rate:g}")
    design, how = read_source(options)
    seed = _checks.integer("seed", options.seed, 0)
    bar = wants_bar(options.progress)
    carrier = design.scenario.carrier_frequency or Scene.carrier_frequency
    if options.scene:
        experiments = [read_experiment(options.scene, carrier, overrides="carrier_frequency" in options)]
    else:
        experiments = built_in_experiments(design, carrier)
    figure = options.output or options.file.with_name(f"{options.file.stem}-scenes.png")
    canvas.check_output(figure, bool(options.output))

    designs = {"this design": design}
    baselines = baselines_for(design, options.baselines and options.baselines.split(","))
    if options.other_mask and "method" in design.settings and "terms" not in design.settings:
        designs |= _with_other_mask(design, bar)
    designs |= baselines
    rates = [
        {
            name: run_experiment(each, experiment, trials, rate, seed)
            for name, each in tqdm(designs.items(), experiment.title, unit="design", disable=not bar)
        }
        for experiment in experiments
    ]
    canvas.save_figure(scenes_figure(experiments, designs, rates, seed), figure)

    heading = f"Detection rates in %, with 95% intervals; {trials} frames, false alarms in {rate:.1%} of them."
    lines, scenes = list[object]([how, heading]), []
    for experiment, found in zip(experiments, rates, strict=True):
        rows = [
            [name, *(f"{100 * r.detection_rate:.0f} ({100 * r.low:.0f}-{100 * r.high:.0f})" for r in cases.values())]
            for name, cases in found.items()
        ]
        lines += ["", experiment.title, Table([experiment.varied, *experiment.cases], rows)]
        results = {name: {case: r._asdict() for case, r in cases.items()} for name, cases in found.items()}
        scenes.append({"title": experiment.title, "varied": experiment.varied, "results": results})
    values = {"trials": trials, "false_alarm_rate": rate, "scenes": scenes, "output": str(figure)}
    report(options, summary(design) | values, *lines, f"Wrote {figure}")
    return DONE
