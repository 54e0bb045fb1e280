"""The subcommands coverage, capture and simulate, which work on a model of the scene."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from gofdm_native.radar import MapTarget, Radio, Scene, Target, coverage, simulate

from .. import _checks
from .._design.design import Design
from .._io.atomic import replacing, require_writable
from .._io.designs import summary
from .._io.formats import load_design
from .._io.mat import write_mat
from .._network.propagation import antennas_of
from .._optimize.awsgnet import AWSGNet
from .._optimize.optimize import optimize
from .._progress import wants_bar
from .._scenario.existing import existing_of
from .._scenario.geometry import check_group
from .._scenario.scenario import sample_rate
from .._scenario.stations import plane_of
from .._tables import Table
from ..radar._comparison import baselines_for, built_in_experiments, read_experiment, run_experiment, scenes_figure
from ..radar._surroundings import needed_carrier
from . import flags
from .designs import add_source, read_source, write_each
from .optimize import add_progress
from .output import DONE, report

_TARGET: flags.Flags = {
    "rcs": (float, "its radar cross-section, in square metres (0.01)"),
    "height": (float, "in metres above the ground (that of each antenna)"),
    "speed": (float, "toward or away from each station, in m/s (any that is not blind)"),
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
    values: dict[str, Any] = {
        "stations": [each._asdict() for each in found.stations],
        "blind_speeds": found.blind_speeds,
    }
    values["output"] = options.output and str(options.output)
    report(options, values, found, options.output and f"Wrote {options.output}")
    return DONE


_SCENE: flags.Flags = {
    "group": (str, "the station that receives, by its name or counted from 0 (0)"),
    "clutter_db": (flags.number_or_none, "the ground's cross-section for each square metre (-30)"),
    "carrier_frequency": (float, "in Hz (the design's)"),
    "seed": (int, "for the noise and the phases; --each-group adds each group's number (0)"),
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
    parser.add_argument(
        "--map-target",
        type=flags.number_rows,
        action="extend",
        default=[],
        metavar="ROWS",
        help="its x and y in m, or its latitude and longitude if the stations have those; its height z in m; its "
        "velocity east, north and up in m/s; and its RCS in m². They go between commas, and it may be repeated",
    )
    parser.add_argument("--each-group", action="store_true", help="write a file for each, with its name added to -o")
    flags.add_flags(parser, "the scene", _SCENE)
    flags.add_flags(parser, "each station's radio (none turns an impairment off)", flags.RADIO)


def _map_target(row: tuple[float, ...], in_degrees: bool) -> MapTarget:
    if len(row) != 7:
        raise ValueError(f"--map-target takes 7 numbers, such as 250,120,60,-9,6,0,0.01, and not {len(row)}")
    place = dict(zip(("latitude", "longitude") if in_degrees else ("x", "y"), row, strict=False))
    return MapTarget(**place, z=row[2], velocity=row[3:6], rcs=row[6])


def run_capture(options: argparse.Namespace) -> int:
    if (suffix := options.output.suffix.lower()) not in (".npy", ".mat", ".cf32"):
        raise ValueError(f"a capture is written as .npy, .mat or .cf32, not as {options.output}")
    require_writable(options.output)
    design, radio = load_design(options.design), Radio(**flags.given(options, flags.RADIO))
    flags.named_group(options, design.scenario)
    carrier = needed_carrier(design.scenario, getattr(options, "carrier_frequency", None))
    in_degrees, rate = bool(plane_of(antennas_of(design.scenario)[0])), sample_rate(design.scenario)
    scene = Scene(
        carrier_frequency=carrier,
        targets=options.target,
        map_targets=[_map_target(row, in_degrees) for row in options.map_target],
        radio=radio,
        **flags.given(options, ["clutter_db"]),
    )

    def write(path: Path, group: int) -> int:
        seed = _checks.integer("seed", getattr(options, "seed", 0), 0) + group * options.each_group
        samples = simulate(design, scene, group=group, seed=seed).astype("<c8")
        if suffix == ".mat":
            write_mat(path, {"samples": samples, "sample_rate": rate, "carrier_frequency": carrier})
        else:
            with replacing(path) as file:
                np.save(file, samples) if suffix == ".npy" else file.write(samples.data)
        return len(samples)

    if not options.each_group:
        group = check_group("group", getattr(options, "group", 0), design.scenario)
        counts = {options.output: write(options.output, group)}
    elif "group" in options:
        raise ValueError("--each-group writes every group, so --group does not apply")
    else:
        counts = write_each(design.scenario, options.output, require_writable, write)
    written, count = list(map(str, counts)), max(counts.values())
    values = {"samples": count, "antennas": radio.antennas, "sample_rate": rate}
    lines = (f"Wrote {path}: {count} samples of {radio.antennas} antenna(s) at {rate / 1e6:g} MHz" for path in written)
    report(options, {"output": written if options.each_group else written[0]} | values, *lines)
    return DONE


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
