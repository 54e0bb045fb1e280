"""The figures of a sweep and of a trade-off surface."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from .. import _checks
from .._scenario.bounds import apsl_bound, cpsl_bound
from .._scenario.scenario import Scenario
from .canvas import escaped, figure_and_axes, new_figure

_LABELS = {
    "apsl_db": "APSL (dB)",
    "cpsl_db": "CPSL (dB)",
    "papr_db": "PAPR (dB)",
    "frame_papr_db": "frame PAPR (dB)",
    "mainlobe_width": "main lobe's width W1",
    "window_loss_db": "window loss (dB)",
    "existing_cpsl_db": "CPSL to the existing groups (dB)",
}
_MOST_COLORS = 10


def study_figure(everything: list[dict[str, Any]], varied: list[str], x: str | None, y: str, axes: object) -> Figure:
    """One column of a sweep's records against another."""
    columns = [name for name in everything[0] if name not in ("feasible", "pareto", "file", "error")]
    names = _checks.choice("x", x or "apsl_db", columns), _checks.choice("y", y, columns)
    figure, panel = figure_and_axes(axes)
    rows = [row for row in everything if row["error"] is None]
    for name in names:  # an axis that has any text is drawn as categories
        if any(isinstance(row[name], str) for row in rows):
            rows = [row | {name: escaped(row[name])} for row in rows]

    def mark(chosen: list[dict[str, Any]], marker: str, **style: Any) -> None:
        panel.plot(*([row[name] for row in chosen] for name in names), marker, **style)

    series, others = defaultdict(list), [name for name in varied if name not in ("seed", *names)]
    for row in rows:
        series[", ".join(f"{name} {row[name]}"[:60] for name in others)].append(row)
    for number, (label, members) in enumerate(series.items() if len(series) <= _MOST_COLORS else [("", rows)]):
        mark([row for row in members if row["feasible"]], "o", color=f"C{number}", markersize=4, label=escaped(label))
        mark([row for row in members if not row["feasible"]], "x", color=f"C{number}")
    if not all(row["feasible"] for row in rows):
        mark([], "kx", label="missed a limit")
    if x is None:
        mark([row for row in rows if row["pareto"]], "ko", markerfacecolor="none", markersize=9, label="Pareto front")
    panel.set(xlabel=_LABELS.get(names[0], names[0]), ylabel=_LABELS.get(y, y))
    panel.grid(alpha=0.3)
    if panel.get_legend_handles_labels()[0]:
        panel.legend(fontsize="small")
    return figure


class Curve(NamedTuple):
    """The points of one PAPR limit, each as a row of its APSL, CPSL and PAPR."""

    limit_db: float
    near: NDArray[np.float64]
    far: NDArray[np.float64]  # the points whose main lobe became much wider


def _draw_curves(axes: Any, curves: list[Curve], turns: NDArray[np.float64]) -> None:
    for curve in curves:
        axes.plot(*curve.near.T[:2], marker=".", label=f"PAPR ≤ {curve.limit_db:g} dB")
    if len(turns):
        axes.plot(*turns.T[:2], "ko", markerfacecolor="none", markersize=9, label="turning point (slope −1)")
    axes.set(xlabel="APSL (dB)", ylabel="CPSL (dB)")
    axes.grid(alpha=0.3)


def _draw_far_points(axes: Any, curves: list[Curve]) -> None:
    """Marks the far points. They are not joined to their curves, since no design was found in between."""
    for number, curve in enumerate(curves):
        axes.plot(*curve.far.T[:2], "x", color=f"C{number}")
    if any(len(curve.far) for curve in curves):
        axes.plot([], [], "kx", label="far end of a curve")


def _draw_baselines_and_bounds(
    axes: Any, scenario: Scenario, baselines: Mapping[str, tuple[float, float, float]]
) -> None:
    for (name, (apsl, cpsl, papr)), marker in zip(baselines.items(), "s^vD", strict=True):
        axes.plot(apsl, cpsl, marker, color="0.4", label=f"{name}, {papr:.1f} dB")
    if np.isfinite(floor := apsl_bound(scenario)):
        axes.axvline(floor, color="k", linestyle="--", linewidth=0.8, label="lower bounds")
    apsls = np.linspace(axes.get_xlim()[0], axes.get_xlim()[1], 200)
    bounds = np.array([cpsl_bound(scenario, apsl) for apsl in apsls])
    if np.isfinite(bounds).any():
        bottom, top = axes.get_ylim()
        axes.plot(apsls, bounds, "k--", linewidth=0.8)
        axes.set_ylim(min(bottom, bounds.max() - 3), top)  # the bound falls without end as the APSL rises


def surface_figure(
    traced: list[Curve],
    turns: NDArray[np.float64],
    scenario: Scenario,
    baselines: Mapping[str, tuple[float, float, float]],
    axes: object,
) -> Figure:
    """The surface, its curves, and the curves with the baselines and the bounds. On given axes, only the curves."""
    if axes is not None:
        figure, panel = figure_and_axes(axes)
        _draw_curves(panel, traced, turns)
        _draw_far_points(panel, traced)
        panel.legend(fontsize="small")
        return figure
    figure = new_figure(1.4, 3.3)
    figure.suptitle("The best trade-off that was found, which is not a proven limit")
    solid = figure.add_subplot(1, 3, 1, projection="3d")
    curves = [curve.near for curve in traced]
    for curve in curves:
        solid.plot(*curve.T, marker=".")
    # The curves have different numbers of points, so the sheet between them joins equal shares of their lengths.
    shares = np.linspace(0, 1, 9)
    whole = [
        np.array([np.interp(shares, np.linspace(0, 1, len(curve)), column) for column in curve.T]).T
        for curve in curves
        if len(curve) > 1
    ]
    if len(whole) > 1:
        solid.plot_surface(*np.array(whole).T, color="0.6", alpha=0.3)
    solid.set(xlabel="APSL (dB)", ylabel="CPSL (dB)", zlabel="PAPR (dB)")
    solid.set_box_aspect(None, zoom=0.85)
    solid.locator_params(nbins=4)

    close, wide = figure.add_subplot(1, 3, 2), figure.add_subplot(1, 3, 3)
    _draw_curves(close, traced, turns)
    close.legend(fontsize="small")
    for curve in curves:
        wide.plot(*curve.T[:2])
    _draw_baselines_and_bounds(wide, scenario, baselines)
    wide.set(xlabel="APSL (dB)", ylabel="CPSL (dB)")
    if far := sum(len(curve.far) for curve in traced):
        wide.set_title(f"{far} point(s) that gave up the main lobe are left out", fontsize="small")
    wide.legend(fontsize="small", loc="lower right")
    return figure
