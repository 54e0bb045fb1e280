"""Make one of the 5G NR baselines."""

import argparse

from .._files.designs import summary
from .._files.formats import check_output
from .._nr.baselines import BASELINES, baseline
from . import flags
from .output import DONE, describe_written, metrics_table, report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", help=", ".join(BASELINES))
    parser.add_argument("-o", "--output", type=flags.path, help="the file to write; its extension names the format")
    flags.add_scenario(parser)


def run(options: argparse.Namespace) -> int:
    if options.output:
        check_output(options.output)
    design = baseline(options.name, flags.scenario_of(options))
    wrote = options.output and describe_written(options.output, design.save(options.output))
    report(options, summary(design), metrics_table({options.name: design.metrics}), wrote)
    return DONE
