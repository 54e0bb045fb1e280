"""Design a set of sequences, and compare it with the 5G baselines."""

import argparse
import sys
from dataclasses import asdict
from typing import Any

from .._api import optimize
from .._engine.metrics import measure
from .._files.designs import summary
from .._files.foreign import Hints, read_any
from .._files.formats import check_output
from .._model.design import score
from .._model.waveform import OPTIONS, RECIPES, Waveform
from .._nr.baselines import BASELINES, make_baseline
from .._optimize.awsgnet import AWSGNet
from .._optimize.starts import STARTS
from . import flags
from .output import DONE, INFEASIBLE, INTERRUPTED, describe_written, metrics_table, report
from .source import PICKING

DESIGN: flags.Flags = {
    "waveform": (str, f"{', '.join(RECIPES)} (ftn-s-ofdm)"),
    "alpha": (float, "the FTN factor in frequency (0.5)"),
    "beta": (float, "the FTN factor in time, for dftn-s-otfs (0.5)"),
    "rows": (flags.index_list, "the M rows of the longer DFT (the first)"),
    "columns": (flags.index_list, "the K columns of the longer inverse DFT (the first)"),
    "sequence": (str, "free, unimodular or discrete (unimodular)"),
    "phases": (int, "the size of a discrete alphabet (4)"),
    "fdss": (flags.name_or_values, "optimize, rrc, or M values in a list or a text file (none)"),
    "papr_limit_db": (flags.number_or_none, "a number, or none (2.0)"),
    "apsl_weight": (float, "from 0 to 1 (0.5)"),
    "sidelobe_mask_db": (flags.name_or_values, "sloped, or N//2 + 1 values in a list or a text file (flat)"),
    "method": (str, "auto or awsgnet (auto)"),
    "effort": (str, "quick, standard or thorough (standard)"),
    "init": (str, "random, zc, gold, or a file (random)"),
    "seed": (int, "(0)"),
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


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=flags.path, help="the file to write; its extension names the format")
    parser.add_argument("--checkpoint", type=flags.path, help="a file to keep the state in, and to resume from")
    add_progress(parser)
    flags.add_scenario(parser)
    flags.add_flags(parser, "design", DESIGN)
    flags.add_flags(parser, "with a file as --init", PICKING)
    flags.add_flags(parser, "where it runs", RUN)
    flags.add_flags(parser, "with --method awsgnet", AWSGNET)


def design_arguments(options: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `optimize` that the design flags stand for."""
    arguments = flags.given(options, DESIGN)
    shape = {name: arguments.pop(name) for name in OPTIONS if name in arguments}
    arguments["waveform"] = Waveform(arguments.get("waveform", "ftn-s-ofdm"), **shape)
    if tuning := flags.given(options, AWSGNET):
        if arguments.get("method") != "awsgnet":
            raise ValueError(f"--{next(iter(tuning)).replace('_', '-')} applies only with --method awsgnet")
        arguments["method"] = AWSGNet(**tuning)
    return arguments


def run(options: argparse.Namespace) -> int:
    arguments, base = design_arguments(options), None
    if options.output:
        check_output(options.output)
        if options.checkpoint and options.checkpoint.resolve() == options.output.resolve():
            raise ValueError(f"--checkpoint and --output are both {options.output}; give each its own file")
    init = arguments.get("init", "random")
    if init not in STARTS and (flags.path(init).suffix or flags.path(init).exists()):
        found = read_any(flags.path(init), Hints(flags.scenario_changes(options), **flags.given(options, PICKING)))
        arguments["init"], base = found.design, found.design.scenario
        print(found.how, file=sys.stderr)
    elif picking := flags.given(options, PICKING):
        raise ValueError(f"--{next(iter(picking))} applies only with a file as --init")
    scenario, where = flags.scenario_of(options, base), flags.given(options, RUN)
    design = optimize(scenario, **arguments, **where, progress=options.progress, checkpoint=options.checkpoint)
    wrote = "Nothing was saved: name a file with -o."
    if options.output:
        wrote = describe_written(options.output, design.save(options.output))
    output = {"output": options.output and str(options.output)}
    if design.interrupted:
        if options.json:  # the file is safe by now, so a large design's metrics may take their time
            score(design, where.get("threads"))
        report(options, summary(design) | output, wrote)
        return INTERRUPTED

    rivals = {name: make_baseline(name, scenario) for name in BASELINES}
    rows = {name: measure(rival.grid, rival.scenario, where.get("threads")) for name, rival in rivals.items()}
    values = summary(design) | output | {"baselines": {name: asdict(metrics) for name, metrics in rows.items()}}
    report(options, values, metrics_table({"this design": design.metrics} | rows), wrote)
    return DONE if design.feasible else INFEASIBLE
