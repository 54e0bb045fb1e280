"""The input file of a subcommand."""

import argparse
from dataclasses import replace

from .._reading.formats import Picking
from .._reading.read import Found, Hints, read_any
from .._scenario.existing import check_groups
from .._signal.waveform import Waveform
from . import flags
from .output import with_flags
from .scenarios import linked, scenario_changes

PICKING: flags.Flags = {
    "variable": (str, "the array to take from a file that holds several"),
    "axes": (str, "the order of the array's axes, such as MKD, DKM or DM (DKM for NumPy, MKD for MATLAB and CSV)"),
    "sample_type": (str, "read the file as raw IQ of this type, such as cf32, ci16, ci8 or cu8 (from its extension)"),
    "channel": (int, "of a recording that has several, counted from 0"),
    "channels": (int, "the number of channels that are interleaved in raw IQ (1)"),
}
_SPREADING: flags.Flags = {
    "waveform": (str, "take the values as sequences for this waveform, and not as a grid"),
    "alpha": (float, "that waveform's FTN factor in frequency (0.5)"),
    "beta": (float, "that waveform's FTN factor in time (0.5)"),
    "fdss": (flags.name_or_values, "shape them: rrc, or M values in a list or a text file"),
}


def add_source(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=flags.path, help="a design, or anyone's .npy, .npz, .mat, table, WAV, SigMF or raw IQ"
    )
    flags.add_flags(parser, "how to read the file", {**PICKING, **_SPREADING})
    flags.add_scenario(parser)
    carrier = float, "in Hz, for --stations, a plot's axes and a scene's velocities (the design's)"
    flags.add_flags(parser, "the carrier", {"carrier_frequency": carrier})


def read_source(options: argparse.Namespace) -> Found:
    """The file as a design. The sizes come from the file, and flags change the rest of its scenario."""
    shape = flags.given(options, ["alpha", "beta"])
    waveform = Waveform(getattr(options, "waveform", "cp-ofdm"), **shape) if shape or "waveform" in options else None
    picking = Picking(**flags.given(options, PICKING))
    hints = Hints(scenario_changes(options), picking, waveform, getattr(options, "fdss", None))
    design, how = read_any(options.file, hints)
    if (scenario := linked(options, design.scenario, sized=True)) is not design.scenario:
        check_groups(scenario, len(design.settings.get("existing", ())))
        design = replace(design, scenario=scenario)
    return Found(design, with_flags(how))
