"""Write a design for a radio, for MATLAB or for a table."""

import argparse
import hashlib
import itertools
import re
from pathlib import Path
from typing import Any

from .._design.design import Design
from .._design.operations import load
from .._files.atomic import replacing
from .._files.designs import summary
from .._files.formats import check_output, save
from .._scenario.geometry import group_names
from .._scenario.scenario import Scenario
from . import flags
from .output import DONE, describe_written, report

_OPTIONS: flags.Flags = {
    "fft_size": (int, "sample the same signal with another transform"),
    "cyclic_prefix": (int, "in samples of the output (the design's own duration)"),
    "backoff_db": (float, "how far the highest peak is below full scale (3)"),
    "group": (str, "write only this group, counted from 0, or this station (all, one after another)"),
    "carrier_frequency": (float, "in Hz, for the metadata and for the phase of NR's framing (the design's)"),
    "framing": (str, "nr, as TS 38.211 has it; timed, at the design's times; or packed (nr for NR, and else timed)"),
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
    parser.add_argument("--each-group", action="store_true", help="write a file for each, with its name added to -o")
    flags.add_flags(parser, "how to write it", _OPTIONS)


def _paths(output: Path, scenario: Scenario) -> list[Path]:
    """With each station's name, as far as a file's name can hold it, or with each group's number."""
    names = [re.sub(r"[^\w-]", "_", name)[:80] for name in group_names(scenario)[: scenario.groups]]
    if len(set(map(str.casefold, names))) < scenario.groups:
        names = ["-".join([str(group), *names[group : group + 1]]) for group in range(scenario.groups)]
    paths = [output.with_stem(f"{output.stem}-{name}") for name in names]
    for path in paths:
        check_output(path)
    return paths


def _checksum_line(path: Path) -> bytes:
    with path.open("rb") as file:
        return f"{hashlib.file_digest(file, 'sha256').hexdigest()}  {path.name}\n".encode()


def _save_each(design: Design, output: Path, options: dict[str, Any]) -> dict[Path, dict[str, Any] | None]:
    """The user has not named these files. Raw samples do not show who wrote them, so their checksums are kept."""
    paths, record = _paths(output, design.scenario), output.with_name(f".{output.name}.sha256")
    ours, files = set(record.read_bytes().splitlines(keepends=True) if record.exists() else ()), {}
    for path in paths:
        if path.exists() and _checksum_line(path) not in ours:
            raise ValueError(
                f"{path} exists, and gofdm does not know it as a file that it wrote; move it, or change -o"
            )
    try:
        for group, path in enumerate(paths):
            files[path] = save(design, path, group=group, **options)
    finally:
        if files:
            names = tuple(f"  {path.name}\n".encode() for path in files)
            with replacing(record) as file:
                file.writelines([*sorted(x for x in ours if not x.endswith(names)), *map(_checksum_line, files)])
    return files


def run(options: argparse.Namespace) -> int:
    check_output(options.output)
    design = load(options.file)
    flags.named_group(options, design.scenario)
    given = flags.given(options, [*_OPTIONS, "center"])
    if not options.each_group:
        written = save(design, options.output, **given)
        report(
            options,
            summary(design) | {"output": str(options.output), "written": written},
            describe_written(options.output, written),
        )
        return DONE
    if "group" in given:
        raise ValueError("--each-group writes every group, so --group does not apply")
    files = _save_each(design, options.output, given)
    values = {"output": list(map(str, files)), "written": list(files.values())}
    report(options, summary(design) | values, *itertools.starmap(describe_written, files.items()))
    return DONE
