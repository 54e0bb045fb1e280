"""Simulate what one station of a network receives through real radios, as a capture for receive."""

import argparse

import numpy as np

from .._design.operations import load
from .._files.atomic import replacing, require_writable
from .._scenario.scenario import sample_rate
from ..radar import Radio, Scene, Target, simulate
from ..radar._surroundings import needed_carrier
from . import flags
from .output import DONE, report

_SCENE: flags.Flags = {
    "group": (str, "the station that listens, by its name or counted from 0 (0)"),
    "clutter_db": (flags.number_or_none, "the ground's cross-section for each square metre (-30)"),
    "carrier_frequency": (float, "in Hz (the design's)"),
    "seed": (int, "(0)"),
}


def _target(text: str) -> Target:
    try:
        metres, velocity, azimuth, rcs = map(float, text.split(","))
        return Target(range=metres, velocity=velocity, azimuth=azimuth, rcs=rcs)
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"{text!r} is not a target such as 500,-12,20,0.01 ({error})") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("design", type=flags.path, help="a design or a baseline, .npz or .mat")
    parser.add_argument(
        "-o", "--output", type=flags.path, required=True, help=".npy with a column for each antenna, or raw .cf32"
    )
    parser.add_argument(
        "--target",
        type=_target,
        action="append",
        default=[],
        metavar="X",
        help="its range in m, velocity in m/s, azimuth in degrees and RCS in m², between commas; it may be repeated",
    )
    flags.add_flags(parser, "the scene", _SCENE)
    flags.add_flags(parser, "each station's radio (none leaves a fault out)", flags.RADIO)


def run(options: argparse.Namespace) -> int:
    if (suffix := options.output.suffix.lower()) not in (".npy", ".cf32"):
        raise ValueError(f"a capture is written as .npy or .cf32, not as {options.output}")
    require_writable(options.output)
    design, radio = load(options.design), Radio(**flags.given(options, flags.RADIO))
    flags.named_group(options, design.scenario)
    carrier = needed_carrier(design.scenario, getattr(options, "carrier_frequency", None))
    scene = Scene(
        carrier_frequency=carrier, targets=options.target, radio=radio, **flags.given(options, ["clutter_db"])
    )
    samples = simulate(design, scene, **flags.given(options, ["group", "seed"])).astype("<c8")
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
