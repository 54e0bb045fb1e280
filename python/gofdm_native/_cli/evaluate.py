"""Score the sequences in a file."""

import argparse

from .._engine.scenario import warn_if_coarse
from .._files.designs import summary
from .output import DONE, metrics_table, report
from .source import add_source, read_source


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_source(parser)


def run(options: argparse.Namespace) -> int:
    design = read_source(options)
    warn_if_coarse(design.scenario)
    rows = metrics_table({options.file.name: design.metrics})
    report(options, summary(design), rows)
    return DONE
