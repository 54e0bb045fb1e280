"""Recompute the paper's figures 2 and 4 to 8, and the numbers in its text. Running again resumes."""

import argparse

from .._backend.devices import check_device
from .._progress import wants_bar
from .._studies.worker import Placement
from . import flags
from .optimize import add_progress
from .output import DONE, report
from .sweep import CLUSTER


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=flags.path, default="paper", help="the folder of results (paper)")
    parser.add_argument("--quick", action="store_true", help="try every step on a small scenario")
    parser.add_argument(
        "--figure", type=int, choices=(2, 4, 5, 6, 7, 8), help="make only this figure, from the designs that it shows"
    )
    add_progress(parser)
    flags.add_flags(parser, "where it runs", {name: CLUSTER[name] for name in ("client", "device")})


def run(options: argparse.Namespace) -> int:
    from .._paper.reproduce import reproduce  # which imports Matplotlib

    placement = Placement(check_device(getattr(options, "device", "auto")))
    bar, client = wants_bar(options.progress), getattr(options, "client", None)
    rows = reproduce(options.output, options.quick, placement, bar, client, options.figure)
    values = {"output": str(options.output), "quick": options.quick, "claims": [row._asdict() for row in rows]}
    if options.figure:
        figure = options.output / f"figure{options.figure}.png"
        report(options, values | {"figure": str(figure)}, f"Wrote {figure}")
        return DONE
    table = (options.output / "table.md").read_text(encoding="utf-8")
    report(options, values, table, f"Wrote table.md and the figures to {options.output}")
    return DONE
