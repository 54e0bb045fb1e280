"""The subcommands that design: optimize for the sequences, and optimize-filter for their receive filters."""

import argparse
import itertools
import secrets
import sys
import tempfile
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from .._design.baselines import WINDOWED_ZC, allows_wide_main_lobe, best_baseline, under_hamming, windowed_zadoff_chu
from .._design.design import Design, design_of_grid, make_baseline, matched, score
from .._io.designs import summary
from .._io.formats import WHOLE, check_output, load_design
from .._optimize.awsgnet import AWSGNet
from .._optimize.optimize import DESIGN_OPTIONS, optimize
from .._optimize.optimize_filter import FILTER_OPTIONS, optimize_filter
from .._optimize.starts import STARTS
from .._reading.formats import Picking
from .._reading.grids import arranged
from .._reading.read import Hints, parse, read_any
from .._reading.stream import Stream
from .._scenario.existing import among_new
from .._scenario.geometry import has_group_patterns
from .._scenario.patterns import of_groups
from .._scenario.scenario import Scenario, field_values
from .._score.metrics import Metrics, metrics_table
from .._score.scorer import measure
from .._signal.baselines import DoesNotFitError, default_baselines
from .._signal.waveform import OPTIONS, Waveform
from . import flags
from .designs import PICKING, add_source, read_source
from .output import DONE, INFEASIBLE, INTERRUPTED, describe_written, explain, report, with_flags
from .scenarios import linked, scenario_changes, unlinked_scenario

DESIGN: flags.Flags = {
    **flags.of_options(DESIGN_OPTIONS),
    "alpha": (float, "the FTN factor in frequency (0.5)"),
    "beta": (float, "the FTN factor in time, for dftn-s-otfs (0.5)"),
    "rows": (flags.index_list, "the M rows of the longer DFT (the first)"),
    "columns": (flags.index_list, "the K columns of the longer inverse DFT (the first)"),
}
RUN: flags.Flags = {
    "device": (str, "cpu, cuda, cuda:1, or auto for a GPU if one is ready (auto)"),
    "threads": (int, "(every core)"),
}
AWSGNET: flags.Flags = {
    name: (type(default) if default is not None else float, f"({0.9 if default is None else default})")
    for name, default in asdict(AWSGNet()).items()
}


