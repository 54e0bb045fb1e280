"""Predict where each station sees a target through real radios, and what limits it."""

import argparse

from .._design.operations import load
from .._files.atomic import require_writable
from ..radar import Radio, coverage
from . import flags
from .optimize import add_progress
from .output import DONE, report

_TARGET: flags.Flags = {
    "rcs": (float, "its radar cross-section, in square metres (0.01)"),
    "height": (float, "in metres above the ground (that of each antenna)"),
    "snr_db": (float, "from which it counts as seen (15)"),
    "clutter_db": (flags.number_or_none, "the ground's cross-section for each square metre (-30)"),
    "carrier_frequency": (float, "in Hz (the design's)"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("design", type=flags.path, help="a design or a baseline, .npz or .mat")
    parser.add_argument("-o", "--output", type=flags.path, help="the map, as a picture or as .geojson")
    add_progress(parser)
    flags.add_flags(parser, "the target", _TARGET)
    flags.add_flags(parser, "each station's radio (none leaves a fault out)", flags.RADIO)


def run(options: argparse.Namespace) -> int:
    if options.output:
        require_writable(options.output)
    radio = Radio(**flags.given(options, flags.RADIO))
    found = coverage(load(options.design), radio, **flags.given(options, _TARGET), progress=options.progress)
    if options.output:
        found.save(options.output)
    values = {"stations": [each._asdict() for each in found.stations], "output": options.output and str(options.output)}
    report(options, values, found, options.output and f"Wrote {options.output}")
    return DONE
