"""Write a design for a radio, for MATLAB or for a table."""

import argparse

from .._design.sources import load
from .._files.designs import summary
from .._files.formats import check_output, save
from . import flags
from .output import DONE, describe_written, report

_OPTIONS: flags.Flags = {
    "fft_size": (int, "sample the same signal with another transform"),
    "cyclic_prefix": (int, "in samples of the output (the design's own duration)"),
    "backoff_db": (float, "how far the highest peak is below full scale (3)"),
    "group": (int, "write only this group, counted from 0 (all, one after another)"),
    "carrier_frequency": (float, "in Hz, for SigMF's metadata and for the phase of NR's framing"),
    "framing": (str, "packed, with the symbols back to back, or nr, as TS 38.211 has them in a subframe (packed)"),
    "content": (str, "for .csv: sequences, with their phase indices if they are discrete, or grid (sequences)"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=flags.path, help="a design, .npz or .mat")
    parser.add_argument(
        "-o",
        "--output",
        type=flags.path,
        required=True,
        help=".npz, .mat, .csv, .sigmf, .sigmf-meta, .cf32, .ci16, .wv, or .gofdm for the C library",
    )
    parser.add_argument("--center", action="store_true", default=argparse.SUPPRESS, help="centre the band on DC")
    flags.add_flags(parser, "how to write it", _OPTIONS)


def run(options: argparse.Namespace) -> int:
    check_output(options.output)
    design = load(options.file)
    written = save(design, options.output, **flags.given(options, [*_OPTIONS, "center"]))
    values = summary(design) | {"output": str(options.output), "written": written}
    report(options, values, describe_written(options.output, written))
    return DONE
