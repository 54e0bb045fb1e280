"""Recomputes the paper's figures 2 and 4 to 8, and the numbers in its text."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._design.design import make_baseline
from .._io.atomic import replacing, require_own
from .._plots.canvas import check_output, new_figure, save_figure
from .._scenario.scenario import Scenario
from .._score.metrics import Metrics
from .._signal.baselines import BASELINES
from .._signal.waveform import RECIPES
from .._studies.points import request_of, scenario_cells
from .._studies.store import DesignStore
from .._studies.study import levels_of
from .._studies.sweep import run_jobs
from .._studies.tradeoff import tradeoff
from .._studies.worker import Placement
from .claims import ALPHAS, DISCRETE_ALPHAS, QUICK_SCENARIO, Claim, cases, claims, markdown

FIGURES = (2, 4, 5, 6, 7, 8)
_NAMES = ("APSL (dB)", "CPSL (dB)", "PAPR (dB)")


def _bars(title: str, shown: Mapping[str, str], results: Mapping[str, Metrics]) -> Figure:
    """`shown` maps each label to its case."""
    shown = {**{name: name for name in BASELINES}, **shown}
    figure = new_figure(0.4 + len(shown) / 14, 2.6)
    figure.suptitle(title)
    colors = ["0.6" if case in BASELINES else "C1" if case.endswith("awsgnet") else "C0" for case in shown.values()]
    values = np.array([levels_of(results[case]) for case in shown.values()])
    for axes, name, column in zip(figure.subplots(1, 3, sharey=True), _NAMES, values.T, strict=True):
        axes.bar_label(axes.barh(list(shown), column, color=colors), fmt="%.1f", label_type="center", color="white")
        axes.set(xlabel=name, ylim=(len(shown) - 0.4, -0.6))
    return figure


def _by_alpha(title: str, shown: Mapping[float, str], results: Mapping[str, Metrics]) -> Figure:
    """`shown` maps each α to its case."""
    figure = new_figure(0.9, 2.6)
    figure.suptitle(title)
    values = np.array([levels_of(results[case]) for case in shown.values()])
    for axes, name, column in zip(figure.subplots(1, 3), _NAMES, values.T, strict=True):
        axes.plot(list(shown), column, marker="o")
        middle, half = (column.max() + column.min()) / 2, max(np.ptp(column) * 0.6, 0.3)
        axes.set(xlabel="α", ylabel=name, ylim=(middle - half, middle + half))
        axes.grid(alpha=0.3)
    return figure


def _waveforms(kind: str, more: Mapping[str, str]) -> dict[str, str]:
    return {name: f"{kind} {name}" for name in RECIPES} | {**more, "ftn-s-ofdm by AWSGNet": f"{kind} point/awsgnet"}


def _alphas(prefix: str, alphas: Sequence[float]) -> dict[float, str]:
    return {alpha: f"{prefix} alpha {alpha}" for alpha in alphas}


# For each figure but the trade-off: the function that draws it, its title, and the cases that it shows.
_OF_CASES: dict[int, tuple[Callable[..., Figure], str, Mapping[Any, str]]] = {
    4: (_bars, "Free sequences, limit 2 dB", _waveforms("free", {})),
    5: (
        _bars,
        "Unimodular sequences, limit 2 dB",
        _waveforms("unimodular", {"cp-ofdm with FDSS": "unimodular cp-ofdm fdss"}),
    ),
    6: (_by_alpha, "Unimodular sequences under ftn-s-ofdm, limit 2 dB", _alphas("unimodular", ALPHAS)),
    7: (
        _bars,
        "Four phases, limit 3.5 dB (2.6 dB with FDSS); ftn-s-ofdm at α = 0.3",
        _waveforms("four", {"ftn-s-ofdm with FDSS, wider lobe": "four fdss alpha 0.3"}),
    ),
    8: (_by_alpha, "Four phases under ftn-s-ofdm with FDSS, limit 2.6 dB", _alphas("four fdss", DISCRETE_ALPHAS)),
}


def reproduce(
    folder: Path, quick: bool, placement: Placement, bar: bool, client: str | None = None, only: int | None = None
) -> list[Claim]:
    """Writes figure*.png and table.md, or `only` one figure. Designs that the folder has are not computed again."""
    scenario, numbers = QUICK_SCENARIO if quick else Scenario(), FIGURES if only is None else (only,)
    drawn = {number: _OF_CASES[number] for number in numbers if number in _OF_CASES}
    needed = {case for _, _, shown in drawn.values() for case in shown.values()}
    named = {name: settings for name, settings in cases(scenario, quick).items() if only is None or name in needed}
    store, results = DesignStore(folder), dict[str, Metrics]()
    if only is None:
        require_own(folder / "table.md", rb"(A quick run[^|]*)?\| Figure \| Quantity \| The paper", "move it first")
    for number in numbers:
        check_output(folder / f"figure{number}.png", named=False)
    if named:
        points, requests = [{"case": name} for name in named], [request_of(scenario, each) for each in named.values()]
        study = run_jobs(store, points, requests, scenario_cells(scenario), placement, bar, client)
        if study.failures:
            raise RuntimeError(f"{len(study.failures)} designs failed; {folder / 'results.csv'} has the causes")
        results = {name: metrics for name, metrics in zip(named, study.metrics, strict=True) if metrics}
        results |= {name: make_baseline(name, scenario).metrics for name in BASELINES}
    for number, (draw, title, shown) in drawn.items():
        save_figure(draw(title, shown, results), folder / f"figure{number}.png")
    if 2 not in numbers:
        return []
    effort = "quick" if quick else "standard"
    surface = tradeoff(
        scenario, folder / "surface", device=placement.device, threads=placement.threads, progress=bar, effort=effort
    )
    save_figure(surface.plot(), folder / "figure2.png")
    if only is not None:
        return []
    rows = claims(results, surface)
    note = "A quick run on a small scenario: these figures cannot be compared with the paper's.\n\n" if quick else ""
    with replacing(folder / "table.md") as file:
        file.write((note + markdown(rows)).encode())
    return rows
