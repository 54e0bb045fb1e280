"""The subcommands sweep, tradeoff and reproduce."""

import argparse
from dataclasses import fields
from pathlib import Path
from typing import Any

from .._backend.devices import check_device
from .._io.atomic import keep_unchanged
from .._io.text import read_toml, table
from .._network.tables import read_links
from .._optimize.awsgnet import AWSGNet
from .._progress import wants_bar
from .._reading.formats import Picking
from .._reading.formats.records import TableOptions
from .._scenario.scenario import FIELDS, Scenario
from .._signal.waveform import OPTIONS, restore
from .._studies.points import SETTINGS
from .._studies.study import Study, best_index, feasible_metrics, missed, points_table, record
from .._studies.sweep import sweep
from .._studies.tradeoff import LIMITS_DB, WEIGHTS, tradeoff
from .._studies.worker import Placement
from . import flags, output
from .optimize import DESIGN, RUN, add_progress, read_existing
from .output import DONE, FAILED, report
from .scenarios import scenario_of

CLUSTER: flags.Flags = {
    "client": (str, "a Dask scheduler's address, such as tcp://host:8786 (a local cluster)"),
    "workers": (int, "at most this many local processes (one for each core)"),
    "device": RUN["device"],
    "threads": (int, "for each design (1)"),
}
_LIMITS = ("apsl_db", "cpsl_db", "papr_db", "apsl_weight")


def add_sweep_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=flags.path, help="TOML with the tables scenario, fixed, axes and best")
    parser.add_argument("-o", "--output", type=flags.path, help="the folder of results (the file's name without .toml)")
    add_progress(parser)
    flags.add_flags(parser, "where it runs", CLUSTER)


def _value(name: str, value: Any, scenario: Scenario, folder: Path) -> Any:
    """TOML has no None. A waveform or a method with options is an inline table. Existing groups and links are files."""
    if name == "existing" and isinstance(value, str) and value != "none":
        return read_existing(folder / flags.path(value), scenario, Picking())
    if name == "links" and isinstance(value, str) and value != "none":
        return read_links(keep_unchanged(folder / flags.path(value)), TableOptions())
    if name == "waveform" and isinstance(value, dict):
        return restore({"name": "ftn-s-ofdm"} | table("a waveform", value, ["name", *OPTIONS]))
    if name == "method" and isinstance(value, dict):
        return AWSGNet(**table("a method", value, [field.name for field in fields(AWSGNet)]))
    return None if value == "none" else value


def status_of(study: Study) -> int:
    if study.failures:
        return FAILED
    return output.INFEASIBLE if missed(study) else DONE


def run_sweep(options: argparse.Namespace) -> int:
    file = read_toml(options.file, ["scenario", "fixed", "axes", "best"])
    terms = table(
        "[scenario]", file.get("scenario", {}), [*FIELDS, *flags.RADAR, *flags.NR, *flags.LINKS, *flags.NEIGHBOURS]
    )
    terms |= {
        name: keep_unchanged(options.file.parent / flags.path(terms[name]))
        for name in ("links", "stations")
        if isinstance(terms.get(name), str)
    }
    plain = set(terms) <= set(FIELDS) - {"pulse_length"} and not isinstance(terms.get("links"), Path)
    scenario = Scenario(**terms) if plain else scenario_of(argparse.Namespace(**terms))
    context = scenario, options.file.parent
    fixed = {
        name: _value(name, value, *context) for name, value in table("[fixed]", file.get("fixed", {}), SETTINGS).items()
    }
    axes = {
        name: [_value(name, value, *context) for value in values] if isinstance(values, list) else values
        for name, values in table("[axes]", file.get("axes", {}), SETTINGS).items()
    }
    limits = table("[best]", file.get("best", {}), _LIMITS)
    best_index([], **limits)  # finds a bad limit before the work
    folder = options.output or options.file.with_suffix("")
    study = sweep(scenario, axes, folder, progress=options.progress, **flags.given(options, CLUSTER), **fixed)

    front, best = study.pareto_front(), best_index(feasible_metrics(study), **limits)
    values = {
        "output": str(folder),
        "points": [record(study, index) for index in range(len(study))],
        "pareto_front": front,
        "best": best,
        "metrics": None if best is None else record(study, best)["metrics"],
    }
    report(
        options,
        values,
        f"The Pareto front: {len(front)} of {len(study)} points",
        points_table(study, front, {} if best is None else {best: "best"}),
        "No design is within the limits." if best is None else f"The best design is {record(study, best)['file']}",
        f"Wrote {folder / 'results.csv'}",
    )
    return status_of(study)


def number_list(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


_SURFACE: flags.Flags = {
    "papr_limits_db": (number_list, f"one curve for each ({','.join(map(str, LIMITS_DB))})"),
    "apsl_weights": (number_list, f"the points of each curve ({','.join(map(str, WEIGHTS))})"),
    **{name: flag for name, flag in DESIGN.items() if name not in ("apsl_weight", "init") and "limit" not in name},
    "sequence": (str, "free, unimodular or discrete (free)"),
}


def add_tradeoff_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=flags.path, default="tradeoff", help="the folder of results (tradeoff)")
    add_progress(parser)
    flags.add_scenario(parser)
    flags.add_builders(parser)
    flags.add_flags(parser, "surface", _SURFACE)
    flags.add_flags(parser, "where it runs", RUN)


def run_tradeoff(options: argparse.Namespace) -> int:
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


def add_reproduce_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=flags.path, default="paper", help="the folder of results (paper)")
    parser.add_argument("--quick", action="store_true", help="try every step on a small scenario")
    parser.add_argument(
        "--figure", type=int, choices=(2, 4, 5, 6, 7, 8), help="make only this figure, from the designs that it shows"
    )
    add_progress(parser)
    flags.add_flags(parser, "where it runs", {name: CLUSTER[name] for name in ("client", "device")})


def run_reproduce(options: argparse.Namespace) -> int:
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
