"""Score the sequences in a file."""

import argparse
from dataclasses import asdict

from .._files.designs import summary
from .._scenario.pitfalls import warn_of_pitfalls
from .._score.metrics import metrics_table
from ..radar._audit import audit
from .levels import explain
from .output import DONE, report
from .source import add_source, read_source


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_source(parser)
    parser.add_argument("--audit", action="store_true", help="also check between the grid's points and after rounding")


def run(options: argparse.Namespace) -> int:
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
