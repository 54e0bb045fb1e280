"""What the subcommands print and return."""

import argparse
import os
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._files.archive import to_json
from .flags import flag

DONE, FAILED, BAD_INPUT, INFEASIBLE, INTERRUPTED = 0, 1, 2, 3, 130


def report(options: argparse.Namespace, values: Mapping[str, Any], *lines: object) -> None:
    print(to_json(values) if options.json else "\n".join(str(line) for line in lines if line is not None))


def describe_written(path: Path, written: Mapping[str, Any] | None) -> str:
    if written is None:
        return f"Wrote {path}"
    lines = [
        f"Wrote {path}: {written['groups']} group(s) of {written['samples_per_group']} samples at "
        f"{written['sample_rate'] / 1e6:g} MHz, PAPR {written['papr_db']:.2f} dB, "
        f"peak {written['backoff_db']:g} dB below full scale"
    ]
    if written["aclr_db"] is None:
        lines.append("The adjacent channels lie outside this sample rate, so their leakage was not measured")
    else:
        share = written["adjacent_share"]
        part = f", over the {share:.0%} of the adjacent channel that this sample rate holds" * (share < 1)
        lines.append(f"Adjacent-channel leakage ratio: {written['aclr_db']:.1f} dB{part}")
    if written["framing"] == "nr":
        phase = "with" if written["carrier_phase"] else "without (see --carrier-frequency)"
        lines.append(
            f"NR's framing, {phase} the phase of TS 38.211 5.4; no symbol is more than "
            f"{written['largest_time_shift'] * 1e6:.3g} µs from its time in the design"
        )
    if "apsl_db" in written:
        lines.append(
            f"With these times and this prefix, the APSL is {written['apsl_db']:.2f} dB "
            f"and the CPSL {written['cpsl_db']:.2f} dB"
        )
    return "\n".join(lines)


def with_flags(message: object) -> str:
    """The layers below write an argument's name as `fft_size`, which the command's user knows as --fft-size."""
    return re.sub(r"`([a-z][a-z_]+)`", lambda name: flag(name[1].replace("columns", "column")), str(message))


def silence_output() -> None:
    """After a broken pipe, so that the interpreter does not flush into it again at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
