"""What the subcommands print and return."""

import argparse
import os
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._design.analysis import interference
from .._design.design import Design, synchrony_note
from .._io.archive import to_json
from .._scenario.geometry import group_names
from .._scenario.nr import FR1_TOP
from .._tables import Table
from .flags import flag

DONE, FAILED, BAD_INPUT, INFEASIBLE, INTERRUPTED = 0, 1, 2, 3, 130
_WORST_LINKS = 5
_STATION_ACLR_DB = 45  # the least that TS 38.104 allows a base station below 7 GHz


def report(options: argparse.Namespace, values: Mapping[str, Any], *lines: object) -> None:
    """Prints the values as JSON if --json was given, and otherwise the lines."""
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
    """Turns each argument that a message names, such as `fft_size`, into its flag, such as --fft-size."""
    return re.sub(r"`([a-z][a-z_]+)`", lambda name: flag(name[1].replace("columns", "column")), str(message))


def silence_output() -> None:
    """Discards standard output after a broken pipe, so that the interpreter does not flush into it again at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _stations(design: Design, baseline: Design | None) -> tuple[list[dict[str, Any]], Table]:
    """The worst interference at each station, as records and as a table."""
    records = [each._asdict() for each in interference(design)]
    for record, theirs in zip(records, interference(baseline) if baseline else (), strict=False):
        record["rival_level_db"] = theirs.level_db
    header = [
        "station",
        "comb offset",
        "worst from",
        "level dB",
        *([f"{baseline.settings['baseline']} dB"] if baseline else []),
    ]
    rows = [["-" if value is None else value for value in record.values()] for record in records]
    coupling_db = design.scenario.network and design.scenario.network.coupling_db
    footer = (
        "" if coupling_db is None else f"The strongest link is put at 0 dB. Its true coupling is {coupling_db:.1f} dB."
    )
    return records, Table(header, rows, "The worst interference at each station", footer)


def explain(design: Design, baseline: Design | None = None) -> tuple[dict[str, Any], list[object]]:
    """What is reported besides the metrics, such as the worst links: as values for --json, and as lines."""
    if (assumed := synchrony_note(design)) is not None:
        return {"assumption": assumed}, [assumed]
    worst = design.worst_links(_WORST_LINKS)
    values: dict[str, Any] = {"worst_links": [each._asdict() for each in worst]}
    lines: list[object] = [worst._table()._replace(title="The worst links")] if worst else []
    if group_names(design.scenario):
        values["stations"], table = _stations(design, baseline)
        values["coupling_db"] = design.scenario.network and design.scenario.network.coupling_db
        lines.append(table)
        carrier = design.scenario.carrier_frequency
        if carrier and carrier < FR1_TOP and design.metrics.aclr_db < _STATION_ACLR_DB:
            values["aclr_note"] = (
                f"Below 7 GHz a base station needs an ACLR of {_STATION_ACLR_DB} dB (TS 38.104), and these pilots have "
                f"{design.metrics.aclr_db:.1f} dB. Filter them, or design with --aclr-limit-db {_STATION_ACLR_DB}."
            )
            lines.append(values["aclr_note"])
    return values, lines
