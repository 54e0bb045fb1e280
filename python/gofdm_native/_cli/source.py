"""The input file of a subcommand."""

import argparse
from dataclasses import replace

from .._files.formats import load
from .._model.design import Design
from . import flags


def add_source(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=flags.path, help="a saved design")
    flags.add_scenario(parser)


def read_source(options: argparse.Namespace) -> Design:
    """The file's design, under its own scenario as changed by the flags."""
    design = load(options.file)
    return replace(design, scenario=flags.scenario_of(options, design.scenario))
