"""The subcommands evaluate, baseline, plot and export, and the flags that say how to read an input file."""

import argparse
import hashlib
import itertools
import re
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import TypeVar

from .._design.baselines import baseline
from .._io.atomic import replacing
from .._io.designs import summary
from .._io.formats import check_output, load_design, save
from .._reading.formats import Picking
from .._reading.read import Found, Hints, read_any
from .._scenario.existing import check_groups
from .._scenario.geometry import group_names
from .._scenario.pitfalls import warn_of_pitfalls
from .._scenario.scenario import Scenario
from .._score.metrics import metrics_table
from .._signal.baselines import NAMES
from .._signal.waveform import Waveform
from ..radar._audit import audit
from . import flags
from .output import DONE, describe_written, explain, report, with_flags
from .scenarios import linked, scenario_changes, scenario_of

T = TypeVar("T")
PICKING: flags.Flags = {
    "variable": (str, "the array to take from a file that holds several"),
    "axes": (str, "the order of the array's axes, such as MKD, DKM or DM (DKM for NumPy, MKD for MATLAB and CSV)"),
    "sample_type": (str, "read the file as raw IQ of this type, such as cf32, ci16, ci8 or cu8 (from its extension)"),
    "channel": (int, "the channel to take from a recording that has several, counted from 0"),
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
        "file", type=flags.path, help="a design, or another tool's .npy, .npz, .mat, table, WAV, SigMF or raw IQ"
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


def add_evaluate_arguments(parser: argparse.ArgumentParser) -> None:
    add_source(parser)
    parser.add_argument("--audit", action="store_true", help="also check between the grid's points and after rounding")


def run_evaluate(options: argparse.Namespace) -> int:
    design, how = read_source(options)
    warn_of_pitfalls(design.scenario)
    table: object = metrics_table({options.file.name: design.metrics})
    more, lines = explain(design)
    values = summary(design) | {"read": how} | more
    if options.audit:
        table = found = audit(design)
        values["audit"] = asdict(found)
    report(options, values, how, table, *lines)
    return DONE


def add_baseline_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", help=", ".join(NAMES))
    parser.add_argument("-o", "--output", type=flags.path, help="the file to write; its extension names the format")
    flags.add_scenario(parser)
    flags.add_builders(parser)


def run_baseline(options: argparse.Namespace) -> int:
    if options.output:
        check_output(options.output)
    design = baseline(options.name, scenario_of(options))
    wrote = options.output and describe_written(options.output, save(design, options.output))
    more, lines = explain(design)
    report(options, summary(design) | more, metrics_table({options.name: design.metrics}), *lines, wrote)
    return DONE


def add_plot_arguments(parser: argparse.ArgumentParser) -> None:
    add_source(parser)
    parser.add_argument("-o", "--output", type=flags.path, help=".png, .pdf or .svg (the file's name with .png)")
    views = "ambiguity, delay, doppler, cross, spectrum, envelope, ccdf, history, links or network (a page)"
    parser.add_argument("--view", help=views)


def run_plot(options: argparse.Namespace) -> int:
    from .._plots import canvas

    design, how = read_source(options)
    output = options.output or options.file.with_suffix(".png")
    canvas.check_output(output, bool(options.output))
    canvas.save_figure(design.plot(options.view), output)
    report(options, summary(design) | {"output": str(output), "read": how}, how, f"Wrote {output}")
    return DONE


_EXPORT: flags.Flags = {
    "fft_size": (int, "sample the same signal with another transform"),
    "cyclic_prefix": (int, "in samples of the output (the design's own duration)"),
    "backoff_db": (float, "how far the highest peak is below full scale (3)"),
    "group": (str, "write only this group, counted from 0, or this station (all, one after another)"),
    "carrier_frequency": (float, "in Hz, for the metadata and for the phase of NR's framing (the design's)"),
    "framing": (str, "nr, as TS 38.211 has it; timed, at the design's times; or packed (nr for NR, and else timed)"),
    "content": (str, "for .csv: sequences, with their phase indices if they are discrete, or grid (sequences)"),
}


def add_export_arguments(parser: argparse.ArgumentParser) -> None:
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
    flags.add_flags(parser, "how to write it", _EXPORT)


def _group_paths(output: Path, scenario: Scenario) -> list[Path]:
    """A path for each group. It has the station's name, made safe for a file's name, or else the group's number."""
    names = [re.sub(r"[^\w-]", "_", name)[:80] for name in group_names(scenario)[: scenario.groups]]
    if len(set(map(str.casefold, names))) < scenario.groups:
        names = ["-".join([str(group), *names[group : group + 1]]) for group in range(scenario.groups)]
    return [output.with_stem(f"{output.stem}-{name}") for name in names]


def _checksum_line(path: Path) -> bytes:
    with path.open("rb") as file:
        return f"{hashlib.file_digest(file, 'sha256').hexdigest()}  {path.name}\n".encode()


def write_each(
    scenario: Scenario, output: Path, check: Callable[[Path], None], write: Callable[[Path, int], T]
) -> dict[Path, T]:
    """Calls write(path, group) for each group, once `check` has passed all the paths.

    The user has not named these files, so only ones that we wrote may be replaced. Raw samples have no header that
    shows this, so their checksums are kept in a hidden file.
    """
    paths, record = _group_paths(output, scenario), output.with_name(f".{output.name}.sha256")
    ours, files = set(record.read_bytes().splitlines(keepends=True) if record.exists() else ()), {}
    for path in paths:
        check(path)
        if path.exists() and _checksum_line(path) not in ours:
            raise ValueError(
                f"{path} exists, and gofdm does not know it as a file that it wrote; move it, or change -o"
            )
    try:
        for group, path in enumerate(paths):
            files[path] = write(path, group)
    finally:
        if files:
            names = tuple(f"  {path.name}\n".encode() for path in files)
            with replacing(record) as file:
                file.writelines([*sorted(x for x in ours if not x.endswith(names)), *map(_checksum_line, files)])
    return files


def run_export(options: argparse.Namespace) -> int:
    check_output(options.output)
    design = load_design(options.file)
    flags.named_group(options, design.scenario)
    given = flags.given(options, [*_EXPORT, "center"])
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
    files = write_each(
        design.scenario, options.output, check_output, lambda path, n: save(design, path, group=n, **given)
    )
    values = {"output": list(map(str, files)), "written": list(files.values())}
    report(options, summary(design) | values, *itertools.starmap(describe_written, files.items()))
    return DONE
