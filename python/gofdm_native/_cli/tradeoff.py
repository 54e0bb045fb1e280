"""Trace and plot the best-found trade-off between APSL, CPSL and PAPR."""

import argparse

from .._reading.formats import Picking
from .._studies.study import points_table, record
from .._studies.tradeoff import LIMITS_DB, WEIGHTS, tradeoff
from . import flags
from .optimize import DESIGN, RUN, add_progress, read_existing
from .output import report
from .scenarios import scenario_of
from .sweep import status_of


def number_list(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


_SURFACE: flags.Flags = {
    "papr_limits_db": (number_list, f"one curve for each ({','.join(map(str, LIMITS_DB))})"),
    "apsl_weights": (number_list, f"the points of each curve ({','.join(map(str, WEIGHTS))})"),
    **{name: flag for name, flag in DESIGN.items() if name not in ("apsl_weight", "init") and "limit" not in name},
    "sequence": (str, "free, unimodular or discrete (free)"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=flags.path, default="tradeoff", help="the folder of results (tradeoff)")
    add_progress(parser)
    flags.add_scenario(parser)
    flags.add_builders(parser)
    flags.add_flags(parser, "surface", _SURFACE)
    flags.add_flags(parser, "where it runs", RUN)


def run(options: argparse.Namespace) -> int:
    from .._plots.canvas import save_figure

    scenario, figure = scenario_of(options), options.output / "tradeoff.png"
    arguments = flags.given(options, [*_SURFACE, *RUN])
    if "existing" in arguments:
        arguments["existing"] = read_existing(arguments["existing"], scenario, Picking())
    surface = tradeoff(scenario, options.output, progress=options.progress, **arguments)
    save_figure(surface.plot(), figure)
    turns, everything = list(surface.turning_points().values()), range(len(surface))
    values = {
        "output": str(options.output),
        "points": [record(surface, i) for i in everything],
        "turning_points": turns,
    }
    rows = points_table(surface, everything, dict.fromkeys(turns, "turning point"))
    report(options, values, "The best trade-off that was found, which is not a proven limit:", rows, f"Wrote {figure}")
    return status_of(surface)