def add_progress(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--progress", action=argparse.BooleanOptionalAction, help="show a bar (in a terminal)")


def _add_files(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=flags.path, help="the file to write; its extension names the format")
    parser.add_argument(
        "--checkpoint", type=flags.path, metavar="FILE", help="a file to keep the state in, and to resume from"
    )
    add_progress(parser)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _add_files(parser)
    flags.add_scenario(parser)
    flags.add_builders(parser)
    flags.add_flags(parser, "design", DESIGN)
    flags.add_flags(parser, "with a file as --init or --existing", PICKING)
    flags.add_flags(parser, "where it runs", RUN)
    flags.add_flags(parser, "with --method awsgnet", AWSGNET)


def design_arguments(options: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `optimize` that the design flags stand for."""
    arguments = flags.given(options, DESIGN)
    shape = {name: arguments.pop(name) for name in OPTIONS if name in arguments}
    if shape:
        arguments["waveform"] = Waveform(arguments.get("waveform", DESIGN_OPTIONS["waveform"].default), **shape)
    if tuning := flags.given(options, AWSGNET):
        if arguments.get("method") != "awsgnet":
            raise ValueError(f"--{next(iter(tuning)).replace('_', '-')} applies only with --method awsgnet")
        arguments["method"] = AWSGNet(**tuning)
    return arguments


def read_existing(path: Path, scenario: Scenario, picking: Picking) -> Any:
    """A saved design records its pilot pattern. Any other file is assumed to use the scenario's."""
    if path.suffix.lower() in WHOLE and picking == Picking():
        with suppress(ValueError):  # a bare grid, or a fault that the reader names below
            return load_design(path)
    fields = {
        name: value for name, value in field_values(scenario).items() if name not in ("groups", "links", "network")
    }
    design, how = read_any(path, Hints(fields, picking))
    print(with_flags(how), file=sys.stderr)
    return design.grid if design.filter is None else design


def _read_chips(path: Path, picking: Picking) -> Design | NDArray[Any]:
    """The start of pulse codes: a saved design, or each code's chips as (groups, 1, length)."""
    if isinstance(parsed := parse(path, picking), Design):
        return parsed
    values = parsed.values.read(0, parsed.values.size) if isinstance(parsed.values, Stream) else parsed.values
    chips = arranged(path, values, parsed.axes, picking.axes)[0]
    return chips.reshape(-1, 1, chips.shape[-1])


def _with_files(options: argparse.Namespace, arguments: dict[str, Any]) -> Scenario:
    """Replaces the files in `arguments` by their contents. A file as --init gives the scenario that flags change."""
    picked, init, base = flags.given(options, PICKING), arguments.get("init", "random"), None
    is_file = init not in STARTS and (flags.path(init).suffix or flags.path(init).exists())
    if is_file and "pulse_length" in options:
        arguments["init"] = _read_chips(flags.path(init), Picking(**picked))
    elif is_file:
        found = read_any(flags.path(init), Hints(scenario_changes(options), Picking(**picked)))
        arguments["init"], base = found.design, found.design.scenario
        print(with_flags(found.how), file=sys.stderr)
    elif picked and "existing" not in arguments:
        raise ValueError(f"{flags.flag(next(iter(picked)))} applies only with a file as --init or --existing")
    scenario = unlinked_scenario(options, base)
    if "existing" in arguments:
        arguments["existing"] = read_existing(
            arguments["existing"], scenario, Picking() if is_file else Picking(**picked)
        )
    existing = arguments.get("existing")
    if existing is not None and not isinstance(existing, Design):
        existing = design_of_grid(existing, of_groups(scenario, [0] * len(existing)))
    return linked(options, scenario, existing, sized=base is not None)


def _place_for(design: Design, wanted: Path) -> Path:
    """Where to save. An interrupted design never replaces a file, which may hold a finished one."""
    if not design.interrupted or not wanted.exists():
        return wanted
    names = (wanted.with_stem(f"{wanted.stem}-interrupted{f'-{n}' * (n > 1)}") for n in itertools.count(1))
    return next(name for name in names if not name.exists())


def _saved(design: Design, place: Path) -> dict[str, Any] | None:
    """If the write fails, as on a full disk, the design is kept elsewhere and the error says where."""
    try:
        return design.save(place)
    except (OSError, ValueError, MemoryError) as error:
        for folder in (tempfile.gettempdir, Path.home, Path.cwd):
            with suppress(OSError, ValueError, RuntimeError):
                design.save(spare := Path(folder()) / f"gofdm-{secrets.token_hex(4)}.npz")
                break
        else:
            raise
        raise ValueError(f"{getattr(error, 'strerror', None) or error}. The design was kept in {spare}") from None


def _baseline_metrics(design: Design, threads: int | None) -> dict[str, Metrics]:
    """The metrics of the baselines that do not multiplex their groups. With links, only the first is scored."""
    s = among_new(design.scenario)
    names = default_baselines(s) if s.links is None else default_baselines(s)[: not has_group_patterns(s)]
    baselines = {name: make_baseline(name, s) for name in names}
    if allows_wide_main_lobe(s) and not has_group_patterns(s):
        baselines[WINDOWED_ZC] = windowed_zadoff_chu(s)
    if allows_wide_main_lobe(s) and s.links is not None and s.groups > 1:
        with suppress(DoesNotFitError):
            baselines["prs-comb-offsets, Hamming"] = make_baseline("prs-comb-offsets", under_hamming(s))
    return {name: measure(baseline.grid, baseline.scenario, threads) for name, baseline in baselines.items()}


def _check_files(options: argparse.Namespace) -> None:
    if options.output:
        check_output(options.output)
        if options.checkpoint and options.checkpoint.resolve() == options.output.resolve():
            raise ValueError(f"--checkpoint and --output are both {options.output}; give each its own file")


def _deliver(design: Design, options: argparse.Namespace) -> tuple[str, dict[str, Any]]:
    """Saves a design, and reports it if it was interrupted. Returns what was written, as a line and for --json."""
    wrote, place = "Nothing was saved: name a file with -o.", options.output and _place_for(design, options.output)
    if place:
        wrote = describe_written(place, _saved(design, place))
        wrote += f". The design is unfinished, so {options.output} was left as it was" * (place != options.output)
    output = {"output": place and str(place)}
    if design.interrupted:
        if options.json:  # the file is safe by now, so a large design's metrics may take their time
            score(design, getattr(options, "threads", None))
        report(options, summary(design) | output, wrote)
    return wrote, output


def run(options: argparse.Namespace) -> int:
    arguments, where = design_arguments(options), flags.given(options, RUN)
    _check_files(options)
    scenario = _with_files(options, arguments)
    design = optimize(scenario, **arguments, **where, progress=options.progress, checkpoint=options.checkpoint)
    wrote, output = _deliver(design, options)
    if design.interrupted:
        return INTERRUPTED

    rows, windowed = _baseline_metrics(design, where.get("threads")), allows_wide_main_lobe(design.scenario)
    comparable = under_hamming(design.scenario) if windowed else design.scenario
    baseline = best_baseline(comparable, where.get("threads"), bool(design.settings.get("repeat_pulses")))
    best = (
        {baseline.settings["baseline"] + ", Hamming" * windowed: score(baseline, where.get("threads")).metrics}
        if baseline
        else {}
    )
    more, lines = explain(design, baseline)
    listed = rows if design.scenario.links is None else rows | best
    values = (
        summary(design) | output | more | {"baselines": {name: asdict(metrics) for name, metrics in listed.items()}}
    )
    values["best_rival"] = baseline and {
        "name": baseline.settings["baseline"],
        "metrics": asdict(baseline.metrics),
        "range_window": baseline.scenario.range_window,
    }
    against = f"CPSL against the existing groups: {design.existing_cpsl_db:.2f} dB" if "existing" in arguments else None
    if depths_db := design.notch_depths_db:
        lines.insert(0, f"Depth of each notch: {', '.join(f'{each:.2f}' for each in depths_db)} dB")
    if "sidelobes" in design.settings:
        lines.insert(0, f"ISL: {design.metrics.auto_isl_db:.2f} dB auto, {design.metrics.cross_isl_db:.2f} dB cross")
    report(options, values, metrics_table({"this design": design.metrics} | rows | best), against, *lines, wrote)
    return DONE if design.feasible else INFEASIBLE


def add_filter_arguments(parser: argparse.ArgumentParser) -> None:
    _add_files(parser)
    flags.add_flags(parser, "the filter", flags.of_options(FILTER_OPTIONS))
    flags.add_flags(parser, "where it runs", RUN)
    add_source(parser)


def run_filter(options: argparse.Namespace) -> int:
    _check_files(options)
    pilots, how = read_source(options)
    given = flags.given(options, [*FILTER_OPTIONS, *RUN])
    design = optimize_filter(pilots, **given, progress=options.progress, checkpoint=options.checkpoint)
    wrote, output = _deliver(design, options)
    if design.interrupted:
        return INTERRUPTED
    rows = {name: score(each, given.get("threads")).metrics for name, each in matched(design).items()}
    more, lines = explain(design)
    values = {"read": how, "baselines": {name: asdict(metrics) for name, metrics in rows.items()}}
    table = metrics_table({"this filter": design.metrics} | rows)
    report(options, summary(design) | output | more | values, how, table, *lines, wrote)
    return DONE if design.feasible else INFEASIBLE
