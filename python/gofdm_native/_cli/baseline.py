"""Make one of the 5G NR baselines."""

import argparse

from .._design.baselines import baseline
from .._files.designs import summary
from .._files.formats import check_output, save
from .._score.metrics import metrics_table
from .._signal.baselines import NAMES
from . import flags
from .levels import explain
from .output import DONE, describe_written, report
from .scenarios import scenario_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", help=", ".join(NAMES))
    parser.add_argument("-o", "--output", type=flags.path, help="the file to write; its extension names the format")
    flags.add_scenario(parser)
    flags.add_builders(parser)


def run(options: argparse.Namespace) -> int:
    if options.output:
        check_output(options.output)
    design = baseline(options.name, scenario_of(options))
    wrote = options.output and describe_written(options.output, save(design, options.output))
    more, lines = explain(design)
    report(options, summary(design) | more, metrics_table({options.name: design.metrics}), *lines, wrote)
    return DONE
